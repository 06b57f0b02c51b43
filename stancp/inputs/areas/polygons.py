"""Each area's polygon, and which polygons touch."""

from typing import Any

import numpy as np
import pandas as pd

from ..._types import Array
from ...errors import InputError
from ..tables import origin
from ..tables.columns import complete_rows, labels, require
from .matching import UNKNOWN, Areas


def has_polygons(table: pd.DataFrame) -> bool:
    """Whether a GeoDataFrame's geometries are polygons, where it has any."""
    shapes = table.geometry
    kinds = shapes.geom_type[~(shapes.isna() | shapes.is_empty)]
    return len(kinds) > 0 and bool(kinds.isin(["Polygon", "MultiPolygon", "GeometryCollection"]).all())


def by_area(table: pd.DataFrame, areas: Areas, area: str | None, strict: bool = True) -> Any:
    """A GeoSeries with one geometry for each area, in order. An area's several rows are joined.

    A polygon that is no area of the data is an error if `strict`, and otherwise left out.
    """
    import shapely

    positions = _positions(table, areas, area, strict)
    shapes = table.geometry
    present = ~(shapes.array.isna() | shapes.array.is_empty)
    lacking = np.setdiff1d(positions[positions >= 0], positions[present])
    if len(lacking):
        complete_rows(table[(positions == lacking[0]) | present], [shapes.name], dropna=False)
    areas.cover(positions, "the polygons")
    parts: list[dict[bytes, Any]] = [{} for _ in areas.keys]
    for position, shape in zip(positions[present], shapes.array[present], strict=True):
        if position >= 0:
            parts[position][shape.wkb] = shape
    pieces = (list(part.values()) for part in parts)
    joined = [own[0] if len(own) == 1 else shapely.union_all(shapely.make_valid(own)) for own in pieces]
    return type(shapes)(joined, crs=shapes.crs)


def _positions(table: pd.DataFrame, areas: Areas, area: str | None, strict: bool) -> Array:
    """Each polygon's area, by the column named `area`, or by the one column or index that holds the ids."""

    def find(ids: list[Any]) -> Array:
        if not strict:
            return areas.search(ids)
        return areas.find(ids, lambda position: f"of the polygon on {origin.place(table, position)}")

    if area is not None and area in table.columns:
        return find(list(labels(table, area)))
    if area is not None and area == table.index.name:
        return find(list(table.index))
    candidates = {name: list(table[name]) for name in table.columns if name != table.geometry.name}
    if not isinstance(table.index, pd.RangeIndex):
        candidates["the index"] = list(table.index)
    searched = {name: areas.search(values) for name, values in candidates.items()}
    whole = [name for name, found in searched.items() if len(set(found[found >= 0])) == len(areas.keys)]
    if whole and all(np.array_equal(searched[whole[0]], searched[name]) for name in whole):
        return find(candidates[whole[0]])
    if whole:
        raise InputError(f"The polygons' ids could be in {' or '.join(whole)}. Rename the right one {area!r}.")
    for name, found in searched.items():
        if area is not None and name.casefold() == area.casefold() and (found != UNKNOWN).any():
            return find(candidates[name])
    if table.shape[1] > 1:
        require(table, area or "area", "polygons' area ids")
    return areas.in_order(len(table), "the polygons")


def touching(shapes: Any, contiguity: str) -> tuple[Array, Array]:
    """The pairs of polygons that share a point ("queen") or a stretch of border ("rook")."""
    import shapely

    polygons = shapely.make_valid(np.array(shapes, dtype=object))
    bounds = shapely.total_bounds(polygons)
    # Wide enough to close gaps left by rounding, and far narrower than any real one.
    tolerance = 1e-9 * (bounds[2:] - bounds[:2]).max() + 1e-14 * np.abs(bounds).max()
    a, b = shapely.STRtree(polygons).query(polygons, predicate="dwithin", distance=tolerance)
    a, b = a[a < b], b[a < b]
    if contiguity == "queen":
        return a, b
    grown = shapely.buffer(polygons, tolerance, quad_segs=1)
    shared = shapely.length(shapely.intersection(grown[a], polygons[b])) > 1000 * tolerance
    return a[shared], b[shared]
