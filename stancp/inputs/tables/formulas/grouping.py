"""The division of a table's rows into groups or strata, by the labels in one or more columns."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .... import notices
from ...._types import Array
from .. import cells
from ..columns import id_keys, labels, require

_MANY_FRACTIONS = 10


class Grouping:
    """The levels of a term (1 | g), or the strata.

    Attributes:
        name: such as "g" or "a:b".
        columns: those whose labels, taken together, give a row's level.
        codes: after `fit`, each row's position in `levels`.
        levels: after `fit`, the user's labels, in natural order or a categorical's own.
    """

    def __init__(self, columns: Iterable[str]) -> None:
        self.columns = list(dict.fromkeys(columns))
        self.name = ":".join(self.columns)
        self.codes: Array = np.zeros(0, dtype=int)
        self.levels = pd.Index([], name=self.name)
        self._keys = pd.Index([])

    def keys(self, table: pd.DataFrame) -> Array:
        """Each row's level, as text that matches across tables."""
        return _combined([_keys(labels(table, name)) for name in self.columns])

    def fit(self, table: pd.DataFrame) -> None:
        values = [labels(table, name) for name in self.columns]
        parts = [_keys(column) for column in values]
        for name, part in zip(self.columns, parts, strict=True):
            _warn_of_measurements(name, pd.unique(part))
        keys = _combined(parts)
        ranks = [_ranks(table[require(table, name)], column) for name, column in zip(self.columns, values, strict=True)]
        order = np.lexsort(ranks[::-1])
        first = order[~pd.Index(keys[order]).duplicated()]  # a row of each level
        self._keys = pd.Index(keys[first])
        self.codes = self._keys.get_indexer(keys)
        if len(parts) == 1:
            self.levels = pd.Index(values[0][first], name=self.name)
        else:
            plain = pd.Index([":".join(part[row] for part in parts) for row in first])
            self.levels = (plain if plain.is_unique else self._keys).rename(self.name)

    def find(self, table: pd.DataFrame) -> Array:
        """Each row's position in `levels`, or -1 for a new level."""
        return np.asarray(self._keys.get_indexer(self.keys(table)))

    def is_constant_within(self, other: "Grouping") -> bool:
        """Whether each of the other's levels lies wholly in one of these."""
        enclosing = np.zeros(len(other.levels), dtype=int)
        enclosing[other.codes] = self.codes
        return bool((enclosing[other.codes] == self.codes).all())

    def __repr__(self) -> str:
        return f"Grouping({self.name!r})"


def _keys(values: Array) -> Array:
    codes, distinct = pd.factorize(values)
    return np.array(id_keys(distinct), dtype=object)[codes]


def _combined(parts: list[Array]) -> Array:
    """Keys joined by colons. A colon within a key is escaped, so that different combinations stay different."""
    if len(parts) == 1:
        return parts[0]
    escaped = [[key.replace("\\", "\\\\").replace(":", "\\:") for key in part] for part in parts]
    return np.array([":".join(row) for row in zip(*escaped, strict=True)], dtype=object)


def _ranks(column: pd.Series, values: Array) -> Array:
    """Numbers that sort a column's rows: as a categorical does, by value, or with "h2" before "h10"."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.asarray(column.cat.codes)
    if values.dtype.kind != "O":
        return values
    in_order = sorted(pd.unique(values), key=_natural)
    return np.asarray(pd.Index(in_order).get_indexer(values))


def _natural(label: object) -> tuple[list[str | int], str]:
    pieces = re.split(r"(\d{1,100})", str(label))
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], str(label)


def _warn_of_measurements(name: str, keys: Array) -> None:
    fractions = [key for key in keys if (cells.number(key) or 0) % 1]
    if len(fractions) >= _MANY_FRACTIONS and 2 * len(fractions) > len(keys):
        notices.warn(
            f"Column {name!r} looks like measurements, such as {fractions[0]}, but each of its {len(keys):,} values "
            "is taken as the label of a group. If it is a measurement, make it a predictor, or group by a column of "
            "its bands."
        )
