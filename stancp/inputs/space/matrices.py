"""Tables of distances, with a row for each location.

A table or file is matched by id: by the `location` column, a first column of ids, or its index. A file may lack a
header. In a bare array, ids that are whole numbers from 1 are row numbers, as in R, and other ids take the rows in
order of first appearance. A frame with a default index is refused if the ids could count its rows from either 0 or 1.

`inf` marks a source that cannot be reached. `location_distances` that differ by direction are averaged. `weights` and
the rows of `active` follow the matrix's columns in order; weights go by name if they are a Series beside a DataFrame.
"""

import os
import re
from typing import Any

import numpy as np
import pandas as pd

from ... import notices
from ..._types import Array
from ...errors import InputError
from ..tables import cells, grid, origin
from ..tables.columns import id_keys, labels, numbers
from ..tables.files import existing_file, read_file, read_table
from ..tables.ids import counts_rows, loose_key

_ID_NAME = re.compile(r"(unnamed: 0)?|index|row|\.\.\.1|(.*[ _.])?id", re.IGNORECASE)
_COORDINATES = ({"x", "y"}, {"lon", "lat"}, {"longitude", "latitude"}, {"easting", "northing"})


def read_distances(given: Any, ids: Array, name: str, id_column: str, square: bool = False) -> Array:
    """A matrix of distances with its rows (and columns, if `square`) in the order of `ids`.

    A table is matched by id: by a column called `id_column`, by a first column of ids, or by its index.
    Without ids, whole numbers from 1 are row numbers, as in R; any others take the rows in order of appearance.
    Either is noted.
    """
    keys = id_keys(ids)
    row_keys = column_keys = None
    if isinstance(given, np.ndarray | list | tuple):
        try:
            values = np.array(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a matrix of numbers, with a row for each location.") from None
    else:
        table, row_keys = _without_ids(_read(given, name, keys, square), id_column, keys, name)
        if square and _all_in(keys, header := [re.sub(r"^X(?=\d)", "", key) for key in table.columns]):
            column_keys = header  # R puts an X before a name that starts with a digit
        if square and _all_in(keys, id_keys(table.columns)):
            column_keys = id_keys(table.columns)
        if row_keys is None and column_keys is not None and not counts_rows(column_keys):
            row_keys = column_keys
        if not square and any(pair <= set(table.columns) for pair in _COORDINATES):
            notices.warn(
                f"{name} has columns named like coordinates, but each column is read as a source. Drop any others."
            )
        values = np.array([_column(table, column) for column in table.columns]).T
    if values.ndim != 2 or not values.size or (square and len(values) != values.shape[1]):
        raise InputError(f"{name} must be a {'square ' * square}matrix with a row for each location.")
    is_bad = ~(values >= 0) | (square & np.isinf(values))
    if is_bad.any():
        row, column = np.argwhere(is_bad)[0]
        raise InputError(
            f"{name} has {values[row, column]} in row {row + 1}, column {column + 1}. A distance is 0 or more"
            + ("." if square else "; use inf for a source that cannot be reached.")
        )
    rows = _positions(keys, row_keys, len(values), name)
    if not square:
        return values[rows]
    by_name = column_keys is not None and row_keys is not None
    return values[np.ix_(rows, _positions(keys, column_keys, len(values), name) if by_name else rows)]


def _read(given: Any, name: str, keys: list[str], square: bool) -> pd.DataFrame:
    """A table, from a frame or from a file with or without a header."""
    if not isinstance(given, str | os.PathLike):
        return read_table(given, name)
    content = read_file(existing_file(given, name))
    if isinstance(content, grid.Grid):
        content, start = content.filled(), None
        if content.rows and _lacks_header(content, at := grid.header_position(content), keys, square):
            header = [f"V{j + 1}" for j in range(len(content.rows[at]))]
            content = grid.Grid([header, *content.rows[at:]], [content.lines[at], *content.lines[at:]], content.facts)
            start = 0
        content = grid.to_table(content, start)
        if content.empty:
            raise InputError(f"{origin.recall(content)['file']} has no rows. {name} needs one for each location.")
    return read_table(content, name)


def _lacks_header(content: grid.Grid, start: int, keys: list[str], square: bool) -> bool:
    """Whether the first row holds distances, and not ids that are numbers."""
    rows = content.rows[start : grid.last_position(content, start)]
    top, width = rows[0][: grid.extent(rows[0])], max(map(grid.extent, rows))
    if len(top) < width or counts_rows(top) or not all(map(cells.is_number, top[1:])):
        return False
    if not cells.is_number(top[0]):
        return top[0] in keys
    if square:
        return len(rows) <= width
    if not all(map(str.isdigit, top)) or len(rows) == len(keys):
        return True
    if len(rows) == len(keys) + 1 or not all(cell.isdigit() for row in rows for cell in row if cell):
        return False
    raise InputError(
        f"The numbers on {content.place(start)} could be distances or the sources' ids. "
        "Start the file with a row of names that are not numbers."
    )


def _without_ids(
    table: pd.DataFrame, id_column: str, keys: list[str], name: str
) -> tuple[pd.DataFrame, list[str] | None]:
    """The columns of distances, and the rows' ids if they have any."""
    first, wanted = table.columns[0], cells.tidy(str(id_column))
    matching = [column for column in table.columns if column == wanted]
    matching = matching or [column for column in table.columns if column.casefold() == wanted.casefold()]
    named = [column for column in table.columns if _ID_NAME.fullmatch(column)]
    extra = matching + named or ([first] if _holds_ids(table, first, keys) else [])
    found = [id_keys(labels(table, column)) for column in matching[:1] or extra] or [id_keys(table.index)]
    known = next((ids for ids in found[::-1] if _all_in(keys, ids)), found[-1])
    table = table.drop(columns=extra)
    if matching or not counts_rows(known):
        return table, known
    # Row names that only count, as pandas and R write them
    if known[0] != "0" or "0" in keys:
        return table, known if _all_in(keys, known) else None
    if _all_in(keys, known) and (extra or "file" not in origin.recall(table)):
        raise InputError(
            f"The rows of {name} are numbered from 0, and the locations' ids could count them from 0 or from 1. "
            f"Put the ids in a column {id_column!r}."
        )
    return table, None


def _column(table: pd.DataFrame, name: str) -> Array:
    """A column as floats. Unlike other numbers, a distance may be infinite."""
    column = table[name]
    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=float, na_value=np.nan)
    far = column.astype(str).str.fullmatch(r"\s*\+?inf(inity)?\s*", case=False, na=False).to_numpy(dtype=bool)
    rest = table[[name]].astype(object)
    rest.loc[far, name] = "0"
    return np.where(far, np.inf, numbers(rest, name))


