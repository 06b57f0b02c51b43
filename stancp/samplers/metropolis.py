"""Exact Metropolis chains from a fitted proposal, for programs with few parameters.

They need no gradient: one pass through the generated quantities both weighs a point and completes its draw. The
proposal is refitted in the warm-up, and then ever more rarely, which leaves the posterior as the chains' limit
(Chimisov, Latuszynski and Roberts 2018). kernel.py has the moves.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from .. import interrupts
from .._types import Array, Draws, Init
from ..engines.base import Evaluator, Job, Report, one_thread
from ..errors import EngineError, InputError
from ..numerics.mixture import Chart, Mode
from . import kernel
from .base import Round, last_positions
from .forward import Forward, InNumpy
from .proposal import AdaptiveProposal

_LEAST_STAGES, _MOST_STAGES = 2, 12  # of the warm-up
_OFFERS_A_MODE = 60  # effective ones, before a warm-up that gains little may end
_LEAST_EFFICIENCY = 0.05  # of the weights; below it NUTS is quicker
_FAIR_EFFICIENCY = 0.4  # above it the warm-up may end at once
_GOOD_EFFICIENCY = 0.75  # above it a refit gains less than it costs
_REFIT_AT = 1.4  # times as many offers as the last refit had
_MOVES_AN_EFFECTIVE_DRAW = 6  # offers accepted; it is usually from 4 to 12
_ACCEPTANCE_TO_COME = 0.15  # refits usually bring a poor proposal at least this far
_SEGMENT = 50  # iterations between reports of progress


class Metropolis(Forward):
    """
    Args:
        modes: normal approximations to the unconstrained posterior, from which the proposal starts.
        charts: each mode's coordinates, if they are not the program's. To resume, those that suit the posterior.
        insist: go on even with a poor proposal, as when NUTS is out of reach.
    """

    title: ClassVar[str] = "Metropolis sampling from a proposal fitted to the posterior"
    cost: ClassVar[float] = 1
    worst_cost: float = 1
    autocorrelation_time: float = 16
    margin: ClassVar[float] = 2  # until a chain has made its first trips to a far tail, its ESS looks too high

    def __init__(
        self,
        job: Job,
        version: str,
        modes: Sequence[Mode] = (),
        in_numpy: InNumpy = None,
        insist: bool = False,
        charts: Sequence[Chart] = (),
    ) -> None:
        super().__init__(job, version, in_numpy)
        self._modes, self._insist, self._charts = modes, insist, charts
        self.budget = 8 if charts else 4  # a posterior that needs charts has minor modes, which mix slowly
        self.note = "The quick Metropolis sampler was used."
        if in_numpy:
            self.note += " At this size it ran in NumPy, not in Stan."
        self._rng = np.random.default_rng([job.seed, 2])

    def prepare(self, report: Report | None = None) -> bool:
        began, chains = time.perf_counter(), len(self.job.inits)
        self._proposal = AdaptiveProposal(self._modes, self._charts)
        if not self._start(self.job.inits):
            if self._insist:
                raise EngineError("The posterior could not be evaluated near its modes. Check the data and priors.")
            return False
        _report_all(report, chains, 0)
        warmup, efficiencies = 0, [0.0]
        for stage in range(1, _MOST_STAGES + 1):
            length = -(-self._stage_size // chains)
            acceptance = np.mean([segment.acceptance for segment in self._move(length)])
            self.autocorrelation_time = _MOVES_AN_EFFECTIVE_DRAW / max(float(acceptance), _ACCEPTANCE_TO_COME)
            warmup += length
            _report_all(report, chains, warmup)
            before, efficiency = efficiencies[-1], self._proposal.efficiency(chains * length)
            efficiencies.append(efficiency)
            self._refit()
            informed = efficiency * chains * warmup > _OFFERS_A_MODE * len(self._modes)
            stalled = informed and before > 2 * _LEAST_EFFICIENCY and efficiency < 1.3 * before
            if efficiency > _GOOD_EFFICIENCY or (stage >= _LEAST_STAGES and (efficiency > _FAIR_EFFICIENCY or stalled)):
                break
        self.job = replace(self.job, settings=replace(self.job.settings, method="proposal", warmup=warmup, thin=1))
        self._warmup_seconds = time.perf_counter() - began
        if max(efficiencies[-3:]) >= _LEAST_EFFICIENCY:  # one large weight can spoil a stage
            return True
        self.warning = (
            f"The quick sampler's proposal fits these data poorly (its weights are {efficiency:.0%} efficient), so "
            "the chains move slowly and may have missed some plausible values. Check that fit.resume(ess=2000) gives "
            "the same answer."
        )
        return self._insist

    def resume(self, folder: Path, outputs: Draws) -> None:
        """The draws so far take the place of a warm-up."""
        program, first = self._programs.local, self.job.inits[0]
        self._rng = np.random.default_rng([self.job.seed, 2, outputs["lp__"].shape[1]])
        positions = {name: outputs[name].reshape(-1, *outputs[name].shape[2:]) for name in first if name in outputs}
        chosen = self._rng.permutation(outputs["lp__"].size)[:2000]
        points = np.array([program.unconstrain(first | {name: v[i] for name, v in positions.items()}) for i in chosen])
        charts = self._charts or [Chart()]
        self._proposal = AdaptiveProposal([_normal_fit(chart.coordinates(points)[0]) for chart in charts], charts)
        self._proposal.add_visits(points, outputs["lp__"].ravel()[chosen])
        self._start(last_positions(outputs, self.job.inits))

    def advance(self, draws: int, seed: int, folder: Path, report: Report | None) -> Round:
        began, chains = time.perf_counter(), range(1, len(self.job.inits) + 1)
        rows: list[list[Array]] = [[] for _ in chains]
        _report_all(report, len(chains), 0)
        for done in range(0, draws, _SEGMENT):
            enough_news = len(self._proposal.log_ratios) > _REFIT_AT * self._offers_at_refit
            if enough_news and self._proposal.efficiency(self._stage_size) < _GOOD_EFFICIENCY:
                self._refit()
            for chain, segment in enumerate(self._move(min(_SEGMENT, draws - done))):
                for state, acceptance in zip(segment.states, segment.acceptance, strict=True):
                    rows[chain].append(np.r_[state.log_density, acceptance, state.outputs])
                if report:
                    report(chain + 1, len(rows[chain]))

        sampler = "a fitted proposal and elliptical slice steps"
        if self._in_numpy:
            sampler += ", evaluated in NumPy"
        return self._write(map(np.array, rows), folder, began, sampler)

    @property
    def _stage_size(self) -> int:
        """How many offers it takes to learn something new of the posterior's shape."""
        return max(100 + 20 * self._programs.local.size, len(self._proposal.log_ratios) // 3)

    def _start(self, inits: list[Init]) -> bool:
        """Fit the proposal to a first batch of offers, and place the chains. False if no offer is possible."""
        program, q = self._programs.local, self._proposal.current
        with one_thread():
            points = q.draw(self._stage_size, self._rng)
            seeds = self._rng.integers(2**31, size=len(points))
            offers = self._programs.map(_evaluate_each, list(zip(points, seeds, strict=True)))
            log_densities = np.array([offer.log_density for offer in offers])
            if not np.isfinite(log_densities).any():
                return False
            self._proposal.add_offers(points, log_densities, log_densities - q.log_density(points))
            try:
                starts = np.array([program.unconstrain(init) for init in inits])
            except ValueError as error:
                raise InputError(f"inits cannot start a chain: {error}") from error
            self._states = kernel.evaluate(program, starts, self._rng)
        best = offers[int(log_densities.argmax())]
        self._states = [state if np.isfinite(state.log_density) else best for state in self._states]
        self._refit()
        return True

    def _refit(self) -> None:
        self._proposal.refit(self._rng)
        self._offers_at_refit = len(self._proposal.log_ratios)

    def _move(self, length: int) -> list[kernel.Segment]:
        """Each chain has a seed of its own, so the number of cores changes nothing."""
        interrupts.check()
        proposal, seeds = self._proposal, self._rng.integers(2**31, size=len(self._states))
        shared = proposal.current, proposal.log_mean_ratio
        tasks = [(*shared, state, length, int(seed)) for state, seed in zip(self._states, seeds, strict=True)]
        segments: list[kernel.Segment] = self._programs.map(_run_each, tasks, steps=length)
        self._states = [segment.states[-1] for segment in segments]
        for segment in segments:
            proposal.add_offers(*_arrays(segment.offers), segment.log_ratios)
            proposal.add_visits(*_arrays(segment.states))
        return segments


def _report_all(report: Report | None, chains: int, iteration: int) -> None:
    if report:
        for chain in range(chains):
            report(chain + 1, iteration)


def _normal_fit(points: Array) -> Mode:
    """A short run's few distinct points say little of the posterior's width, which the programs scale to about 1."""
    count, size = points.shape
    return 1.0, points.mean(axis=0), np.atleast_2d(np.cov(points.T, ddof=0)) + np.eye(size) * size / count


def _arrays(states: list[kernel.State]) -> tuple[Array, Array]:
    return np.array([state.point for state in states]), np.array([state.log_density for state in states])


# These run in worker processes too.


def _evaluate_each(program: Evaluator, seeded: list[tuple[Array, int]]) -> list[kernel.State]:
    with one_thread():
        return [kernel.evaluate(program, point[None], np.random.default_rng(seed))[0] for point, seed in seeded]


def _run_each(program: Evaluator, tasks: list[tuple[Any, ...]]) -> list[kernel.Segment]:
    return [kernel.run_chain(program, *task) for task in tasks]
