"""Independence Metropolis chains from a fitted proposal, for programs with few parameters.

The program's one parameter is an unbounded vector `z`, and its generated quantities include `log_density`. So one
pass through that block, with no gradient, both weighs a point and completes its draw. The proposal is a mixture of t
distributions, which starts from Laplace fits and is refitted to importance weights. Refits go on, ever more rarely,
while the chains run. They use every point tried but those where a chain stands, which keeps the exact posterior
(Holden, Hauge and Holden 2009), so the chains have an ordinary R-hat and ESS.
"""

import time
import uuid
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import softmax

from .._types import Array, Draws
from ..numerics.mixture import History, Mixture, Mode
from ..numerics.pareto import MOST_K, smoothed
from ..workers import LocalProcesses
from . import stan_csv
from .base import Job, Report, StandIn, chain_file, one_thread, write_inputs
from .embedded import Density, without_model

_MOST_REFITS = 8  # before the chains begin
_REFIT_AT = 1.2  # times as many points as the last refit had
_LEAST_EFFICIENCY = 0.12  # of the weights; below it NUTS is about as quick, and safer
_WORTH_A_PROCESS = 0.001  # seconds for an evaluation
_STATS = ["lp__", "accept_stat__", "stepsize__", "treedepth__", "n_leapfrog__", "divergent__", "energy__"]
_loaded: dict[str, Density | StandIn] = {}  # in a worker


