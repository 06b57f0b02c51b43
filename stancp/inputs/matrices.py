"""Tables of distances, with a row for each location."""

from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import InputError
from .columns import id_keys, labels, numbers
from .tables import read_table


def read_distances(given: Any, ids: Array, name: str, id_column: str, square: bool = False) -> Array:
    """A matrix of distances with its rows (and columns, if `square`) in the order of `ids`.

    A table is matched by id: by a column called `id_column`, by a first column of ids, or by its index.
    Without ids, whole numbers from 1 are row numbers, as in R; any others take the rows in order of appearance.
    """
    keys = id_keys(ids)
    row_keys = column_keys = None
    if isinstance(given, np.ndarray | list | tuple):
        try:
            values = np.array(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a matrix of numbers, with a row for each location.") from None
    else:
        table = read_table(given, name)
        first = id_column if id_column in table else table.columns[0]
        if first == id_column or _holds_ids(table, first, keys):
            row_keys, table = id_keys(labels(table, first)), table.drop(columns=first)
        elif not table.index.equals(pd.RangeIndex(len(table))) or set(keys) == set(id_keys(table.index)):
            row_keys = id_keys(table.index)
        column_keys = id_keys(table.columns)
        values = np.column_stack([_column(table, column) for column in table.columns])
    if values.ndim != 2 or not values.size or (square and len(values) != values.shape[1]):
        raise InputError(f"{name} must be a {'square ' * square}matrix with a row for each location.")
    for row, column in np.argwhere(~(values >= 0) | (square & np.isinf(values)))[:1]:
        raise InputError(
            f"{name} has {values[row, column]} in row {row + 1}, column {column + 1}. A distance is 0 or more"
            + ("." if square else "; use inf for a source that cannot be reached.")
        )
    rows = _positions(keys, row_keys, len(values), name)
    if not square:
        return values[rows]
    by_name = column_keys is not None and row_keys is not None and set(keys) <= set(column_keys)
    return values[np.ix_(rows, _positions(keys, column_keys, len(values), name) if by_name else rows)]


def _column(table: pd.DataFrame, name: str) -> Array:
    return table[name].to_numpy(dtype=float) if table[name].dtype.kind in "fiu" else numbers(table, name)


def _holds_ids(table: pd.DataFrame, name: str, keys: list[str]) -> bool:
    own = id_keys(table[name])
    return len(set(own)) == len(own) and set(keys) <= set(own)


def _positions(keys: list[str], known: list[str] | None, size: int, name: str) -> list[int]:
    if known is None:
        numbered = [str(number + 1) for number in range(size)]
        if not set(keys) <= set(numbered) and len(keys) != size:
            raise InputError(
                f"{name} has {size} rows for {len(keys)} locations. Give it a row for each, or an index of their ids."
            )
        known = numbered if set(keys) <= set(numbered) else keys
    position = {key: i for i, key in enumerate(known)}
    if len(position) < len(known):
        raise InputError(f"{name} lists location {next(k for k in known if known.count(k) > 1)!r} twice. Keep one.")
    for key in keys:
        if key not in position:
            raise InputError(f"{name} has no row for location {key!r}. Add one, or correct the id.")
    return [position[key] for key in keys]
