"""Match the ids in a description of neighbours to the areas in the data."""

import difflib
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._types import Array
from ...errors import InputError
from ..tables.columns import id_keys
from ..tables.ids import counts_rows, loose_key

DROPPED = -1
UNKNOWN = -2


_WAYS = {"id": "by the data's ids", "index": "by the data's index", "order": "by position"}


@dataclass(frozen=True)
class Match:
    """How a full list of areas was matched to the data. The ways are "id", "index" and "order"."""

    what: str
    way: str
    rivals: list[str]  # other ways that fit, and would give other neighbours
    numbered: bool = False  # the list has labels, but they only count its rows
    sure: bool = False  # the list says that its labels are ids


class Areas:
    """The data's areas. Look-ups give positions in `ids`, or DROPPED for an area that `dropna` removed.

    `index` holds each area's label in the data's index, and `prefer` is the way to match where several fit.

    Attributes:
        matches: how each full list of areas was matched.
        remarks: sentences for the user, and whether each is a warning.
    """

    def __init__(
        self, ids: Iterable[Any], order: Iterable[Any] | None = None, index: Iterable[Any] = (), prefer: str = ""
    ):
        self.keys = id_keys(ids)
        self.matches: list[Match] = []
        self.remarks: dict[str, bool] = {}
        self._order = None if order is None else id_keys(order)
        self._index = {label: position for position, label in enumerate(id_keys(index))}
        self._prefer = prefer
        self._positions = dict.fromkeys(self._order or (), DROPPED)
        self._positions.update({key: position for position, key in enumerate(self.keys)})
        self.all_keys = list(self._positions)
        self.total = len(self._positions)
        # Spreadsheets drop leading zeros, and R puts an X before a column name that starts with a digit.
        loose = {loose_key(key): position for key, position in self._positions.items()}
        self._loose = loose if len(loose) == self.total else {}

    def search(self, values: Iterable[Any], header: bool = False) -> Array:
        """Each id's position, or UNKNOWN."""

        def find(key: str) -> int:
            if key in self._positions:
                return self._positions[key]
            if header:  # R's name for the column 100000 is X1e.05
                key = id_keys([re.sub(r"(?<=\d)e\.(?=\d\d$)", "e+", key.removeprefix("X"))])[0]
            return self._loose.get(loose_key(key), UNKNOWN)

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
        if size not in (len(self.keys), self.total):
            cause = " after dropping rows" if self.total > len(self.keys) else ""
            raise InputError(
                f"There are {size} unlabelled areas in {what}, but {len(self.keys)} in the data{cause}. "
                "Label them with the area ids, or give one for each area in order of first appearance."
            )
        ways = {"order": self._by_order(size)}
        for first in (0, 1):
            numbers = range(first, first + size)
            if (found := self.by_index(numbers)) is not None:
                ways.setdefault("index", found)
            if (found := self.search(numbers)).min() != UNKNOWN:
                ways.setdefault("id", found)
        return self._choose(ways, what)

    def match(self, ids: Sequence[Any], what: str, header: bool = False, sure: bool = False) -> Array:
        """The positions of a full list of areas: by id, by the data's index or, if the ids only count, by order."""
        ways, numbered = {}, counts_rows(ids)
        if (self.search(ids, header) != UNKNOWN).all():
            ways["id"] = self._by_id(ids, what, header)
        if (found := self.by_index(ids)) is not None:
            ways["index"] = found
        if numbered and len(ids) in (len(self.keys), self.total):
            ways["order"] = self._by_order(len(ids))
            if np.array_equal(ways["order"], ways.get("index", [])):
                del ways["index"]  # an index that only counts is no label
        if not ways:
            return self._by_id(ids, what, header)
        return self._choose(ways, what, numbered, "id" in ways and (sure or not numbered))

    def by_index(self, labels: Sequence[Any]) -> Array | None:
        """The positions of a full list of the labels in the data's index, or None if it is not one."""
        found = np.array([self._index.get(key, DROPPED) for key in id_keys(labels)])
        whole = np.array_equal(np.sort(found[found >= 0]), np.arange(len(self.keys)))
        return found if whole and len(found) in (len(self.keys), self.total) else None

    def _by_order(self, size: int) -> Array:
        return np.arange(size) if size == len(self.keys) else self.search(self.all_keys)

    def _by_id(self, ids: Sequence[Any], what: str, header: bool) -> Array:
        positions = self.find(ids, f"in {what}", header)
        kept, counts = np.unique(positions[positions >= 0], return_counts=True)
        if (counts > 1).any():
            raise InputError(f"The id {self.keys[kept[counts.argmax()]]!r} is in {what} twice. Keep one.")
        self.cover(positions, what)
        return positions

    def _choose(self, ways: dict[str, Array], what: str, numbered: bool = False, sure: bool = False) -> Array:
        way = self._prefer if self._prefer in ways else next(iter(ways))
        rivals = [other for other, found in ways.items() if not np.array_equal(found, ways[way])]
        self.matches.append(Match(what, way, rivals, numbered, sure))
        return ways[way]

    def say(self, sentence: str, warn: bool = False) -> None:
        self.remarks[sentence] = warn

    def pair(self, positions: Array) -> str:
        """Two areas' ids, for a message."""
        return " and ".join(repr(self.keys[i]) for i in positions)

    def explain_matches(self, confirmed: bool) -> None:
        """Say how areas were matched, unless plainly by id. Polygons may have `confirmed` the match."""
        for match in self.matches:
            if not match.rivals and match.way == "id":
                continue
            sentence = f"The areas in {match.what} were matched {_WAYS[match.way]}"
            if match.way == "order":
                sentence += ", in the order of the data's rows"
                sentence += ", since their ids are row numbers" * match.numbered
            if confirmed:
                self.say(f"{sentence}. The polygons bear this out.")
            elif match.rivals:
                self.say(
                    f"{sentence}. Taken as row numbers from before or after a sort, they could also be matched "
                    f"{_WAYS[match.rivals[0]]}, which gives other neighbours. To be sure, give a table of pairs of "
                    "ids, or polygons in shapes= to check against.",
                    warn=not match.sure,
                )
            elif match.way == "order":
                self.say(f"{sentence}. Use the area ids there to be sure of the match.", warn=match.numbered)
            else:
                self.say(f"{sentence}.")


def listed(keys: Sequence[str]) -> str:
    """The first few ids, for a message."""
    more = f" and {len(keys) - 5} more" if len(keys) > 5 else ""
    return ", ".join(map(repr, keys[:5])) + more
