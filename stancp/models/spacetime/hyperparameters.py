"""SpaceTime's variances and decays on the unbounded scale of its program's hyperparameters()."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from ..._types import Array
from ...priors import Beta, Prior, Uniform

SHARED = np.array([0, 3, 6])  # the shared field's variance and decays; the other two fields' follow each
BEFORE, AFTER = 1, 2


class Hyperparameters:
    """The map between the parameters that have these priors and the program's h."""

    def __init__(self, priors: Sequence[Prior]) -> None:
        self._bounds = {
            i: np.clip(prior.scipy().support(), 0, None)
            for i, prior in enumerate(priors)
            if isinstance(prior, Uniform | Beta)
        }
        self._by_totals = not any(i < 3 for i in self._bounds)

    def unbounded(self, values: Array) -> Array:
        h = np.log(values)
        for i, (lower, upper) in self._bounds.items():
            h[i] = logit(np.clip((values[i] - lower) / (upper - lower), 0.01, 0.99))
        if self._by_totals:
            h[:3] = [h[0] - (h[1] + h[2]) / 2, *np.log(values[0] + values[1:3])]
        return h

    def values(self, h: Array) -> Array:
        values = np.exp(h)
        for i, (lower, upper) in self._bounds.items():
            values[i] = lower + (upper - lower) * expit(h[i])
        if self._by_totals:
            a, b = values[1:3]
            shared = 2 * a * b / (a + b + np.sqrt((a - b) ** 2 + 4 * a * b * np.exp(-2 * h[0])))
            values[:3] = [shared, a - shared, b - shared]
        return values

    def mirrored(self, h: Array, field: int) -> Array:
        """The point at which the shared field and this one have traded places."""
        values = self.values(h)
        values[np.r_[SHARED, SHARED + field]] = values[np.r_[SHARED + field, SHARED]]
        return self.unbounded(values)

    def fold(self, h: Array) -> Array:
        """The program's `fold` that favours this point over its mirror image, with odds of at most e^8."""
        logs = np.log(self.values(h))
        ratios = logs[SHARED] - logs[SHARED + BEFORE]
        length = float(np.linalg.norm(ratios))
        return np.asarray(ratios / length * min(4, 8 / length) if length > 0 else [4.0, 0, 0])
