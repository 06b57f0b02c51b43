"""Values and tables as text."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.summaries import number

_HEADINGS = {"lower": "2.5%", "upper": "97.5%"}


@dataclass(frozen=True)
class Table:
    """The first `labels` cells of each row name it. `total` counts the rows, of which only the first may be here."""

    columns: list[str]
    rows: list[list[str]]
    labels: int
    total: int


def cell(value: Any) -> str:
    if isinstance(value, pd.Timestamp):
        return number(value)
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else number(value + 0.0)
    return str(value)


def table(frame: pd.DataFrame, most: int = 600) -> Table:
    shown = frame.iloc[:most]
    names = [] if isinstance(frame.index, pd.RangeIndex) else [name or "" for name in frame.index.names]
    rows = [list(map(cell, row)) for row in shown.itertuples(index=False)]
    if names:
        labels = shown.index.to_frame().itertuples(index=False)
        rows = [[*map(str, label), *row] for label, row in zip(labels, rows, strict=True)]
    return Table([_HEADINGS.get(name, str(name)) for name in (*names, *frame.columns)], rows, len(names), len(frame))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
