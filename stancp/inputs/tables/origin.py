"""What a table remembers about its file, so that messages can point to the right line.

The record lives in `table.attrs`, which pandas carries through selections. It holds only plain JSON.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

_KEY = "stancp"


def recall(table: pd.DataFrame) -> dict[str, Any]:
    """The table's record.

    It may hold `file`, `sheet`, `unit`, `lines`, `marks`, `quoted`, `encoding`, `duplicates`, `codes` and `package`.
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


def row_name(table: pd.DataFrame, position: int) -> str:
    """How the user knows the row at a position: by its line or sheet row in a file, or its index label."""
    label = table.index[position]
    record = recall(table)
    if isinstance(label, int | np.integer):
        for run in reversed(record.get("lines", "").split()):
            row, line = map(int, run.split(":"))
            if row <= label:
                return f"{record['unit']} {line + label - row}"
    return f"row {label!r}" if isinstance(label, str) else f"row {label}"


def place(table: pd.DataFrame, position: int) -> str:
    """A row's name, followed by its file when it has one."""
    file = recall(table).get("file")
    return row_name(table, position) + (f" of {file}" if file else "")
