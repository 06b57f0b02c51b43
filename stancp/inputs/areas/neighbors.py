"""Which areas are neighbours, from any of the usual ways to say so."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._types import Array
from ...errors import InputError
from ..tables import files, geo, text
from ..tables.grid import Grid
from . import adjacency, polygons
from .adjacency import Pairs
from .gal import read_gal
from .matching import UNKNOWN, Areas

CONTIGUITIES = ("queen", "rook")
_FORMS = (
    "Give a two-column table of area ids, a square matrix, libpysal weights, a GAL file, a dict of each "
    "area's neighbours, or polygons."
)


def read_neighbors(
    neighbors: Any,
    ids: Sequence[Any] | Array,
    table: pd.DataFrame,
    contiguity: str = "queen",
    *,
    area: str | None = None,
    order: Iterable[Any] | None = None,
) -> Array:
    """The (E, 2) pairs of neighbours, as positions a < b in `ids`, sorted and without repeats.

    `area` names the column of ids in a table of polygons. `order` holds all the ids in order of first appearance
    before any rows were dropped, which is the order of a matrix without labels. A dropped area's pairs are left out.
    """
    if _names_contiguity(neighbors):
        neighbors, contiguity = None, neighbors.lower()
    if contiguity not in CONTIGUITIES:
        raise InputError(f'`contiguity` must be "queen" or "rook", not {contiguity!r}.')
    areas = Areas(ids, order)
    content = _open(neighbors)
    if content is None or _is_map(content):
        shapes = table if content is None else content
        if not _is_map(shapes):
            raise InputError(f"The data have no polygons, so `neighbors` must say which areas touch. {_FORMS}")
        a, b = polygons.touching(polygons.by_area(shapes, areas, area), contiguity)
    else:
        a, b = _pairs(content, areas, table, area)
    pairs = np.sort(np.column_stack([a, b]).astype(np.int64), axis=1)
    return np.unique(pairs[(pairs[:, 0] >= 0) & (pairs[:, 0] < pairs[:, 1])], axis=0)


def area_shapes(
    neighbors: Any,
    ids: Sequence[Any] | Array,
    table: pd.DataFrame,
    area: str | None,
    *,
    order: Iterable[Any] | None = None,
) -> Any:
    """A GeoSeries of polygons in the order of `ids`, from `neighbors` or else the data, or None."""
    content = None if _names_contiguity(neighbors) else _open(neighbors)
    if _is_map(content):
        # Only the areas in `ids` are drawn. `read_neighbors` is where any others are refused.
        return polygons.by_area(content, Areas(ids, order), area, strict=False)
    if not _is_map(table):
        return None
    try:
        return polygons.by_area(table, Areas(ids, order), area, strict=False)
    except InputError:  # an area has no polygon, and the neighbours did not need one
        return None


def _names_contiguity(neighbors: Any) -> bool:
    return isinstance(neighbors, str) and neighbors.lower() in CONTIGUITIES


def _is_map(content: Any) -> bool:
    return geo.geometry_name(content) is not None and polygons.has_polygons(content)


class _Gal(dict[str, list[str]]):
    """Neighbour lists from a GAL file, which names every area."""


def _open(neighbors: Any) -> Any:
    """A file's content, a tidy table of geometries, or `neighbors` as it is."""
    if isinstance(neighbors, str | os.PathLike):
        path = files.existing_file(neighbors, "neighbors")
        if Path(path.name.lower().removesuffix(".gz")).suffix != ".gal":
            neighbors = files.read_file(path, pairs=True)
        else:
            with files.reading(path):
                return _Gal(read_gal(text.read_bytes(path), path.name))
    if geo.geometry_name(neighbors) is not None or geo.is_geometry(neighbors):
        return files.read_table(neighbors, "neighbors")
    return neighbors


