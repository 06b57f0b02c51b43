"""How coordinates are measured: on a plane, or on the ground."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..._types import Array
from ...errors import InputError, InputWarning
from ..tables import geo, origin
from ..tables.columns import complete_rows, numbers, require
from ..tables.files import read_table
from . import earth, locations
from .crs import Projection, centres, linear_unit

_SLACK = 1 + 1e-4  # more than the relative error of `earth.distance`
_CHUNK = 250_000  # pairs measured at once


@dataclass(frozen=True)
class Space:
    """The meaning of a table's coordinates. Make one with `Space.of`.

    Points go in and come out in the data's own coordinates, and distances are in `unit`.
    """

    columns: list[str]  # a pair of coordinate columns, or the one geometry column
    unit: str = ""
    crs: Any = None
    curved: bool = False  # measured on the ellipsoid, not on the plane
    km_per_unit: float = 1.0
    projection: Projection | None = None  # for curved coordinates that are not degrees
    centre: tuple[float, float] = (0.0, 0.0)  # the data's middle longitude and latitude, if curved

    @classmethod
    def of(cls, table: pd.DataFrame, coords: Sequence[str] | None, lonlat: bool | None = None) -> "Space":
        """The space of a pair of columns or, with `coords=None`, of a GeoDataFrame's geometry."""
        if lonlat not in (True, False, None):
            raise InputError(f"`lonlat` must be True, False or None, not {lonlat!r}.")
        columns = _coordinate_columns(table, coords)
        points, crs = _points_and_crs(table, columns, lonlat)
        if crs is not None and crs.is_projected and lonlat:
            raise InputError(
                f"lonlat=True, but the coordinates are projected ({crs.name}). Leave `lonlat` out: "
                "distances are then measured on the ground."
            )
        known = points[np.isfinite(points).all(axis=1)]
        if crs is not None and not crs.is_geographic:
            return cls._projected(columns, crs, known)
        if lonlat or (lonlat is None and crs is not None):
            if len(columns) == 2 and locations.named_lonlat(*columns[::-1]):
                raise InputError(f"Longitude comes first: give coords={tuple(columns[::-1])}.")
            _check_degrees(points, table, columns)
            in_degrees = crs is None or crs.axis_info[0].unit_name.lower().startswith("degree")
            projection = None if in_degrees else Projection(crs)
            centre = _centre(known if projection is None else projection.to_lonlat(known))
            return cls(columns, "km", crs, True, 1.0, projection, centre)
        if lonlat is None and locations.look_like_degrees(known, columns):
            warnings.warn(
                f"The coordinates in {' and '.join(map(repr, columns))} look like degrees, but are measured "
                "as if on a plane. Give lonlat=True for distances on the ground in km, or lonlat=False if "
                "they are planar.",
                InputWarning,
                stacklevel=2,
            )
        return cls(columns, crs=crs)

    @classmethod
    def _projected(cls, columns: list[str], crs: Any, points: Array) -> "Space":
        unit, km_per_unit = linear_unit(crs)
        if not crs.is_projected or not len(points):
            return cls(columns, unit, crs)
        projection = Projection(crs)
        if projection.is_true_to_scale(points, km_per_unit):
            return cls(columns, unit, crs)
        lonlat = projection.to_lonlat(points)
        if not np.isfinite(lonlat).all():
            raise InputError(
                f"Some coordinates lie outside their reference system ({crs.name}). Set the right one with "
                "data.set_crs(..., allow_override=True)."
            )
        return cls(columns, unit, crs, True, km_per_unit, projection, _centre(lonlat))

    @property
    def _in_degrees(self) -> bool:
        return self.curved and self.projection is None

    # Reading points

    def points(self, table: Any) -> Array:
        """The (n, 2) coordinates of a table, a path, geometries or an array of pairs."""
        if isinstance(table, list | tuple) and table and all(hasattr(item, "geom_type") for item in table):
            return self._checked(centres(table, self._in_degrees))
        is_table = isinstance(table, str | os.PathLike | pd.DataFrame | dict) or geo.is_geometry(table)
        if not is_table:
            return self._checked(_pairs(table))
        table = read_table(table, "locations")
        name = geo.geometry_name(table)
        if name is not None and self._prefers_geometry(table):
            complete_rows(table, [name], dropna=False)
            shapes = table.geometry
            if self.crs is not None and shapes.crs is not None and shapes.crs != self.crs:
                shapes = shapes.to_crs(self.crs)
            elif self._in_degrees and shapes.crs is not None and shapes.crs.is_projected:
                shapes = shapes.to_crs("EPSG:4326")
            return self._checked(centres(shapes, self._in_degrees), table, [name])
        columns = self.columns if len(self.columns) == 2 else self._plain_columns(table)
        points = np.column_stack([numbers(table, require(table, c, "coordinates")) for c in columns])
        named_degrees = len(self.columns) == 1 and locations.named_lonlat(*columns)
        if named_degrees and self.crs is not None and self.crs.is_projected:
            _check_degrees(points, table, columns)
            points = Projection(self.crs).from_lonlat(points)
        return self._checked(points, table, columns)

    def _prefers_geometry(self, table: pd.DataFrame) -> bool:
        if len(self.columns) == 1 or not set(self.columns) <= set(table.columns):
            return True
        # Columns that repeat the geometry are in its reference system, which may not be ours.
        other = self.crs is not None and table.crs is not None and table.crs != self.crs
        return other and _points_and_crs(table, self.columns, None)[1] is not None

    def _plain_columns(self, table: pd.DataFrame) -> list[str]:
        pair = locations.obvious_pair(table.columns, self._in_degrees)
        if pair is None and table.shape[1] != 2:
            raise InputError(
                "The data's locations are geometries, but this table has none. Give a GeoDataFrame, or name "
                f"its coordinate columns x and y, or lon and lat. It has: {', '.join(table.columns[:20])}."
            )
        return pair or list(table.columns)

    def _checked(self, points: Array, table: pd.DataFrame | None = None, columns: Sequence[str] = ()) -> Array:
        bad = ~np.isfinite(points).all(axis=1)
        if bad.any():
            where = _where(table, int(np.argmax(bad)), columns)
            raise InputError(f"{where} has a missing or infinite coordinate. Correct or remove it.")
        if self._in_degrees:
            _check_degrees(points, table, columns)
        return points

    def point(self, source: Any) -> Array:
        """The coordinates of one place: a pair, a geometry, or a table, GeoSeries or file with one row."""
        if isinstance(source, str | os.PathLike):
            source = read_table(source, "source")
        elif hasattr(source, "geom_type") and not isinstance(source, pd.Series | pd.DataFrame):
            source = [source]
        elif isinstance(source, dict) and all(map(np.isscalar, source.values())):
            source = pd.DataFrame([source])
        elif isinstance(source, pd.Series) and not geo.is_geometry(source):  # one row of a table
            shapes = [cell for cell in source if hasattr(cell, "geom_type")]
            if set(self.columns) <= set(source.index) and len(self.columns) == 2:
                source = source[self.columns].tolist()
            elif shapes:
                source = shapes[:1]
            elif len(source) > 2 or locations.obvious_pair(source.index, self._in_degrees):
                source = source.to_frame().T
        points = self.points(source)
        if len(points) != 1:
            raise InputError(f"The source must be one place, not {len(points)}. Give a pair such as (x, y).")
        return points[0]

    # Measuring

    def _lonlat(self, points: Any) -> Array:
        points = np.asarray(points, dtype=float)
        return points if self.projection is None else self.projection.to_lonlat(points)

    def paired(self, a: Any, b: Any) -> Array:
        """Distances between points, broadcast over all but the last axis."""
        if self.curved:
            return earth.distance(self._lonlat(a), self._lonlat(b)) / self.km_per_unit
        step = np.asarray(a, dtype=float) - np.asarray(b, dtype=float)
        return np.sqrt(step[..., 0] ** 2 + step[..., 1] ** 2)

    def distances(self, a: Any, b: Any) -> Array:
        """The (len a, len b) matrix of distances."""
        a, b = _rows(a), _rows(b)
        if not self.curved:
            return cdist(a, b)
        a, b = self._lonlat(a), self._lonlat(b)
        result = np.empty((len(a), len(b)))
        step = _CHUNK // max(len(b), 1) + 1
        for start in range(0, len(a), step):
            result[start : start + step] = earth.distance(a[start : start + step, None], b)
        return result / self.km_per_unit

    def bearings(self, origin: Any, points: Any) -> Array:
        """Directions from the origin, in degrees counterclockwise from east, in [0, 360)."""
        if self.curved:
            degrees = earth.bearing(self._lonlat(origin), self._lonlat(points))
        else:
            step = np.asarray(points, dtype=float) - np.asarray(origin, dtype=float)
            degrees = np.degrees(np.arctan2(step[..., 1], step[..., 0]))
        return degrees % 360 % 360  # the first remainder rounds a tiny negative angle up to 360

    def destination(self, origin: Any, distance: Any, degrees: Any) -> Array:
        """The points at given distances and bearings from the origin."""
        distance, degrees = np.asarray(distance, dtype=float), np.asarray(degrees, dtype=float)
        if not self.curved:
            angle = np.radians(degrees)
            step = np.stack([distance * np.cos(angle), distance * np.sin(angle)], axis=-1)
            return np.asarray(origin, dtype=float) + step
        points = earth.destination(self._lonlat(origin), distance * self.km_per_unit, degrees)
        return points if self.projection is None else self.projection.from_lonlat(points)

    def embed(self, points: Any) -> Array:
        """Euclidean coordinates, in `unit`, in which near points are as far apart as they truly are."""
        points = _rows(points)
        return earth.cartesian(self._lonlat(points)) / self.km_per_unit if self.curved else points

    def pairs_within(self, a: Any, b: Any, radius: float) -> tuple[Array, Array, Array]:
        """Positions in `a` and `b`, and distances, of all pairs at most `radius` apart, in row order."""
        a, b = _rows(a), _rows(b)
        # A chord is never longer than its arc, so the tree misses no pair.
        near = KDTree(self.embed(a)).sparse_distance_matrix(
            KDTree(self.embed(b)), radius * _SLACK + 1e-9 * self.curved, output_type="ndarray"
        )
        order = np.lexsort((near["j"], near["i"]))
        i, j = near["i"][order], near["j"][order]
        distance = self.paired(a[i], b[j])
        keep = distance <= radius
        return i[keep], j[keep], distance[keep]

    def farthest(self, points: Any) -> float:
        """The largest distance between two of the points.

        Points are grouped into compact blocks, and only blocks that could beat the best pair are compared.
        """
        blocks = self._blocks(points)
        if not blocks:
            return 0.0
        centres, reach = [block.hub for block in blocks], [block.reach for block in blocks]
        hubs = self.distances(centres, centres)
        bounds = np.triu(hubs + np.add.outer(reach, reach)) * (_SLACK if self.curved else 1)
        best = float(hubs.max())
        rows, columns = np.nonzero(bounds > best)
        for k in np.argsort(-bounds[rows, columns]):
            if bounds[rows[k], columns[k]] <= best:
                break
            one, other = blocks[rows[k]], blocks[columns[k]]
            if self.curved and best * self.km_per_unit > 2000:  # so far apart, chords may rank otherwise
                best = max(best, float(self.distances(one.points, other.points).max()))
            else:
                i, j = divmod(int(cdist(one.embedded, other.embedded, "sqeuclidean").argmax()), len(other.points))
                best = max(best, float(self.paired(one.points[i], other.points[j])))
        return best

    def _blocks(self, points: Any) -> list["_Block"]:
        points = distinct(_rows(points))[0]
        embedded = self.embed(points)
        size = max(32, len(points) // 1000)
        blocks, pending = [], [np.arange(len(points))] if len(points) else []
        while pending:
            members = pending.pop()
            inside = embedded[members]
            if len(members) > size:
                order = members[np.argsort(inside[:, np.ptp(inside, axis=0).argmax()])]
                pending += np.array_split(order, 2)
            else:
                hub = points[members[((inside - inside.mean(axis=0)) ** 2).sum(axis=1).argmin()]]
                reach = float(self.paired(hub, points[members]).max())
                blocks.append(_Block(points[members], inside, hub, reach))
        return blocks

    def warn_if_far(self, source: Any, points: Any) -> None:
        """Warn when the source is farther from all the data than the data are wide."""
        source, points = np.asarray(source, dtype=float), _rows(points)
        nearest, width = self.paired(source, points).min(), self.farthest(points)
        if nearest <= width or width == 0:
            return
        with np.errstate(invalid="ignore"):
            swapped = self.paired(source[::-1], points).min() <= width
        advice = "Check that it has the same coordinates and units as the data."
        if swapped:
            advice = "Its two coordinates seem to be swapped."
        unit = f" {self.unit}".rstrip()
        warnings.warn(
            f"The source ({source[0]:g}, {source[1]:g}) lies far outside the data: {nearest:.4g}{unit} from "
            f"the nearest location, while the data span {width:.4g}{unit}. {advice}",
            InputWarning,
            stacklevel=2,
        )

    # Drawing

    def drawable(self, points: Any) -> Array:
        """Points for a map, on the same side of the date line as the data."""
        points = np.array(points, dtype=float)
        if self._in_degrees:
            points[..., 0] = earth.unwrap(points[..., 0], self.centre[0])
        elif self.projection is not None and self.crs.is_projected:
            # A cylindrical projection repeats sideways, with the width of the world as its period.
            west, middle, east = self.projection.from_lonlat(np.array([[-90.0, 0], [0, 0], [90, 60]]))
            if np.isfinite([west, middle, east]).all() and np.isclose(east[0] - middle[0], middle[0] - west[0]):
                period = 2 * (east[0] - west[0])
                centre = self.projection.from_lonlat(np.array(self.centre))[0]
                if period > 0 and np.isclose(west[1], middle[1]):
                    points[..., 0] -= period * np.round((points[..., 0] - centre) / period)
        return points

    @property
    def aspect(self) -> float:
        """The aspect ratio at which a map of the data shows circles as round."""
        return float(1 / max(np.cos(np.radians(self.centre[1])), 0.05)) if self._in_degrees else 1.0

    @property
    def axis_labels(self) -> tuple[str, str]:
        """Labels for a map's horizontal and vertical axes."""
        if self._in_degrees:
            return "longitude", "latitude"
        x, y = self.columns if len(self.columns) == 2 else ("x", "y")
        # A distorting projection's coordinates are not lengths on the ground.
        suffix = f" ({self.unit})" if self.unit and not self.curved else ""
        return f"{x}{suffix}", f"{y}{suffix}"


@dataclass(frozen=True)
class _Block:
    """Points that all lie within `reach` of `hub`."""

    points: Array
    embedded: Array
    hub: Array
    reach: float


def distinct(points: Any) -> tuple[Array, Array]:
    """The distinct points in order of first appearance, and each row's position among them."""
    points = np.asarray(points, dtype=float)
    _, first, inverse = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return points[first[order]], np.argsort(order)[inverse.ravel()]


def _rows(points: Any) -> Array:
    return np.asarray(points, dtype=float).reshape(-1, 2)


def _pairs(given: Any) -> Array:
    try:
        points = np.atleast_2d(np.array(given, dtype=float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(f"Give each location as two numbers, such as (354.5, 413.6), not {given!r:.80}.")
    return points


def _coordinate_columns(table: pd.DataFrame, coords: Any) -> list[str]:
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


def _points_and_crs(table: pd.DataFrame, columns: list[str], lonlat: bool | None) -> tuple[Array, Any]:
    """The coordinates, with NaN for gaps, and the geometry's reference system if it applies to them."""
    crs = table.crs if geo.geometry_name(table) is not None else None
    if crs is not None and not (crs.is_geographic or crs.is_projected) and "undefined" in crs.name.lower():
        crs = None  # GeoPackage's way of having none
    geographic = crs is not None and crs.is_geographic and lonlat is not False
    if len(columns) == 1:
        return centres(table.geometry, geographic or (crs is None and bool(lonlat))), crs
    points = np.column_stack([numbers(table, name, allow_missing=True) for name in columns])
    if crs is None:
        return points, None
    own = centres(table.geometry, geographic)
    both = np.isfinite(points + own).all(axis=1)
    if not both.any():
        return points, None
    # Attribute tables often hold the coordinates rounded.
    tolerance = 1e-3 * np.ptp(own[both], axis=0).max() + 1e-6 * np.abs(own[both]).max()
    bounds = table.geometry.bounds.to_numpy()[both]
    low, high = np.minimum(bounds[:, :2], own[both]), np.maximum(bounds[:, 2:], own[both])
    same = np.all((points[both] >= low - tolerance) & (points[both] <= high + tolerance))
    return points, crs if same else None


def _centre(lonlat: Array) -> tuple[float, float]:
    if not len(lonlat):
        return 0.0, 0.0
    return earth.middle(lonlat[:, 0]), float(lonlat[:, 1].min() + lonlat[:, 1].max()) / 2


def _where(table: pd.DataFrame | None, position: int, columns: Sequence[str]) -> str:
    if table is None:
        return f"Location {position + 1}"
    return f"The location in {' and '.join(map(repr, columns))} on {origin.place(table, position)}"


def _check_degrees(points: Array, table: pd.DataFrame | None, columns: Sequence[str]) -> None:
    outside = locations.outside_degrees(points)
    if outside.any():
        position = int(np.argmax(outside))
        x, y = points[position]
        raise InputError(
            f"{_where(table, position, columns)} is ({x:g}, {y:g}), which is not a longitude and a latitude. "
            "Put the longitude first, or give lonlat=False if the data's coordinates are planar."
        )


def match(points: Array, known: Array) -> Array:
    """Each point's position among the known ones, or -1."""
    position = {tuple(point): i for i, point in enumerate(known.tolist())}
    return np.array([position.get(tuple(point), -1) for point in points.tolist()])
