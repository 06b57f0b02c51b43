"""Exact chains for a posterior that is close to a known normal, as it is to the prior when there is no effect.

Such a posterior is wide, but rough: each row that crosses the edge dents it, and NUTS must step over every dent. These
moves need no gradient, and cross it at once. Write w for the posterior's density over the normal's. An iteration makes
some independence Metropolis steps from the normal (Tierney 1994). Those would leave a chain waiting wherever w is high,
so it ends with a step along an ellipse, which always moves (Murray, Adams and MacKay 2010).
"""

import json
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from .. import interrupts
from .._types import Array, Draws, Init
from ..engines.base import Evaluator, Job, Report, one_thread
from .base import Round, last_positions
from .forward import Forward
from .kernel import shrinking_angles

_OFFERS = 4  # independence steps in an iteration, which cost about as much as its one slice step
_WARMUP, _MOST_WARMUP = 200, 1600  # iterations
_STUCK = 0.005  # a chain's acceptance of offers
_MOVES_A_DRAW = 1.2  # offers accepted between draws that are kept
_MOST_THINNING = 20
_QUICKEST = 3  # iterations to an effective draw, if every offer is taken
_FIRST_DRAWS = 500
_SEGMENT = 50  # draws between reports of progress
_FILE = "chain_offers.json"


@dataclass(frozen=True)
class Normal:
    """Independent normals, on the unconstrained scale.

    NUTS is quicker if a quarter of the iterations have less than the `least_acceptance` of offers from them.
    """

    mean: Array
    sd: Array
    least_acceptance: float = 0


@dataclass(frozen=True)
class _State:
    standard: Array  # the point, in the normal's sds
    log_density: float
    outputs: Array

    @property
    def log_weight(self) -> float:
        return self.log_density + 0.5 * float(self.standard @ self.standard)


class NearPrior(Forward):
    title: ClassVar[str] = "independence Metropolis and elliptical slice sampling"
    cost: ClassVar[float] = _OFFERS  # a density takes half as long as a gradient
    worst_cost: float = cost
    budget: int = 1
    autocorrelation_time: float = 14
    margin: ClassVar[float] = 1.5  # until a chain has waited at a high w, its ESS looks too high

    def __init__(self, job: Job, version: str, normal: Normal | None = None) -> None:
        super().__init__(job, version)
        self._normal = normal
        self.note = "These data say little of the radius, so a quick sampler that draws from its prior was used."

    def prepare(self, report: Report | None = None) -> bool:
        """It suits if the chains keep taking offers. One that starts in a narrow mode with real mass will not."""
        assert self._normal
        began, rng = time.perf_counter(), np.random.default_rng([self.job.seed, 2])
        self._start(self.job.inits, rng)
        if not all(np.isfinite(state.log_density) for state in self._states):
            return False
        warmup, is_stuck = 0, True
        while is_stuck and warmup < _MOST_WARMUP:  # a chain that starts on a chance peak needs time to leave it
            acceptance = self._move(_WARMUP, 1, rng, None if warmup else report)[:, _WARMUP // 4 :, 1]
            warmup, is_stuck = warmup + _WARMUP, acceptance.mean(axis=1).min() < _STUCK
        lower_quartile = np.quantile(acceptance, 0.25)
        if is_stuck or lower_quartile < self._normal.least_acceptance:
            return False
        self.autocorrelation_time = _QUICKEST / np.sqrt(lower_quartile + 1e-12)  # a rule found by trial
        thin = int(np.ceil(min(_MOVES_A_DRAW / (_OFFERS * acceptance.mean()), _MOST_THINNING)))
        settings = replace(self.job.settings, method="near_prior", draws=_FIRST_DRAWS, warmup=warmup, thin=thin)
        self.job, self._warmup_seconds = replace(self.job, settings=settings), time.perf_counter() - began
        return True

    def resume(self, folder: Path, outputs: Draws) -> None:
        self._normal = Normal(*np.array(json.loads((folder / _FILE).read_text())))
        self.job = replace(self.job, settings=replace(self.job.settings, draws=_FIRST_DRAWS))
        self._start(last_positions(outputs, self.job.inits), np.random.default_rng([self.job.seed, 2]))

    def advance(self, draws: int, seed: int, folder: Path, report: Report | None) -> Round:
        assert self._normal
        began, rng = time.perf_counter(), np.random.default_rng([seed, 4])
        (folder / _FILE).write_text(json.dumps([self._normal.mean.tolist(), self._normal.sd.tolist()]))
        return self._write(self._move(draws, self.job.settings.thin, rng, report), folder, began, self.title)

    def _start(self, inits: list[Init], rng: np.random.Generator) -> None:
        assert self._normal
        program = self._programs.local
        points = np.array([program.unconstrain(init) for init in inits])
        self._states = _evaluate(program, self._normal, (points - self._normal.mean) / self._normal.sd, rng)

    def _move(self, draws: int, thin: int, rng: np.random.Generator, report: Report | None) -> Array:
        """Each chain's rows of its CSV. A chain has a seed of its own, so the number of cores changes nothing."""
        segments = []
        for done in range(0, draws, _SEGMENT):
            interrupts.check()
            length = min(_SEGMENT, draws - done)
            tasks = [(self._normal, state, length, thin, int(rng.integers(2**31))) for state in self._states]
            moved = self._programs.map(_run_each, tasks, steps=length * thin)
            self._states = [state for state, _ in moved]
            segments.append(np.array([rows for _, rows in moved]))
            if report:
                for chain in range(len(moved)):
                    report(chain + 1, (done + length) * thin)
        return np.concatenate(segments, axis=1)


# These run in worker processes too.


def _run_each(program: Evaluator, tasks: list[tuple[Normal, _State, int, int, int]]) -> list[tuple[_State, Array]]:
    with one_thread():
        return [_run_chain(program, *task) for task in tasks]


def _run_chain(
    program: Evaluator, normal: Normal, state: _State, draws: int, thin: int, seed: int
) -> tuple[_State, Array]:
    rng, rows = np.random.default_rng(seed), []
    for _ in range(draws):
        acceptance = []
        for _ in range(thin):
            for offer in _evaluate(program, normal, rng.normal(size=(_OFFERS, len(normal.mean))), rng):
                acceptance.append(np.exp(min(offer.log_weight - state.log_weight, 0)))
                if rng.uniform() < acceptance[-1]:
                    state = offer
            state = _slice_step(program, normal, state, rng)
        rows.append(np.r_[state.log_density, np.mean(acceptance), state.outputs])
    return state, np.array(rows)


def _slice_step(program: Evaluator, normal: Normal, state: _State, rng: np.random.Generator) -> _State:
    level, axis = state.log_weight - rng.exponential(), rng.normal(size=len(normal.mean))
    for angle in shrinking_angles(rng):
        (candidate,) = _evaluate(program, normal, (state.standard * np.cos(angle) + axis * np.sin(angle))[None], rng)
        if candidate.log_weight > level:
            return candidate
    return state


def _evaluate(program: Evaluator, normal: Normal, standard: Array, rng: np.random.Generator) -> list[_State]:
    found = program.evaluate(normal.mean + normal.sd * standard, rng.integers(2**31, size=len(standard)))
    return [_State(*parts) for parts in zip(standard, *found, strict=True)]
