"""Independence Metropolis chains from a fitted proposal, for programs with few parameters.

The program's one parameter is an unbounded vector `z`, and its generated quantities include `log_density`. So one
pass through that block, with no gradient, both weighs a point and completes its draw. The proposal is a mixture of t
distributions, which starts from Laplace fits and is refitted to importance weights. It is fixed before the chains
begin, so they have the exact posterior, and an ordinary R-hat and ESS.
"""

import time
import uuid
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import logsumexp, softmax

from .._types import Array, Draws, StanData
from ..numerics.mixture import Mixture, Mode
from ..numerics.pareto import MOST_K, smoothed
from ..workers import LocalProcesses
from . import stan_csv
from .base import Job, Report, chain_file, write_inputs
from .embedded import Density, without_model

_MOST_REFITS = 8
_LEAST_EFFICIENCY = 0.12  # of the weights; below it NUTS is about as quick, and safer
_WORTH_A_PROCESS = 0.001  # seconds for an evaluation
_STATS = ["lp__", "accept_stat__", "stepsize__", "treedepth__", "n_leapfrog__", "divergent__", "energy__"]
_loaded: dict[str, Density] = {}  # in a worker


class Proposal:
    """Call `adapt`, and if that succeeds, `advance` as for NUTS. `close` ends its worker processes."""

    method = "proposal"

    def __init__(self, job: Job, folder: Path, version: str) -> None:
        self._job, self._folder, self._version = job, folder, version
        self._code = without_model(job.code)
        self._density, self._key = Density(self._code, job.data), uuid.uuid4().hex
        self._columns = self._density.columns(np.zeros(len(self._density.names)))
        self._pool: LocalProcesses | None = None
        self._rng, self._began = np.random.default_rng([job.seed, 2]), time.perf_counter()
        self._rows = np.empty((len(job.inits), 0, len(_STATS) + len(self._columns)))
        self.evaluations, self.k = 0, np.inf

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        """The log density and the outputs at each point. Each has its own seed, so cores do not change the result."""
        seeds, helpers = self._rng.integers(2**31, size=len(points)), self._job.cores - 1
        began, first = time.perf_counter(), self._density.rows(points[:2], seeds[:2])
        slow = (time.perf_counter() - began) / 2 > _WORTH_A_PROCESS
        if helpers and slow and self._pool is None:
            self._pool = LocalProcesses(helpers)
        own, *others = np.array_split(np.arange(2, len(points)), helpers + 1 if self._pool else 1)
        program = (self._key, self._code, self._job.data)
        futures = [self._pool.submit(_rows, *program, points[p], seeds[p]) for p in others if self._pool and len(p)]
        rows = np.array(
            [*first, *self._density.rows(points[own], seeds[own]), *(r for f in futures for r in f.result())]
        )
        self.evaluations += len(points)
        return np.where(np.isfinite(rows).all(axis=1), rows[:, self._columns.index("log_density")], -np.inf), rows

    def adapt(self, modes: Sequence[Mode]) -> bool:
        """Fit the proposal, and say whether its weights pass their checks."""
        most = max(weight for weight, _, _ in modes)
        tried = [Mixture([(max(weight / most, 0.05), mean, spread) for weight, mean, spread in modes])]
        size = tried[0].means.shape[1]
        points, heights, rows, before = np.empty((0, size)), np.empty(0), np.empty((0, len(self._columns))), 0.0
        for _ in range(_MOST_REFITS):
            new = tried[-1].draw(100 + 20 * size, self._rng)
            height, row = self._evaluate(new)
            if not np.isfinite(height).any():
                return False
            points, heights, rows = np.vstack([points, new]), np.r_[heights, height], np.vstack([rows, row])
            efficiency = 1 / np.sum(softmax(height - tried[-1].log_density(new)) ** 2) / len(new)
            ratios = heights - logsumexp([mixture.log_density(points) for mixture in tried], axis=0)
            weights, self.k = smoothed(ratios)
            tried.append(tried[-1].refitted(points, weights))
            # Refitting stops when it no longer gains much.
            if self.k < MOST_K and (efficiency > 0.8 or (len(points) > 900 and 0.25 < efficiency < 1.3 * before)):
                break
            before = efficiency
        self._mixture, chosen = tried[-1].guarded(), self._rng.choice(len(points), len(self._rows), p=np.exp(weights))
        self._now = heights[chosen] - self._mixture.log_density(points[chosen]), rows[chosen]
        return self.k < MOST_K and max(efficiency, before) > _LEAST_EFFICIENCY

    def advance(self, draws: int, report: Report | None) -> Draws:
        """Add draws to each chain's CSV, and return them."""
        chains, (ratio, row) = len(self._rows), self._now
        kept = np.zeros((chains, draws, self._rows.shape[2]))
        for batch in np.array_split(np.arange(draws), draws // 50 + 1):
            points = self._mixture.draw(chains * len(batch), self._rng)
            heights, rows = self._evaluate(points)
            ratios = (heights - self._mixture.log_density(points)).reshape(-1, chains)
            for i, offer, offered in zip(batch, ratios, rows.reshape(len(batch), chains, -1), strict=True):
                kept[:, i, 1] = np.exp(np.minimum(offer - ratio, 0))
                moves = self._rng.uniform(size=chains) < kept[:, i, 1]
                ratio, row = np.where(moves, offer, ratio), np.where(moves[:, None], offered, row)
                kept[:, i, len(_STATS) :] = row
            for chain in range(chains):
                if report:
                    report(chain + 1, int(batch[-1]) + 1)
        kept[..., 0] = kept[..., len(_STATS) + self._columns.index("log_density")]
        kept[..., _STATS.index("energy__")] = -kept[..., 0]
        self._now, self._rows = (ratio, row), np.concatenate([self._rows, kept], axis=1)
        self._write()
        return {name: values[:, -draws:] for name, values in stan_csv.read(self._files).items()}

    @property
    def _files(self) -> list[str]:
        return [str(chain_file(self._folder, chain + 1)) for chain in range(len(self._rows))]

    def _write(self) -> None:
        """In NUTS's layout, which is what readers know, with no steps and the proposal's main scale as the metric."""
        job = replace(self._job, settings=replace(self._job.settings, draws=self._rows.shape[1], dense=True))
        write_inputs(job, self._folder)
        seconds, scale = time.perf_counter() - self._began, self._mixture.scales[self._mixture.weights.argmax()]
        for chain, (path, rows) in enumerate(zip(self._files, self._rows, strict=True), 1):
            stan_csv.write(
                Path(path), job, chain, _STATS + self._columns, rows, 0, scale, seconds / len(self._rows),
                f"{self._version} with independence Metropolis",
            )  # fmt: skip


def _rows(key: str, code: str, data: StanData, points: Array, seeds: Array) -> list[Array]:
    if key not in _loaded:
        _loaded[key] = Density(code, data)
    return _loaded[key].rows(points, seeds)
