"""How coordinates are measured: on a plane, or on the ground."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ... import notices
from ..._types import Array
from ...errors import InputError
from .. import edition
from . import checks, earth, extent, locations, reading, systems, units
from .crs import Projection, linear_unit
from .points import as_rows, distinct, match

__all__ = ["Space", "distinct", "match"]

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
    projection: Projection | None = None  # to longitude and latitude, for a reference system not in degrees
    centre: tuple[float, float] = (0.0, 0.0)  # the data's middle longitude and latitude, if curved
    wgs84: bool = field(
        default_factory=lambda: edition.since(3)
    )  # the datum of columns lon and lat beside a projection

    @classmethod
    def of(cls, table: pd.DataFrame, coords: Sequence[str] | None, lonlat: bool | None = None) -> "Space":
        """The space of a pair of columns or, with `coords=None`, of a GeoDataFrame's geometry."""
        if lonlat not in (True, False, None):
            raise InputError(f"`lonlat` must be True, False or None, not {lonlat!r}.")
        columns = reading.coordinate_columns(table, coords)
        points, crs = reading.points_and_crs(table, columns, lonlat)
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
            reading.check_degrees(points, table, columns)
            in_degrees = crs is None or crs.axis_info[0].unit_name.lower().startswith("degree")
            projection = None if in_degrees else Projection(crs)
            centre = _centre(known if projection is None else projection.to_lonlat(known))
            return cls(columns, "km", crs, True, 1.0, projection, centre)
        if lonlat is None and locations.look_like_degrees(known, columns):
            notices.warn(
                f"The coordinates in {' and '.join(map(repr, columns))} look like degrees, but are measured "
                "as if on a plane. Give lonlat=True for distances on the ground in km, or lonlat=False if "
                "they are planar."
            )
        return cls(columns, crs=crs)

    @classmethod
    def _projected(cls, columns: list[str], crs: Any, points: Array) -> "Space":
        unit, km_per_unit = linear_unit(crs)
        if not crs.is_projected or not len(points):
            return cls(columns, unit, crs)
        systems.check(crs, points, "the data")
        projection = Projection(crs)
        if projection.is_true_to_scale(points, km_per_unit):
            return cls(columns, unit, crs, False, km_per_unit, projection)
        lonlat = projection.to_lonlat(points)
        if not np.isfinite(lonlat).all():
            raise InputError(
                f"Some coordinates lie outside their reference system ({crs.name}). Set the right one with "
                "data.set_crs(..., allow_override=True)."
            )
        return cls(columns, unit, crs, True, km_per_unit, projection, _centre(lonlat))

    def with_unit(self, unit: str) -> "Space":
        """With the user's name for the unit of plain coordinates, if one was given."""
        if not self.unit:
            return replace(self, unit=unit)
        if unit:
            units.require_the_same(unit, self.unit, self.crs)
        return self

    @property
    def in_degrees(self) -> bool:
        return self.curved and self.projection is None

    # Reading points

    def points(self, table: Any) -> Array:
        """The (n, 2) coordinates of a table, a path, geometries or an array of pairs."""
        return reading.read_points(self, table)

    def point(self, source: Any, warn: bool = True) -> Array:
        """The coordinates of one place: a pair, a geometry, or a table, GeoSeries or file with one row.

        A line or polygon stands for its centroid, with a warning if `warn`.
        """
        return reading.read_point(self, source, warn)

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
        a, b = as_rows(a), as_rows(b)
        if not self.curved:
            return cdist(a, b)
        a, b = self._lonlat(a), self._lonlat(b)
        result = np.empty((len(a), len(b)))
        step = _CHUNK // max(len(b), 1) + 1
        for start in range(0, len(a), step):
            result[start : start + step] = earth.distance(a[start : start + step, None], b)
        return result / self.km_per_unit

    def bearings(self, origin: Any, points: Any) -> Array:
        """Directions from the origin, in degrees counterclockwise from east, in [0, 360).

        East is on the ground where there is a reference system, and otherwise along the first axis.
        """
        if self._on_earth(origin):
            degrees = earth.bearing(self._lonlat(origin), self._lonlat(points))
        else:
            step = np.asarray(points, dtype=float) - np.asarray(origin, dtype=float)
            degrees = np.degrees(np.arctan2(step[..., 1], step[..., 0]))
        return degrees % 360 % 360  # the first remainder rounds a tiny negative angle up to 360

    def destination(self, origin: Any, distance: Any, degrees: Any) -> Array:
        """The points at given distances and bearings from the origin."""
        origin, distance, degrees = (np.asarray(value, dtype=float) for value in (origin, distance, degrees))
        if not self._on_earth(origin):
            angle = np.radians(degrees)
            return origin + np.stack([distance * np.cos(angle), distance * np.sin(angle)], axis=-1)
        points = earth.destination(self._lonlat(origin), distance * self.km_per_unit, degrees)
        points = points if self.projection is None else self.projection.from_lonlat(points)
        if self.curved:
            return points
        # Distances are on the plane, whose scale is slightly off.
        reached = self.paired(origin, points)
        return np.asarray(origin + (points - origin) * (distance / np.where(reached > 0, reached, 1))[..., None])

    def _on_earth(self, origin: Any) -> bool:
        return self.curved or (self.projection is not None and bool(np.isfinite(self._lonlat(origin)).all()))

    def embed(self, points: Any) -> Array:
        """Euclidean coordinates, in `unit`, in which near points are as far apart as they truly are."""
        points = as_rows(points)
        return earth.cartesian(self._lonlat(points)) / self.km_per_unit if self.curved else points

    def pairs_within(self, a: Any, b: Any, radius: float) -> tuple[Array, Array, Array]:
        """Positions in `a` and `b`, and distances, of all pairs at most `radius` apart, in row order."""
        a, b = as_rows(a), as_rows(b)
        # A chord is never longer than its arc, so the tree misses no pair.
        near = KDTree(self.embed(a)).sparse_distance_matrix(
            KDTree(self.embed(b)), radius * earth.SLACK + 1e-9 * self.curved, output_type="ndarray"
        )
        order = np.lexsort((near["j"], near["i"]))
        i, j = near["i"][order], near["j"][order]
        distance = self.paired(a[i], b[j])
        keep = distance <= radius
        return i[keep], j[keep], distance[keep]

    def farthest(self, points: Any) -> float:
        """The largest distance between two of the points."""
        return extent.farthest(self, points)

    # Checking

    def check(self, table: pd.DataFrame) -> None:
        """Warn of coordinates that look like mistakes."""
        checks.check(self, table)

    def warn_if_far(self, source: Any, points: Any) -> None:
        """Warn when the source is farther from all the data than the data are wide."""
        source, points = np.asarray(source, dtype=float), as_rows(points)
        name = f"The source ({source[0]:g}, {source[1]:g})"
        checks.warn_if_far(self, name, source, points, self.paired(source, points).min())

    # Drawing

    def drawable(self, points: Any) -> Array:
        """Points for a map, on the same side of the date line as the data."""
        points = np.array(points, dtype=float)
        if self.in_degrees:
            points[..., 0] = earth.unwrap(points[..., 0], self.centre[0])
        elif self.projection is not None and (period := self.period):
            centre = self.projection.from_lonlat(np.array(self.centre))[0]
            points[..., 0] -= period * np.round((points[..., 0] - centre) / period)
        return points

    @cached_property
    def period(self) -> float | None:
        """The width of the world, if the first coordinate goes round it, as in degrees or a cylindrical projection."""
        if not self.curved:
            return None
        if self.projection is None:
            return 360.0
        west, middle, east = self.projection.from_lonlat(np.array([[-90.0, 0], [0, 0], [90, 60]]))
        if not (np.isfinite([west, middle, east]).all() and np.isclose(east[0] - middle[0], middle[0] - west[0])):
            return None
        return float(2 * (east[0] - west[0])) if east[0] > west[0] and np.isclose(west[1], middle[1]) else None

    @property
    def aspect(self) -> float:
        """The aspect ratio at which a map of the data shows circles as round."""
        return float(1 / max(np.cos(np.radians(self.centre[1])), 0.05)) if self.in_degrees else 1.0

    @property
    def axis_labels(self) -> tuple[str, str]:
        """Labels for a map's horizontal and vertical axes."""
        if self.in_degrees:
            return "longitude", "latitude"
        x, y = self.columns if len(self.columns) == 2 else ("x", "y")
        # A distorting projection's coordinates are not lengths on the ground.
        suffix = f" ({self.unit})" if self.unit and not self.curved else ""
        return f"{x}{suffix}", f"{y}{suffix}"


def _centre(lonlat: Array) -> tuple[float, float]:
    if not len(lonlat):
        return 0.0, 0.0
    return earth.middle(lonlat[:, 0]), float(lonlat[:, 1].min() + lonlat[:, 1].max()) / 2
