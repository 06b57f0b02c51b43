"""From the user's options, through an engine, to Stan CSVs."""

import contextlib
import math
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array, Draws
from .._version import __version__
from ..engines.base import Engine, Job, Settings, usable_cores
from ..engines.choice import choose
from ..engines.proposal import Proposal
from ..engines.rounds import Nuts
from ..errors import InputError
from ..inputs import arguments
from ..numerics.convergence import mixing
from ..numerics.mixture import Mode
from .diagnostics import LEAST_ESS, MOST_R_HAT

_CHEAP = 120  # seconds of CPU, by the model's guess
_FIRST_ROUND = 200  # iterations, in a fit that is not cheap
MOST_SEED = 2**31 - 1


@dataclass(frozen=True)
class Run:
    """How a fit was made."""

    engine: str
    engine_version: str
    stancp_version: str
    seed: int
    chains: int
    settings: Settings
    seconds: float
    ess: int | None = None  # the target, unless the draws were fixed
    ending: str = "fixed"  # or "target", "budget" or "interrupted"
    note: str = ""  # on the method
    trimmed: float = 0.0  # the share of the posterior that a proposal's cap on weights left out


@dataclass(frozen=True)
class Plan:
    """The options of `Model.fit`, checked. Without an `ess` to aim for, the draws are fixed."""

    engine: Engine
    settings: Settings
    chains: int
    seed: int
    cores: int
    progress: bool
    ess: int | None
    least_draws: int
    most_draws: int

    @classmethod
    def of(
        cls,
        defaults: Settings,
        *,
        chains: int = 4,
        seed: int | None = None,
        engine: str = "auto",
        progress: bool = False,
        cores: int | None = None,
        draws: int | None = None,
        ess: int | None = None,
        max_draws: int | None = None,
        method: str = "auto",
        **tuning: Any,
    ) -> "Plan":
        sampler = choose(engine)
        offered = defaults.method == "proposal" and sampler.name == "embedded"
        if arguments.choice("method", method, ("auto", "nuts", "proposal")) == "proposal" and not offered:
            raise InputError("method='proposal' needs the embedded engine and a model with few parameters. Omit it.")
        s = replace(defaults, **{name: value for name, value in tuning.items() if value is not None})
        settings = replace(
            s,
            warmup=arguments.whole("warmup", s.warmup),
            adapt_delta=arguments.fraction("adapt_delta", s.adapt_delta),
            max_treedepth=arguments.whole("max_treedepth", s.max_treedepth),
            method="proposal" if offered and method != "nuts" else "nuts",
        )
        chains, seed = arguments.whole("chains", chains), arguments.seed(seed)
        cores = min(chains, usable_cores() if cores is None else arguments.whole("cores", cores))
        seed = secrets.randbelow(MOST_SEED) if seed is None else seed
        least = most = 0 if draws is None else arguments.whole("draws", draws)
        if draws is None or ess is not None or max_draws is not None:
            ess = LEAST_ESS if ess is None else arguments.whole("ess", ess)
            budget = max(math.ceil(16 * s.draws / chains * max(ess / LEAST_ESS, 1)), s.draws, least)
            most = budget if max_draws is None else arguments.whole("max_draws", max_draws, max(least, 1))
        return cls(sampler, settings, chains, seed, cores, progress, ess, least, most)

    def announce(self, text: str) -> None:
        if self.progress:
            print(text, file=sys.stderr, flush=True)


