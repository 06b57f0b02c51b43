"""SpaceTime's variances and decays on the unbounded scale of its program's hyperparameters()."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from ..._types import Array, StanData
from ...priors import Beta, Gamma, InverseGamma, Normal, Uniform

SHARED = np.array([0, 3, 6])  # the shared field's variance and decays; the other two fields' follow each
BEFORE, AFTER = 1, 2
NAMES = ("field_var", "time_decay", "space_decay", "noise_var", "level_var")


class Hyperparameters:
    """The map between the program's h and the parameters that have these priors, each as [family, a, b]."""

    def __init__(self, priors: Sequence[Sequence[float]]) -> None:
        self.priors = np.array(priors, dtype=float)
        self._bounds = {
            i: (max(a, 0), b) if family == Uniform.code else (0, 1)
            for i, (family, a, b) in enumerate(priors)
            if family in (Uniform.code, Beta.code)
        }
        self._by_totals = not any(i < 3 for i in self._bounds)

    @classmethod
    def of(cls, data: StanData) -> "Hyperparameters":
        return cls([prior for name in NAMES for prior in data.get(f"{name}_prior", [])])

    @property
    def alike(self) -> bool:
        """Whether the shared field and the one before have the same priors."""
        return bool(np.array_equal(self.priors[SHARED], self.priors[SHARED + BEFORE]))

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

    def log_prior(self, h: Array) -> float:
        """The log density of h, up to a constant."""
        x, (family, a, b) = self.values(h), self.priors.T
        log_x, slopes = np.log(x), h.copy()
        with np.errstate(all="ignore"):
            kernels = {
                Normal.code: -0.5 * ((x - a) / b) ** 2,
                Gamma.code: (a - 1) * log_x - b * x,
                InverseGamma.code: -(a + 1) * log_x - b / x,
                Beta.code: (a - 1) * log_x + (b - 1) * np.log1p(-x),
            }
        for i in self._bounds:
            slopes[i] -= 2 * np.logaddexp(0, h[i])
        if self._by_totals:
            slopes[0] = -np.log(1 / x[0] + 0.5 / x[1] + 0.5 / x[2])
        return float(slopes.sum() + sum(kernel[family == code].sum() for code, kernel in kernels.items()))

    def mirrored(self, h: Array, field: int, both: bool = False) -> Array:
        """The point at which the shared field and this one have traded places. With `both`, the third follows it."""
        values = self.values(h)
        values[np.r_[SHARED, SHARED + field]] = values[np.r_[SHARED + field, SHARED]]
        if both:
            values[SHARED + BEFORE + AFTER - field] = values[SHARED + field]
        return self.unbounded(values)

    def fold(self, h: Array) -> Array:
        """The program's `fold` that favours this point over its mirror image, with odds of at most e^8."""
        logs = np.log(self.values(h))
        ratios = logs[SHARED] - logs[SHARED + BEFORE]
        length = float(np.linalg.norm(ratios))
        return np.asarray(ratios / length * min(4, 8 / length) if length > 0 else [4.0, 0, 0])
