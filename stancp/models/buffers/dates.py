"""Sources with dates: one counts for a row only if it was active at some time in the row's window.

Any overlap counts in full, and a week or a month stands for its first day. A source that reopens takes a row for each
period, and counts twice in a window that overlaps both. A location becomes the rows that share a place and a window.
`radius_formula` needs one window at each location; `location=` ids can tell apart rows at one place.
"""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..._types import Array
from ...errors import InputError
from ...inputs.space.sites import Sites
from ...inputs.tables import origin
from ...inputs.tables.columns import require, row_name
from ...inputs.tables.files import read_table
from ...inputs.tables.spans import Spans, two_columns

if TYPE_CHECKING:
    from .model import Buffers


class Dates:
    """Attributes:
    table: the sources' columns of times as they were given, which a saved fit keeps.
    active, window: the sources' spans, and the rows'.
    """

    def __init__(self, model: Buffers, active: Any, window: tuple[str, str], date_format: str | None) -> None:
        self.table = _sources_columns(model, active)
        names = self.table.columns[0], self.table.columns[-1]
        self.active = Spans(self.table, names, date_format, open_ended=True)
        self.window = Spans(model.data, window, date_format)
        if self.active.are_dates != self.window.are_dates:
            dates, numbers = ("active", "window") if self.active.are_dates else ("window", "active")
            raise InputError(
                f"The columns of {dates}= were read as dates, and those of {numbers}= as plain numbers. Write both as "
                "dates, such as 2020-04-03, or both as numbers. If the digits spell weeks or months, give date_format=."
            )

    def overlap(self, windows: Array, sources: Array) -> Array:
        """Whether each of these sources was active in the window beside it. Both ends count."""
        start, end = self.active.fitted[sources].T
        return (start <= windows[:, 1]) & (end >= windows[:, 0])


def _sources_columns(model: Buffers, active: Any) -> pd.DataFrame:
    """With a row for each source. It has one column if that was named as both start and end."""
    sources = model.sources
    if not isinstance(active, pd.DataFrame | dict | str | os.PathLike):
        names = two_columns("active", active, "sources")
        if sources is None or sources.table is None:
            raise InputError(
                "active= names columns, but the sources are not a table. Give it a table or file of two columns, the "
                "start and the end, with a row for each source or column of distances=, in order."
            )
        return sources.table[list(dict.fromkeys(require(sources.table, name) for name in names))]
    if isinstance(active, str) and sources and sources.table is not None and active in sources.table:
        two_columns("active", active, "sources")
    table = read_table(active, "active")
    size = len(sources) if sources else model.arguments["distances"].shape[1] - 1
    if sources and len(table) == len(sources.kept) != size:
        table = origin.select(table, sources.kept)
    if len(table) != size or table.shape[1] > 2:
        raise InputError(
            f"active= has {len(table):,} rows and {table.shape[1]} columns. It needs a row for each of the {size:,} "
            "sources, in order, and only their start and end."
        )
    return table


def require_one_window_each(model: Buffers, places: Sites) -> None:
    """For a spatial radius, which belongs to a place. The programs give each location its own."""
    if len(model.sites) == len(places):
        return
    first_at_the_place = places.first_row[places.of_row]
    row = int((model.sites.of_row != model.sites.of_row[first_at_the_place]).argmax())
    apart = " Or, to let each window have a radius of its own, give location= a column of ids that tells them apart."
    raise InputError(
        f"radius_formula= gives each location one radius, and needs one window there, but "
        f"{row_name(model.data, first_at_the_place[row])} and {row_name(model.data, row)} share a location and differ "
        f"in their windows. Leave out radius_formula= to estimate one radius for all.{apart if model.sources else ''}"
    )
