"""The verdict's doubts, as every answer that rests on a fit carries them."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from ..errors import FitWarning
from ..notices import levels_to_the_user

if TYPE_CHECKING:
    from .fit import AnyFit

Table = TypeVar("Table", bound=pd.DataFrame)


def doubts(fit: AnyFit, finding: str = "") -> list[str]:
    """Failed checks and the sampler's warnings. For an answer that assumes a `finding`, also any want of evidence."""
    found = fit.with_doubt("").splitlines()
    if finding and not fit.support.found:
        found.append(f"{fit.support.sentence(finding)} This answer holds only if there is one.")
    return found + fit.all_warnings()


def attach(table: Table, note: str, doubts: list[str]) -> Table:
    """The table, with what it means in `attrs["note"]` and the reasons to doubt it in `attrs["doubts"]`."""
    table.attrs |= {"note": note, "doubts": doubts}
    return table


def warn(table: Table) -> Table:
    """The table, after one `FitWarning` that gives all its doubts, if it has any."""
    if table.attrs["doubts"]:
        warnings.warn("\n".join(table.attrs["doubts"]), FitWarning, stacklevel=levels_to_the_user())
    return table
