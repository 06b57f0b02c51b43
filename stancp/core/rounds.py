"""Rounds of draws until a plan is met. After each, the run's folder is whole and loads as a saved fit."""

from __future__ import annotations

import math
import os
import tempfile
import time
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import interrupts
from .._types import Array, Draws
from ..engines import stan_csv
from ..engines.base import Report, chain_file
from ..errors import InputError
from ..numerics.convergence import mixing
from ..samplers.base import Sampler
from . import storage
from .diagnostics import MOST_R_HAT, without_failures
from .folders import RunFolder
from .plan import Plan, Run
from .progress import Progress

if TYPE_CHECKING:
    from .model import Model

_CHEAP = 120  # seconds of CPU, by the model's guess
_FIRST_ROUND = 200  # iterations, in a fit that is not cheap


class Rounds:
    """Their sizes never depend on the clock, so a seed gives one result.

    Args:
        run: the record so far, whose settings have the number of draws that are already in the folder.
        held: those draws' outputs, if there are any.
        began: when the work for these rounds began, by `time.perf_counter`.

    Attributes:
        run: the record of the rounds that have finished.
    """

    def __init__(
        self, model: Model[Any], plan: Plan, folder: RunFolder, run: Run, began: float, held: Draws | None = None
    ) -> None:
        self._model, self._plan, self._folder, self.run = model, plan, folder, run
        self._began = began - run.seconds
        self._outputs = [held] if held else []
        self._watched = [self._watch(held)] if held else []

    @property
    def done(self) -> int:
        return self.run.settings.draws

    def carry_out(self, sampler: Sampler) -> None:
        plan, settings = self._plan, sampler.job.settings
        self._most = plan.most_draws(sampler.budget)
        seconds = plan.chains * sampler.cost * self._model.gradient_seconds()  # for one iteration of each chain
        cheap = seconds * (settings.warmup + settings.iterations) < _CHEAP
        self._margin = sampler.margin if seconds * self._most < _CHEAP else 1
        self._first = settings.draws if cheap else max(min(_FIRST_ROUND // settings.thin, settings.draws), 1)
        if plan.held:
            self._goal = min(max(self._next_goal()[0], plan.held + math.ceil(self._first / 4)), self._most)
        else:
            self._goal = min(plan.least_draws or (self._first if cheap else 2 * self._first), self._most)
        warmup = 0 if plan.held else sampler.warmup_to_come
        title = f"{type(self._model).__name__} ({plan.engine.name})"
        with closing(Progress(title, plan.chains, plan.progress)) as progress:
            while self.done < self._goal:
                interrupts.check()
                size = max(self._first, self.done // 2) if cheap else self._first  # an interrupt loses at most this
                report = progress.reporter(warmup + (self._goal - plan.held) * settings.thin)
                self._round(sampler, min(size, self._goal - self.done), report)
        if not self._folder.temporary:
            storage.remove(self._folder.path)

    def _round(self, sampler: Sampler, size: int, report: Report | None) -> None:
        folder, chains = self._folder.path, range(1, self._plan.chains + 1)
        seed = self._plan.seed
        if self.done:
            seed = int(np.random.default_rng([seed, 3, self.done]).integers(2**31))
        with tempfile.TemporaryDirectory(prefix="round-", dir=folder) as name:
            scratch = Path(name)
            drawn = sampler.advance(size, seed, scratch, report)
            watched = self._watch(drawn.outputs)
            if self.done:
                for chain in chains:
                    stan_csv.prepend(chain_file(folder, chain), chain_file(scratch, chain))
            with interrupts.deferred():
                for path in sorted(scratch.glob("chain_*")):
                    os.replace(path, folder / path.name)
                self._outputs.append({name: v.copy() for name, v in drawn.outputs.items()})  # each can then be freed
                self._watched.append(watched)
                self._record(size, drawn.divergences)
                if self.done < self._goal:
                    self._checkpoint()

    def _record(self, size: int, divergences: int) -> None:
        run = self.run
        self.run = replace(
            run,
            settings=replace(run.settings, draws=self.done + size),
            seconds=time.perf_counter() - self._began,
            divergences=(run.divergences or 0) + divergences,
        )
        self._goal, ending = self._next_goal()
        self.run = replace(self.run, ending="interrupted" if self.done < self._goal else ending)

    def _next_goal(self) -> tuple[int, str]:
        """The draws that now seem to be needed, and how the run has ended if it has them."""
        plan = self._plan
        if not plan.ess or self.done < plan.least_draws:
            return plan.least_draws, "fixed"
        for_ess, for_r_hat = _shortfalls(np.concatenate(self._watched, axis=1), plan.ess)
        ending = "target" if max(for_ess, for_r_hat) <= 1 else "budget"
        shortfall = max(self._margin * for_ess, for_r_hat)
        if shortfall <= 1:
            return self.done, ending
        more = max(self._first // 4, math.ceil(self.done * min(shortfall * 1.1 - 1, 20)))
        return min(self.done + more, self._most), ending

    def _watch(self, outputs: Draws) -> Array:
        """The quantities that must mix."""
        return self._model.params.scalars(self._model.tidy(without_failures(outputs)[0]))

    @cached_property
    def _description(self) -> bytes:
        return storage.describe_model(self._model)

    def _checkpoint(self) -> None:
        """Done now, since after a failure there may be no room to. A model that cannot be saved still samples."""
        with suppress(InputError, OSError, TypeError):
            storage.save_in_place(self._model, self.run, self._folder, self._description)

    def fit(self) -> Any:
        """The fit of the finished rounds. It can be taken once."""
        rounds, self._outputs = self._outputs, []
        outputs = {name: np.concatenate([one.pop(name) for one in rounds], axis=1) for name in list(rounds[0])}
        return self._model.fit_class(self._model, self.run, self._folder, outputs)


def _shortfalls(scalars: Array, ess: int) -> tuple[float, float]:
    """Roughly how many times as many draws the ESS and R-hat need: at most 1 when their targets are met."""
    if scalars.shape[1] < 4:
        return np.inf, np.inf
    found = mixing(scalars)
    for_ess = np.fmax.reduce(ess / np.r_[found["ess_bulk"], found["ess_tail"]], initial=0)
    for_r_hat = np.fmax.reduce((found["r_hat"] - 1) / (MOST_R_HAT - 1), initial=0)
    return float(for_ess), float(for_r_hat)
