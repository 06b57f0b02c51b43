"""The progress bar, and its estimate of the time left."""

import sys
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from tqdm import tqdm

from ..engines.base import Report

_ENOUGH = 20  # iterations to take a pace from


class Pace:
    """What a chain's iterations cost, on the clock.

    Attributes:
        made: each chain's iterations so far.
        warmup: how many of a chain's first iterations may cost more than the rest.
    """

    def __init__(self, chains: int) -> None:
        self.made, self.warmup = [0] * chains, 0
        self._last: dict[int, float] = {}  # when each chain last reported, in this round
        self._steps: list[tuple[int, int, float, float]] = []  # from and to which iteration, and from and to what time

    def new_round(self) -> None:
        """A chain's first report is not timed, since it may have been waiting for a core."""
        self._last = {}

    def add(self, chain: int, iteration: int, now: float) -> None:
        if chain in self._last and iteration > self.made[chain] and now > self._last[chain]:
            self._steps.append((self.made[chain], iteration, self._last[chain], now))
        self.made[chain], self._last[chain] = iteration, now

    def seconds_left(self, iterations: int) -> float:
        """Until every chain has made so many. Those behind repeat the leaders' costs, and then all keep the latest."""
        if not self._steps:
            return np.nan
        start, end, began, ended = map(np.array, zip(*self._steps, strict=True))
        lead, seconds = end.max(), ended - began

        def by_iteration(amounts: Any) -> Any:
            return np.cumsum(np.bincount(start, amounts, lead + 1) - np.bincount(end, amounts, lead + 1))[:lead]

        visits, spent = by_iteration(None), by_iteration(seconds / (end - start))
        latest = slice(max(lead // 2, min(self.warmup, lead - _ENOUGH)), None)
        reached = np.r_[0, np.cumsum(spent / np.maximum(visits, 1))]
        left = reached[-1] - reached[np.minimum(self.made, lead)]
        left += np.maximum(iterations - np.maximum(self.made, lead), 0) * spent[latest].sum() / visits[latest].sum()
        at_once = seconds.sum() / (ended.max() - began.min())  # chains; this also allows for the work between rounds
        return float(max(left.sum() / at_once, left.max()))


class _Bar(tqdm):  # type: ignore[type-arg]
    """tqdm takes the time left from a rate, so this gives it the one that is expected of the iterations to come."""

    def __init__(self, title: str, total: int, pace: Pace) -> None:
        self._pace = pace
        interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 10  # spare a log file
        super().__init__(total=total, desc=title, file=sys.stderr, mininterval=interval, miniters=1)

    @property
    def format_dict(self) -> Any:
        seconds = self._pace.seconds_left(self.total // len(self._pace.made))
        return {**super().format_dict, "rate": (self.total - self.n) / seconds if seconds > 0 else None}


class Progress:
    """One bar for the warm-up and all rounds. Its total follows the draws that seem to be needed."""

    def __init__(self, title: str, chains: int, shown: bool) -> None:
        self._title, self._chains, self._shown = title, chains, shown
        self._bar: _Bar | None = None

    def reporter(self, to_come: int, warmup: int = 0) -> Report | None:
        """For one round, whose iterations count from 1.

        Args:
            to_come: the iterations that each chain is expected to make from now on, in this round and later ones.
            warmup: how many of those are warm-up.
        """
        if not self._shown:
            return None
        if self._bar is None:
            self._pace = Pace(self._chains)
            self._bar = _Bar(self._title, self._chains * to_come, self._pace)
        bar, pace, before = self._bar, self._pace, max(self._pace.made)
        bar.total = self._chains * (before + to_come)
        pace.warmup += warmup
        pace.new_round()

        def report(chain: int, iteration: int) -> None:
            step = before + iteration - pace.made[chain - 1]
            pace.add(chain - 1, before + iteration, perf_counter())
            bar.update(step)

        return report

    def open_ended(self, to_come: Callable[[], int]) -> Report | None:
        """For a first round of unknown length. `to_come` gives the iterations that now seem to lie beyond it."""
        plain, bar = self.reporter(to_come()), self._bar
        if plain is None or bar is None:
            return None

        def report(chain: int, iteration: int) -> None:
            bar.total = self._chains * (iteration + to_come())
            plain(chain, iteration)

        return report

    def say(self, text: str) -> None:
        """Above the bar."""
        if self._bar is not None:
            self._bar.write(text, file=sys.stderr)

    def finish(self) -> None:
        if self._bar is not None:
            self._bar.total = self._bar.n

    def erase(self) -> None:
        """On closing, for a sampler that turned out not to suit."""
        if self._bar is not None:
            self._bar.leave = False

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
