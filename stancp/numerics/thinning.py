"""A proposal that learns from the log density's values, which say far more than importance weights do."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from .._types import Array
from .draws import chunks
from .mixture import Mixture

_MOST_POINTS = 2000
_LENGTH, _SD, _NOISE = 0.8, 1.5, 0.2  # of the Gaussian process; the length is in root mean square distances
_TRIALS = 2000
_FLOOR = 0.3  # of the mixture, spared the thinning: a chain sticks wherever the fit is too low


class Thinned:
    """A mixture whose draws are thinned by rejection, toward a smooth fit to the log density.

    The fit is a Gaussian process on what the mixture leaves of `heights`, the log density at `points`.
    """

    def __init__(self, wide: Mixture, points: Array, heights: Array, rng: np.random.Generator) -> None:
        size, known = points.shape[1], np.flatnonzero(np.isfinite(heights))[-_MOST_POINTS:]
        points, heights = points[known], heights[known]
        self._wide = wide
        self._whiten = np.linalg.inv(np.linalg.cholesky(wide.covariance)).T / (_LENGTH * np.sqrt(size))
        self._known = points @ self._whiten
        # Points far below the peak need not be matched closely.
        noise = _NOISE * (1 + np.clip(heights.max() - heights - size / 2 - 0.5, 0, 1e3) ** 2 / 8)
        left = heights - wide.log_density(points)
        left = np.maximum(left - np.average(left, weights=noise**-2), -12)
        self._pull = cho_solve(cho_factor(self._covariance(points) + np.diag(noise**2)), left)

        wanted = np.sort(self._log_wanted(self._wide.draw(_TRIALS, rng)))
        top = wanted[np.searchsorted(softmax(wanted).cumsum(), 0.95).clip(0, _TRIALS - 20)]
        self._range = logsumexp(np.minimum(wanted, top)) + np.log(_FLOOR / _TRIALS), top
        self._log_total = logsumexp(wanted.clip(*self._range)) - np.log(_TRIALS)

    def _covariance(self, points: Array) -> Array:
        return np.asarray(_SD**2 * np.exp(-0.5 * cdist(points @ self._whiten, self._known, "sqeuclidean").clip(0, 100)))

    def _log_wanted(self, points: Array) -> Array:
        """The smooth fit over the mixture."""
        return np.concatenate([self._covariance(points[p]) @ self._pull for p in chunks(len(points), 4 * _MOST_POINTS)])

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        kept = np.empty((0, len(self._whiten)))
        while len(kept) < size:
            points = self._wide.draw(size, rng)
            chance = np.exp(self._log_wanted(points).clip(*self._range) - self._range[1])
            kept = np.vstack([kept, points[rng.uniform(size=size) < chance]])
        return kept[:size]

    def log_density(self, points: Array) -> Array:
        """Exact but for its constant, which is a Monte Carlo estimate."""
        return np.asarray(
            self._wide.log_density(points) + self._log_wanted(points).clip(*self._range) - self._log_total
        )
