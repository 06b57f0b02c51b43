"""Does a trend, or an episode that ends, fit a panel better than one lasting change or none?

It fails if, in the mean over sites, an episode has a Bayes factor of 3 against both a step and no change; or a straight
trend has one of 5 against a step and 3 against no change. Either must be a quarter of the rows' sd or more.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logsumexp

from .._types import Array
from .base import Check, Result, in_formula
from .series import FEWEST_TIMES, Series

if TYPE_CHECKING:
    from ..models.spacetime.fit import SpaceTimeFit

_BETTER, _CLEARLY = np.log(3), np.log(5)  # log Bayes factors. A weak step often looks like a trend, so that needs more.
_SMALL = 0.25  # of the rows' sd


class ShapeOfChange(Check):
    name, subject = "one lasting change", "the change's shape"
    fit: SpaceTimeFit

    def obstacle(self) -> str:
        return "" if len(self.model.panel.times) >= FEWEST_TIMES else f"it needs {FEWEST_TIMES} times"

    def run(self) -> Result:
        series = Series(self.fit, self.model.residual)
        step, none = series.lasting_change(), series.no_change
        line = (series.times - series.times[0]) / np.ptp(series.times)
        trend = series.evidence(np.sqrt(3) * line[:, None])[0]  # which then varies as much as a step in the middle
        starts, ends = np.triu_indices(series.steps.shape[1], 1)
        windows = series.steps[:, starts] - series.steps[:, ends]
        each = series.evidence(windows)
        episode, best = logsumexp(each) - np.log(len(each)), each.argmax()
        if episode > max(max(step, none) + _BETTER, trend) and self._matters(series, windows[:, best]):
            first, last = np.flatnonzero(windows[series.run, best])[[0, -1]]
            return self._episode(first, last)
        if trend > max(step + _CLEARLY, none + _BETTER) and self._matters(series, line):
            return Result(
                False, "A steady trend fits the mean over sites better than one lasting change does.", self._for_trend()
            )
        return Result(True, "Neither a trend nor an episode that ends fits clearly better.")

    def _matters(self, series: Series, shape: Array) -> bool:
        return bool(abs(np.polyfit(shape, series.values, 1)[0]) > _SMALL * self.model.residual.std())

    def _for_trend(self) -> str:
        earlier, time = self.model.arguments["shared"], in_formula(self.model.arguments["time"])
        shared = f"{earlier} + {time}" if earlier else f"~ {time}"
        return f"To look for a change beside the trend, refit with shared={shared!r}."

    def _episode(self, first: int, last: int) -> Result:
        start, end = self.fit.time_label(first), self.fit.time_label(last)
        span = f"at {start}" if first == last else f"from {start} to {end}"
        remedy = "SpaceTime has no model of an episode."
        if last >= 2:
            earlier = f"data=fit.model.data[fit.elapsed < {self._just_after(last)}], change_weights=None"
            remedy += f" To test its start, refit without the later times: {earlier}."
        finding = f"An episode {span}, which then ends, fits the mean better than one lasting change or none."
        return Result(False, finding, remedy)

    def _just_after(self, position: int) -> str:
        elapsed = self.model.panel.times - self.model.panel.times[0]
        gap = elapsed[position + 1] - elapsed[position]
        return f"{round(elapsed[position] + gap / 2, 1 - int(np.floor(np.log10(gap)))):.12g}"