class Proposal:
    """Call `adapt`, and if that succeeds, `advance` as for NUTS. `close` ends its worker processes."""

    method = "proposal"

    def __init__(self, job: Job, folder: Path, version: str) -> None:
        self._job, self._folder, self._version = job, folder, version
        self._density, self._key = _load(job), uuid.uuid4().hex
        self._columns = self._density.columns(np.zeros(len(self._density.names)))
        self._pool: LocalProcesses | None = None
        self._rng, self._began = np.random.default_rng([job.seed, 2]), time.perf_counter()
        self._rows = np.empty((len(job.inits), 0, len(_STATS) + len(self._columns)))
        size = len(self._density.names)
        self._history, self._fitted = History(size), Mixture([(1, np.zeros(size), np.eye(size))])
        self.evaluations, self.k = 0, np.inf

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        """The log density and the outputs at each point. Each has its own seed, so cores do not change the result."""
        seeds, helpers = self._rng.integers(2**31, size=len(points)), self._job.cores - 1
        began, first = time.perf_counter(), _rows(self._density, points[:2], seeds[:2])
        slow = (time.perf_counter() - began) / 2 > _WORTH_A_PROCESS
        if helpers and slow and self._pool is None:
            self._pool = LocalProcesses(helpers)
        own, *others = np.array_split(np.arange(2, len(points)), helpers + 1 if self._pool else 1)
        work = (_rows_in_worker, self._key, self._job)
        futures = [self._pool.submit(*work, points[p], seeds[p]) for p in others if self._pool and len(p)]
        rows = np.array(
            [*first, *_rows(self._density, points[own], seeds[own]), *(r for f in futures for r in f.result())]
        )
        self.evaluations += len(points)
        return np.where(np.isfinite(rows).all(axis=1), rows[:, self._columns.index("log_density")], -np.inf), rows

    def _try(self, mixture: Mixture, count: int) -> tuple[Array, Array]:
        """The log density over the proposal's, and the outputs, at new points."""
        points = mixture.draw(count, self._rng)
        heights, rows = self._evaluate(points)
        self._history.add(mixture, points, heights)
        return heights - mixture.log_density(points), rows

    def _refit(self, without: Array) -> None:
        points, ratios = (np.delete(own, without, 0) for own in (self._history.points, self._history.log_ratios))
        with one_thread():
            self._fitted, self._refitted = self._fitted.refitted(points, smoothed(ratios)[0]), len(points)
        self._guarded = self._fitted.guarded()

    def adapt(self, modes: Sequence[Mode]) -> bool:
        """Fit the proposal, and say whether its weights pass their checks."""
        most = max(weight for weight, _, _ in modes)
        self._fitted = Mixture([(max(weight / most, 0.05), mean, spread) for weight, mean, spread in modes])
        size, rows, before = len(self._density.names), np.empty((0, len(self._columns))), 0.0
        for _ in range(_MOST_REFITS):
            ratios, new = self._try(self._fitted, 100 + 20 * size)
            if not np.isfinite(ratios).any():
                return False
            rows, efficiency = np.vstack([rows, new]), 1 / np.sum(softmax(ratios) ** 2) / len(ratios)
            weights, self.k = smoothed(self._history.log_ratios)
            self._refit(np.empty(0, int))
            # The chains begin when refitting no longer gains much.
            if self.k < MOST_K and (efficiency > 0.5 or 0.25 < efficiency < 1.3 * before):
                break
            before = efficiency
        chosen = self._rng.choice(len(rows), len(self._rows), p=np.exp(weights))
        self._now = chosen, rows[chosen]  # each chain's place in the history, and its outputs
        passed = self.k < MOST_K and max(efficiency, before) > _LEAST_EFFICIENCY
        return passed or (not isinstance(self._density, Density) and self._density.essential)

    def advance(self, draws: int, report: Report | None) -> Draws:
        """Add draws to each chain's CSV, and return them."""
        chains, (place, row), history = len(self._rows), self._now, self._history
        kept = np.zeros((chains, draws, self._rows.shape[2]))
        for batch in np.array_split(np.arange(draws), draws // 50 + 1):
            if len(history.points) > _REFIT_AT * self._refitted:
                self._refit(place)
            places = len(history.points) + np.arange(chains * len(batch)).reshape(-1, chains)
            ratio = history.heights[place] - self._guarded.log_density(history.points[place])
            offers, rows = self._try(self._guarded, places.size)
            offers, rows = offers.reshape(places.shape), rows.reshape(*places.shape, -1)
            for i, offer, there, offered in zip(batch, offers, places, rows, strict=True):
                kept[:, i, 1] = np.exp(np.minimum(offer - ratio, 0))
                moves = self._rng.uniform(size=chains) < kept[:, i, 1]
                ratio, place = np.where(moves, offer, ratio), np.where(moves, there, place)
                row = kept[:, i, len(_STATS) :] = np.where(moves[:, None], offered, row)
            for chain in range(chains):
                if report:
                    report(chain + 1, int(batch[-1]) + 1)
        kept[..., 0] = kept[..., len(_STATS) + self._columns.index("log_density")]
        kept[..., _STATS.index("energy__")] = -kept[..., 0]
        self._now, self._rows = (place, row), np.concatenate([self._rows, kept], axis=1)
        self._write()
        return {name: values[:, -draws:] for name, values in stan_csv.read(self._files).items()}

    @property
    def _files(self) -> list[str]:
        return [str(chain_file(self._folder, chain + 1)) for chain in range(len(self._rows))]

    def _write(self) -> None:
        """In NUTS's layout, which is what readers know, with no steps and the proposal's main scale as the metric."""
        job = replace(self._job, settings=replace(self._job.settings, draws=self._rows.shape[1], dense=True))
        write_inputs(job, self._folder)
        seconds, scale = time.perf_counter() - self._began, self._fitted.scales[self._fitted.weights.argmax()]
        for chain, (path, rows) in enumerate(zip(self._files, self._rows, strict=True), 1):
            stan_csv.write(
                Path(path), job, chain, _STATS + self._columns, rows, 0, scale, seconds / len(self._rows),
                f"{self._version} with independence Metropolis{', evaluated in NumPy' * bool(job.stand_in)}",
            )  # fmt: skip


def _load(job: Job) -> Density | StandIn:
    return job.stand_in(job.data) if job.stand_in else Density(without_model(job.code), job.data)


def _rows(density: Density | StandIn, points: Array, seeds: Array) -> list[Array]:
    with one_thread():
        return density.rows(points, seeds)


def _rows_in_worker(key: str, job: Job, points: Array, seeds: Array) -> list[Array]:
    if key not in _loaded:
        _loaded[key] = _load(job)
    return _rows(_loaded[key], points, seeds)
