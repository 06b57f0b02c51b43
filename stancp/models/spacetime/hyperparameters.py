"""SpaceTime's variances and decays on the unbounded scale of its program's hyperparameters()."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from ..._types import Array, StanData
from ...priors import Beta, Gamma, InverseGamma, Normal, Uniform

NAMES = ("field_var", "time_decay", "space_decay", "noise_var", "level_var")
# Their places in theta and h. The first three hold a value for each field, and the last two may be absent.
FIELD_VAR, TIME_DECAY, SPACE_DECAY, NOISE_VAR, LEVEL_VAR = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 11), -1
# The places of each field's variance and two decays
SHARED, BEFORE, AFTER = (np.array([FIELD_VAR.start, TIME_DECAY.start, SPACE_DECAY.start]) + field for field in range(3))


def swapped(theta: Array, field: Array) -> Array:
    """With the shared field and this one in each other's place."""
    result = theta.copy()
    result[SHARED], result[field] = theta[field], theta[SHARED]
    return result


class Hyperparameters:
    """The map between the program's h and the parameters that have these priors, each as [family, a, b]."""

    def __init__(self, priors: Sequence[Sequence[float]]) -> None:
        self.priors = np.array(priors, dtype=float)
        self._bounds = {
            i: (max(a, 0), b) if family == Uniform.code else (0, 1)
            for i, (family, a, b) in enumerate(priors)
            if family in (Uniform.code, Beta.code)
        }
        self._by_totals = not any(i < FIELD_VAR.stop for i in self._bounds)

    @classmethod
    def of(cls, data: StanData) -> "Hyperparameters":
        return cls([prior for name in NAMES for prior in data.get(f"{name}_prior", [])])

    @property
    def bounds_a_variance(self) -> bool:
        """Of a field or of the noise."""
        return not self._by_totals or any(NOISE_VAR.start <= i < NOISE_VAR.stop for i in self._bounds)

    @property
    def alike(self) -> bool:
        """Whether the shared field and the one before have the same priors."""
        return bool(np.array_equal(self.priors[SHARED], self.priors[BEFORE]))

    def unbounded(self, values: Array) -> Array:
        h = np.log(values)
        for i, (lower, upper) in self._bounds.items():
            h[i] = logit(np.clip((values[i] - lower) / (upper - lower), 0.01, 0.99))
        if self._by_totals:
            shared, before, after = values[FIELD_VAR]
            h[FIELD_VAR] = np.log([shared / np.sqrt(before * after), shared + before, shared + after])
        return h

    def values(self, h: Array) -> Array:
        values = np.exp(h)
        for i, (lower, upper) in self._bounds.items():
            values[i] = lower + (upper - lower) * expit(h[i])
        if self._by_totals:
            ratio, a, b = values[FIELD_VAR]  # a and b are the periods' totals
            shared = 2 * a * b / (a + b + np.sqrt((a - b) ** 2 + 4 * a * b / ratio**2))
            values[FIELD_VAR] = [shared, a - shared, b - shared]
        return values

    def log_prior(self, h: Array) -> float:
        """The log density of h, up to a constant."""
        x, (family, a, b) = self.values(h), self.priors.T
        log_x, log_jacobian = np.log(x), h.copy()
        with np.errstate(all="ignore"):
            kernels = {
                Normal.code: -0.5 * ((x - a) / b) ** 2,
                Gamma.code: (a - 1) * log_x - b * x,
                InverseGamma.code: -(a + 1) * log_x - b / x,
                Beta.code: (a - 1) * log_x + (b - 1) * np.log1p(-x),
            }
        for i in self._bounds:
            log_jacobian[i] -= 2 * np.logaddexp(0, h[i])
        if self._by_totals:
            shared, before, after = x[FIELD_VAR]
            log_jacobian[FIELD_VAR.start] = -np.log(1 / shared + 0.5 / before + 0.5 / after)
        return float(log_jacobian.sum() + sum(kernel[family == code].sum() for code, kernel in kernels.items()))

    def mirrored(self, h: Array, field: Array, both: bool = False) -> Array:
        """The point at which the shared field and this one have traded places. With `both`, the third follows it."""
        values = swapped(self.values(h), field)
        if both:
            values[BEFORE] = values[AFTER] = values[field]
        return self.unbounded(values)

    def fold(self, h: Array) -> Array:
        """The program's `fold` that favours this point over its mirror image, with odds of at most e^8."""
        logs = np.log(self.values(h))
        ratios = logs[SHARED] - logs[BEFORE]
        length = float(np.linalg.norm(ratios))
        return np.asarray(ratios / length * min(4, 8 / length) if length > 0 else [4.0, 0, 0])
