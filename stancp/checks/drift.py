"""Were near and far places drifting apart before the start? A drift that goes on passes for a change.

It fails if, before the likeliest start, the gap between near and far has a slope of over 3 standard errors and moves by
a fifth of any effect found; or if a steady drift fits better than that effect, by 2 in deviance. Near rows are those
within the median radius.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .base import Check, Result, with_terms

if TYPE_CHECKING:
    from ..models.spillover.fit import SpilloverFit

_CLEAR = 3.0  # standard errors
_BETTER = 2.0  # in deviance
_SLIGHT = 0.2  # the drift before the start, as a share of an effect that was found


class Drift(Check):
    name, subject = "drift", "a drift between near and far places before the start"
    fit: SpilloverFit

    def applies(self) -> bool:
        return bool(self.model.timing)

    def obstacle(self) -> str:
        if self.model.arguments["after"] is not None:
            return (
                "after= gives no times. To check it, fit only the rows from before, with after= marking their later "
                "half, which should find no change"
            )
        return "it needs two times before the likeliest start" if self.fit.likeliest_window[0] < 2 else ""

    def run(self) -> Result:
        fit, working = self.fit, self.fit.working
        before = self.model.timing.when < fit.likeliest_window[0]
        early = before * (fit.elapsed - fit.elapsed[before].mean()) / fit.elapsed[before].max()
        steady = (fit.elapsed - fit.elapsed.mean()) / fit.elapsed.max()

        # What all places share is the other check's to report.
        shared = [early, steady, fit.chance_active]
        fitted = working.refit([working.effect, *shared])
        drifting = working.refit([working.effect, *shared, fit.is_near * early])
        extra = 1 if self.model.family in ("gaussian", "bernoulli") else max(float(np.mean(drifting.pearson**2)), 1)
        z = fitted.z_scores((fit.is_near * early)[:, None])[0] / np.sqrt(extra)

        found = fit.support.found
        slight = _SLIGHT * np.abs(working.effect).max() if found else 0
        if abs(z) > _CLEAR and np.ptp((drifting.eta - fitted.eta)[before]) > slight:
            return self._failed("Near and far places were drifting apart before the likeliest start")
        # The fit cuts a steady drift in two, and the half before its start may be too short to show it alone.
        if found and working.refit([*shared, fit.is_near * steady]).gain(fitted) > _BETTER * extra:
            return self._failed("A steady drift between near and far places, from the first time on, fits better")
        return Result(True, "Near and far places show no clear drift apart before the likeliest start.")

    def _failed(self, finding: str) -> Result:
        return Result(
            False,
            f"{finding}. A drift can pass for a change, or hide one.",
            f"To look for a change beside a steady drift, refit with {with_terms(self.model, 'near_drift')}, "
            "data=fit.model.data.assign(near_drift=fit.is_near * (fit.elapsed - fit.elapsed.mean())).",
        )
