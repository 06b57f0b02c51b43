"""Which families can have strata, and which of a study's sets say anything."""

import numpy as np
import pandas as pd

from .. import notices
from .._types import Array
from ..errors import InputError
from ..inputs.tables.columns import row_name
from ..inputs.tables.formulas import Grouping
from ..numerics.families import FAMILIES, Family, Matched

_INSTEAD = {
    "binomial": "For a rare outcome use family='poisson', with offset(log(trials)). Otherwise write",
    "negative_binomial": "Use family='poisson', or write",
}


def likelihood(family: str, strata: Grouping) -> Family:
    if family in _INSTEAD:
        raise InputError(
            f"strata() needs the bernoulli, poisson or gaussian family, not {family}. {_INSTEAD[family]} "
            f"(1 | {strata.name}) in its place."
        )
    return Matched() if family == "bernoulli" else FAMILIES[family]


def informative(table: pd.DataFrame, y: Array, strata: Grouping, family: str) -> pd.DataFrame:
    """The rows of the sets that have a case and a control. All of a Gaussian outcome's are kept."""
    keys = strata.keys(table)
    _, first, code = np.unique(keys, return_index=True, return_inverse=True)
    sizes, cases = np.bincount(code), np.bincount(code, y)
    if sizes.max() == 1:
        raise InputError(
            f"Every row has its own value of {strata.name}, so strata({strata.name}) leaves nothing to compare. Name "
            "the column that the rows of a set share."
        )
    if family == "gaussian":
        return table
    no_case = cases == 0
    no_control = ~no_case & (cases == sizes if family == "bernoulli" else sizes == 1)
    several = (cases > 1) & ~no_control
    if family == "bernoulli" and several.any():
        row = int(first[several].min())
        raise InputError(
            f"Set {keys[row]!r} of {strata.name}, from {row_name(table, row)}, has {cases[code[row]]:.0f} cases, and "
            f"{several.sum():,} of the {len(sizes):,} sets have more than one. strata() takes one case in each. If "
            "each case has its own controls, give it its own set. For frequency matching, write "
            f"(1 | {strata.name}), or factor({strata.name}) if the sets are few and large."
        )
    useless = no_case | no_control
    if useless.all():
        raise InputError(f"No set of {strata.name} has both a case and a control. Check that column and the outcome.")
    if useless.any():
        row = int(first[useless].min())
        lacking = {"no case": no_case.sum(), "no control" if family == "bernoulli" else "one row": no_control.sum()}
        notices.warn(
            f"{useless.sum():,} of the {len(sizes):,} sets of {strata.name} are left out, as they compare nothing: "
            f"{' and '.join(f'{n:,} with {what}' for what, n in lacking.items() if n)}. The first is {keys[row]!r}, "
            f"from {row_name(table, row)}. If that is a surprise, check the sets' ids."
        )
    return table[~useless[code]]
