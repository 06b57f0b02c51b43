"""Pairs of neighbours from an edge table or a matrix, held in a frame or in a file's cells."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ... import notices
from ..._types import Array
from ...errors import InputError
from ..tables import cells, grid, origin
from ..tables.columns import complete_rows, id_keys, numbers
from ..tables.ids import counts_rows
from ..tables.margins import count_filled
from .matching import UNKNOWN, Areas
from .nearest import from_nearest

Pairs = tuple[Array, Array]
_WEIGHT = re.compile(r"w|weights?|wij|adjacent", re.IGNORECASE)
_ROW_NAMES = re.compile(r"(unnamed: \d+)?|index|row|\.\.\.1", re.IGNORECASE)
_ENDS = (("a", "b"), ("from", "to"), ("source", "target"), ("focal", "neighbor"), ("i", "j"))


def from_matrix(matrix: Any, rows: Array, columns: Array) -> Pairs:
    """The areas of a dense or sparse matrix's positive entries, given the area of each row and column."""
    entries = sparse.coo_array(matrix, dtype=float)
    a, b = rows[entries.row], columns[entries.col]
    bad = ((entries.data < 0) | np.isinf(entries.data)) & (a != b)
    if bad.any():
        k = np.argmax(bad)
        raise InputError(
            f"The neighbour matrix has {entries.data[k]:g} in row {entries.row[k] + 1}, column "
            f"{entries.col[k] + 1}, counting from 1. Use a positive weight for neighbours and 0 otherwise."
        )
    keep = (entries.data > 0) & (a != b)
    if len(rows) > 4 and keep.sum() == len(rows) * (len(rows) - 1):
        notices.warn(
            "The matrix makes every area a neighbour of every other. If it holds distances, give one with 1 "
            "for neighbours and 0 otherwise."
        )
    return a[keep], b[keep]


def from_grid(content: grid.Grid, areas: Areas) -> Pairs:
    """The pairs in a file that holds a matrix or an edge table, with or without a header."""
    content = content.filled()
    table = pd.DataFrame()
    if content.rows:
        margin = min(next(j for j, cell in enumerate(row) if cell) for row in content.rows)
        content = grid.Grid([row[margin:] for row in content.rows], content.lines, content.facts)
        start = grid.header_position(content)
        matrix = _matrix_in(content, start, areas)
        table = _edges_in(content, start, areas) if matrix is None else matrix
    if table.empty:
        raise InputError(f"{content.facts['file']} lists no neighbours. It needs a pair of ids on each line.")
    return from_frame(table, areas)


def _matrix_in(content: grid.Grid, start: int, areas: Areas) -> pd.DataFrame | None:
    """The matrix that begins at a row of a grid, or None if the grid does not hold one."""
    rows = content.rows[start : grid.last_position(content, start)]
    first = [cell for cell in rows[0] if cell]
    if len(first) <= 3 < areas.total or len(rows) < 2:
        return None
    if areas.total == 2 == len(rows) == len(first) and {*rows[0], *rows[1]} <= {"0", "1"}:
        return _table(content, start, header=False)
    found = set(areas.search(first, header=True).tolist()) - {UNKNOWN}
    by_id = len(found) > max(2, len(first) / 2)
    if not (by_id or counts_rows(first) or not all(map(cells.is_number, first[1:]))):
        is_matrix = len(rows) == len(first) > 2 or len(first) == areas.total > 3
        return _table(content, start, header=False) if is_matrix else None
    if not by_id and (len(rows) <= 3 or len(rows) - len(first) not in (0, 1)):
        return None
    if len(rows[0]) == len(rows) - 1 == len(rows[1]) - 1:  # no cell above the row labels
        content.rows[start] = ["", *rows[0]]
    return _table(content, start, header=True)


