"""Do the residuals cluster in space, beyond what the model has? A patch near a source then passes for its effect.

It fails if residuals agree at one place, among 8 nearest places or within parts of the map (p below 0.002 at one
scale), and totals vary over 1.25 times as much as they should. A faint pattern, with a correlation below 0.05, fails
only if it could pass for the effect that was found.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..inputs.space.points import distinct
from .base import Check, Result, in_formula, with_terms
from .patches import Patches, patches

if TYPE_CHECKING:
    from ..core.sources import SourceFit

_INFLATION = 1.25  # below it, intervals are too narrow by a tenth at most
_CORRELATION, _SD = 0.05, 0.3  # a pattern that is faint by both matters only if it could pass for the effect
_SAFE = 5  # standard errors of the effect, once they allow for the pattern


class Clustering(Check):
    name, subject = "clustering", "clustering in space"
    fit: SourceFit[Any]

    def obstacle(self) -> str:
        return "it needs coords=" if self.fit.places is None else ""

    def run(self) -> Result:
        assert self.fit.places is not None
        # Rings that a fading effect leaves are the other check's to report.
        working, fading = self.fit.working, self.fit.fading
        refit = working.refit([working.effect, fading.shape]) if fading else working.with_effect
        found = [one for one in patches(self.fit.places, refit) if one.inflation > _INFLATION]
        if not found:
            return Result(True, "Rows that lie near each other are no more alike than the model allows.")
        inflation = max(one.inflation for one in found)
        if not any(map(self._is_marked, found)) and not self._could_pass_for_the_effect(inflation):
            return Result(True, "The residuals cluster in space, but too faintly to change the finding.")
        return Result(
            False,
            f"The residuals cluster in space: totals over near rows vary {inflation:,.1f} times as much as the model "
            "allows, so a patch can pass for an effect, or hide one.",
            self._remedy(any(one.by_place for one in found)),
        )

    def _is_marked(self, found: Patches) -> bool:
        """Rare cases are barely correlated even under a pattern with a large sd on the predictor's scale."""
        sd = np.sqrt(found.correlation / self.fit.working.with_effect.weight.mean())
        return found.correlation > _CORRELATION or (sd > _SD and not self.model.likelihood.continuous)

    def _could_pass_for_the_effect(self, inflation: float) -> bool:
        working = self.fit.working
        squared_z = working.with_effect.gain(working.without_effect)
        return squared_z / inflation < _SAFE**2 and self.fit.support.found

    def _remedy(self, by_place: bool) -> str:
        field, column = self.model.predictor_terms.get("field"), self._column_of_places() if by_place else None
        groups = None if column is None else with_terms(self.model, f"(1 | {in_formula(column)})")
        if field is None:
            return f"Refit with spatial=True{f', or with {groups}' if groups else ''}."
        knots = "field_knots" if "field_knots" in self.model.arguments else "knots"
        if self.model.arguments.get(knots) is not None:
            return f"Refit with {knots}=None, for a finer field."
        if groups:
            return f"Refit with {groups}."
        return "stancp has no richer field than this one. Look for a covariate that explains the pattern."

    def _column_of_places(self) -> str | None:
        """One of labels or whole numbers that has a value for each place."""
        place = distinct(self.fit.places)[1]
        for name, column in self.model.data.select_dtypes(["integer", "object", "string", "category"]).items():
            if name not in self.model.design.columns and np.array_equal(pd.factorize(column.astype(str))[0], place):
                return str(name)
        return None
