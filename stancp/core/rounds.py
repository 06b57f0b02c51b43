"""Rounds of draws until a plan is met. After each, the run's folder is whole and loads as a saved fit."""

from __future__ import annotations

import math
import os
import tempfile
import time
from contextlib import suppress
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
from ..samplers.base import Sampler
from . import storage
from .diagnostics import without_failures
from .folders import RunFolder
from .outlook import Outlook, first_guess
from .plan import Plan, Run
from .progress import Progress

if TYPE_CHECKING:
    from .model import Model

_CHEAP = 120  # seconds of CPU, by the model's guess
_SHARE_NEEDED = 0.6  # of the way to the goal, as a rule, since a run ends at the first round that meets its target
_SHORT_ROUND = 200  # iterations: the first round of a fit that may be long, and all those of one that is not cheap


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
        self._warned: set[str] = set()

    @property
    def done(self) -> int:
        return self.run.settings.draws

    def carry_out(self, sampler: Sampler, progress: Progress) -> None:
        plan, settings = self._plan, sampler.job.settings
        self._most = plan.most_draws(sampler.budget)
        self._short = short = max(min(_SHORT_ROUND // settings.thin, settings.draws), 1)
        self._size_the_rounds(sampler, sampler.cost)
        may_be_long = self._seconds(sampler.worst_cost) * self._most > _CHEAP
        if plan.held:
            self._goal = min(max(self._next_goal()[0], plan.held + math.ceil(self._usual / 4)), self._most)
        else:
            self._goal = self._least or min(2 * short, self._most)
        warmup = 0 if plan.held else sampler.warmup_to_come
        expected = self._goal if plan.held else max(first_guess(plan, sampler), self._goal)
        while self.done < self._goal:
            interrupts.check()
            size = max(self._usual, self.done // 2) if self._cheap else short  # an interrupt loses at most this
            if plan.ess and may_be_long and not self.done:  # for an early look at how the chains mix
                size = short
            end = self._least if self.done < self._least else self._goal
            size = min(size, end - self.done)
            to_come = max(expected - self.done, size)
            self._round(sampler, size, progress.reporter(warmup + to_come * settings.thin, warmup))
            warmup, expected = 0, self._expected(expected)
            if plan.progress and self.done < self._goal:
                self._warn(progress)
        progress.finish()
        if not self._folder.temporary:
            storage.remove(self._folder.path)

    def _expected(self, before: int) -> int:
        """Where the progress bar ends. The goal swings from round to round, so this moves only part way to it."""
        if self._goal <= self._least:
            return self._goal
        to_come = (self._goal - self.done) * (_SHARE_NEEDED if self._goal < self._most else 1)
        return max(self.done + round(math.sqrt(to_come * max(before - self.done, to_come / 4))), self._least)

    def _seconds(self, gradients: float) -> float:
        """By the model's guess, for one iteration of each chain."""
        return self._plan.chains * gradients * self._model.gradient_seconds()

    def _size_the_rounds(self, sampler: Sampler, gradients: float) -> None:
        """For iterations of so many gradients. A cheap fit makes the model's usual draws, even if fewer would do."""
        plan, settings, seconds = self._plan, sampler.job.settings, self._seconds(gradients)
        self._cheap = seconds * (settings.warmup + settings.iterations) < _CHEAP
        self._margin = sampler.margin if seconds * self._most < _CHEAP else 1
        self._usual = settings.draws if self._cheap else self._short
        self._least = plan.least_draws or (min(settings.draws, self._most) if self._cheap and not plan.held else 0)

    def _round(self, sampler: Sampler, size: int, report: Report | None) -> None:
        folder, chains = self._folder.path, range(1, self._plan.chains + 1)
        seed = self._plan.seed
        if self.done:
            seed = int(np.random.default_rng([seed, 3, self.done]).integers(2**31))
        with tempfile.TemporaryDirectory(prefix="round-", dir=folder) as name:
            scratch = Path(name)
            drawn = sampler.advance(size, seed, scratch, report)
            watched = self._watch(drawn.outputs)
            if not self.done:  # NUTS's trees may prove deeper than was guessed
                self._size_the_rounds(sampler, max(sampler.cost, drawn.outputs["n_leapfrog__"].mean()))
            else:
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
        vars(self).pop("_outlook", None)
        self._goal, ending = self._next_goal()
        self.run = replace(self.run, ending="interrupted" if self.done < self._goal else ending)

    def _next_goal(self) -> tuple[int, str]:
        """The draws that now seem to be needed, and how the run has ended if it has them."""
        if not self._plan.ess:
            return self._least, "fixed"
        outlook = self._outlook
        ending = "target" if max(outlook.for_ess, outlook.for_r_hat) <= 1 else "budget"
        shortfall, more = max(self._margin * outlook.for_ess, outlook.for_r_hat), 0
        if shortfall > 1:
            more = max(self._usual // 4, math.ceil(self.done * min(shortfall * 1.1 - 1, 20)))
        return min(max(self.done + more, self._least), self._most), ending

    @cached_property
    def _outlook(self) -> Outlook:
        """Until the next round is recorded."""
        return Outlook(np.concatenate(self._watched, axis=1), self.run)

    def _warn(self, progress: Progress) -> None:
        """Of each kind of trouble, once."""
        log_density = np.concatenate([outputs["lp__"] for outputs in self._outputs], axis=1)
        for kind, text in self._outlook.troubles(self._model.parameters, log_density, self._most).items():
            if kind not in self._warned:
                progress.say(f"Warning: {text} It goes on for now. Stopping it (Ctrl-C) keeps its draws.")
                self._warned.add(kind)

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
