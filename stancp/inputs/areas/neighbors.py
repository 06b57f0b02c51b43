"""Which areas are neighbours, from any of the usual ways to say so."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ... import notices
from ..._types import Array
from ...errors import InputError
from ..guards import unused
from ..tables import files, geo
from ..tables.grid import Grid
from . import adjacency, graphs, polygons
from .adjacency import Pairs
from .agreement import Map
from .matching import Areas
from .nearest import from_nearest

CONTIGUITIES = ("queen", "rook")
_FORMS = (
    "Give a two-column table of area ids, a square matrix, libpysal weights, a GAL, GWT, INLA or WinBUGS "
    "file, a dict of each area's neighbours, or polygons."
)


def read_neighbors(
    neighbors: Any,
    ids: Sequence[Any] | Array,
    table: pd.DataFrame,
    contiguity: str = "queen",
    *,
    area: str | None = None,
    order: Iterable[Any] | None = None,
    shapes: Any = None,
) -> Array:
    """The (E, 2) pairs of neighbours, as positions a < b in `ids`, sorted and without repeats.

    `area` names the column of ids in a table of polygons. `order` holds all the ids in order of first appearance
    before any rows were dropped, which is the order of a matrix without labels. A dropped area's pairs are left out.
    Given neighbours are checked against `shapes`, or else the data's polygons. All that was assumed or found is noted.
    """
    if _names_contiguity(neighbors):
        neighbors, contiguity = None, neighbors.lower()
    if contiguity not in CONTIGUITIES:
        raise InputError(f'`contiguity` must be "queen" or "rook", not {contiguity!r}.')
    order = None if order is None else list(order)
    areas = _areas(ids, table, order)
    content = _open(neighbors, areas)
    if content is None and not _is_map(table):
        raise InputError(f"The data have no polygons, so `neighbors` must say which areas touch. {_FORMS}")
    if contiguity != "queen" and not (content is None or _is_map(content)):
        unused.warn("when the neighbours are found from polygons", contiguity=contiguity)

    def read(areas: Areas) -> Array:
        if content is None or _is_map(content):
            outlines = polygons.by_area(table if content is None else content, areas, area)
            pairs = polygons.touching(outlines, contiguity, areas)
        else:
            pairs = np.column_stack(_pairs(content, areas))
        pairs = np.sort(pairs.astype(np.int64), axis=1)
        return np.unique(pairs[(pairs[:, 0] >= 0) & (pairs[:, 0] < pairs[:, 1])], axis=0)

    pairs, confirmed = read(areas), False
    drawn = _areas(ids, table, order)
    outlines = None if content is None and shapes is None else _shapes(shapes, drawn, table, area)
    if outlines is not None:
        chart = Map(outlines)
        for way in dict.fromkeys(way for match in areas.matches for way in match.rivals):
            other = read(rival := _areas(ids, table, order, way))
            if chart.share_touching(other) > max(chart.share_touching(pairs), 0.5):
                pairs, areas = other, rival
        chart.check(pairs, areas)
        confirmed = chart.share_touching(pairs) > 0 and not any(areas.remarks.values()) and not drawn.matches
        areas.matches += drawn.matches
    areas.explain_matches(confirmed)
    for sentence, warn in areas.remarks.items():
        if warn:
            notices.warn(sentence)
        else:
            notices.note(sentence)
    return pairs


def area_shapes(
    neighbors: Any,
    ids: Sequence[Any] | Array,
    table: pd.DataFrame,
    area: str | None,
    *,
    order: Iterable[Any] | None = None,
) -> Any:
    """A GeoSeries of polygons in the order of `ids`, from `neighbors` or else the data, or None."""
    return _shapes(neighbors, _areas(ids, table, order), table, area)


def area_names(
    neighbors: Any, ids: Sequence[Any] | Array, table: pd.DataFrame, area: str, order: Iterable[Any]
) -> list[str]:
    """What the polygons in `neighbors` call the areas, in the order of `ids`. An empty list if they have no names."""
    areas = _areas(ids, table, order)
    with notices.collecting(quiet=True):  # all has been said by `area_shapes`
        content = None if _names_contiguity(neighbors) else _open(neighbors, areas)
        return polygons.names_by_area(content, areas, area) if _is_map(content) else []


def _areas(ids: Sequence[Any] | Array, table: pd.DataFrame, order: Iterable[Any] | None, prefer: str = "") -> Areas:
    return Areas(ids, order, table.index if len(table) == len(ids) else (), prefer)


def _shapes(given: Any, areas: Areas, table: pd.DataFrame, area: str | None) -> Any:
    content = None if _names_contiguity(given) else _open(given, areas)
    if _is_map(content):
        # Only the data's areas are drawn. `read_neighbors` is where any others are refused.
        return polygons.by_area(content, areas, area, strict=False)
    if not _is_map(table):
        return None
    try:
        return polygons.by_area(table, areas, area, strict=False)
    except InputError:  # an area has no polygon, and the neighbours did not need one
        return None


def _names_contiguity(neighbors: Any) -> bool:
    return isinstance(neighbors, str) and neighbors.lower() in CONTIGUITIES


def _is_map(content: Any) -> bool:
    return geo.geometry_name(content) is not None and polygons.has_polygons(content)


def _open(neighbors: Any, areas: Areas) -> Any:
    """A file's content, a tidy table of geometries, or `neighbors` as it is."""
    if isinstance(neighbors, str | os.PathLike):
        path = files.existing_file(neighbors, "neighbors")
        with files.reading(path):
            neighbors = graphs.read_graph(path, areas) or files.read_file(path, pairs=True)
    elif isinstance(neighbors, Iterator):
        neighbors = list(neighbors)
    if geo.geometry_name(neighbors) is not None or geo.is_geometry(neighbors):
        return files.read_table(neighbors, "neighbors")
    return neighbors


