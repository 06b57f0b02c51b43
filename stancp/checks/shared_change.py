"""Does the whole region change over time in a way that the formula lacks? That can pass for a local start.

It fails if residuals agree within times or longer periods, by the test for clustering, and by over a tenth of any
effect found; or if that effect is within 3 standard errors of none once all places may change with it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from .base import Check, Result, in_formula, with_terms
from .patches import within

if TYPE_CHECKING:
    from ..models.spillover.fit import SpilloverFit

_INFLATION = 1.25  # as for clustering in space
_SLIGHT = 0.1  # the sd between periods, as a share of an effect that was found
_CLEAR = 3.0  # standard errors
_NEARLY_ALL = 0.8
_MOST_LEVELS = 30  # of factor(time)


class SharedChange(Check):
    name, subject = "shared change", "a change that the whole region shares"
    fit: SpilloverFit

    def applies(self) -> bool:
        """With after=, the model has that change."""
        return self.model.arguments.get("time") is not None

    def run(self) -> Result:
        if not self._is_missing([]):
            return Result(True, "No change over time that the whole region shares is missing from the formula.")
        return Result(
            False,
            "The whole region changes over time in a way that the formula lacks, which can pass for a change near the "
            "source, or hide one.",
            self._remedy(),
        )

    def _is_missing(self, added: list[Array]) -> bool:
        """If these columns were in the formula too."""
        return self._periods_differ(added) or (self.fit.support.found and self._is_as_large_far_away(added))

    def _periods_differ(self, added: list[Array]) -> bool:
        """Whether the residuals agree within times, or within ever longer periods, up to halves of the study."""
        fit, working, when = self.fit, self.fit.working, self.model.timing.when
        if fit.is_near.mean() <= _NEARLY_ALL:  # a drift of the near places alone is the other check's to report
            added = [*added, fit.is_near * (fit.elapsed / fit.elapsed.max() - 0.5)]
        refit, size = working.refit([working.effect, *added]), when.max() + 1
        slight = _SLIGHT * np.abs(working.effect).max() if fit.support.found else 0
        for periods in {max(size >> halvings, 2) for halvings in range(int(np.log2(size)) + 1)}:
            found = within(when * periods // size, refit)
            if found and found.inflation > _INFLATION and np.sqrt(found.correlation / refit.weight.mean()) > slight:
                return True
        return False

    def _is_as_large_far_away(self, added: list[Array]) -> bool:
        """A radius that takes in nearly all rows soaks up a shared change, and leaves none in the residuals."""
        working = self.fit.working
        alone, beside = (
            working.refit([working.effect, *others]).gain(working.refit(others))
            for others in (added, [*added, self.fit.chance_active])
        )
        return beside < _CLEAR**2 < alone and beside < alone / 4

    def _remedy(self) -> str:
        model, elapsed = self.model, self.fit.elapsed
        column, time = model.data[model.timing.column], in_formula(model.timing.column)
        levels = with_terms(model, f"factor({time})" if len(model.timing.times) <= _MOST_LEVELS else f"(1 | {time})")
        is_a_line = column.dtype.kind in "iuf" and np.allclose(column - column.min(), elapsed)
        if is_a_line and not self._is_missing([elapsed / elapsed.max() - 0.5]):
            return f"Refit with a trend, {with_terms(model, time)}, or with {levels}."
        return f"Refit with {levels}."
