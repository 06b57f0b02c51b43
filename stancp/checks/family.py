"""Does the family suit the outcome: its tails if it is continuous, and otherwise its variance and its zeros?

A Gaussian outcome fails if the residuals' kurtosis is over 3 standard errors high, and their sd is 1.15 times what
their middle suggests, or 1.05 times if the excess kurtosis is over 5. Counts fail if, in 99% of draws, they vary over
1.25 times as much as replicates, or their zeros are too many by 5% of the rows. A binary outcome fails only if
it is fitted as Gaussian.
"""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from ..numerics.draws import thin
from .base import Check, Result, named_rows, robust_sd, with_terms

if TYPE_CHECKING:
    from ..models.spacetime.fit import SpaceTimeFit

_FEWEST = 20  # rows, for a test of kurtosis
_SURE = 0.99  # the share of replicates that the data must exceed
_VARIANCE, _ZEROS = 1.25, 0.05  # a ratio to the replicates', and an excess as a share of the rows
_RARE = 0.1  # added to a count's variance, so that one case where next to none was expected does not decide


class Family(Check):
    name, subject = "family", "the family"

    def obstacle(self) -> str:
        if not hasattr(self.model, "likelihood"):
            return "the model is not a stancp.Regression"
        return self._too_few()

    def _too_few(self) -> str:
        return f"it needs {_FEWEST} rows" if self.model.family == "gaussian" and len(self.model.y) < _FEWEST else ""

    def run(self) -> Result:
        if self.model.family == "gaussian":
            if np.array_equal(np.unique(self.model.y), [0, 1]):
                return Result(
                    False, "The outcome is 0 or 1, which the gaussian family does not suit.", self._for_binary()
                )
            return self._tails(self.residuals())
        if self.model.family in ("bernoulli", "binomial") and self.model.trials.max() <= 1:
            return Result(True, "A binary outcome has no variance or tails of its own to get wrong.")
        return self._counts()

    def residuals(self) -> Array:
        """(draws, rows). Under the model, each draw's are normal."""
        draws = thin(self.fit.posterior, int(np.clip(20_000 // len(self.model.y), 2, 20)))
        parts = self.model.outcomes(draws, None, self.fit.rng())
        return np.asarray(self.model.y - np.hstack([part.expected for part in parts]))

    def _tails(self, residuals: Array) -> Result:
        passed = Result(True, "The residuals' tails are not much heavier than a normal distribution's.")
        if not np.all(np.ptp(residuals, axis=1) > 0):
            return passed
        ratio = np.median([one.std() / robust_sd(one) for one in residuals])
        if ratio <= 1.05:
            return passed
        from scipy import stats  # slow to import, and seldom needed

        kurtosis = np.median(stats.kurtosis(residuals, axis=1))
        is_heavy = ratio > 1.15 or kurtosis > 5
        if not is_heavy or np.median(stats.kurtosistest(residuals, axis=1).statistic) < 3:
            return passed
        mean = residuals.mean(axis=0)
        far = np.abs(mean - np.median(mean)) / robust_sd(mean)
        return Result(
            False,
            f"The residuals have heavier tails than the gaussian family allows (excess kurtosis {kurtosis:,.1f}). The "
            f"farthest, {named_rows(self.model, [int(far.argmax())])}, is {far.max():,.0f} typical sds out.",
            self._for_tails(stats.skew(np.clip(mean, *np.quantile(mean, [0.01, 0.99]))) > 0.5),
        )

    def _for_binary(self) -> str:
        if self.model.design.strata:
            return "Refit with family='bernoulli'. If a set has several cases, put (1 | set) in place of strata(set)."
        return "Refit with family='bernoulli'."

    def _for_tails(self, is_skewed: bool) -> str:
        model, y = self.model, self.model.y
        if is_skewed and hasattr(model, "likelihood") and y.min() >= 0 and np.all(y == np.round(y)) and y.min() < 10:
            return "For counts, refit with family='negative_binomial', dispersion='continuous'."
        outcome, _, terms = model.formula.partition("~")
        if is_skewed and y.min() > 0 and model.design.outcome_is_a_column and not np.any(getattr(model, "offset", 0)):
            return f"Refit with formula={f'log({outcome.strip()}) ~{terms}'!r}."
        return "stancp has no family with heavier tails. Check the farthest rows for errors."

    def _counts(self) -> Result:
        model, y = self.model, self.model.y
        draws = thin(self.fit.posterior, int(np.clip(1e6 // len(y), 10, 300)))
        parts = list(model.outcomes(draws, None, self.fit.rng()))
        mean, replicates = np.hstack([part.expected for part in parts]), np.hstack([part.observed for part in parts])
        variance = mean
        if model.family == "binomial":
            variance = mean * (1 - mean / np.maximum(model.trials, 1))
        elif model.family == "negative_binomial":
            variance = mean * (1 + mean / model.nuisance(draws))
        seen, expected = (np.sum((counts - mean) ** 2 / (variance + _RARE), axis=1) for counts in (y, replicates))
        zeros, family = np.sum(replicates == 0, axis=1), model.family.replace("_", " ")
        found = []
        if seen.mean() > _VARIANCE * expected.mean() > 0 and np.mean(seen > expected) >= _SURE:
            found.append(f"vary {seen.mean() / expected.mean():,.1f} times as much as the {family} family allows")
        many_zeros = np.sum(y == 0) > max(zeros.mean() + _ZEROS * len(y), np.quantile(zeros, _SURE))
        if many_zeros:
            found.append(f"have {np.sum(y == 0):,} zeros where the {family} fit expects {zeros.mean():,.0f}")
        if not found:
            return Result(True, f"The counts' variance and zeros suit the {family} family.")
        return Result(False, f"The counts {', and '.join(found)}.", self._for_counts(many_zeros))

    def _for_counts(self, many_zeros: bool) -> str:
        model = self.model
        takes_family = "family" in inspect.signature(type(model)).parameters and not model.design.strata
        if takes_family and model.family != "binomial" and not model.continuous_dispersion:
            return "Refit with family='negative_binomial', dispersion='continuous'."
        if many_zeros and model.family == "negative_binomial":
            return "stancp has no family with extra zeros. Look for a covariate that explains them."
        if model.takes_background and model.family != "negative_binomial":
            return (
                f"Give each row an effect of its own: refit with {with_terms(model, '(1 | own_row)')}, "
                f"data=fit.model.data.assign(own_row=range({len(model.y)}))."
            )
        return "stancp has no family that varies more for this model. Look for a covariate that explains the counts."


class PanelFamily(Family):
    fit: SpaceTimeFit

    def obstacle(self) -> str:
        return self._too_few()

    def residuals(self) -> Array:
        error, variance = self.fit.held_out
        return np.asarray(error / np.sqrt(variance))

    def _for_binary(self) -> str:
        return "For a change near a source, or near one of some candidates=, use Spillover with time=."