class Sampling:
    """Rounds of draws until a plan is met. Their sizes never depend on the clock, so a seed gives one result.

    Attributes:
        run: the record of the rounds that have finished, or None before the first has.
    """

    def __init__(self, plan: Plan, folder: Path, title: str) -> None:
        self._plan, self._folder, self._title, self._began = plan, folder, title, time.perf_counter()
        self._rounds: list[Draws] = []
        self.run: Run | None = None

    def carry_out(
        self, job: Job, modes: list[Mode], for_nuts: Callable[[], Job], watch: Callable[[Draws], Array], cost: float
    ) -> None:
        """`watch` picks the quantities that must mix out of a round's outputs. `cost` is a gradient's, in seconds."""
        plan, note = self._plan, ""
        plan.engine.prepare(job.name, job.code, plan.announce)
        if job.settings.method == "proposal" and modes:
            plan.announce("Preparing the sampler.")
            with contextlib.closing(Proposal(job, self._folder, plan.engine.version)) as proposal:
                if proposal.adapt(modes):
                    note = f"The quick Metropolis sampler passed its check (Pareto k {proposal.k:.2f}) and was used."
                    note += " At this size it ran in NumPy, not in Stan." * bool(job.stand_in)
                    return self._loop(proposal, replace(job.settings, warmup=0), watch, cost / 2, note)
            note = f"The quick sampler did not suit these data (Pareto k {proposal.k:.2f}), so Stan's NUTS was used."
            plan.announce(note)
            del proposal
        job = for_nuts()
        return self._loop(Nuts(plan.engine, job, self._folder), job.settings, watch, 30 * cost, note)

    def _loop(
        self, sampler: Nuts | Proposal, settings: Settings, watch: Callable[[Draws], Array], cost: float, note: str
    ) -> None:
        plan, done, watched = self._plan, 0, []
        cheap = plan.chains * (settings.warmup + settings.iterations) * cost < _CHEAP
        first = settings.draws if cheap else min(_FIRST_ROUND // settings.thin, settings.draws)
        goal = min(plan.least_draws or (first if cheap else 2 * first), plan.most_draws)
        with self._bar(settings.warmup) as bar:
            while done < goal:
                size = min(goal - done, max(first, done // 2 * cheap))  # an interrupt loses at most this many
                outputs = sampler.advance(size, bar(goal * settings.thin))
                done += size
                self._rounds.append({name: own.copy() for name, own in outputs.items()})  # each can then be freed
                watched.append(watch(outputs))
                ending = "fixed"
                if plan.ess and done >= plan.least_draws:
                    shortfall = _shortfall(np.concatenate(watched, axis=1), plan.ess)
                    ending = "target" if shortfall <= 1 else "budget"
                    more = 0 if shortfall <= 1 else max(first // 4, math.ceil(done * min(shortfall * 1.1 - 1, 20)))
                    goal = min(done + more, plan.most_draws)
                self.run = Run(
                    plan.engine.name, plan.engine.version, __version__, plan.seed, plan.chains,
                    replace(settings, draws=done, method=sampler.method), time.perf_counter() - self._began, plan.ess,
                    "interrupted" if done < goal else ending, note, sampler.trimmed,
                )  # fmt: skip

    def outputs(self) -> Draws:
        """All rounds' draws. They can be taken once."""
        rounds, self._rounds = self._rounds, []
        return {name: np.concatenate([own.pop(name) for own in rounds], axis=1) for name in list(rounds[0])}

    @contextlib.contextmanager
    def _bar(self, warmup: int) -> Iterator[Callable[[int], Any]]:
        """Gives each round's reporter. The total, and so the time left, follows the draws that seem to be needed."""
        from tqdm import tqdm

        plan = self._plan
        interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 10  # spare a log file
        title = f"{self._title} ({plan.engine.name})"
        with contextlib.ExitStack() as stack:
            bars: list[Any] = []

            def reporter(goal: int) -> Any:
                total, seen = plan.chains * (warmup + goal), dict.fromkeys(range(1, plan.chains + 1), 0)
                if not bars:
                    bar = tqdm(total=total, desc=title, file=sys.stderr, mininterval=interval, smoothing=0.02)
                    bars.append(stack.enter_context(bar))
                bars[0].total = total

                def report(chain: int, iteration: int) -> None:
                    step, seen[chain] = iteration - seen[chain], iteration
                    bars[0].update(step)

                return report

            yield reporter if plan.progress else lambda *_: None


def _shortfall(scalars: Array, ess: int) -> float:
    """Roughly how many times as many draws the targets need: at most 1 when they are met."""
    if scalars.shape[1] < 4:
        return np.inf
    found = mixing(scalars)
    needs = [ess / found["ess_bulk"], ess / found["ess_tail"], (found["r_hat"] - 1) / (MOST_R_HAT - 1)]
    return float(np.fmax.reduce(needs, axis=None, initial=0))
