"""Spans of time, from a column of starts and a column of ends."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from ..._types import Array
from ...errors import InputError
from . import columns, origin
from .time_column import TimeColumn


def two_columns(argument: str, given: Any, whose: str) -> tuple[str, str]:
    if not (isinstance(given, tuple | list) and len(given) == 2 and all(isinstance(name, str) for name in given)):
        raise InputError(f"Give {argument}=(start, end), the names of two columns of the {whose}.")
    return given[0], given[1]


class Spans:
    """The two columns share one spelling, which is settled from both.

    Args:
        open_ended: whether an empty end means that the span has not ended. If not, it is an error.

    Attributes:
        fitted: each row's start and end, as numbers or as days since 1970. An open end is infinite.
    """

    def __init__(
        self, table: pd.DataFrame, names: tuple[str, str], date_format: str | None, open_ended: bool = False
    ) -> None:
        self.names, self._open_ended = [columns.require(table, name) for name in names], open_ended
        if np.any(gaps := columns.missing(table, self.names[0])):
            raise InputError(
                f"Column {self.names[0]!r} is empty on {origin.place(table, int(gaps.argmax()))}. Fill in the start. "
                "If it was before the study, any earlier time will do."
            )
        self._spelling = self._settle(table, date_format)
        self.are_dates = self._spelling.fitted.dtype.kind == "M"
        self.fitted = self.read(table)

    def _filled(self, table: pd.DataFrame) -> list[Array]:
        """The rows that should have a start, and those that should have an end."""
        everyone = np.ones(len(table), bool)
        return [everyone, ~columns.missing(table, self.names[1]) if self._open_ended else everyone]

    def _settle(self, table: pd.DataFrame, date_format: str | None) -> TimeColumn:
        parts = [(name, rows) for name, rows in zip(self.names, self._filled(table), strict=True) if rows.any()]
        both = " and ".join(dict.fromkeys(map(str, self.names)))
        stacked = pd.DataFrame({both: pd.concat([table[name][rows] for name, rows in parts], ignore_index=True)})
        stacked.attrs = table.attrs
        is_text = stacked[both].dtype.kind not in "mM" and not isinstance(stacked[both].dtype, pd.PeriodDtype)
        try:
            return TimeColumn(stacked, both, date_format if is_text else None)
        except InputError:
            for name, rows in parts:  # for an error that names the user's own column and row
                TimeColumn(origin.select(table, rows), name, date_format)
            raise InputError(
                f"Columns {self.names[0]!r} and {self.names[1]!r} do not spell their times in the same way. Write "
                "both as 2020-04-03, or both as numbers."
            ) from None

    def read(self, table: pd.DataFrame) -> Array:
        """The spans of any rows, with shape (rows, 2)."""
        spans = np.full((len(table), 2), np.inf)
        for side, (name, rows) in enumerate(zip(self.names, self._filled(table), strict=True)):
            if not rows.any():
                continue
            column = copy.copy(self._spelling)
            column.name = name
            times = column.read(origin.select(table, rows)).to_numpy()
            spans[rows, side] = (times - np.datetime64(0, "D")) / np.timedelta64(1, "D") if self.are_dates else times
        if np.any(reversed_ := spans[:, 1] < spans[:, 0]):
            row = int(reversed_.argmax())
            start, end = columns.id_keys(table[columns.require(table, name)].iloc[row] for name in self.names)
            raise InputError(
                f"On {origin.place(table, row)}, {self.names[1]!r} ({end}) is before {self.names[0]!r} ({start}), as "
                f"in {reversed_.sum():,} of the {len(table):,} rows. Correct them, and name the start's column first."
            )
        return spans

    def extent(self) -> str:
        """From the first start to the last end, in words."""
        first, last = self.fitted.min(), self.fitted.max()

        def spelled(time: float) -> str:
            return str(np.datetime64(int(np.floor(time)), "D")) if self.are_dates else f"{time:g}"

        return f"from {spelled(first)} {'on' if np.isinf(last) else f'to {spelled(last)}'}"
