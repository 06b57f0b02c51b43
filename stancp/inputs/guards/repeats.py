"""Rows that seem to be copies of other rows.

Equal rows alone prove nothing: people at one address often have the same 0 or 1. Copies show in a pattern that
chance does not give.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ... import notices
from ..._types import Array
from ..tables import geo, origin
from .wording import rows_named

_LEAST_COPIES = 3
_FEW_OUTCOMES = 5
_CHANCE = 1e-5  # below which a pattern is taken as real
_WINDOW = 5  # rows in a row, by which a repeated stretch is found
_PERSON = re.compile(r"((person|patient|subject|participant|record|case)[ _.]?)?id", re.IGNORECASE)


def check(table: pd.DataFrame, outcome: Array, given: list[pd.Series | Array]) -> None:
    """Warn of copied rows. `given` holds the columns that the model uses beside the outcome."""
    setting = _groups(given, len(table))
    row = _groups([setting, outcome], len(table))
    if len(table) - row.max() - 1 < _LEAST_COPIES:
        return
    columns = [column for _, column in table.items() if not geo.is_geometry(column)]
    if len(pd.unique(outcome)) <= _FEW_OUTCOMES:  # which a whole household may share
        keys = [column for column in columns if _PERSON.fullmatch(str(column.name))]
    else:
        columns = [column for column in columns if not _counts_rows(column)]
        keys = [setting, *columns]
    row = _groups([row, *columns], len(table))
    first = np.unique(row, return_index=True)[1]
    copies = np.flatnonzero(first[row] != np.arange(len(row)))
    if len(copies) < _LEAST_COPIES:
        return
    remedy = "Each counts as new evidence, so the intervals may be too narrow. If they are copies, remove them."
    if len(first) >= 10 and np.gcd.reduce(np.bincount(row)) > 1:
        notices.warn(
            f"Every row is in the table more than once: {origin.place(table, copies[0])}, for one, repeats "
            f"{origin.row_name(table, first[row[copies[0]]])}. {remedy}"
        )
    elif stretch := _repeated_stretch(row, setting):
        start, stop, lag = stretch
        notices.warn(
            f"{stop - start} rows, from {origin.row_name(table, start)} to {origin.place(table, stop - 1)}, repeat "
            f"those from {origin.row_name(table, start - lag)} on, in the same order. {remedy}"
        )
    elif _too_alike(outcome[first], (_codes(key)[first] for key in keys), len(copies)):
        notices.warn(
            f"{len(copies)} rows repeat earlier ones, outcome and all: {rows_named(table, copies)}. The first repeats "
            f"{origin.row_name(table, first[row[copies[0]]])}. {remedy}"
        )


def check_sources(what: str, keys: Array, table: pd.DataFrame | None, consequence: str) -> None:
    """Warn of sources that share a row of `keys`, such as their coordinates. `what` names the argument."""
    source = _groups(keys.T, len(keys))
    first = np.unique(source, return_index=True)[1][source]
    copies = np.flatnonzero(first != np.arange(len(keys)))
    if not len(copies):
        return
    if table is None:
        copy, original = f"number {copies[0] + 1}", f"number {first[copies[0]] + 1}"
    else:
        copy, original = origin.place(table, copies[0]), origin.row_name(table, first[copies[0]])
    notices.warn(
        f"{len(copies)} of the {what} repeat the place of an earlier one: {copy} is at the same place as {original}. "
        f"{consequence} Keep one of them, and if they are really several, give it their total in weights=."
    )


def _codes(column: pd.Series | Array) -> Array:
    try:
        return np.asarray(pd.factorize(column, use_na_sentinel=False)[0])
    except TypeError:  # cells that hold lists
        return _codes(pd.Series(column).map(str))


def _groups(columns: Iterable[pd.Series | Array], size: int) -> Array:
    """Numbers from 0 that rows share if they agree in all the columns."""
    group = np.zeros(size, dtype=np.int64)
    for column in columns:
        group = _codes(group * size + _codes(column))
        if group.max() == size - 1:
            break
    return group


def _counts_rows(column: pd.Series) -> bool:
    """Whether a column only numbers the rows, as programs do when they write a table."""
    return column.dtype.kind in "iu" and not column.hasnans and bool(np.all(np.diff(column.to_numpy(np.int64)) == 1))


def _repeated_stretch(row: Array, setting: Array) -> tuple[int, int, int] | None:
    """The start and stop of a stretch of rows that repeats an earlier one, and how many rows earlier that is."""
    size = len(row) - _WINDOW + 1
    if size < _WINDOW:
        return None
    window = _groups([row[shift : shift + size] for shift in range(_WINDOW)], size)
    lags = np.arange(size) - np.unique(window, return_index=True)[1][window]
    if not (lags >= _WINDOW).any():
        return None
    lag = int(np.bincount(lags[lags >= _WINDOW]).argmax())
    same_setting, same_row = setting[lag:] == setting[:-lag], row[lag:] == row[:-lag]
    stretches = np.flatnonzero(np.diff(np.r_[False, same_row, False])).reshape(-1, 2)
    start, stop = stretches[np.diff(stretches).argmax()]
    if np.r_[False, same_setting, False][[start, stop + 1]].any():
        return None  # a second round of visits, in which some outcomes differ
    shares = np.bincount(row)[np.unique(row[start:stop])] / len(row)
    if np.log(shares).sum() + 2 * np.log(len(row)) > np.log(_CHANCE):  # it could have been anywhere, at any lag
        return None
    return int(start) + lag, int(stop) + lag, lag


def _too_alike(outcome: Array, keys: Iterable[Array], copies: int) -> bool:
    """Whether some key, such as an id, tells all distinct rows apart, so that rows which share it never differ,
    although the outcomes of so many would be unlikely to agree."""
    if len(outcome) < 10 or not any(len(pd.unique(key)) == len(key) for key in keys):
        return False
    shares = np.bincount(_codes(outcome)) / len(outcome)
    return bool(copies * np.log(np.sum(shares**2)) < np.log(_CHANCE))
