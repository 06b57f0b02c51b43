"""Formulas to design matrices.

formulaic evaluates a formula's terms as Python. Here they may hold only columns, arithmetic and the
functions listed below, so the formula of a saved fit from anywhere is safe to open.
"""

import ast
import re
import unicodedata
import warnings
from collections.abc import Iterator
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from ..._types import Array
from ...errors import InputError
from .columns import id_keys, numbers, predictor, require, row_name

_MATHS = (
    "abs", "arcsin", "clip", "cos", "exp", "expm1", "log", "log10", "log1p", "log2", "maximum", "minimum",
    "power", "sin", "sqrt", "square", "tanh", "where",
)  # fmt: skip
_TRANSFORMS = ("C", "I", "bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize")
_CONTRASTS = (
    "Treatment", "Sum", "Helmert", "Poly", "Diff",
    "contr.treatment", "contr.sum", "contr.helmert", "contr.poly", "contr.diff",
)  # fmt: skip
_FUNCTIONS = {*_MATHS, *(f"np.{name}" for name in _MATHS), *_TRANSFORMS, *_CONTRASTS}
_CONTEXT = {name: getattr(np, name) for name in _MATHS}
_SYNTAX = (
    ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.List, ast.Tuple, ast.keyword,
    ast.operator, ast.unaryop, ast.cmpop, ast.Load,
)  # fmt: skip


def _names(node: ast.AST, categorical: bool = False) -> Iterator[tuple[str, bool]]:
    """The columns in an expression, each with whether it is categorical. Refuses all but the allowed syntax."""
    if isinstance(node, ast.Name | ast.Attribute) and ast.unparse(node) in (*_CONTRASTS, "np.pi"):
        return
    if isinstance(node, ast.Name):
        yield node.id, categorical
    elif isinstance(node, ast.Call) and ast.unparse(node.func) in _FUNCTIONS:
        for child in (*node.args, *node.keywords):
            yield from _names(child, ast.unparse(node.func) == "C")
    elif isinstance(node, _SYNTAX):
        parts = list(ast.iter_child_nodes(node))
        # A column that is compared with text keeps its labels, also where they are yes and no.
        text = any(isinstance(part, ast.Constant) and isinstance(part.value, str) for part in parts)
        for part in parts:
            yield from _names(part, text and isinstance(node, ast.Compare))
    else:
        raise InputError(
            f"A formula cannot use `{ast.unparse(node)}`. It may hold columns, arithmetic and "
            f"{', '.join(_TRANSFORMS + _MATHS)}. Put anything else in a column of its own."
        )


def _columns(terms: Any) -> dict[str, bool]:
    found: dict[str, bool] = {}
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value == "lookup":
            found.setdefault(factor.expr, False)
        elif factor.eval_method.value == "python":
            # Swap `quoted names` for identifiers. formulaic does too, but only outside string literals.
            pieces = factor.expr.split("`")
            if len(pieces) > 1 and re.search("[\"'#\\\\]", "".join(pieces[::2])):
                raise InputError(f"{factor.expr!r} mixes backticks with text. Put it in a column of its own.")
            quoted = {f"_quoted_{i}_": piece for i, piece in enumerate(pieces) if i % 2}
            code = "".join(f"_quoted_{i}_" if i % 2 else piece for i, piece in enumerate(pieces))
            for name, categorical in _names(ast.parse(code.strip(), mode="eval").body):
                name = quoted.get(name, name)
                found[name] = found.get(name, False) or categorical
    return found


def _is_outcome(terms: Any) -> bool:
    return all(len(term.factors) == 1 and _columns([term]) for term in terms)


