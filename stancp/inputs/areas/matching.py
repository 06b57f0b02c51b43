"""Match the ids in a description of neighbours to the areas in the data."""

import difflib
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..._types import Array
from ...errors import InputError, InputWarning
from ..tables.columns import id_keys

DROPPED = -1
UNKNOWN = -2


class Areas:
    """The data's areas. Look-ups give positions in `ids`, or DROPPED for an area that `dropna` removed."""

    def __init__(self, ids: Iterable[Any], order: Iterable[Any] | None = None):
        self.keys = id_keys(ids)
        self._order = None if order is None else id_keys(order)
        self._positions = dict.fromkeys(self._order or (), DROPPED)
        self._positions.update({key: position for position, key in enumerate(self.keys)})
        self.total = len(self._positions)
        # Spreadsheets drop leading zeros, and R puts an X before a column name that starts with a digit.
        loose = {loose_key(key): position for key, position in self._positions.items()}
        self._loose = loose if len(loose) == self.total else {}

    def search(self, values: Iterable[Any], header: bool = False) -> Array:
        """Each id's position, or UNKNOWN."""

        def find(key: str) -> int:
            if key in self._positions:
                return self._positions[key]
            return self._loose.get(loose_key(key.removeprefix("X") if header else key), UNKNOWN)

        return np.array([find(key) for key in id_keys(values)], dtype=np.int64)

    def find(self, values: Sequence[Any], where: str | Callable[[int], str], header: bool = False) -> Array:
        """Each id's position. `where` describes the ids, or the one at a position, for messages."""
        positions = self.search(values, header)
        unknown = np.flatnonzero(positions == UNKNOWN).tolist()
        if not unknown:
            return positions
        keys = list(dict.fromkeys(id_keys(values[i] for i in unknown)))
        place = where if isinstance(where, str) else where(unknown[0])
        message = f"The id {keys[0]!r} {place} is not an area in the data"
        message += f", nor are {listed(keys[1:])}." if len(keys) > 1 else "."
        near = difflib.get_close_matches(keys[0], self.keys, n=1, cutoff=0.8)
        if near and not keys[0].isdigit():
            message += f" Did you mean {near[0]!r}?"
        raise InputError(f"{message} Correct or remove it. The data's ids are {listed(self.keys)}.")

    def cover(self, positions: Array, what: str) -> None:
        """Refuse a description that should list every area but leaves some out."""
        absent = np.setdiff1d(np.arange(len(self.keys)), positions)
        if len(absent):
            names = listed([self.keys[i] for i in absent])
            raise InputError(f"Some areas in the data are not in {what}: {names}. Add them, or drop their rows.")

    def in_order(self, size: int, what: str) -> Array:
        """The positions of rows that have no ids, and so follow the areas' order of first appearance."""
        if self._order is not None and size == len(self._order):
            return self.search(self._order)
        if size == len(self.keys):
            return np.arange(size)
        cause = " after dropping rows" if self.total > len(self.keys) else ""
        raise InputError(
            f"There are {size} unlabelled areas in {what}, but {len(self.keys)} in the data{cause}. "
            "Label them with the area ids, or give one for each area in order of first appearance."
        )

    def match(self, ids: Sequence[Any], what: str, header: bool = False, warn: bool = True) -> Array:
        """The positions of a full list of areas: by id or, if the ids only count the rows, by order."""
        positions = self.search(ids, header)
        if (positions == UNKNOWN).any() and len(ids) in (len(self.keys), self.total) and counts_rows(ids):
            if warn:
                warnings.warn(
                    f"The ids in {what} are row numbers, not the data's ids, so areas are matched in order "
                    "of first appearance. Use the area ids there to be sure of the match.",
                    InputWarning,
                    stacklevel=2,
                )
            return self.in_order(len(ids), what)
        positions = self.find(ids, f"in {what}", header)
        kept, counts = np.unique(positions[positions >= 0], return_counts=True)
        if (counts > 1).any():
            raise InputError(f"The id {self.keys[kept[counts.argmax()]]!r} is in {what} twice. Keep one.")
        self.cover(positions, what)
        return positions


def counts_rows(ids: Sequence[Any]) -> bool:
    """Whether ids run 0, 1, 2, ... or 1, 2, 3, ..., or like R's default names V1, V2, V3, ..."""
    keys = id_keys(ids)
    styles = (("", 0), ("", 1), ("V", 1), ("X", 1))
    return any(keys == [f"{prefix}{start + i}" for i in range(len(keys))] for prefix, start in styles)


def listed(keys: Sequence[str]) -> str:
    """The first few ids, for a message."""
    more = f" and {len(keys) - 5} more" if len(keys) > 5 else ""
    return ", ".join(map(repr, keys[:5])) + more


def loose_key(key: str) -> str:
    """An id without the leading zeros that a spreadsheet drops."""
    return key.lstrip("0") or "0" if key.isdigit() else key
