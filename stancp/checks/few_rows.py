"""Do a few rows decide the verdict? Each kind of model finds them in its own way.

A source's effect fails if without at most 5 rows it is within about 2 standard errors of none; and no effect fails if
without at most 5 outliers there is one of over 4.5. Boundaries fails if without at most 5 outlying areas the others
differ no more than chance allows. SpaceTime fails if without at most 5 readings the change is lost, found or moved.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc, logsumexp, ndtri, softmax

from .._types import Array
from ..inputs.tables.columns import require
from ..report.text import listed
from .base import Check, Result, in_formula, named_rows, robust_sd, with_terms
from .series import FEWEST_TIMES, Series
from .slope import neighbours_agree

if TYPE_CHECKING:
    from ..core.sources import SourceFit
    from ..models.boundaries.fit import BoundariesFit
    from ..models.spacetime.fit import SpaceTimeFit

_FEW = 5
_PASSED = Result(True, "No few rows decide the verdict.")


class FewRows(Check):
    name, subject = "few rows", "whether a few rows decide"

    def obstacle(self) -> str:
        return "the model does not say what its verdict rests on"

    def run(self) -> Result:
        raise NotImplementedError

    def named(self, rows: Sequence[int]) -> str:
        return named_rows(self.model, rows)

    def without(self, rows: Sequence[int]) -> str:
        """The arguments of a fit that these rows have no say in."""
        index, table = self.model.data.index, "fit.model.data"
        labels = index[rows].tolist()
        if not (index.is_unique and all(isinstance(label, int | str) for label in labels)):
            table, labels = f"{table}.reset_index(drop=True)", list(map(int, rows))
        return f"data={table}.drop(index={labels})"

    def failed(self, rows: Sequence[int], otherwise: str) -> Result:
        who, them = ("One row decides", "it") if len(rows) == 1 else ("A few rows decide", "them")
        return Result(
            False,
            f"{who} the verdict: without {self.named(sorted(rows))}, {otherwise}.",
            f"Check {them} for errors. To set {them} aside, refit with {self.without(sorted(rows))}.",
        )


def outliers(z: Array) -> list[int]:
    """The few farthest of the residuals that normal noise would give in one data set in a thousand."""
    farthest = np.argsort(-np.abs(z))[:_FEW]
    return list(farthest[np.abs(z[farthest]) > -ndtri(0.0005 / len(z))])


class FewRowsNearSources(FewRows):
    fit: SourceFit[Any]

    def obstacle(self) -> str:
        return ""

    def run(self) -> Result:
        if (rows := self._making_it()) and self.fit.support.found:
            return self.failed(rows, "little sign of the effect is left")
        if (rows := self._hiding_it()) and not self.fit.support.found:
            return self.failed(rows, "there is a clear sign of an effect")
        return _PASSED

    def _making_it(self) -> list[int]:
        """Rows that each weigh heavily for the effect, and without which it is within about 2 standard errors of 0."""
        working = self.fit.working
        null = working.without_effect
        shares = null.score * null.unexplained(working.effect[:, None])[:, 0]
        heaviest = list(np.argsort(-shares)[: min(_FEW, len(shares) // 5)])
        if shares[heaviest].sum() < 0.4 * shares.sum():
            return []
        whole = gain = working.with_effect.log_density - null.log_density
        for count in range(1, len(heaviest) + 1):
            before, rows = gain, heaviest[:count]
            null = working.refit([], rows)
            gain = working.refit([working.effect], rows).log_density - null.log_density
            gain *= null.score @ working.effect > 0
            if before - gain < 1.5:
                break
            if gain < min(2.5, whole / 4):
                return rows
        return []

    def _hiding_it(self) -> list[int]:
        """Outliers without which the effect, at some radius, is over 4.5 standard errors."""
        working, exposure = self.fit.working, self.fit.exposure
        if not len(exposure.relative) or self.model.family == "bernoulli":
            return []
        pearson = working.without_effect.pearson
        continuous = self.model.likelihood.continuous
        rows = outliers((pearson - np.median(pearson)) / max(robust_sd(pearson), 0 if continuous else 1.5))
        if not rows:
            return []
        null = working.refit([], rows)
        radii = np.quantile(exposure.relative, np.geomspace(0.02, 0.8, 20))
        rings = [self.fit.contrast_in_time * exposure.total(exposure.relative <= radius) for radius in radii]
        z = null.z_scores(np.transpose(rings))
        noise = np.std(null.pearson) / np.std(pearson) if continuous else np.maximum(np.std(null.pearson), 1)
        return rows if np.abs(z).max() > 4.5 * noise else []


class FewAreas(FewRows):
    fit: BoundariesFit

    def obstacle(self) -> str:
        return ""

    def named(self, rows: Sequence[int]) -> str:
        return listed([self.model.called(row) for row in rows])

    def without(self, rows: Sequence[int]) -> str:
        """An area must stay on the map, so it gets a coefficient of its own."""
        column = require(self.model.data, self.model.arguments["area"])
        ids = self.model.data[column].iloc[list(rows)].tolist()
        return with_terms(self.model, " + ".join(f"I({in_formula(column)} == {one!r})" for one in ids))

    def run(self) -> Result:
        """The farthest area is dropped in turn, while it is an outlier, until the others are all alike."""
        model, working = self.model, self.fit.working
        rows: list[int] = []
        while True:
            kept = np.setdiff1d(np.arange(len(model.y)), rows)
            z = working.refit([], rows).pearson
            if model.likelihood.continuous:
                z[kept] = (z[kept] - np.median(z[kept])) / robust_sd(z[kept])
            if np.abs(z).max() < -ndtri(0.005 / len(z)):
                break
            if len(rows) >= min(_FEW, len(z) / 10):
                return _PASSED
            rows.append(int(np.abs(z).argmax()))
        vary = not model.likelihood.continuous and chdtrc(max(len(kept) - len(model.terms), 1), z @ z) < 0.01
        in_regions = any(neighbours_agree(one, model.edges) for one in (z, working.without_effect.pearson))
        if not rows or vary or in_regions or not self.fit.support.found:
            return _PASSED
        return self.failed(rows, "the areas differ no more than chance allows")


class FewReadings(FewRows):
    """The change is weighed again, roughly, from the mean over sites and the size of the held-out errors."""

    fit: SpaceTimeFit

    def obstacle(self) -> str:
        return "" if len(self.model.panel.times) >= FEWEST_TIMES else f"it needs {FEWEST_TIMES} times"

    def run(self) -> Result:
        fit, (error, variance) = self.fit, (draws[0] for draws in self.fit.held_out)
        after = self.model.panel.when > fit.likeliest_change
        even, z = np.empty((2, len(error)))  # errors, as if each row were as well predicted as its period's usual one
        for period in filter(np.any, (after, ~after)):
            even[period] = error[period] * np.sqrt(np.median(variance[period]) / variance[period])
        for period in filter(np.any, (after, ~after)):
            z[period] = even[period] / max(robust_sd(even), robust_sd(even[period]))
        rows = self._not_echoes(outliers(z), z)
        if not rows:
            return _PASSED
        residual, mended = self.model.residual.copy(), even.copy()
        residual[rows], mended[rows] = residual[rows] - error[rows], robust_sd(even)
        given, without = self._by_time(self.model.residual, even), self._by_time(residual, mended)
        before, now = (logsumexp(one) - np.log(len(one)) for one in (given, without))
        if fit.weighed and not fit.support.found:
            clear = now > max(np.log(30), before + 1)
            return self.failed(rows, "there is a clear sign of a change") if clear else _PASSED
        if now < min(np.log(3), before - 1):
            return self.failed(rows, "little sign of a change is left")
        near = np.abs(np.arange(len(without)) - fit.likeliest_change) <= 2
        if softmax(without)[near].sum() < 0.02 < softmax(given)[near].sum():
            return self.failed(rows, "the change comes at another time")
        return _PASSED

    def _not_echoes(self, rows: list[int], z: Array) -> list[int]:
        """An outlier pulls the predictions of its neighbours, whose errors then have the other sign."""
        when = self.model.panel.when
        return [
            row
            for k, row in enumerate(rows)
            if not any(abs(when[row] - when[other]) <= 1 and z[row] * z[other] < 0 for other in rows[:k])
        ]

    def _by_time(self, residual: Array, error: Array) -> Array:
        """The log Bayes factor of a change in the mean or the variance, after each time."""
        when = self.model.panel.when
        squares, counts = (np.bincount(when, values).cumsum() for values in (error**2, np.ones(len(when))))

        def fit(squares: Array, counts: Array) -> Array:
            """The errors are correlated, so each counts for a half."""
            return np.asarray(-counts / 4 * np.log(squares / counts + 1e-300) - np.log(counts / 2) / 2)

        split = fit(squares[:-1], counts[:-1]) + fit(squares[-1] - squares[:-1], counts[-1] - counts[:-1])
        in_variance = split - fit(squares[-1], counts[-1])
        in_mean = Series(self.fit, residual).step_after_each_time()
        return np.asarray(np.logaddexp(in_mean, 0) + np.logaddexp(in_variance, 0) - np.log(4))