class Formula:
    """A parsed formula. After `design` has seen the data, it builds the same columns for new rows."""

    def __init__(self, text: str, role: str = "formula") -> None:
        example = "'y ~ x1 + x2'" if role == "formula" else "'~ w1 + w2'"
        advice = f"Write it like {example}, with `backticks` around names that hold spaces."
        if not isinstance(text, str):
            raise InputError(f"The {role} must be text. {advice}")
        self.role = role
        try:
            parsed: Any = formulaic.Formula(unicodedata.normalize("NFC", text))
            self._left, self._right = getattr(parsed, "lhs", ()), getattr(parsed, "rhs", parsed)
            self._left_columns, self._right_columns = _columns(self._left), _columns(self._right)
        except (FormulaicError, SyntaxError, AttributeError) as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"The {role} {text!r} cannot be read ({reason}). {advice}") from None
        if len(self._left) != (role == "formula") or not len(self._right) or not _is_outcome(self._left):
            raise InputError(f"The {role} {text!r} has the wrong shape. {advice}")
        self.outcome_name = self._left[0].factors[0].expr if self._left else ""
        self.outcome_is_a_column = self.outcome_name in self._left_columns
        self.predictors = list(self._right_columns)
        self.columns = [*self._left_columns, *self.predictors]
        self.terms: list[str] = []
        self._spec: Any = None
        self._levels: dict[str, Any] = {}

    def outcome(self, table: pd.DataFrame) -> Array:
        frame = pd.DataFrame(
            {
                name: predictor(table, name, True).array if categorical else numbers(table, name)
                for name, categorical in self._left_columns.items()
            }
        )
        values = self._finite(self._evaluate(self._left, frame), table)
        if values.shape[1] != 1:
            raise InputError(f"The outcome {self.outcome_name!r} must be one column of numbers or yes/no answers.")
        return values[:, 0]

    def design(self, table: pd.DataFrame) -> Array:
        """The design matrix of the data, which also fixes the terms, levels and spline knots."""
        frame = self._frame(table)
        for name, column in frame.items():
            if isinstance(column.dtype, pd.CategoricalDtype):
                frame[name] = column.cat.remove_unused_categories()
                self._levels[str(name)] = frame[name].cat.categories
                if len(self._levels[str(name)]) < 2:
                    raise InputError(f"Column {name!r} has one value in every row. Drop it from the {self.role}.")
        matrix = self._evaluate(self._right, frame)
        self._spec, self.terms = matrix.model_spec, [str(term) for term in matrix.columns]
        values = self._finite(matrix, table)
        self._require_full_rank(values)
        return values

    def new_design(self, table: pd.DataFrame) -> Array:
        frame = self._frame(table)
        for name, levels in self._levels.items():
            # By their text, which is all that a saved fit keeps of such levels as intervals
            own, position = frame[name].cat, {key: i for i, key in enumerate(id_keys(levels))}
            exact = levels.astype(object).get_indexer(own.categories.astype(object))
            codes = np.where(exact >= 0, exact, [position.get(key, -1) for key in id_keys(own.categories)])[own.codes]
            unseen = np.flatnonzero(codes < 0)
            if unseen.size:
                raise InputError(
                    f"Column {name!r} has {frame[name].iloc[unseen[0]]!r} in {row_name(table, unseen[0])}, "
                    f"which the fitted data did not. Use one of {', '.join(map(str, levels[:10]))}."
                )
            frame[name] = pd.Categorical.from_codes(codes, categories=levels)
        return self._finite(self._evaluate(self._spec, frame), table)

    def _frame(self, table: pd.DataFrame) -> pd.DataFrame:
        frame = pd.DataFrame(index=range(len(table)))
        for name, categorical in self._right_columns.items():
            column = predictor(table, require(table, name), categorical or name in self._levels)
            frame[name] = column.reset_index(drop=True)
        return frame

    def _evaluate(self, terms: Any, frame: pd.DataFrame) -> Any:
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                return terms.get_model_matrix(frame, context=_CONTEXT, na_action="ignore")
        except DataMismatchWarning:
            raise InputError(f"In the {self.role}, levels= leaves out values that the data hold. Add them.") from None
        except (FormulaicError, ValueError, TypeError) as error:
            raise InputError(f"The {self.role} cannot be evaluated: {error}") from None

    def _finite(self, matrix: pd.DataFrame, table: pd.DataFrame) -> Array:
        values = np.array(matrix, dtype=float)
        for row, column in np.argwhere(~np.isfinite(values))[:1]:
            raise InputError(
                f"{matrix.columns[column]!r} is {values[row, column]} in {row_name(table, row)}. "
                f"Correct the value, or change the {self.role}."
            )
        return values

    def _require_full_rank(self, values: Array) -> None:
        if values.shape[1] > len(values):
            raise InputError(
                f"The {self.role} has {values.shape[1]} terms for {len(values)} rows. Use fewer predictors."
            )
        norms = np.linalg.norm(values, axis=0)
        triangle = np.asarray(np.linalg.qr(values / np.where(norms > 0, norms, 1), mode="r"))
        for j in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-7)[:1]:
            weights = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
            partners = [repr(self.terms[i]) for i in np.flatnonzero(np.abs(weights) > 1e-6)]
            problem = f"is collinear with {', '.join(partners)}" if partners else "is zero in every row"
            raise InputError(f"The predictor {self.terms[j]!r} {problem}. Drop it from the {self.role}.")
