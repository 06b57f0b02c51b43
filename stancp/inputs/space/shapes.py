"""Lines and polygons as sources: found in a table, moved into the data's coordinates, repaired and taken apart."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import notices
from ..._types import Array
from ...errors import InputError
from ..tables import geo
from . import locations, reading, systems
from .crs import linear_unit
from .geometry import Space

_LONG_EDGE = 50  # km. Longer edges are cut before they are reprojected, since they would bend.
_POINT, _POLYGON, _FIRST_MULTIPLE = 0, 3, 4  # Shapely's type ids


def exact_wkt(shapes: Array) -> list[str]:
    """Shapes as WKT with all their digits, of which Shapely's own writer drops some."""
    import shapely

    values = iter(shapely.get_coordinates(shapes).ravel().tolist())
    return [re.sub(r"-?\d[\d.e+-]*", lambda _: repr(next(values)), text) for text in shapely.to_wkt(shapes)]


def into_space(shapes: Array, crs: Any, space: Space, where: Callable[[int], str]) -> Array:
    """Valid shapes in the space's coordinates, each in one piece across the date line."""
    import shapely

    def refuse(is_bad: Callable[[Array], Array], problem: str) -> None:
        points, owner = shapely.get_coordinates(shapes, return_index=True)
        rows = owner[is_bad(points)]
        if len(rows):
            raise InputError(f"The shape on {where(rows[0])} {problem}")

    def not_finite(points: Array) -> Array:
        return np.asarray(~np.isfinite(points).all(axis=1))

    def unwrap(period: float, in_degrees: bool) -> Array:
        moved = unwrapped(shapes, period, in_degrees)
        is_moved = (shapely.bounds(moved) != shapely.bounds(shapes)).any(axis=1)
        if is_moved.any():
            row = int(np.argmax(is_moved))
            notices.warn(
                f"Edges that span over half the world, as on {where(row)}, were taken the short way, across the "
                "date line. To go the long way, add points along them."
            )
        return moved

    refuse(not_finite, "has a missing or infinite coordinate. Correct or remove it.")
    systems.check(crs, shapely.get_coordinates(shapes), "the sources")
    if (target := reading.target_crs(space, crs)) is not None:
        if crs.is_geographic:
            remedy = "Set its true reference system with .set_crs(..., allow_override=True)."
            refuse(locations.outside_degrees, f"is not in degrees, as {crs.name} is. {remedy}")
            shapes = unwrap(360, True)
        step = _LONG_EDGE / (111 if crs.is_geographic else linear_unit(crs)[1])
        shapes, long = shapes.copy(), (shapely.length(shapes) > step) & shapely.is_valid(shapes)
        shapes[long] = shapely.segmentize(shapes[long], step)
        shapes = np.array(geo.geopandas("Reprojecting").GeoSeries(shapes, crs=crs).to_crs(target), dtype=object)
        refuse(not_finite, "lies outside the data's reference system. Check its own, or remove it.")
    if space.in_degrees:
        refuse(
            lambda points: locations.outside_degrees(points / [1.5, 1]),  # a shape may run on past the date line
            "is not in longitude and latitude, as the data are. Put the longitude first, or give a GeoDataFrame "
            "with its reference system.",
        )
    if space.period:
        shapes = unwrap(space.period, space.in_degrees)
    if len(invalid := np.flatnonzero(~shapely.is_valid(shapes))):
        notices.warn(
            f"{len(invalid)} invalid shape(s) were repaired, the first on {where(invalid[0])}: "
            f"{shapely.is_valid_reason(shapes[invalid[0]])}. Check them on a map."
        )
        shapes = shapes.copy()
        for row in invalid:  # part by part, or an overlap of two parts would become a hole
            shapes[row] = shapely.union_all(shapely.make_valid(parts(shapes[row : row + 1])[0]))
    return shapes


def unwrapped(shapes: Array, period: float, in_degrees: bool) -> Array:
    """Shapes whose edges go the short way round the world, with coordinates past the date line if need be."""
    import shapely

    def line(given: Any) -> Array:
        points = shapely.get_coordinates(given)
        steps = np.diff(points[:, 0])
        turns = np.round(steps / period)
        if np.ptp(np.cos(2 * np.pi * points[:, 0] / period)) < 1e-12 and np.isclose(np.ptp(points[:, 0]), period):
            return np.asarray(points)  # a band round the world
        if in_degrees:
            turns[(np.abs(points[1:, 1]) == 90) & (np.abs(points[:-1, 1]) == 90)] = 0
        points[1:, 0] -= period * np.cumsum(turns)
        return np.asarray(points)

    def part(given: Any) -> Any:
        if given.geom_type != "Polygon":
            return given if given.geom_type == "Point" else shapely.LineString(line(given))
        shell, *holes = map(line, shapely.get_rings(given))
        if shell[0, 0] != shell[-1, 0] and in_degrees:  # it goes round a pole
            pole = np.copysign(90, shell[:, 1].mean())
            shell = np.vstack([shell, [shell[-1, 0], pole], [shell[0, 0], pole]])
        middle = (shell[:, 0].min() + shell[:, 0].max()) / 2
        return shapely.Polygon(shell, [hole - [period * round((hole[0, 0] - middle) / period), 0] for hole in holes])

    shapes, bounds = shapes.copy(), shapely.bounds(shapes)
    for row in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > period / 2):
        before = parts(shapes[row : row + 1])[0]
        after = [part(given) for given in before]
        if not shapely.equals_exact(before, after).all():
            shapes[row] = after[0] if len(after) == 1 else shapely.GeometryCollection(after)
    return shapes


def parts(shapes: Array) -> tuple[Array, Array]:
    """The single points, lines and polygons in shapes, and the position of each one's shape."""
    import shapely

    owner = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) >= _FIRST_MULTIPLE).any():
        shapes, within = shapely.get_parts(shapes, return_index=True)
        owner = owner[within]
    filled = ~shapely.is_empty(shapes)
    return shapes[filled], owner[filled]


def polygons(shapes: Array) -> tuple[Array, Array]:
    """The single polygons in shapes, and the position of each one's shape."""
    import shapely

    single, owner = parts(shapes)
    chosen = shapely.get_type_id(single) == _POLYGON
    return single[chosen], owner[chosen]


def paths(shapes: Array) -> tuple[Array, Array, Array]:
    """The vertices of all lines, rings and points (twice, to make a segment), with each one's path and shape."""
    import shapely

    single, owner = parts(shapes)
    filled = shapely.get_type_id(single) == _POLYGON
    rings, within = shapely.get_rings(single[filled], return_index=True)
    single, owner = np.concatenate([single[~filled], rings]), np.concatenate([owner[~filled], owner[filled][within]])
    vertices, path = shapely.get_coordinates(single, return_index=True)
    times = 1 + (shapely.get_type_id(single) == _POINT)[path]
    return np.repeat(vertices, times, axis=0), np.repeat(path, times), np.repeat(owner[path], times)
