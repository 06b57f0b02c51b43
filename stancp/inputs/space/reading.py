"""Read coordinates from columns, geometries, pairs and files."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ... import notices
from ..._types import Array
from ...errors import InputError
from ..tables import geo, origin
from ..tables.columns import complete_rows, numbers, require
from ..tables.files import read_table
from . import locations, systems
from .crs import Projection, centres, defined

Space = Any  # geometry.Space, which calls this module


def read_points(space: Space, table: Any) -> Array:
    """The (n, 2) coordinates of a table, a path, geometries or an array of pairs."""
    if isinstance(table, list | tuple) and table and all(hasattr(item, "geom_type") for item in table):
        return _checked(space, centres(table, space.in_degrees))
    is_table = isinstance(table, str | os.PathLike | pd.DataFrame | dict) or geo.is_geometry(table)
    if not is_table:
        return _checked(space, _pairs(table))
    table = read_table(table, "locations")
    name = geo.geometry_name(table)
    if name is not None and prefers_geometry(space, table):
        complete_rows(table, [name], dropna=False)
        shapes = table.geometry
        if (crs := target_crs(space, shapes.crs)) is not None:
            check_system(shapes.crs, centres(shapes, False), table, [name])
            shapes = shapes.to_crs(crs)
        return _checked(space, centres(shapes, space.in_degrees), table, [name])
    columns = space.columns if len(space.columns) == 2 else _plain_columns(space, table)
    points = np.column_stack([numbers(table, require(table, c, "coordinates")) for c in columns])
    named_degrees = len(space.columns) == 1 and locations.named_lonlat(*columns)
    if named_degrees and space.crs is not None and space.crs.is_projected:
        check_degrees(points, table, columns)
        points = Projection(space.crs, space.wgs84).from_lonlat(points)
    return _checked(space, points, table, columns)


def target_crs(space: Space, crs: Any) -> Any:
    """The reference system into which geometries in `crs` must be moved, or None if they can stay."""
    if (crs := defined(crs)) is None:
        return None
    if space.crs is not None:
        return None if crs == space.crs else space.crs
    is_other = (crs.is_projected or crs.is_geographic) and not crs.equals("EPSG:4326", ignore_axis_order=True)
    return "EPSG:4326" if space.in_degrees and is_other else None


def check_system(crs: Any, points: Array, table: pd.DataFrame, columns: Sequence[str]) -> None:
    """Check that geometries fit their own reference system, before they are moved into another."""
    systems.check(crs, points, origin.recall(table).get("file", "these places"))
    if crs.is_geographic and crs.axis_info[0].unit_name == "degree":
        check_degrees(points, table, columns)


def prefers_geometry(space: Space, table: pd.DataFrame) -> bool:
    if len(space.columns) == 1 or not set(space.columns) <= set(table.columns):
        return True
    # Columns that repeat the geometry are in its reference system, which may not be ours.
    other = space.crs is not None and table.crs is not None and table.crs != space.crs
    return other and points_and_crs(table, space.columns, None)[1] is not None


def _plain_columns(space: Space, table: pd.DataFrame) -> list[str]:
    pair = locations.obvious_pair(table.columns, space.in_degrees)
    if pair is None and table.shape[1] != 2:
        raise InputError(
            "The data's locations are geometries, but this table has none. Give a GeoDataFrame, or name "
            f"its coordinate columns x and y, or lon and lat. It has: {', '.join(table.columns[:20])}."
        )
    return pair or list(table.columns)


def _checked(space: Space, points: Array, table: pd.DataFrame | None = None, columns: Sequence[str] = ()) -> Array:
    bad = ~np.isfinite(points).all(axis=1)
    if bad.any():
        where = _where(table, int(np.argmax(bad)), columns)
        raise InputError(f"{where} has a missing or infinite coordinate. Correct or remove it.")
    if space.in_degrees:
        check_degrees(points, table, columns)
    return points


def as_places(space: Space, source: Any, what: str) -> Any:
    """A file, a single geometry or one row of a table, in a form that `read_points` takes."""
    if isinstance(source, str | os.PathLike):
        source = read_table(source, what)
    elif hasattr(source, "geom_type") and not np.iterable(source):
        source = [source]
    elif isinstance(source, dict) and all(map(np.isscalar, source.values())):
        source = pd.DataFrame([source])
    elif isinstance(source, pd.Series) and not geo.is_geometry(source):  # one row of a table
        shapes = [cell for cell in source if hasattr(cell, "geom_type")]
        if set(space.columns) <= set(source.index) and len(space.columns) == 2:
            source = source[space.columns].tolist()
        elif shapes:
            source = shapes[:1]
        elif len(source) > 2 or locations.obvious_pair(source.index, space.in_degrees):
            source = source.to_frame().T
    return source


def read_point(space: Space, source: Any, warn: bool) -> Array:
    """The coordinates of one place. A shape stands for its centroid."""
    source = as_places(space, source, "source")
    if isinstance(source, pd.DataFrame) and geo.geometry_name(source) is None:
        source = read_table(source, "source")
        has_pair = set(space.columns) <= set(source) or locations.obvious_pair(source, space.in_degrees)
        if (name := geo.shape_column(source)) and (name in space.columns or not has_pair):
            source = list(geo.read_shapes(source, name))
    points = read_points(space, source)
    if len(points) != 1:
        raise InputError(f"The source must be one place, not {len(points)}. Give a pair such as (x, y).")
    if geo.geometry_name(source) is not None and prefers_geometry(space, source):
        source = source.geometry
    shape = next(iter(source))
    if warn and hasattr(shape, "geom_type") and shape.bounds[:2] != shape.bounds[2:]:
        notices.warn(
            f"The source is a {shape.geom_type}, but Directional measures from one point, so its centroid "
            f"({points[0, 0]:g}, {points[0, 1]:g}) is used. Give a point, or use Spillover, which measures to the "
            "nearest point of a line or polygon."
        )
    return points[0]


def _pairs(given: Any) -> Array:
    try:
        points = np.atleast_2d(np.array(given, dtype=float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(f"Give each location as two numbers, such as (354.5, 413.6), not {given!r:.80}.")
    return points


def coordinate_columns(table: pd.DataFrame, coords: Any) -> list[str]:
    geometry = geo.geometry_name(table)
    if geometry is not None and (coords is None or (isinstance(coords, str) and coords == geometry)):
        return [geometry]
    pair = list(coords) if np.iterable(coords) and not isinstance(coords, str | set) else []
    if len(pair) != 2:
        example = tuple(locations.obvious_pair(table.columns, False) or ("x", "y"))
        raise InputError(f"Name the two coordinate columns, such as coords={example}, or give a GeoDataFrame.")
    columns = [require(table, name, "coordinates") for name in pair]
    if columns[0] == columns[1]:
        raise InputError(f"`coords` names {columns[0]!r} twice. Give two different columns.")
    return columns


def points_and_crs(table: pd.DataFrame, columns: list[str], lonlat: bool | None) -> tuple[Array, Any]:
    """The coordinates, with NaN for gaps, and the geometry's reference system if it applies to them."""
    crs = defined(table.crs) if geo.geometry_name(table) is not None else None
    geographic = crs is not None and crs.is_geographic and lonlat is not False
    if len(columns) == 1:
        return centres(table.geometry, geographic or (crs is None and bool(lonlat))), crs
    points = np.column_stack([numbers(table, name, allow_missing=True) for name in columns])
    if crs is None:
        return points, None
    middles = centres(table.geometry, geographic)
    both = np.isfinite(points + middles).all(axis=1)
    if not both.any():
        return points, None
    # Attribute tables often hold the coordinates rounded.
    tolerance = 1e-3 * np.ptp(middles[both], axis=0).max() + 1e-6 * np.abs(middles[both]).max()
    bounds = table.geometry.bounds.to_numpy()[both]
    low, high = np.minimum(bounds[:, :2], middles[both]), np.maximum(bounds[:, 2:], middles[both])
    same = np.all((points[both] >= low - tolerance) & (points[both] <= high + tolerance))
    return points, crs if same else None


def _where(table: pd.DataFrame | None, position: int, columns: Sequence[str]) -> str:
    if table is None:
        return f"Location {position + 1}"
    return f"The location in {' and '.join(map(repr, columns))} on {origin.place(table, position)}"


def check_degrees(points: Array, table: pd.DataFrame | None, columns: Sequence[str]) -> None:
    outside = locations.outside_degrees(points)
    if outside.any():
        position = int(np.argmax(outside))
        x, y = points[position]
        if 2 * outside.sum() < len(points):
            remedy = "Correct it, with the longitude first. If it stands for a missing value, remove the row."
        elif table is not None and len(columns) == 1:
            remedy = (
                "Put the longitude first. If it is projected, set its true reference system with .set_crs(..., "
                "allow_override=True), or give lonlat=False if the data's coordinates are planar."
            )
        else:
            remedy = "Put the longitude first, or give lonlat=False if the data's coordinates are planar."
        raise InputError(
            f"{_where(table, position, columns)} is ({x:g}, {y:g}), which is not a longitude and a latitude. {remedy}"
        )