def _pairs(content: Any, areas: Areas, table: pd.DataFrame, area: str | None) -> Pairs:
    if isinstance(content, Grid):
        return adjacency.from_grid(content, areas)
    if geo.geometry_name(content) is not None:
        if (content.geom_type == "Point").all():
            raise InputError(f"`neighbors` holds points, which have no borders. {_FORMS}")
        content = pd.DataFrame(content.drop(columns=content.geometry.name))
    if isinstance(content, pd.DataFrame):
        return adjacency.from_frame(content, areas)
    if isinstance(content, _Gal):
        return _from_lists(content, areas.match(list(content), "the GAL file"), areas)
    if hasattr(content, "sparse") and (hasattr(content, "id_order") or hasattr(content, "unique_ids")):
        return _from_weights(content, areas, table, area)
    if isinstance(content, Mapping | pd.Series):
        lists = {key: _as_list(value) for key, value in content.items()}
        return _from_lists(lists, areas.find(list(lists), "in `neighbors`"), areas)
    if sparse.issparse(content):
        return _from_bare(content, areas)
    return _from_rows(content, areas)


def _as_list(value: Any) -> list[Any]:
    if np.iterable(value) and not isinstance(value, str):
        return list(value)
    return [] if pd.isna(value) else [value]


def _from_lists(lists: Mapping[Any, list[Any]], positions: Array, areas: Areas) -> Pairs:
    """Pairs from each area's list of neighbours, given the position of each key."""
    owners = np.repeat(np.arange(len(lists)), [len(others) for others in lists.values()])
    others = [other for own in lists.values() for other in own]
    keys = list(lists)
    known = dict(zip(keys, positions, strict=True))
    if others and all(np.isscalar(other) and other in known for other in others):
        return positions[owners], np.array([known[other] for other in others])
    return positions[owners], areas.find(others, lambda k: f"among the neighbours of {keys[owners[k]]!r}")


def _from_weights(weights: Any, areas: Areas, table: pd.DataFrame, area: str | None) -> Pairs:
    """Pairs from a libpysal W or Graph, whose ids may be the areas', the data's index or row numbers."""
    given = weights.id_order if hasattr(weights, "id_order") else weights.unique_ids
    ids = list(range(weights.sparse.shape[0]) if given is None else given)
    own_map = geo.geometry_name(table) is not None
    by_id = (areas.search(ids) != UNKNOWN).all()
    if not by_id and own_map and area in table.columns and ids == list(table.index):
        positions = areas.search(table[area])
    else:
        positions = areas.match(ids, "the weights", warn=not own_map)
    return adjacency.from_matrix(weights.sparse, positions, positions)


def _from_bare(matrix: Any, areas: Areas) -> Pairs:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"`neighbors` has shape {matrix.shape}, which is not square. {_FORMS}")
    positions = areas.in_order(matrix.shape[0], "the matrix")
    return adjacency.from_matrix(matrix, positions, positions)


def _from_rows(content: Any, areas: Areas) -> Pairs:
    """Pairs from an array or a list, which holds either pairs of ids or the rows of a matrix."""
    if not np.iterable(content):
        raise InputError(f"`neighbors` cannot be of type {type(content).__name__}. {_FORMS}")
    if isinstance(content, np.ndarray):
        rows = np.asarray(content)
    else:
        rows = np.array([tuple(row) if isinstance(row, set | frozenset) else row for row in content], object)
    if not rows.size:
        rows = rows.reshape(0, 2)
    if rows.ndim != 2:
        raise InputError(f"The rows of `neighbors` must be of one length. {_FORMS}")
    if rows.shape[1] == 2 or (rows.shape[1] == 3 and len(rows) != 3):
        names = ["V1", "V2", "weight"][: rows.shape[1]]
        return adjacency.from_frame(pd.DataFrame(rows, columns=names).infer_objects(), areas)
    try:
        matrix = rows.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"`neighbors` has {rows.shape[1]} columns, but not of numbers. {_FORMS}") from None
    return _from_bare(matrix, areas)
