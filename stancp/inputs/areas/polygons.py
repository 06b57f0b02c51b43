"""Each area's polygon, and the neighbours that polygons give."""

from typing import Any

import numpy as np
import pandas as pd

from ..._types import Array
from ...errors import InputError
from ..tables import origin
from ..tables.columns import complete_rows, labels, require
from ..tables.names import find_names
from .contiguity import NEAR, SNAP, Contiguity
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
    joined = [parts[0] if len(parts) == 1 else shapely.union_all(shapely.make_valid(parts)) for parts in pieces]
    return type(shapes)(joined, crs=shapes.crs)


def names_by_area(table: pd.DataFrame, areas: Areas, area: str) -> list[str]:
    positions = _positions(table, areas, area, strict=False)
    return find_names(table[positions >= 0], positions[positions >= 0], area)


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
    if not table.index.equals(pd.RangeIndex(len(table))) and areas.by_index(list(table.index)) is not None:
        return areas.match(list(table.index), "the polygons")
    return areas.in_order(len(table), "the polygons")


def touching(shapes: Any, contiguity: str, areas: Areas) -> Array:
    """The pairs of polygons that share a point ("queen") or a stretch of border ("rook")."""
    contacts = Contiguity(shapes)
    pairs = contacts.pairs
    for flaw, found in (("gap", contacts.gaps), ("overlap", pairs[contacts.overlap_slightly(pairs)])):
        if len(found):
            areas.say(
                f"{len(found)} pair(s) of polygons, such as {areas.pair(found[0])}, have a tiny {flaw}, under "
                f"{SNAP:.1%} of their width. They were taken to meet exactly."
            )
    if len(contacts.misses):
        areas.say(
            f"{len(contacts.misses)} pair(s) of polygons, such as {areas.pair(contacts.misses[0])}, nearly touch, with "
            f"a gap under {NEAR:.0%} of their width. They are not neighbours. If they should be, give `neighbors`."
        )
    return pairs if contiguity == "queen" else pairs[contacts.share_border(pairs)]