def _pairs(content: Any, areas: Areas) -> Pairs:
    if isinstance(content, Grid):
        return adjacency.from_grid(content, areas)
    if geo.geometry_name(content) is not None:
        if (content.geom_type == "Point").all():
            raise InputError(f"`neighbors` holds points, which have no borders. {_FORMS}")
        content = pd.DataFrame(content.drop(columns=content.geometry.name))
    if isinstance(content, pd.DataFrame):
        return adjacency.from_frame(content, areas)
    if isinstance(content, Mapping) and {"adj", "num"} <= set(content) - set(areas.all_keys):
        content = graphs.from_bugs(content["adj"], content["num"], "`neighbors`")
    if isinstance(content, graphs.Graph):
        keys = list(content.lists)
        if not content.complete:
            return _from_lists(content.lists, areas.find(keys, f"in {content.what}"), areas)
        return _from_lists(content.lists, areas.match(keys, content.what, sure=content.names_ids), areas)
    if hasattr(content, "sparse") and (hasattr(content, "id_order") or hasattr(content, "unique_ids")):
        return _from_weights(content, areas)
    if isinstance(content, Mapping | pd.Series):
        lists = {key: _as_list(value) for key, value in content.items()}
        keys = list(lists)
        if areas.by_index(keys) is not None:
            return _from_lists(lists, areas.match(keys, "`neighbors`", sure=True), areas)
        return _from_lists(lists, areas.find(keys, "in `neighbors`"), areas)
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
    others = [other for listed in lists.values() for other in listed]
    keys = list(lists)
    known = dict(zip(keys, positions, strict=True))
    if others and all(np.isscalar(other) and other in known for other in others):
        return positions[owners], np.array([known[other] for other in others])
    return positions[owners], areas.find(others, lambda k: f"among the neighbours of {keys[owners[k]]!r}")


def _from_weights(weights: Any, areas: Areas) -> Pairs:
    """Pairs from a libpysal W or Graph, whose ids may be the areas', the data's index or row numbers."""
    given = weights.id_order if hasattr(weights, "id_order") else weights.unique_ids
    ids = list(range(weights.sparse.shape[0]) if given is None else given)
    positions = areas.match(ids, "the weights", sure=0 not in ids)  # libpysal counts rows from 0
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
    if pairs := from_nearest(rows, areas):
        return pairs
    if rows.shape[1] == 2 or (rows.shape[1] == 3 and len(rows) != 3):
        names = ["V1", "V2", "weight"][: rows.shape[1]]
        return adjacency.from_frame(pd.DataFrame(rows, columns=names).infer_objects(), areas)
    try:
        matrix = rows.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"`neighbors` has {rows.shape[1]} columns, but not of numbers. {_FORMS}") from None
    return _from_bare(matrix, areas)
