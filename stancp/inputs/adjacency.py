"""Pairs of neighbours from an edge table or a matrix, held in a frame or in a file's cells."""

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._types import Array
from ..errors import InputError, InputWarning
from . import cells, grid, origin
from .areas import UNKNOWN, Areas, counts_rows
from .columns import complete_rows, id_keys, numbers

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
        warnings.warn(
            "The matrix makes every area a neighbour of every other. If it holds distances, give one with 1 "
            "for neighbours and 0 otherwise.",
            InputWarning,
            stacklevel=2,
        )
    return a[keep], b[keep]


def from_grid(content: grid.Grid, areas: Areas) -> Pairs:
    """The pairs in a file that holds a matrix or an edge table, with or without a header."""
    content = content.filled()
    if not content.rows:
        raise InputError(f"{content.facts['file']} is empty. It needs a pair of area ids on each line.")
    widest = max(map(len, content.rows))
    margin = next(j for j in range(widest) if any(any(row[j : j + 1]) for row in content.rows))
    content = grid.Grid([row[margin:] for row in content.rows], content.lines, content.facts)
    start = grid.header_position(content)
    rows = content.rows[start : grid.last_position(content, start)]
    first = [cell for cell in rows[0] if cell]
    if len(first) > 3 or areas.total <= 3:
        labelled = (areas.search(first[-areas.total :], header=True) != UNKNOWN).all()
        labelled = labelled and len(set(first)) >= min(len(first), areas.total)
        headed = labelled or counts_rows(first) or not all(map(cells.is_number, first[1:]))
        square = len(rows) == len(first) > 2 and not headed
        if square or (len(rows) == len(first) == 2 == areas.total and {*rows[0], *rows[1]} <= {"0", "1"}):
            return from_frame(_table(content, start, header=False), areas)
        if len(rows) - 1 in (len(first), len(first) - 1) and len(rows) > 3:
            if len(rows[0]) == len(rows) - 1 == len(rows[1]) - 1:  # no cell above the row labels
                content.rows[start] = ["", *rows[0]]
            return from_frame(_table(content, start, header=True), areas)

    # The edges begin at the first row that names an area, and the row above is their header.
    known = (i for i, row in enumerate(content.rows) if _names_areas(row, areas))
    begin = next(known, min(start + 1, len(content.rows)))
    while begin > start and all(map(cells.is_number, content.rows[begin - 1])):
        begin -= 1
    if begin < len(content.rows) - 1 and content.rows[begin] in (["0", "1"], ["", "0", "1"]):
        begin += bool((areas.search(["0"]) == UNKNOWN).all())  # the default header of pandas
    header = (
        begin > 0 and len(content.rows[begin - 1]) >= 2 and grid.count_filled(content.rows[begin - 1]) > 1
    )
    if header and begin > start + 1 and not content.rows[begin - 2][0].startswith("#"):
        gaps = np.diff(content.lines[start:begin])
        begin = begin if (gaps > 1).any() else start + 1  # rows of unknown ids are edges too
    return from_frame(_table(content, begin - header, header), areas)


def _names_areas(row: list[str], areas: Areas) -> bool:
    found = areas.search(row) != UNKNOWN
    return bool(found.any()) and tuple(cell.lower() for cell in row[-2:]) not in _ENDS[1:4]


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
    size, width = table.shape
    what = "the matrix" + (f" in {file}" if (file := origin.recall(table).get("file")) else "")
    names = list(table.columns[-size:])
    named = 2 * (areas.search(names, header=True) != UNKNOWN).sum() > len(names)
    plain = counts_rows(names)
    if width in (size, size + 1) and (size > 3 or (named or plain) and _is_small_matrix(table, areas)):
        if width > size:
            labels: list[Any] | None = list(table.iloc[:, 0])
        else:
            labels = None if isinstance(table.index, pd.RangeIndex) else list(table.index)
        return _labelled_matrix(table, labels, names, areas, what)
    if width > 3 and (named or width in (areas.total, areas.total + 1)) and size < width + 2:
        raise InputError(f"There are {size} rows and {width} columns in {what}. Give one of each per area.")
    return _edge_table(table, areas)


def _is_small_matrix(table: pd.DataFrame, areas: Areas) -> bool:
    """Whether a table of up to three rows is a matrix, and not as many edges."""
    values = table.iloc[:, -len(table) :]
    if len(table) != areas.total or not all(dtype.kind in "biuf" for dtype in values.dtypes):
        return False
    return len(table) == 3 or bool(values.isin([0, 1]).all(axis=None))


def _labelled_matrix(
    table: pd.DataFrame, labels: list[Any] | None, names: list[Any], areas: Areas, what: str
) -> Pairs:
    def unlabelled(ids: Sequence[Any] | None) -> bool:
        return ids is None or (counts_rows(ids) and (areas.search(ids) == UNKNOWN).any())

    rows = None if unlabelled(labels) else areas.match(labels or [], f"the rows of {what}")
    # Row labels that equal the column names but for R's respelling need no second match.
    respelled = labels is not None and _letters(labels) == _letters(names)
    if rows is not None and (respelled or unlabelled(names)):
        columns = rows
    elif unlabelled(names):
        columns = areas.in_order(len(names), what)
    else:
        columns = areas.match(names, f"the columns of {what}", header=True)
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
    table = table.set_axis([f"{name}" for name in id_keys(table.columns)], axis=1)
    if table.columns.has_duplicates:
        table.columns = [f"{name} ({j + 1})" for j, name in enumerate(table.columns)]
    ends = _end_columns(table, areas)
    weights = [name for name in table.columns if name not in ends and _WEIGHT.fullmatch(name)]
    if weights:
        table = table[numbers(table, weights[0]) != 0]
    # An island is often listed with nothing beside it.
    table = table[
        table[ends[1]].notna().to_numpy() | (areas.search(table[ends[0]]) == UNKNOWN) | _paired(table, ends)
    ]
    try:
        complete_rows(table, ends, dropna=False)
    except InputError as error:
        raise InputError(f"{str(error).partition('. Fill')[0]}. Each edge needs two area ids.") from None

    def where(name: str) -> Callable[[int], str]:
        return lambda position: f"in the neighbours' column {name!r}, on {origin.place(table, position)},"

    return areas.find(list(table[ends[0]]), where(ends[0])), areas.find(list(table[ends[1]]), where(ends[1]))


def _paired(table: pd.DataFrame, ends: list[str]) -> Array:
    """Which rows start from an area that has a neighbour in some row, and so is no island."""
    whole = table[ends].dropna()
    linked = {*id_keys(whole[ends[0]]), *id_keys(whole[ends[1]])}
    return np.array([key in linked for key in id_keys(table[ends[0]])], dtype=bool)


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
