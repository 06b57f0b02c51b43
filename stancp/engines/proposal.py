"""Independence Metropolis chains from a fitted proposal, for programs with few parameters.

The program's generated quantities include `log_density`, which is the model block's without the Jacobian. So one
pass through them, with no gradient, both weighs a point and completes its draw. The proposal is a mixture of t
distributions, which starts from Laplace fits, is refitted to importance weights and is thinned toward the log density.
Refits go on, ever more rarely, while the chains run. They use every point tried but those where a chain stands, which
leaves the target as it is (Holden, Hauge and Holden 2009), so the chains have an ordinary R-hat and ESS.

A rare point of great weight would hold a chain for hundreds of draws. So weights are capped, at a level that rises with
the root of the run's length (as in Ionides 2008), and the share of the posterior that this trims off is measured.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import logsumexp, softmax

from .._types import Array, Draws
from ..numerics.mixture import Mixture, Mode
from ..numerics.pareto import MOST_K, smoothed
from ..numerics.thinning import Thinned
from ..workers import Replicas
from . import stan_csv
from .base import Job, Report, StandIn, chain_file, one_thread, write_inputs
from .embedded import Density, without_model

_MOST_REFITS = 8  # before the chains begin
_REFIT_AT = 1.2  # times as many points as the last refit had
_LEAST_EFFICIENCY = 0.12  # of the weights; below it NUTS is about as quick, and safer
_GOOD_EFFICIENCY = 0.75  # above it a refit gains less than it costs
_STATS = ["lp__", "accept_stat__", "stepsize__", "treedepth__", "n_leapfrog__", "divergent__", "energy__"]


class Proposal:
    """Call `adapt`, and if that succeeds, `advance` as for NUTS. `close` ends its worker processes."""

    method = "proposal"

    def __init__(self, job: Job, folder: Path, version: str) -> None:
        self._job, self._folder, self._version = job, folder, version
        self._replicas = Replicas(_load, job, job.cores)
        self._density: Density | StandIn = self._replicas.own
        self._columns = self._density.columns(np.zeros(len(self._density.names)))
        self._rng, self._began = np.random.default_rng([job.seed, 2]), time.perf_counter()
        self._rows = np.empty((len(job.inits), 0, len(_STATS) + len(self._columns)))
        size = len(self._density.names)
        self._fitted = Mixture([(1, np.zeros(size), np.eye(size))])
        self._offer: Mixture | Thinned = self._fitted
        # Every point tried, its log density, and that over its proposal's
        self._points, self._heights, self._ratios = np.empty((0, size)), np.empty(0), np.empty(0)
        self.k, self._excess = np.inf, np.empty(0)

    @property
    def trimmed(self) -> float:
        """An estimate of the total variation between the chains' target and the posterior."""
        return float(self._excess.mean())

    def close(self) -> None:
        self._replicas.close()

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        """The log density at each point, alone and with the outputs. Each has a seed, so cores change nothing."""
        seeds = self._rng.integers(2**31, size=len(points))
        rows = np.array(self._replicas.map(_rows, list(zip(points, seeds, strict=True))))
        rows[:, 0] += rows[:, 1 + self._columns.index("log_density")]  # it held only the Jacobian
        return np.where(np.isfinite(rows).all(axis=1), rows[:, 0], -np.inf), rows

    def _try(self, count: int) -> tuple[Array, Array]:
        """The log density over the proposal's, and the outputs, at new points."""
        with one_thread():
            offered = self._offer.log_density(points := self._offer.draw(count, self._rng))
        heights, rows = self._evaluate(points)
        ratios = heights - offered
        self._points, self._heights = np.vstack([self._points, points]), np.r_[self._heights, heights]
        self._ratios = np.r_[self._ratios, ratios]
        return ratios, rows

    def _refit(self, without: Array) -> None:
        points, heights, ratios = (np.delete(own, without, 0) for own in (self._points, self._heights, self._ratios))
        with one_thread():
            self._fitted, self._refitted = self._fitted.refitted(points, smoothed(ratios)[0]), len(points)
            self._offer = Thinned(self._fitted.guarded(), points, heights, self._rng)

    def adapt(self, modes: Sequence[Mode]) -> bool:
        """Fit the proposal, and say whether its weights pass their checks."""
        most = max(weight for weight, _, _ in modes)
        self._fitted = Mixture([(max(weight / most, 0.05), mean, spread) for weight, mean, spread in modes])
        self._offer, before = self._fitted, 0.0
        for _ in range(_MOST_REFITS):
            ratios, rows = self._try(100 + 20 * len(self._density.names))
            if not np.isfinite(ratios).any():
                return False
            (weights, self.k), efficiency = smoothed(ratios), _efficiency(ratios)
            self._refit(np.empty(0, int))
            # The chains begin when refitting no longer gains much.
            if self.k < MOST_K and (efficiency > 0.4 or 0.25 < efficiency < 1.3 * before):
                break
            before = efficiency
        chosen = self._rng.choice(len(rows), len(self._rows), p=np.exp(weights))
        self._now = len(self._points) - len(rows) + chosen, rows[chosen]  # each chain's point, and its outputs
        passed = self.k < MOST_K and max(efficiency, before) > _LEAST_EFFICIENCY
        return passed or (not isinstance(self._density, Density) and self._density.essential)

    def advance(self, draws: int, report: Report | None) -> Draws:
        """Add draws to each chain's CSV, and return them."""
        chains, (place, row) = len(self._rows), self._now
        kept = np.zeros((chains, draws, self._rows.shape[2]))
        for batch in np.array_split(np.arange(draws), draws // 50 + 1):
            if len(self._points) > _REFIT_AT * self._refitted and _efficiency(self._ratios[-400:]) < _GOOD_EFFICIENCY:
                self._refit(place)
            places = len(self._points) + np.arange(chains * len(batch)).reshape(-1, chains)
            ratio = self._heights[place] - self._offer.log_density(self._points[place])
            offers, rows = self._try(places.size)
            mean, most = logsumexp(self._ratios) - np.log(len(self._ratios)), max(10, len(self._ratios) ** 0.5 / 4)
            self._excess = np.r_[self._excess, np.maximum(np.exp(offers - mean) - most, 0)]
            ratio, offers = (np.minimum(own, mean + np.log(most)) for own in (ratio, offers))
            offers, rows = offers.reshape(places.shape), rows.reshape(*places.shape, -1)
            for i, offer, there, offered in zip(batch, offers, places, rows, strict=True):
                kept[:, i, 1] = np.exp(np.minimum(offer - ratio, 0))
                moves = self._rng.uniform(size=chains) < kept[:, i, 1]
                ratio, place = np.where(moves, offer, ratio), np.where(moves, there, place)
                row = np.where(moves[:, None], offered, row)
                kept[:, i, 0], kept[:, i, len(_STATS) :] = row[:, 0], row[:, 1:]
            for chain in range(chains):
                if report:
                    report(chain + 1, int(batch[-1]) + 1)
        kept[..., _STATS.index("energy__")], kept[..., _STATS.index("stepsize__")] = -kept[..., 0], 1
        self._now, self._rows = (place, row), np.concatenate([self._rows, kept], axis=1)
        self._write()
        return {name: values[:, -draws:] for name, values in stan_csv.read(self._files).items()}

    @property
    def _files(self) -> list[str]:
        return [str(chain_file(self._folder, chain + 1)) for chain in range(len(self._rows))]

    def _write(self) -> None:
        """In NUTS's layout, which is what readers know, with a step size of 1 and the main scale as the metric."""
        job = replace(self._job, settings=replace(self._job.settings, draws=self._rows.shape[1], dense=True))
        write_inputs(job, self._folder)
        seconds, scale = time.perf_counter() - self._began, self._fitted.scales[self._fitted.weights.argmax()]
        for chain, (path, rows) in enumerate(zip(self._files, self._rows, strict=True), 1):
            stan_csv.write(
                Path(path), job, chain, _STATS + self._columns, rows, 1, scale, seconds / len(self._rows),
                f"{self._version} with independence Metropolis{', evaluated in NumPy' * bool(job.stand_in)}",
            )  # fmt: skip


def _efficiency(ratios: Array) -> float:
    return float(1 / np.sum(softmax(ratios) ** 2) / len(ratios))


def _load(job: Job) -> Density | StandIn:
    return job.stand_in(job.data) if job.stand_in else Density(without_model(job.code), job.data)


def _rows(density: Density | StandIn, seeded: list[tuple[Array, int]]) -> list[Array]:
    with one_thread():
        return density.rows(np.array([point for point, _ in seeded]), np.array([seed for _, seed in seeded]))
