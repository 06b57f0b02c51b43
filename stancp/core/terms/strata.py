"""strata(s): a level with a flat prior for each stratum. For counts and matched sets that conditions on its total."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import gammaln

from ..._types import Array, Draws
from ...errors import InputError
from ...inputs.tables.columns import row_name
from ...inputs.tables.formulas import Grouping
from ...numerics.draws import chunks, count, in_parts
from ...numerics.latent import group_log_sums, group_sums
from .base import LatentTerm, Matrix, Rows, Simulated, indicators

if TYPE_CHECKING:
    from ..regression import Regression


class Strata(LatentTerm):
    """If the levels are `sampled`, they are the program's `stratum_level`. Otherwise it removes them, and they are
    drawn here, given the other terms."""

    name = "strata"

    def __init__(self, model: Regression[Any], grouping: Grouping, sampled: bool) -> None:
        self.model, self.grouping, self.sampled = model, grouping, sampled
        self.codes = grouping.codes
        self._sizes, self._totals = np.bincount(self.codes), np.bincount(self.codes, model.y)
        self._gaussian = model.likelihood.continuous

    @property
    def memberships(self) -> list[Array]:
        return [self.codes]

    def first_guess(self) -> Array:
        model = self.model
        if self._gaussian:
            return np.asarray(np.bincount(self.codes, model.y - model.offset) / self._sizes)
        return np.asarray(np.log(self._totals) - group_log_sums(model.offset[None], self.codes)[0])

    def _others(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        return self.model.predictor(draws, rows, [self.name], rng)

    def values(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        codes = self._fitted_strata(rows.table) if rows.new else self.codes[rows.positions]
        if self.sampled:
            return draws["stratum_level"][:, codes]
        wanted, code = np.unique(codes, return_inverse=True)
        return self._levels(draws, wanted, rng)[:, code]

    def _levels(self, draws: Draws, wanted: Array, rng: np.random.Generator) -> Array:
        """Draws for these strata, which are in increasing order."""
        model, members = self.model, np.flatnonzero(np.isin(self.codes, wanted))
        rows, code = model.rows()[members], np.searchsorted(wanted, self.codes[members])

        def draw(some: Draws) -> Array:
            eta, sizes = self._others(some, rows, rng), self._sizes[wanted]
            if self._gaussian:
                means = group_sums(model.y[members] - eta, code) / sizes
                return rng.normal(means, np.sqrt(model.nuisance(some) / sizes))
            return np.log(rng.gamma(self._totals[wanted], size=(len(eta), len(wanted)))) - group_log_sums(eta, code)

        return in_parts(draw, draws, len(members))

    def _fitted_strata(self, table: pd.DataFrame, remedy: str = "Use a stratum that was fitted.") -> Array:
        codes = self.grouping.find(table)
        if np.any(codes < 0):
            row = int(np.argmax(codes < 0))
            raise InputError(
                f"In {row_name(table, row)}, {self.grouping.name} is {self.grouping.keys(table)[row]!r}, a new stratum "
                f"with no level to predict from. {remedy}"
            )
        return codes

    def design(self) -> Matrix:
        return indicators(self.codes)

    def whitener(self, draw: Draws) -> Matrix:
        return sparse.csr_array((0, len(self._sizes)))

    def whitened(self, draw: Draws) -> tuple[Array, Matrix]:
        return np.empty(0), self.whitener(draw)

    # The outcome, within strata

    def simulate(self, values: dict[str, Any], rows: Rows, rng: np.random.Generator) -> Simulated:
        """`draw_outcome` supplies the levels."""
        return np.zeros(len(rows)), {}

    def draw_outcome(self, eta: Array, nuisance: float, rng: np.random.Generator) -> Array:
        """Each stratum keeps its total, or for a Gaussian outcome its expected total."""
        if self._gaussian:
            level = np.bincount(self.codes, self.model.y - eta) / self._sizes
            return rng.normal(eta + level[self.codes], np.sqrt(nuisance))
        share = np.exp(eta - group_log_sums(eta[None], self.codes)[0, self.codes])
        outcome = np.zeros(len(eta), int)
        members = np.split(np.argsort(self.codes, kind="stable"), np.cumsum(self._sizes)[:-1])
        for rows, total in zip(members, self._totals, strict=True):
            outcome[rows] = rng.multinomial(int(total), share[rows] / share[rows].sum())
        return outcome

    def outcomes(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Expected and observed outcomes for consecutive chunks of all these rows."""
        model, parts = self.model, list(chunks(len(rows), count(draws)))
        if self._gaussian:
            wanted, code = np.unique(self._fitted_strata(rows.table) if rows.new else self.codes, return_inverse=True)
            levels = draws["stratum_level"][:, wanted] if self.sampled else self._levels(draws, wanted, rng)
            for part in parts:
                eta = self._others(draws, rows[part], rng) + levels[:, code[part]]
                yield eta, rng.normal(eta, np.sqrt(model.nuisance(draws)))
            return
        code, totals = self._sets_and_totals(rows)
        seeds = rng.integers(2**32, size=len(parts))  # both passes must see the same fresh effects
        log_sums = np.full((count(draws), code.max() + 1), -np.inf)
        for part, seed in zip(parts, seeds, strict=True):
            sets, within = np.unique(code[part], return_inverse=True)
            eta = self._others(draws, rows[part], np.random.default_rng(seed))
            log_sums[:, sets] = np.logaddexp(log_sums[:, sets], group_log_sums(eta, within))
        cases_left, share_left = np.zeros(log_sums.shape, int), np.ones(log_sums.shape)
        cases_left[:, code] = totals
        for part, seed in zip(parts, seeds, strict=True):
            eta = self._others(draws, rows[part], np.random.default_rng(seed))
            share = np.exp(np.minimum(eta - log_sums[:, code[part]], 0))
            yield totals[part] * share, _share_out(share, code[part], cases_left, share_left, rng)

    def _sets_and_totals(self, rows: Rows) -> tuple[Array, Array]:
        """Each row's set, and its total: one case, the sum of the outcomes of new counts, or the fitted total."""
        if not rows.new:
            return self.codes, self._totals[self.codes]
        design, table = self.model.design, rows.table
        code = np.unique(self.grouping.keys(table), return_inverse=True)[1]
        if self.model.family == "bernoulli":
            return code, np.ones(len(code))
        if design.outcome_is_a_column and design.outcome_name in table and table[design.outcome_name].notna().any():
            return code, np.bincount(code, design.outcome(table))[code]
        remedy = f"Counts are shared out within a stratum, so give their total in a column {design.outcome_name!r}."
        fitted = self._fitted_strata(table, remedy)
        if np.any(partial := np.bincount(code)[code] != self._sizes[fitted]):
            raise InputError(
                f"The stratum of {row_name(table, int(np.argmax(partial)))} has another number of rows than it was "
                f"fitted with. {remedy}"
            )
        return code, self._totals[fitted]

    def log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        """Of each set given its total, or of each Gaussian row given the others in its stratum."""
        model, codes = self.model, self.codes

        def of(some: Draws) -> Array:
            eta = self._others(some, model.rows(), rng)
            if not self._gaussian:
                by_row = model.y * (eta - group_log_sums(eta, codes)[:, codes]) - gammaln(model.y + 1)
                return np.asarray(group_sums(by_row, codes) + gammaln(self._totals + 1))
            residual, size = model.y - eta, self._sizes[codes]
            stretch = size / np.maximum(size - 1, 1)
            error = stretch * (residual - group_sums(residual, codes)[:, codes] / size)
            density = model.likelihood.log_density(error, np.zeros(1), 1, stretch * model.nuisance(some))
            return np.where(size > 1, density, 0)  # a row alone in its stratum cannot be predicted, by any model

        return in_parts(of, draws, len(codes))


def _share_out(share: Array, code: Array, cases_left: Array, share_left: Array, rng: np.random.Generator) -> Array:
    """Some rows of multinomial draws, which keep each set's total. It takes their part from what the sets have left."""
    cases, rank = np.zeros(share.shape, int), pd.Series(code).groupby(code).cumcount().to_numpy()
    for rows in pd.Series(rank).groupby(rank).indices.values():  # the first row of each set, then the second...
        sets = code[rows]
        chance = share[:, rows] / np.maximum(share_left[:, sets], share[:, rows] + 1e-300)
        cases[:, rows] = rng.binomial(cases_left[:, sets], chance)
        cases_left[:, sets] -= cases[:, rows]
        share_left[:, sets] -= share[:, rows]
    return cases
