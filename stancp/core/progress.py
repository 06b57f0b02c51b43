"""The progress bar."""

import sys
from typing import Any

from ..engines.base import Report


class Progress:
    """One bar for all rounds. Its total, and so the time left, follows the draws that seem to be needed."""

    def __init__(self, title: str, chains: int, shown: bool) -> None:
        self._title, self._chains, self._shown = title, chains, shown
        self._bar: Any = None

    def reporter(self, iterations: int) -> Report | None:
        """For one round, when each chain is expected to make so many iterations in all."""
        if not self._shown:
            return None
        if self._bar is None:
            from tqdm import tqdm

            interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 10  # spare a log file
            total = self._chains * iterations
            self._bar = tqdm(total=total, desc=self._title, file=sys.stderr, mininterval=interval, smoothing=0.02)
        self._bar.total = self._chains * iterations
        seen = dict.fromkeys(range(1, self._chains + 1), 0)

        def report(chain: int, iteration: int) -> None:
            step, seen[chain] = iteration - seen[chain], iteration
            self._bar.update(step)

        return report

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
