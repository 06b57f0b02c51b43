"""Buffers' locations and sources: from coordinates, or from ids and tables of distances."""

import copy
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..._types import Array
from ...errors import InputError
from .. import arguments
from ..tables.columns import complete_rows, id_keys, labels, require, row_name
from .geometry import Space, distinct, match
from .matrices import read_distances

MOST_PAIRS = 5_000_000


class Sites:
    """The distinct locations of a table, in order of first appearance.

    With `by_place`, the coordinates define a location, and ids, where there are any, only split one further.

    Attributes:
        of_row: each row's location.
        first_row: each location's first row.
        ids, points: what the locations are called and where they are, if that is known.
        windows: each location's start and end, if they are `by_window`.
    """

    def __init__(self, table: pd.DataFrame, space: Space | None, location: str | None, by_place: bool = False) -> None:
        self.table = table
        self.ids = self.points = given = None
        self.windows: Array | None = None
        points = space.points(table) if space else None
        if by_place:
            with suppress(InputError):
                given = table[require(table, location)].to_numpy()
        elif location is not None:
            given = labels(table, require(table, location))
        if given is None:
            self.of_row = distinct(points)[1]
        else:
            codes = pd.factorize(np.array(id_keys(given)))[0]
            self.of_row = distinct(np.column_stack([np.asarray(points), codes]))[1] if by_place else codes
        self.first_row = np.unique(self.of_row, return_index=True)[1]
        if given is not None:
            self.ids = given[self.first_row]
        if space and points is not None:
            self.points = self.per_location(points, (space.columns * 2)[:2])

    def __len__(self) -> int:
        return len(self.first_row)

    def by_window(self, windows: Array) -> "Sites":
        """With a location for each place and window. `windows` has each row's start and end."""
        split = copy.copy(self)
        split.of_row = distinct(np.column_stack([self.of_row, windows]))[1]
        split.first_row = np.unique(split.of_row, return_index=True)[1]
        split.windows, place = windows[split.first_row], self.of_row[split.first_row]
        split.ids = None if self.ids is None else self.ids[place]
        split.points = None if self.points is None else self.points[place]
        return split

    def find(self, others: "Sites") -> Array:
        """Each of the others' position here, or -1. Ids tell apart locations that share their coordinates."""
        by_place = None if others.points is None else match(others.points, np.asarray(self.points))
        if others.ids is None:
            return np.asarray(by_place)
        by_id = pd.Index(id_keys(np.asarray(self.ids))).get_indexer(id_keys(others.ids))
        if by_place is None:
            return by_id
        return np.where((by_id >= 0) & np.all(np.asarray(self.points)[by_id] == others.points, axis=1), by_id, by_place)

    def per_location(self, values: Array, names: list[str]) -> Array:
        """Columns that must be the same in all of a location's rows, with a row for each location."""
        by_location = values[self.first_row]
        slack = 1e-12 * np.abs(values).max(axis=0)
        differs = np.abs(values - by_location[self.of_row]) > slack
        if differs.any():
            row, column = np.argwhere(differs)[0]
            first = row_name(self.table, self.first_row[self.of_row[row]])
            raise InputError(
                f"{names[column]!r} varies within a location: {first} and {row_name(self.table, row)} differ. "
                "It must have one value for each location, such as its mean there."
            )
        return by_location


def pairs_by_matrix(matrix: Array, radius: float) -> tuple[Array, Array, Array]:
    home, source = np.nonzero(matrix <= radius)
    _limit(len(home))
    return home, source, matrix[home, source]


def limit_pairs(points: Array, count: Callable[[Array], int]) -> None:
    """Refuse a radius in the wrong unit before it fills the memory, by counting the pairs of a few points."""
    sample = points[:: len(points) // 20 + 1]
    _limit(count(sample) * len(points) // max(len(sample), 1))


def _limit(pairs: int) -> None:
    arguments.limit(
        "pairs of a location and a source in reach",
        pairs,
        MOST_PAIRS,
        "Check the unit of radius=, or lower it.",
    )


def distance_tables(table: pd.DataFrame, location: Any, distances: Any, location_distances: Any) -> dict[str, Any]:
    """Any distance matrices as tables by id, which stay right when rows are dropped and can be saved."""
    if distances is None:
        return {"location_distances": None}
    ids = np.asarray(Sites(complete_rows(table, [location], True)[0], None, location).ids)
    to_sources = pd.DataFrame(read_distances(distances, ids, "distances", location)).add_prefix("to ")
    to_sources.insert(0, location, id_keys(ids))
    if location_distances is not None:
        location_distances = pd.DataFrame(_between(location_distances, ids, location), id_keys(ids), id_keys(ids))
    return {"distances": to_sources, "location_distances": location_distances}


def _between(given: Any, ids: Array, id_column: str) -> Array:
    """A symmetric matrix of distances between locations. Road distances that differ by direction are averaged."""
    matrix = read_distances(given, ids, "location_distances", id_column, square=True)
    if np.diag(matrix).any():
        row = np.flatnonzero(np.diag(matrix))[0]
        raise InputError(
            f"location_distances puts location {id_keys(ids)[row]!r} at a distance from itself. Set it to 0."
        )
    return (matrix + matrix.T) / 2
