"""Tables out, for people who open them in a spreadsheet."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from ... import atomic

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")  # what a spreadsheet would run


def write_table(table: pd.DataFrame, path: Path) -> None:
    text = as_csv(table)
    atomic.write(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))  # Excel needs the mark for accents


def as_csv(table: pd.DataFrame) -> str:
    """A CSV in which text stays text: a label that looks like a formula gets a leading apostrophe."""
    if not table.index.equals(pd.RangeIndex(len(table))):
        names = [name or ("row" if table.index.dtype.kind in "iu" else "name") for name in table.index.names]
        table = table.reset_index(names=names, allow_duplicates=True)
    table = table.rename(columns=_as_text).apply(
        lambda column: column if column.dtype.kind in "fiubM" else column.map(_as_text)
    )
    return table.to_csv(index=False, lineterminator="\n")


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
