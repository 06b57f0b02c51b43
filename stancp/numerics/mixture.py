"""A mixture of t distributions that is fitted to weighted points."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln, logsumexp, softmax

from .._types import Array

Mode = tuple[float, Array, Array]  # a weight, a mean and a covariance
_FREEDOM = 8
_MOST_PARTS = 6


class Mixture:
    def __init__(self, modes: Sequence[Mode]) -> None:
        weights, self.means, self.scales = (np.array(part, dtype=float) for part in zip(*modes, strict=True))
        self.weights, self._factors = weights / weights.sum(), np.linalg.cholesky(self.scales)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        part = rng.choice(len(self.weights), size, p=self.weights)
        steps = rng.normal(size=(size, self.means.shape[1])) / np.sqrt(rng.chisquare(_FREEDOM, (size, 1)) / _FREEDOM)
        return np.asarray(self.means[part] + np.einsum("sij,sj->si", self._factors[part], steps))

    def log_parts(self, points: Array) -> Array:
        """Each component's weighted log density: (components, points)."""
        power, parts = (_FREEDOM + points.shape[1]) / 2, []
        for weight, mean, factor in zip(self.weights, self.means, self._factors, strict=True):
            squares = np.sum(solve_triangular(factor, (points - mean).T, lower=True) ** 2, axis=0)
            parts.append(np.log(weight) - np.log(np.diag(factor)).sum() - power * np.log1p(squares / _FREEDOM))
        return np.array(parts) + gammaln(power)

    def log_density(self, points: Array) -> Array:
        return np.asarray(logsumexp(self.log_parts(points), axis=0))

    @property
    def modes(self) -> list[Mode]:
        return list(zip(self.weights, self.means, self.scales, strict=True))

    @property
    def covariance(self) -> Array:
        """As if each component were normal."""
        gaps = self.means - self.weights @ self.means
        return np.asarray(np.tensordot(self.weights, self.scales, 1) + (gaps.T * self.weights) @ gaps)

    def guarded(self) -> "Mixture":
        """With a wider copy of each component, where an independence chain could otherwise stick in a tail."""
        wider = 1 + 12 / self.means.shape[1]
        return Mixture([*self.modes, *((weight, mean, wider * scale) for weight, mean, scale in self.modes)])

    def refitted(self, points: Array, log_ratios: Array) -> "Mixture":
        """By weighted EM, after splitting the heaviest component if the points can bear one more."""
        size = points.shape[1]
        for power in 0.7 ** np.arange(12):
            weights = softmax(power * log_ratios)
            if (resting := 1 / np.sum(weights**2)) > 3 * size:
                break
        modes = sorted(self.modes, key=lambda mode: mode[0])
        if len(modes) < min(resting / (5 * size**2) - 1, _MOST_PARTS):
            (weight, mean, scale), (sizes, directions) = modes[-1], np.linalg.eigh(modes[-1][2])
            step = 0.7 * np.sqrt(sizes[-1]) * directions[:, -1]
            modes[-1:] = [(weight / 2, mean + side * step, scale - np.outer(step, step)) for side in (-1, 1)]
        fitted = start = Mixture(modes)
        for _ in range(1 if len(modes) == 1 else 10):
            shares = softmax(fitted.log_parts(points), axis=0)
            fitted = Mixture([_moved(points, weights, s, *own[1:]) for s, own in zip(shares, start.modes, strict=True)])
        return fitted


def _moved(points: Array, weights: Array, share: Array, mean: Array, scale: Array) -> Mode:
    """A component fitted to its share of the points. The fewer that rests on, the less it moves."""
    own = weights * share + 1e-300
    mass, own = own.sum(), own / own.sum()
    trust = (seen := min(1 / np.sum(own**2), mass / np.sum(weights**2))) / (seen + points.shape[1])
    gap = points - own @ points
    spread = 0.9 * (gap.T * own) @ gap  # a t is wider than its scale
    return mass + 0.03, mean + trust * (own @ points - mean), scale + trust * (spread - scale)
