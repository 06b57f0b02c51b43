"""Checks of a design: that it is small enough to build, that it has full rank, and that it means what R's would."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .... import notices
from ...._types import Array
from ....errors import InputError
from ..limits import MAX_TERMS
from .functions import is_labels
from .groups import ADVICE

Term = frozenset[str]  # the labels of its factors; the intercept has none


@dataclass(frozen=True)
class Coding:
    """How a factor of the formula becomes columns."""

    columns: int
    spans_intercept: bool  # if so, it gives one column fewer beside its margin

    @classmethod
    def of(cls, value: Any) -> "Coding":
        if _is_categorical(value):
            return cls(_levels(value).nunique(), True)
        if isinstance(value, dict):
            return cls(len(value), getattr(getattr(value, "__formulaic_metadata__", None), "spans_intercept", False))
        return cls(math.prod(np.shape(value)[1:]), False)


def labels_of(term: Any) -> Term:
    return frozenset(factor.expr for factor in term.factors if factor.eval_method.value != "literal")


def require_few_terms(terms: Iterable[Term], codings: dict[str, Coding], role: str) -> None:
    """Refuse a design of too many columns, counted without building them."""
    blocks: dict[Term, int] = {}
    for term in terms:
        size = math.prod(codings[label].columns for label in term)
        if size <= MAX_TERMS:
            # A term brings each margin that leaves out some of its categorical factors, unless it is there already.
            optional = [label for label in term if codings[label].spans_intercept and codings[label].columns > 1]
            for count in range(len(optional) + 1):
                for block in map(term.difference, itertools.combinations(optional, count)):
                    blocks[block] = math.prod(
                        codings[factor].columns - codings[factor].spans_intercept for factor in block
                    )
            size = sum(blocks.values())
        if size > MAX_TERMS:
            widest = max(codings, key=lambda label: codings[label].columns)
            raise InputError(
                f"There are at least {size:,} terms in the {role}, and the limit is {MAX_TERMS:,}. Use fewer "
                f"predictors, levels or interactions: {widest} alone gives {codings[widest].columns:,}."
                + _for_groups(role, codings[widest].spans_intercept)
            )


def warn_of_answers_with_no_margin(terms: list[Term], codings: dict[str, Coding], answers: Iterable[str]) -> None:
    """Warn where R would code both levels of a column of yes and no, which here is one number."""
    for name, term in itertools.product(answers, terms):
        margin = term - {name}
        spanned = any(
            margin <= other and all(codings[factor].spans_intercept for factor in other - margin) for other in terms
        )
        if name in term and not spanned:
            column = name if name.isidentifier() else f"`{name}`"
            what = f"slope or effect of {':'.join(sorted(margin))}" if margin else "level"
            notices.warn(
                f"Column {name!r} counts as 1 for yes and 0 for no, so this formula fixes the {what} at 0 where it is "
                f"no. To estimate it, as R would, write factor({column}). If 0 is meant, write as.numeric({column})."
            )


def require_full_rank(values: Array, spec: Any, factors: dict[str, Any], role: str) -> None:
    """Refuse a design whose columns the data cannot tell apart. `factors` holds each factor's values."""
    if values.shape[1] > len(values):
        advice = "Use fewer predictors." + _for_groups(role, any(map(_is_categorical, factors.values())))
        raise InputError(f"The {role} has {values.shape[1]} terms for {len(values)} rows. {advice}")
    norms = np.linalg.norm(values, axis=0)
    triangle = np.asarray(np.linalg.qr(values / np.where(norms > 0, norms, 1), mode="r"))
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < 1e-7)
    if not len(dependent):
        return
    j, names = dependent[0], [str(name) for name in spec.column_names]
    term = next(term for term, columns in spec.term_indices.items() if j in columns)
    labels = [factor.expr for factor in term.factors if factor.expr in factors]
    if cell := _empty_cell({label: factors[label] for label in labels}):
        raise InputError(
            f"No row has {cell}, so {':'.join(labels)} cannot be estimated for that combination. Drop the interaction "
            f"from the {role}, merge levels, or use one column that labels the combinations which occur."
        )
    weights = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
    partners = [repr(names[i]) for i in np.flatnonzero(np.abs(weights) > 1e-6)]
    problem = f"is collinear with {', '.join(partners)}" if partners else "is zero in every row"
    remedy = f"Drop it from the {role}."
    if len(spec.term_indices[term]) > 1:
        remedy = f"Drop {':'.join(labels)} or a term that it overlaps from the {role}, or give it fewer levels or df."
    raise InputError(f"The predictor {names[j]!r} {problem}. {remedy}")


def require_variation(values: Array, spec: Any) -> None:
    """Refuse a predictor with one value in every row. With strata, this stands in for the check of the rank."""
    for term, columns in spec.term_indices.items():
        if len(labels_of(term)) == 1 and not np.ptp(values[:, columns], axis=0).any():
            raise InputError(f"The predictor {str(term)!r} has one value in every row. Drop it from the formula.")


def _for_groups(role: str, has_categories: bool) -> str:
    return f" {ADVICE}" if role == "formula" and has_categories else ""


def _empty_cell(factors: dict[str, Any]) -> str | None:
    """A combination of the levels of an interaction's categorical and 0/1 factors that no row has, in words."""
    columns = {
        label: _levels(value)
        for label, value in factors.items()
        if _is_categorical(value) or (np.ndim(value) == 1 and np.isin(value, [0, 1]).all())
    }
    held = set(zip(*columns.values(), strict=True))
    for cell in itertools.product(*(column.unique().tolist() for column in columns.values())):
        if cell and cell not in held:
            return " with ".join(f"{label} = {level!r}" for label, level in zip(columns, cell, strict=True))
    return None


def _is_categorical(value: Any) -> bool:
    about = getattr(value, "__formulaic_metadata__", None)
    return about.kind.value == "categorical" if about else is_labels(value)


def _levels(value: Any) -> pd.Series:
    return pd.Series(getattr(value, "__wrapped__", value))
