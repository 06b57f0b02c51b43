"""A long table of sites and times, as a panel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._types import Array
from ...errors import InputError
from ..tables import columns
from ..tables.time_column import TimeColumn
from .geometry import Space, distinct


class Panel:
    """Sites in sorted order and times in increasing order, so that the order of the rows does not matter.

    Attributes:
        times: as numbers; dates are days since `origin`.
        labels: the same times as the user gave them.
        site, when: each row's position in `sites` and `times`.
    """

    def __init__(self, table: pd.DataFrame, space: Space, time: str, date_format: str | None) -> None:
        self._column = TimeColumn(table, time, date_format)
        given, self.origin = self._column.fitted, self._column.origin
        self.times, self.labels, self.when = self._column.distinct()
        points, site = distinct(space.points(table))
        order = np.lexsort(points.T)
        self.sites, self.site = points[order], np.argsort(order)[site]
        cell = pd.Index(self.when * len(self.sites) + self.site)
        is_repeat = cell.duplicated()
        if is_repeat.any():
            row = int(np.argmax(is_repeat))
            raise InputError(
                f"Two rows, {columns.row_name(table, int(np.argmax(cell == cell[row])))} and "
                f"{columns.row_name(table, row)}, are for one site, {tuple(self.sites[self.site[row]].tolist())}, and "
                f"one time, {given.iloc[row]} (column {time!r}). Keep one, or average them."
            )
        self._column.check_order(self.site)
        if len(self.times) < 3:
            raise InputError(f"Column {time!r} has {len(self.times)} distinct time(s). A change needs at least 3.")

    def to_numbers(self, values: Any) -> Array:
        """Times, given as the data's are, as numbers."""
        if not np.size(values):
            return np.empty(0)
        return self.times_of(pd.DataFrame({self._column.name: np.atleast_1d(values)}))

    @property
    def period(self) -> str | None:
        """What the times were taken to be, such as "iso_week", if the user did not say."""
        return self._column.guessed

    def to_labels(self, numbers: Any) -> Any:
        return numbers if self.origin is None else self.origin + pd.to_timedelta(numbers, unit="D").round("ms")

    def times_of(self, table: pd.DataFrame) -> Array:
        return self._column.numbers(table)

    def weights(self, given: Any) -> Array:
        """Prior weights of the change times: one for each in order, or by time, with 0 for those left out."""
        if given is None:
            return np.full(len(self.times), 1 / len(self.times))
        if isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(len(self.times))):
            given = given.to_dict()
        try:
            values = np.array(list(given.values()) if isinstance(given, Mapping) else given, dtype=float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if isinstance(given, Mapping) and values.size:
            position = pd.Index(self.times).get_indexer(self.to_numbers(list(given)))
            if np.any(position < 0):
                raise InputError(
                    f"change_weights has {list(given)[position.argmin()]!r}, which is no time in the data."
                )
            values = np.bincount(position, values, len(self.times))
        if values.shape != self.times.shape or not (np.all(values >= 0) and 0 < values.sum() < np.inf):
            raise InputError(
                f"change_weights needs a weight of 0 or more for each of the {len(self.times)} times, in order, and "
                "not all 0. The last is for no change. A dict by time also works."
            )
        return np.asarray(values / values.sum())