def _holds_ids(table: pd.DataFrame, name: str, keys: list[str]) -> bool:
    """Whether a column holds ids, even if a few are wrong."""
    entries = id_keys(table[name])
    if len(set(entries)) == len(entries) and _all_in(keys, entries):
        return True
    if 2 * len(set(map(loose_key, keys)) & set(map(loose_key, entries))) <= len(keys):
        return False
    # Whole distances may happen to equal many ids, but then the other columns are whole too.
    others = table.drop(columns=name).select_dtypes("number")
    if all(map(str.isdigit, entries)):
        return bool((others % 1 > 0).any(axis=None))
    return not all(map(cells.is_number, entries))


def _all_in(keys: list[str], known: list[str]) -> bool:
    return set(map(loose_key, keys)) <= set(map(loose_key, known))


def _positions(keys: list[str], known: list[str] | None, size: int, name: str) -> list[int]:
    if known is None:
        numbered = [str(number + 1) for number in range(size)]
        if not set(keys) <= set(numbered) and len(keys) != size:
            raise InputError(
                f"{name} has {size} rows for {len(keys)} locations. Give it a row for each, or an index of their ids."
            )
        known = numbered if set(keys) <= set(numbered) else keys
        how = "in the order in which the locations first appear in the data"
        how = how if known == keys else "with the locations' ids as row numbers from 1"
        notices.note(
            f"The rows of {name} have no ids, so they were matched by position, {how}. To be sure of the "
            "match, add a column of the locations' ids."
        )
    if not set(keys) <= set(known) and all(len(set(map(loose_key, ids))) == len(ids) for ids in (keys, known)):
        spelled = {loose_key(key): key for key in keys}
        known = [spelled.get(loose_key(key), key) for key in known]
    position = {key: i for i, key in enumerate(known)}
    if len(position) < len(known):
        raise InputError(f"{name} lists location {next(k for k in known if known.count(k) > 1)!r} twice. Keep one.")
    for key in keys:
        if key not in position:
            raise InputError(f"{name} has no row for location {key!r}. Add one, or correct the id.")
    return [position[key] for key in keys]
