"""A formula's outcome, trials, offset, design matrix, groups and strata, on the fitted rows and on new ones."""

import functools
import itertools
import unicodedata
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from .... import notices
from ...._types import Array
from ....errors import InputError
from ... import edition
from ..columns import id_keys, numbers, predictor, require, row_name
from . import background, checks, events, terms
from .expression import Expression
from .functions import is_labels


class Formula:
    """A parsed formula. After `design` has seen the data, it builds the same columns for new rows.

    Attributes:
        groups: a `Grouping` for each term (1 | g), in the formula's order.
        strata: one for all its strata() terms together, or None.
    """

    def __init__(self, text: str, role: str = "formula") -> None:
        example = "'y ~ x1 + x2'" if role == "formula" else "'~ w1 + w2'"
        advice = f"Write it like {example}, with `backticks` around names that hold spaces."
        if not isinstance(text, str):
            raise InputError(f"The {role} must be text. {advice}")
        self.text, self.role, self._edition = text, role, edition.current()
        wrong_shape = InputError(f"The {role} {text!r} has the wrong shape. {advice}")
        try:
            left, right = terms.sides(unicodedata.normalize("NFC", text))
            if bool(left) != (role == "formula") or not text.strip():
                raise wrong_shape
            outcome, trials = terms.response(left) if left else (None, None)
            self._outcome = Expression(outcome) if outcome else None
            self._trials = Expression(trials) if trials else None
            side = terms.predictors(right)
            self._right, factors, offsets = side.terms, side.factors, side.offsets
            self._factors = [Expression(node) for node in factors.values()]
            self._offsets = [Expression(node) for node in offsets]
        except (FormulaicError, SyntaxError, RecursionError) as error:
            reason = "it is too long" if isinstance(error, RecursionError) else str(error).splitlines()[0]
            raise InputError(f"The {role} {text!r} cannot be read ({reason}). {advice}") from None
        if not len(self._right) or (self._outcome and (not self._outcome.uses or self._outcome.node.applies(":"))):
            raise wrong_shape
        if offsets and role != "formula":
            raise InputError(f"The {role} cannot hold offset(). Move it to the main formula, or drop it.")
        self.groups, self.strata = side.groups, side.strata
        self._groupings = [*self.groups, self.strata] if self.strata else self.groups
        if self._groupings and role != "formula":
            raise InputError(f"The {role} cannot hold {self._background}. Move it to the main formula, or drop it.")
        self.outcome_name = self._outcome.label if self._outcome else ""
        if self.outcome_name in factors:
            message = f"The outcome {self.outcome_name!r} is also a predictor. Drop it from the right of the ~."
            notices.warn(message)
        self.outcome_is_a_column = bool(self._outcome and self._outcome.node.is_column)
        self.has_trials, self.has_offset = self._trials is not None, bool(offsets)
        self.predictors = _columns(self._factors)
        used = _columns([self._outcome, self._trials, *self._factors, *self._offsets])
        self.columns = list(dict.fromkeys(used + [name for grouping in self._groupings for name in grouping.columns]))
        self.terms: list[str] = []
        self._spec: Any = None
        self._kept: list[int] = []  # with strata, the columns of formulaic's matrix that are in the design
        self._levels: dict[tuple[str, bool], Any] = {}  # None for a column that was fitted as numbers
        self._reproducible = True

    @property
    def quantities(self) -> list[str]:
        """The columns that are used as numbers, if they hold numbers."""
        parts = [self._outcome, self._trials, *self._factors, *self._offsets]
        return [name for part in parts if part for name, as_labels in part.uses if not as_labels]

    @property
    def _background(self) -> str:
        """The first grouping term, or else the strata, as in a formula."""
        name = self._groupings[0].name
        return f"(1 | {name})" if self.groups else f"strata({name})"

    def refuse_background(self, instead: str) -> None:
        """For a model that fits neither groups nor strata. `instead` says what it has."""
        if self._groupings:
            raise InputError(f"This model cannot fit {self._background}. {instead}")

    def outcome(self, table: pd.DataFrame, binary: bool = False) -> Array:
        """The outcome, or the successes. If `binary`, two labels become 0 and 1, and a note says how."""
        assert self._outcome is not None
        name = self.outcome_name
        if self.outcome_is_a_column and not events.holds_labels(table, name):
            return numbers(table, name)
        if self.outcome_is_a_column:
            column = predictor(table, name, categorical=True)
            chosen = isinstance(table[require(table, name)].dtype, pd.CategoricalDtype)
        else:
            column, chosen = self._outcome.evaluate(functools.partial(_read, table)), True
            if not is_labels(column) or not isinstance(column, pd.Series):
                return self._vector(self._outcome, table, column)
        if not binary or self.has_trials:
            return numbers(table, name) if self.outcome_is_a_column else self._vector(self._outcome, table, column)
        values, note = events.indicator(column, name, chosen)
        notices.note(note)
        return values

    def trials(self, table: pd.DataFrame) -> Array:
        assert self._trials is not None
        return self._vector(self._trials, table)

    def offset(self, table: pd.DataFrame) -> Array:
        """The sum of the offset() terms."""
        return sum((self._vector(offset, table) for offset in self._offsets), np.zeros(len(table)))

    def design(self, table: pd.DataFrame) -> Array:
        """The design matrix of the data, which also fixes the terms, levels and spline knots.

        It fits the groups and strata too. With strata, it has no intercept, nor any column that they account for.
        """
        for grouping in self._groupings:
            grouping.fit(table)
        background.require_estimable(self.groups, self.strata)
        self._levels, self._reproducible = {}, True
        for factor in self._factors:
            factor.forget()
        factors = self._fit_factors(table)
        matrix = self._encode(self._right, table, factors)
        self._spec, self.terms = matrix.model_spec, [str(term) for term in matrix.columns]
        values = self._finite(matrix, self.terms, table)
        if self.strata:
            checks.require_variation(values, self._spec)
            self._kept = background.columns_beside(self.strata, values, self.terms)
            values, self.terms = values[:, self._kept], [self.terms[j] for j in self._kept]
        else:
            checks.require_full_rank(values, self._spec, factors, self.role)
        self._warn_of_groups_that_are_predictors(table, factors)
        self._check_reproduction(table, values)
        return values

    def new_design(self, table: pd.DataFrame) -> Array:
        if not self._reproducible:
            raise InputError(f"The {self.role} cannot be applied to new rows. Put its terms in columns and fit again.")
        read = functools.cache(functools.partial(self._new_column, table))
        matrix = self._encode(self._spec, table, {factor.label: factor.evaluate(read) for factor in self._factors})
        return self._finite(matrix.iloc[:, self._kept] if self.strata else matrix, self.terms, table)

    def _warn_of_groups_that_are_predictors(self, table: pd.DataFrame, factors: dict[str, Any]) -> None:
        products = [checks.labels_of(term) for term in self._right]
        for group, factor in itertools.product(self.groups, self._factors):
            grouped = {require(table, name) for name in group.columns}
            if {require(table, name) for name, _ in factor.uses} != grouped or {factor.label} not in products:
                continue
            if checks.Coding.of(factors[factor.label]) == checks.Coding(len(group.levels), spans_intercept=True):
                notices.warn(
                    f"Column {group.name!r} is both a categorical predictor and a grouping term. The predictor gives "
                    f"each level a coefficient, which leaves nothing for (1 | {group.name}). Drop one of the two."
                )

    def _fit_factors(self, table: pd.DataFrame) -> dict[str, Any]:
        """Each factor's values. It stops as soon as they would make too many columns."""
        read = functools.cache(functools.partial(self._fit_column, table))
        if self._edition < 3:
            return {factor.label: factor.evaluate(read) for factor in self._factors}
        products = [checks.labels_of(term) for term in self._right]
        values, codings = {}, {}
        for factor in self._factors:
            values[factor.label] = factor.evaluate(read)
            codings[factor.label] = checks.Coding.of(values[factor.label])
            checks.require_few_terms([frozenset([label]) for label in codings], codings, self.role)
        checks.require_few_terms(products, codings, self.role)
        plain = [factor.label for factor in self._factors if factor.node.is_column]
        answers = [name for name in plain if not is_labels(values[name]) and events.holds_answers(table, name)]
        checks.warn_of_answers_with_no_margin(products, codings, answers)
        return values

    def _check_reproduction(self, table: pd.DataFrame, values: Array) -> None:
        rows = np.unique(np.linspace(0, len(table) - 1, 3).astype(int))
        try:
            with warnings.catch_warnings(action="ignore"):  # these rows have had their warnings
                error = np.abs(self.new_design(table.iloc[rows]) - values[rows])
            self._reproducible = bool((error <= 1e-8 * np.abs(values).max(axis=0)).all())
        except InputError:
            self._reproducible = False
        if not self._reproducible:
            notices.warn(
                f"A term of the {self.role} gives a row different values when other rows are left out, so the fit "
                "cannot predict for new rows. Put such terms in columns of their own."
            )

    def _fit_column(self, table: pd.DataFrame, name: str, as_labels: bool) -> pd.Series:
        column = predictor(table, name, as_labels or self._is_also_labels(table, name)).reset_index(drop=True)
        levels = self._levels[name, as_labels] = column.dtype if is_labels(column) else None
        if levels is not None and len(levels.categories) < 2:
            raise InputError(f"Column {name!r} has one value in every row. Drop it from the {self.role}.")
        return column

    def _is_also_labels(self, table: pd.DataFrame, name: str) -> bool:
        """Whether a column that one term takes as labels is labels in the others, as two answers or codes are."""
        users = [factor for factor in self._factors if (name, False) in factor.uses]
        if not any((name, True) in factor.uses for factor in self._factors):
            return False
        column = table[require(table, name)]
        measured = column.dtype.kind in "iuf" and not column.isin([0, 1]).all()
        return not measured and all(factor.node.is_column for factor in users)

    def _new_column(self, table: pd.DataFrame, name: str, as_labels: bool) -> pd.Series:
        fitted = self._levels[name, as_labels]
        if fitted is None:
            return pd.Series(numbers(table, name))
        column, levels = predictor(table, name, categorical=True), fitted.categories
        # By their text, which is all that a saved fit keeps of such levels as intervals
        given, position = column.cat, {key: i for i, key in enumerate(id_keys(levels))}
        exact = levels.astype(object).get_indexer(given.categories.astype(object))
        codes = np.where(exact >= 0, exact, [position.get(key, -1) for key in id_keys(given.categories)])[given.codes]
        is_new = codes < 0
        if is_new.any():
            row = int(np.argmax(is_new))
            raise InputError(
                f"Column {name!r} has {column.iloc[row]!r} in {row_name(table, row)}, "
                f"which the fitted data did not. Use one of {', '.join(map(str, levels[:10]))}."
            )
        return pd.Series(pd.Categorical.from_codes(codes, dtype=fitted))

    def _encode(self, spec: Any, table: pd.DataFrame, values: dict[str, Any]) -> Any:
        for label, value in values.items():
            if np.isscalar(value) or value is None or isinstance(value, list):
                raise InputError(f"{label} is the same in every row. Drop it from the {self.role}.")
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                return spec.get_model_matrix(pd.DataFrame(index=range(len(table))), context=values, na_action="ignore")
        except DataMismatchWarning:
            raise InputError(f"In the {self.role}, levels= leaves out values that the data hold. Add them.") from None
        except (FormulaicError, ValueError, TypeError, LookupError) as error:
            raise InputError(f"The {self.role} cannot be evaluated: {error}") from None

    def _vector(self, expression: Expression, table: pd.DataFrame, value: Any = None) -> Array:
        if value is None:
            value = expression.evaluate(functools.partial(_read, table))
        if is_labels(value) or isinstance(value, list | dict) or np.shape(value) not in ((), (len(table),)):
            raise InputError(f"In the {self.role}, {expression.label} must be one column of numbers or yes/no answers.")
        return self._finite(np.broadcast_to(value, len(table))[:, None], [expression.label], table)[:, 0]

    def _finite(self, matrix: Any, names: list[str], table: pd.DataFrame) -> Array:
        values = np.array(matrix, dtype=float)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"{names[column]!r} is {values[row, column]} in {row_name(table, row)}. "
                f"Correct the value, or change the {self.role}."
            )
        return values


def _columns(expressions: Iterable[Expression | None]) -> list[str]:
    return list(dict.fromkeys(name for expression in expressions if expression for name, _ in expression.uses))


def _read(table: pd.DataFrame, name: str, as_labels: bool) -> pd.Series:
    return predictor(table, name, True).reset_index(drop=True) if as_labels else pd.Series(numbers(table, name))
