"""The proposal of the Metropolis chains, and what it has learned of the posterior."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp, softmax

from .._types import Array
from ..engines.base import one_thread
from ..numerics.mixture import Chart, Mixture, Mode
from ..numerics.pareto import smoothed
from ..numerics.surrogate import Proposal, Tilted

_LEAST_WEIGHT = 0.05  # of a starting mode, beside the heaviest
_MOST_POINTS = 15_000  # of each kind, the latest, in a refit


class AdaptiveProposal:
    """A mixture of t distributions, tilted toward a smooth fit to the log density.

    It learns from two samples of the posterior: its own offers under their importance weights, which are precise in
    the bulk, and the points that the chains visit, which reach the tails.

    Attributes:
        current: the proposal as last fitted.
        log_ratios: the log density of each offer so far, over that of the proposal that made it.
    """

    def __init__(self, modes: Sequence[Mode], charts: Sequence[Chart] = ()) -> None:
        heaviest = max(weight for weight, _, _ in modes)
        modes = [(max(w / heaviest, _LEAST_WEIGHT), mean, spread) for w, mean, spread in modes]
        self._mixture = self._start = Mixture(modes, charts)
        self.current = Proposal(self._mixture.guarded(self._start))
        self.log_ratios = np.empty(0)
        # A row for each point, with its log density in the last column
        self._offered = self._visited = np.empty((0, self._mixture.means.shape[1] + 1))

    @property
    def log_mean_ratio(self) -> float:
        """The log of the posterior's normalising constant, by importance sampling."""
        return float(logsumexp(self.log_ratios) - np.log(len(self.log_ratios)))

    def efficiency(self, last: int) -> float:
        """The effective share of the last offers, under their weights."""
        ratios = self.log_ratios[-last:]
        return float(1 / np.sum(softmax(ratios) ** 2) / len(ratios)) if np.isfinite(ratios).any() else 0.0

    def add_offers(self, points: Array, log_densities: Array, log_ratios: Array) -> None:
        self._offered = np.vstack([self._offered, np.column_stack([points, log_densities])])
        self.log_ratios = np.r_[self.log_ratios, log_ratios]

    def add_visits(self, points: Array, log_densities: Array) -> None:
        self._visited = np.vstack([self._visited, np.column_stack([points, log_densities])])

    def refit(self, rng: np.random.Generator) -> None:
        offered, ratios = self._offered[-_MOST_POINTS:], self.log_ratios[-_MOST_POINTS:]
        visited = self._visited[len(self._visited) // 4 :][-_MOST_POINTS:]  # the first may still be on their way
        weights = np.r_[np.exp(smoothed(ratios)[0]), np.ones(len(visited)) / max(len(visited), 1)]
        # A point that a chain stood on for long counts once, with all its weight.
        rows, which = np.unique(np.vstack([offered, visited]), axis=0, return_inverse=True)
        weights = np.bincount(which.ravel(), weights)
        possible = np.isfinite(rows[:, -1])
        points, log_densities, weights = rows[possible, :-1], rows[possible, -1], weights[possible]
        with one_thread():
            self._mixture = self._mixture.refitted(points, np.log(weights + 1e-300))
            self.current = Tilted(self._mixture.guarded(self._start), points, log_densities, weights, rng)
