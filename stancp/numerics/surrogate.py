"""Proposals: a mixture as it is, or tilted by the log density's values, which say far more than weights do."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import logsumexp, softmax

from .._types import Array
from .draws import chunks
from .mixture import Mixture

_MOST_POINTS = 2000
_LENGTH, _SD, _NOISE = 0.7, 1.5, 0.2  # of the Gaussian process; the length is in root mean square distances
_TRIALS = 2000
_FLOOR = 0.3  # of the mixture, which is never rejected: a chain moves slowly wherever the surrogate is too low


class Proposal:
    """A mixture times a tilt, which here is 1."""

    def __init__(self, mixture: Mixture) -> None:
        self.mixture = mixture

    def log_tilt(self, points: Array) -> Array:
        return np.zeros(len(points))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return self.mixture.draw(size, rng)

    def log_density(self, points: Array) -> Array:
        return np.asarray(self.mixture.log_density(points) + self.log_tilt(points))


class Tilted(Proposal):
    """Draws of the mixture, kept by rejection in proportion to a surrogate for the posterior over the mixture.

    The surrogate is a Gaussian process fit to the `log_densities` at some of the `points`, chosen by their `weights`.
    The density is exact but for its constant, which is a Monte Carlo estimate.
    """

    def __init__(
        self, mixture: Mixture, points: Array, log_densities: Array, weights: Array, rng: np.random.Generator
    ) -> None:
        super().__init__(mixture)
        size = points.shape[1]
        # Points of little weight show where the posterior is not, so they keep a fair chance.
        chance = weights / weights.sum() + 1 / len(weights)
        known = rng.choice(len(points), min(len(points), _MOST_POINTS), replace=False, p=chance / chance.sum())
        points, log_densities = points[known], log_densities[known]
        self._chart, drawn = mixture.charts[int(mixture.weights.argmax())], mixture.draw(_TRIALS, rng)
        coordinates = self._chart.coordinates(drawn)[0]
        self._centre, spread = coordinates.mean(axis=0), np.atleast_2d(np.cov(coordinates.T))
        self._whiten = np.linalg.inv(np.linalg.cholesky(spread)).T / (_LENGTH * np.sqrt(size))
        self._known = self._white(points)
        self._half_squares = 0.5 * np.sum(self._known**2, axis=1)
        # Points far below the peak need not be matched closely.
        depth = np.clip(log_densities.max() - log_densities - size / 2 - 0.5, 0, 1e3)
        noise = _NOISE * (1 + depth**2 / 8)
        residual = log_densities - mixture.log_density(points)
        residual = np.maximum(residual - np.average(residual, weights=noise**-2), -12)
        self._coefficients = cho_solve(cho_factor(self._covariance(points) + np.diag(noise**2)), residual)

        trials = np.sort(self._surrogate(drawn))
        top = trials[np.searchsorted(softmax(trials).cumsum(), 0.95).clip(0, _TRIALS - 20)]
        self._range = logsumexp(np.minimum(trials, top)) + np.log(_FLOOR / _TRIALS), top
        self._log_total = logsumexp(trials.clip(*self._range)) - np.log(_TRIALS)

    def _white(self, points: Array) -> Array:
        return np.asarray((self._chart.coordinates(points)[0] - self._centre) @ self._whiten)

    def _covariance(self, points: Array) -> Array:
        """With the known points. The squared distances are expanded, so that one matrix product does the work."""
        white = self._white(points)
        exponent = white @ self._known.T
        exponent -= self._half_squares
        exponent -= 0.5 * np.sum(white**2, axis=1, keepdims=True)
        return np.asarray(_SD**2 * np.exp(exponent.clip(-50, 0, out=exponent), out=exponent))

    def _surrogate(self, points: Array) -> Array:
        parts = chunks(len(points), 16 * _MOST_POINTS)
        return np.concatenate([self._covariance(points[part]) @ self._coefficients for part in parts])

    def log_tilt(self, points: Array) -> Array:
        return np.asarray(self._surrogate(points).clip(*self._range) - self._log_total)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        kept = np.empty((0, len(self._whiten)))
        while len(kept) < size:
            points = self.mixture.draw(size, rng)
            chance = np.exp(self.log_tilt(points) + self._log_total - self._range[1])
            kept = np.vstack([kept, points[rng.uniform(size=size) < chance]])
        return kept[:size]