def _edges_in(content: grid.Grid, start: int, areas: Areas) -> pd.DataFrame:
    """The edge table in a grid. The first row that names an area shows where titles and header end."""
    rows = content.rows
    begin = next((i for i, row in enumerate(rows) if (areas.search(row) != UNKNOWN).any()), start + 1)
    while start < begin < len(rows) and all(map(cells.is_number, rows[begin - 1])):
        begin -= 1
    top = rows[begin] if begin < len(rows) else []
    if top in (["0", "1"], ["", "0", "1"]) and (not top[0] or areas.search(["0"])[0] == UNKNOWN):
        begin += 1  # the default header of pandas
    elif tuple(top) in _ENDS and not any(set(row) == set(top) for row in rows[begin + 1 :]):
        raise InputError(
            f"The names {top[0]!r} and {top[1]!r} on {content.place(begin)} could be a header or two areas. "
            "Start the file with the header from,to."
        )
    elif begin > start + 1 and not any(_is_preamble(content, i) for i in range(start, begin - 1)):
        begin = start + 1  # rows of unknown ids are edges too
    header = begin > 0 and count_filled(rows[begin - 1]) > 1
    return _table(content, begin - header, header)


def _is_preamble(content: grid.Grid, i: int) -> bool:
    row = content.rows[i]
    spaced = content.lines[i + 1] > content.lines[i] + 1
    return spaced or row[0].startswith("#") or row[0].endswith(":") or count_filled(row) < 2


def _table(content: grid.Grid, start: int, header: bool) -> pd.DataFrame:
    """The grid from a row on. Without a header, its columns are numbered."""
    rows, lines = content.rows[start:], content.lines[start:]
    if not header:
        rows, lines = [[f"V{j + 1}" for j in range(max(map(grid.extent, rows)))], *rows], [0, *lines]
    return grid.to_table(grid.Grid(rows, lines, content.facts), start=0)


def from_frame(table: pd.DataFrame, areas: Areas) -> Pairs:
    """The pairs in a frame that holds a matrix or an edge table."""
    if not len(table):
        return np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)
    numbered = [name for name in table.columns if not _ROW_NAMES.fullmatch(str(name))]
    if counts_rows(numbered) and (pairs := from_nearest(table[numbered].to_numpy(), areas)):
        return pairs
    table = _labels_first(table, areas)
    size, width = table.shape
    what = "the matrix" + (f" in {file}" if (file := origin.recall(table).get("file")) else "")
    columns = list(table.columns)
    is_area = areas.search(columns, header=True) != UNKNOWN
    like_matrix = 2 * is_area.sum() > width or counts_rows(columns[-size:])
    like_matrix = like_matrix and size < 2 * width
    if width > 3 and (like_matrix or size in (len(areas.keys), areas.total) and width - size in (0, 1)):
        has_labels = _starts_with_labels(table, areas) or (width == size + 1 and not is_area[0])
        has_labels = has_labels and not (counts_rows(columns) and width == areas.total)
        if width - has_labels != size:
            raise InputError(
                f"There are {size} rows and {width - has_labels} columns in {what}. Give one of each for "
                "every area or, for an edge table, name the two columns of ids 'from' and 'to'."
            )
    elif not (like_matrix and width - size in (0, 1) and _is_small_matrix(table, areas)):
        return _edge_table(table, areas)
    if width > size:
        names = [f"V{j}" for j in range(1, width)] if counts_rows(columns) else columns[1:]
        return _labelled_matrix(table, list(table.iloc[:, 0]), names, areas, what)
    labels = None if isinstance(table.index, pd.RangeIndex) else list(table.index)
    return _labelled_matrix(table, labels, columns, areas, what)


def _labels_first(table: pd.DataFrame, areas: Areas) -> pd.DataFrame:
    """A matrix with its row labels moved to the first column, and without other columns of text."""
    is_area = areas.search(table.columns, header=True) != UNKNOWN
    if is_area.sum() < 3:
        return table
    others = np.flatnonzero(~is_area).tolist()
    counts = {j: len(set(areas.search(table.iloc[:, j]).tolist()) - {UNKNOWN}) for j in others}
    label = max(others, key=counts.__getitem__, default=None)
    if label is None or counts[label] <= max(2, len(table) / 2):
        return table
    numeric = [j for j in others if j != label and table.dtypes.iloc[j].kind in "biuf"]
    return table.iloc[:, [label, *sorted([*numeric, *np.flatnonzero(is_area)])]]


