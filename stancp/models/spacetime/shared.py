"""Terms whose coefficients do not change, such as a trend or the weather.

The columns are centred, so the intercepts are at their averages. If the formula has no intercept, the shared one is
used: "y ~ 0 + x" with shared="~ 1" lets only the slope change. A term cannot be in both. In an export, these
coefficients are the last elements of the program's `season`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.linalg import orth

from ... import notices
from ..._types import Array
from ...core.parameters import REAL, Parameter
from ...errors import InputError
from ...inputs.tables.columns import require
from ...inputs.tables.formulas import Formula
from ...priors import Normal, Prior

if TYPE_CHECKING:
    from .model import SpaceTime

_NEGLIGIBLE = 1e-7  # of a column's length


class Shared:
    """The columns of `SpaceTime(shared=...)`, which has none without a `formula`.

    In the formula, the time column is a number: dates are days since the first. Beside an intercept the columns are
    centred, so the intercept and its prior are about an average row.

    Attributes:
        terms: the columns' names.
        X: their values in the data.
    """

    def __init__(self, formula: Formula | None, model: SpaceTime) -> None:
        self.formula, self._panel, self._time = formula, model.panel, model.arguments["time"]
        self.terms: list[str] = []
        self.X = np.empty((len(model.y), 0))
        if formula is None:
            return
        used = [require(model.data, name) for name in formula.columns]
        if model.design.outcome_is_a_column and require(model.data, model.design.outcome_name) in used:
            raise InputError(f"The outcome {model.design.outcome_name!r} is in shared=. Drop it from there.")
        design = formula.design(self._with_times(model.data, self._panel.times[self._panel.when]))
        is_intercept = np.array(formula.terms) == "Intercept"
        has_level = _spans(model.X, np.ones(len(model.y)))
        self._kept = ~(is_intercept & has_level)
        if not self._kept.any():
            raise InputError(f"shared={formula.text!r} adds no term. For a trend, write shared='~ {self._time}'.")
        self._is_centred = (~is_intercept & (has_level or is_intercept.any()))[self._kept]
        self._centre = design[:, self._kept].mean(axis=0) * self._is_centred
        self.terms = [term for term, kept in zip(formula.terms, self._kept, strict=True) if kept]
        self.X = design[:, self._kept] - self._centre
        self._check_overlap(model)

    def _check_overlap(self, model: SpaceTime) -> None:
        panel = self._panel
        season = model.season.columns(panel.times)[panel.when]
        # A wave of two times can be zero but for rounding, and must not be scaled up.
        season = season[:, np.abs(season).max(axis=0) > 1e-6]
        known = np.c_[model.X, season]
        new_share = np.abs(np.diag(np.linalg.qr(_beyond(known, _scaled(self.X)), mode="r")))
        if new_share.min() < _NEGLIGIBLE:
            others = "the formula or season=" if model.season.terms else "the formula"
            raise InputError(
                f"The shared term {self.terms[np.argmax(new_share < _NEGLIGIBLE)]!r} repeats what {others} already "
                "holds. Keep a term in shared= if its coefficient stays the same, or in the formula if that may "
                "change, but not in both."
            )
        if _spans(np.c_[known, self.X], 1.0 * (panel.when >= len(panel.times) // 2)):
            notices.warn(
                "The terms of shared= can make a step in time, so a change in the mean there will not be found. "
                f"For a steady trend, write shared='~ {self._time}'."
            )

    def _with_times(self, table: pd.DataFrame, times: Array) -> pd.DataFrame:
        table = table.copy()
        table[require(table, self._time)] = times
        return table

    def columns(self, table: pd.DataFrame, times: Array) -> Array:
        """For new rows, whose times are given as numbers."""
        if self.formula is None:
            return np.empty((len(table), 0))
        return np.asarray(self.formula.new_design(self._with_times(table, times))[:, self._kept] - self._centre)

    def over_time(self, covariates: dict[str, Any] | None) -> Array:
        """At each of the data's times: for these values of the other columns, or else the mean over its sites."""
        panel = self._panel
        if covariates is None:
            return np.asarray(pd.DataFrame(self.X).groupby(panel.when).mean())
        table = pd.DataFrame([covariates | {self._time: 0}] * len(panel.times))
        return self.columns(table, panel.times)

    def parameter(self, level: float, spread: float) -> Parameter:
        """With the weak priors of the formula's coefficients, for an outcome of this typical level and spread."""
        reach = np.where(self._is_centred, spread, np.hypot(level, spread))
        priors: list[Prior] = [Normal(0, float(sd)) for sd in 2.5 * reach / np.sqrt(np.mean(self.X**2, axis=0))]
        return Parameter("beta_shared", priors, self.terms, REAL)


def _scaled(columns: Array) -> Array:
    return np.asarray(columns / np.linalg.norm(columns, axis=0).clip(1e-300))


def _beyond(columns: Array, values: Array) -> Array:
    """The residuals of a regression on the columns."""
    basis = orth(_scaled(columns))
    return np.asarray(values - basis @ (basis.T @ values))


def _spans(columns: Array, vector: Array) -> bool:
    return bool(np.linalg.norm(_beyond(columns, _scaled(vector))) < _NEGLIGIBLE)
