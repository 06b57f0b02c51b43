"""A mixture of t distributions that is fitted to weighted points."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from .._types import Array

Mode = tuple[float, Array, Array]  # a weight, a mean and a covariance
_FREEDOM = 8
_MOST_PARTS = 8
_POINTS_A_PART = 12  # effective ones, for each dimension


class Mixture:
    def __init__(self, modes: Sequence[Mode]) -> None:
        weights, self.means, self.scales = (np.array(part, dtype=float) for part in zip(*modes, strict=True))
        self.weights, self._factors = weights / weights.sum(), np.linalg.cholesky(self.scales)
        self._inverses = np.linalg.inv(self._factors)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        part = rng.choice(len(self.weights), size, p=self.weights)
        steps = rng.normal(size=(size, self.means.shape[1])) / np.sqrt(rng.chisquare(_FREEDOM, (size, 1)) / _FREEDOM)
        return np.asarray(self.means[part] + np.einsum("sij,sj->si", self._factors[part], steps))

    def _squares(self, points: Array) -> Array:
        """The squared Mahalanobis distances from each component: (components, points)."""
        return np.asarray(np.sum((self._inverses @ (points.T - self.means[:, :, None])) ** 2, axis=1))

    def log_parts(self, points: Array) -> Array:
        """Each component's weighted log density, up to one constant: (components, points)."""
        log_volumes = np.log(np.diagonal(self._factors, axis1=1, axis2=2)).sum(axis=1)
        kernels = -(_FREEDOM + points.shape[1]) / 2 * np.log1p(self._squares(points) / _FREEDOM)
        return np.asarray((np.log(self.weights) - log_volumes)[:, None] + kernels)

    def log_density(self, points: Array) -> Array:
        return np.asarray(np.logaddexp.reduce(self.log_parts(points), axis=0))

    def ellipse_through(self, point: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The centre and second axis of a random ellipse, any turn along which leaves the mixture as it is.

        A t is a normal with a random scale. The component and its scale are drawn given the point, and the axis is a
        draw of that normal.
        """
        part = rng.choice(len(self.weights), p=softmax(self.log_parts(point[None])[:, 0]))
        scale = (_FREEDOM + self._squares(point[None])[part, 0]) / rng.chisquare(_FREEDOM + len(point))
        return self.means[part], np.sqrt(scale) * self._factors[part] @ rng.normal(size=len(point))

    @property
    def modes(self) -> list[Mode]:
        return list(zip(self.weights, self.means, self.scales, strict=True))

    @property
    def covariance(self) -> Array:
        """As if each component were normal."""
        gaps = self.means - self.weights @ self.means
        return np.asarray(np.tensordot(self.weights, self.scales, 1) + (gaps.T * self.weights) @ gaps)

    def guarded(self) -> "Mixture":
        """With two wider copies of each component, where an independence chain could otherwise stick in a tail."""
        wider = 1 + 12 / self.means.shape[1]
        copies = (1, 1), (0.7, wider), (0.5, 2 * wider)
        return Mixture([(w * share, mean, scale * width) for share, width in copies for w, mean, scale in self.modes])

    def refitted(self, points: Array, log_ratios: Array) -> "Mixture":
        """By weighted EM, after splitting the heaviest component as often as the points can bear."""
        size = points.shape[1]
        for power in 0.7 ** np.arange(12):
            weights = softmax(power * log_ratios)
            if (effective := 1 / np.sum(weights**2)) > 3 * size:
                break
        modes = self.modes
        while len(modes) + 1 <= min(effective / (_POINTS_A_PART * size), _MOST_PARTS):
            modes.sort(key=lambda mode: mode[0])
            (weight, mean, scale), (sizes, directions) = modes[-1], np.linalg.eigh(modes[-1][2])
            step = 0.7 * np.sqrt(sizes[-1]) * directions[:, -1]
            modes[-1:] = [(weight / 2, mean + side * step, scale - np.outer(step, step)) for side in (-1, 1)]
        fitted = start = Mixture(modes)
        for _ in range(1 if len(modes) == 1 else 10):
            shares = softmax(fitted.log_parts(points), axis=0)
            fitted = Mixture(
                [_moved(points, weights, s, *mode[1:]) for s, mode in zip(shares, start.modes, strict=True)]
            )
        return fitted


def _moved(points: Array, weights: Array, share: Array, mean: Array, scale: Array) -> Mode:
    """A component fitted to its share of the points. The fewer that rests on, the less it moves."""
    part_weights = weights * share + 1e-300
    mass, part_weights = part_weights.sum(), part_weights / part_weights.sum()
    trust = (seen := min(1 / np.sum(part_weights**2), mass / np.sum(weights**2))) / (seen + points.shape[1])
    gap = points - part_weights @ points
    spread = 0.9 * (gap.T * part_weights) @ gap  # a t is wider than its scale
    return mass + 0.03, mean + trust * (part_weights @ points - mean), scale + trust * (spread - scale)
