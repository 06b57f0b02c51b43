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
    used = _groups([setting, outcome], len(table))
    if len(table) - used.max() - 1 < _LEAST_COPIES:
        return
    columns = [column for _, column in table.items() if not (geo.is_geometry(column) or _counts_rows(column))]
    shared = len(pd.unique(outcome)) <= _FEW_OUTCOMES  # as by a whole household
    people = [column for column in columns if _PERSON.fullmatch(str(column.name))]
    whole = _groups([used, *columns], len(table))
    found = _copies(table, whole, setting, outcome, people if shared else [setting, *columns], in_full=True)
    if not found and whole.max() > used.max():
        found = _copies(table, used, setting, outcome, [] if shared else [setting, outcome], in_full=False)
        if found:
            differing = next(column for column in columns if _groups([used, column], len(table)).max() > used.max())
            found += f" They differ only in columns that the model does not use, such as {differing.name!r}."
    if found:
        notices.warn(
            f"{found} Each counts as new evidence, so the intervals may be too narrow. If they are copies, remove them."
        )


def _copies(
    table: pd.DataFrame, row: Array, setting: Array, outcome: Array, keys: list[pd.Series | Array], in_full: bool
) -> str | None:
    """A sentence on the rows that share a number in `row`, if they show a pattern.

    Unless they agree `in_full`, they may be visits, so that only the agreement of their outcomes is evidence.
    """
    first = np.unique(row, return_index=True)[1]
    copies = np.flatnonzero(first[row] != np.arange(len(row)))
    if len(copies if in_full else np.unique(row[copies])) < _LEAST_COPIES:
        return None
    agree = np.sum((np.bincount(_codes(outcome[first])) / len(first)) ** 2)  # the chance that two outcomes do
    original = origin.row_name(table, first[row[copies[0]]])

    all_repeated = len(first) >= 10 and np.gcd.reduce(np.bincount(row)) > 1
    if all_repeated and (in_full or max(agree, 0.5) ** len(first) < _CHANCE):  # half of all counts are even
        copy = origin.place(table, copies[0])
        return f"Every row is in the table more than once: {copy}, for one, repeats {original}."
    if stretch := _repeated_stretch(row, setting):
        start, stop, lag = stretch
        if in_full or agree ** (stop - start) < _CHANCE:
            return (
                f"{stop - start} rows, from {origin.row_name(table, start)} to {origin.place(table, stop - 1)}, "
                f"repeat those from {origin.row_name(table, start - lag)} on, in the same order."
            )
    # Some key, such as an id, tells all distinct rows apart, so that rows which share it never differ.
    keyed = len(first) >= 10 and any(len(pd.unique(_codes(key)[first])) == len(first) for key in keys)
    if keyed and agree ** len(copies) < _CHANCE:
        return (
            f"{len(copies)} rows repeat earlier ones, outcome and all: {rows_named(table, copies)}. The first repeats "
            f"{original}."
        )
    return None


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
