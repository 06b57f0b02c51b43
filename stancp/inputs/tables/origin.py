"""What a table remembers about its file, so that messages can point to the right line.

The record lives in `table.attrs`, which pandas carries through selections. It holds only plain JSON.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._types import Array

_KEY = "stancp"


def recall(table: pd.DataFrame) -> dict[str, Any]:
    """The table's record.

    It may hold `file`, `sheet`, `unit`, `lines`, `marks`, `quoted`, `encoding`, `duplicates`, `codes`, `package`,
    and the `positions` of the `kept` rows.
    """
    record = table.attrs.get(_KEY)
    return record if isinstance(record, dict) else {}


def remember(table: pd.DataFrame, **facts: Any) -> None:
    """Add facts to the table's record, without changing a record that other tables share."""
    table.attrs = {**table.attrs, _KEY: {**recall(table), **facts}}


def pack_lines(lines: Sequence[int]) -> str:
    """Each row's line number, as "row:line" for the start of each run of consecutive lines.

    Text, unlike a list, costs pandas nothing to copy at every operation.
    """
    starts = np.flatnonzero(np.diff(lines, prepend=-1) != 1).tolist()
    return " ".join(f"{row}:{lines[row]}" for row in starts)


def _unpack(lines: str, rows: Array | int) -> Array:
    """The numbers that `pack_lines` gave to these rows."""
    runs = np.array([run.split(":") for run in lines.split()], dtype=int)
    start, line = runs[np.searchsorted(runs[:, 0], rows, side="right") - 1].T
    return np.asarray(line + rows - start)


def _positions(table: pd.DataFrame) -> str:
    """The rows' packed positions in the table that was given, if its labels do not tell them apart."""
    record = recall(table)
    if record.get("kept") == len(table):
        return str(record["positions"])
    return "" if table.index.is_unique else "0:0"


def select(table: pd.DataFrame, keep: Array) -> pd.DataFrame:
    """A copy of the marked rows, which keep their names."""
    chosen = table.loc[keep].copy()
    if packed := _positions(table):
        remember(chosen, positions=pack_lines(_unpack(packed, np.flatnonzero(keep)).tolist()), kept=len(chosen))
    return chosen


def row_name(table: pd.DataFrame, position: int) -> str:
    """How the user knows the row at a position: by its line or sheet row in a file, or its index label.

    Where labels are shared, as after pd.concat, it is by its position from 0.
    """
    if packed := _positions(table):
        return f"row {_unpack(packed, position)} by position"
    label = table.index[position]
    record = recall(table)
    if isinstance(label, int | np.integer) and label >= 0 and record.get("lines"):
        return f"{record['unit']} {_unpack(record['lines'], int(label))}"
    return f"row {label!r}" if isinstance(label, str) else f"row {label}"


def place(table: pd.DataFrame, position: int) -> str:
    """A row's name, followed by its file when it has one."""
    file = recall(table).get("file")
    return row_name(table, position) + (f" of {file}" if file and not _positions(table) else "")