def _starts_with_labels(table: pd.DataFrame, areas: Areas) -> bool:
    found = set(areas.search(table.iloc[:, 0]).tolist()) - {UNKNOWN}
    return len(found) > max(3, len(table) / 2)


def _is_small_matrix(table: pd.DataFrame, areas: Areas) -> bool:
    """Whether a table of up to three rows is a matrix, and not as many edges."""
    values = table.iloc[:, -len(table) :]
    if len(table) != areas.total or not all(dtype.kind in "biuf" for dtype in values.dtypes):
        return False
    return len(table) == 3 or bool(values.isin([0, 1]).all(axis=None))


def _labelled_matrix(table: pd.DataFrame, labels: list[Any] | None, names: list[Any], areas: Areas, what: str) -> Pairs:
    def unlabelled(ids: Sequence[Any] | None) -> bool:
        return ids is None or (counts_rows(ids) and (areas.search(ids) == UNKNOWN).any())

    sure = not unlabelled(names)
    rows = None if unlabelled(labels) else areas.match(labels or [], f"the rows of {what}", sure=sure)
    # Row labels that equal the column names but for R's respelling need no second match.
    respelled = labels is not None and _letters(labels) == _letters(names)
    if rows is not None and (respelled or unlabelled(names)):
        columns = rows
    elif unlabelled(names):
        columns = areas.in_order(len(names), what)
    else:
        columns = areas.match(names, f"the columns of {what}", header=True, sure=True)
    values = table.iloc[:, -len(names) :].set_axis(id_keys(names), axis=1)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in values.dtypes):
        matrix = values.to_numpy(dtype=float)
    else:
        matrix = np.column_stack([numbers(values, name, allow_missing=True) for name in values.columns])
    return from_matrix(matrix, columns if rows is None else rows, columns)


def _letters(ids: Sequence[Any]) -> list[str]:
    return [re.sub(r"[\W_]", ".", key) for key in id_keys(ids)]


def _edge_table(table: pd.DataFrame, areas: Areas) -> Pairs:
    if table.shape[1] < 2 and table.index.nlevels == 2:
        table = table.reset_index()
    table = table.set_axis(id_keys(table.columns), axis=1)
    if table.columns.has_duplicates:
        table.columns = [f"{name} ({j + 1})" for j, name in enumerate(table.columns)]
    ends = _end_columns(table, areas)
    weights = [name for name in table.columns if name not in ends and _WEIGHT.fullmatch(name)]
    if weights:
        table = table[numbers(table, weights[0]) != 0]
    try:
        complete_rows(table, ends, dropna=False)
    except InputError as error:
        raise InputError(f"{str(error).partition('. Fill')[0]}. Each edge needs two area ids.") from None

    def where(name: str) -> Callable[[int], str]:
        return lambda position: f"in the neighbours' column {name!r}, on {origin.place(table, position)},"

    return areas.find(list(table[ends[0]]), where(ends[0])), areas.find(list(table[ends[1]]), where(ends[1]))


def _end_columns(table: pd.DataFrame, areas: Areas) -> list[str]:
    """The two columns that hold the ids, among row numbers, weights and other attributes."""
    names = list(table.columns)
    if len(names) == 2:
        return names
    folded = {name.lower(): name for name in names}
    for first, second in _ENDS:
        if first in folded and second in folded:
            return [folded[first], folded[second]]
    names = [name for name in names if not (_WEIGHT.fullmatch(name) or _ROW_NAMES.fullmatch(name))]
    if len(names) > 2:
        names = [name for name in names if (areas.search(table[name]) != UNKNOWN).mean() > 0.5]
    if len(names) > 2:
        names = [name for name in names if table[name].nunique() > 1]
    if len(names) != 2:
        raise InputError(
            "`neighbors` must have two columns of area ids, or be a square matrix. Name the two columns "
            f"'from' and 'to'. It has: {', '.join(table.columns[:20])}."
        )
    return names
