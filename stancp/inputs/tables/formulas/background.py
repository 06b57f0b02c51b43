"""What the data can estimate beside a formula's groups and strata."""

import itertools

import numpy as np
import pandas as pd

from .... import notices
from ...._types import Array
from ....errors import InputError
from .grouping import Grouping

_ROUNDING = 1e-11  # of a column's size
_COLLINEAR = 1e-7  # of its variation within strata


def require_estimable(groups: list[Grouping], strata: Grouping | None) -> None:
    """Refuse a grouping term of whose variance the data can say nothing."""
    for group in groups:
        if len(group.levels) < 2:
            raise InputError(f"(1 | {group.name}) has one level, {str(group.levels[0])!r}. Drop it from the formula.")
        if strata and group.is_constant_within(strata):
            raise InputError(
                f"(1 | {group.name}) cannot be estimated: it is constant within every stratum, so "
                f"strata({strata.name}) already accounts for it. Drop it from the formula."
            )
    for one, other in itertools.combinations(groups, 2):
        if one.is_constant_within(other) and other.is_constant_within(one):
            raise InputError(
                f"(1 | {one.name}) and (1 | {other.name}) divide the rows into the same groups, so their variances "
                "cannot be told apart. Keep one of them."
            )


def columns_beside(strata: Grouping, values: Array, names: list[str]) -> list[int]:
    """The columns of a design that the strata leave to be estimated. Warns of the rest, but for the intercept."""
    within = values - pd.DataFrame(values).groupby(strata.codes).transform("mean").to_numpy()
    norms = np.linalg.norm(within, axis=0)
    varying = np.flatnonzero(norms > _ROUNDING * np.linalg.norm(values, axis=0))
    kept = [int(varying[j]) for j in _independent(within[:, varying] / norms[varying])]
    constant = [names[j] for j in range(1, len(names)) if j not in varying]
    collinear = [names[j] for j in varying if j not in kept]
    reasons = []
    if constant:
        reasons.append(f"{_listed(constant)} (constant within every stratum)")
    if collinear:
        reasons.append(f"{_listed(collinear)} (collinear with other predictors within strata)")
    if reasons:
        notices.warn(
            f"The strata already account for {' and '.join(reasons)}. Such predictors cannot be estimated beside "
            f"strata({strata.name}), and are left out."
        )
    return kept


def _independent(columns: Array) -> list[int]:
    """The positions of the unit columns that those before them do not span."""
    if not columns.size:
        return []
    triangle = np.asarray(np.linalg.qr(columns, mode="r"))  # the same angles, in far fewer rows
    basis, kept = np.zeros((len(triangle), 0)), []
    for j, column in enumerate(triangle.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)  # again, for what rounding left
        if (size := np.linalg.norm(rest)) > _COLLINEAR:
            basis = np.column_stack([basis, rest / size])
            kept.append(j)
    return kept


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:20])) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
