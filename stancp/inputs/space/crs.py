"""Coordinate reference systems: their units, their distortion, and the points that geometries stand for."""

from typing import Any

import numpy as np

from ..._types import Array
from . import earth, units

SCALE_TOLERANCE = 0.005


class Projection:
    """Moves points between a reference system and longitude and latitude: on its own datum, or on `wgs84`."""

    def __init__(self, crs: Any, wgs84: bool = False) -> None:
        from pyproj import Transformer

        # Staying on the system's own datum needs no grid files, and keeps the way back exact.
        own_datum = not wgs84 and crs.geodetic_crs.axis_info[0].unit_name == "degree"
        degrees = crs.geodetic_crs if own_datum else "EPSG:4326"
        self._transformer = Transformer.from_crs(crs, degrees, always_xy=True)

    def to_lonlat(self, points: Array) -> Array:
        """Longitude and latitude of points in the reference system."""
        return self._move(points, "FORWARD")

    def from_lonlat(self, points: Array) -> Array:
        """The inverse of `to_lonlat`."""
        return self._move(points, "INVERSE")

    def _move(self, points: Array, direction: Any) -> Array:
        x, y = points.reshape(-1, 2).T
        moved = self._transformer.transform(x.tolist(), y.tolist(), direction=direction)
        return np.column_stack(moved).reshape(points.shape)

    def is_true_to_scale(self, points: Array, km_per_unit: float) -> bool:
        """Whether short steps in four directions keep their length on the ground, all over the data."""
        extremes = np.concatenate([points.argmin(axis=0), points.argmax(axis=0)])
        sample = np.concatenate([points[:: len(points) // 200 + 1], points[extremes]])[:, None]
        angles = np.radians([0, 45, 90, 135])
        steps = 0.01 / km_per_unit * np.column_stack([np.cos(angles), np.sin(angles)])
        with np.errstate(invalid="ignore"):
            ground = earth.distance(self.to_lonlat(sample), self.to_lonlat(sample + steps))
        return bool(np.all(np.abs(ground / 0.01 - 1) <= SCALE_TOLERANCE))


def defined(crs: Any) -> Any:
    """A reference system, or None for GeoPackage's way of having none."""
    if crs is not None and not (crs.is_geographic or crs.is_projected) and "undefined" in crs.name.lower():
        return None
    return crs


def linear_unit(crs: Any) -> tuple[str, float]:
    """The name of a system's unit of length, and its size in km."""
    axis = crs.axis_info[0]
    return units.symbol(axis.unit_name), axis.unit_conversion_factor / 1000


def centres(shapes: Any, geographic: bool) -> Array:
    """Each geometry's point or centroid, and NaN where there is none."""
    import shapely

    shapes = np.array(shapes, dtype=object)
    if geographic:
        bounds = shapely.bounds(shapes)
        for i in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180):
            centre = earth.middle(shapely.get_coordinates(shapes[i])[:, 0])
            shapes[i] = shapely.transform(shapes[i], lambda xy, centre=centre: _unwrapped(xy, centre))
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    points = np.full((len(shapes), 2), np.nan)
    points[present] = shapely.get_coordinates(shapely.centroid(shapes[present]))
    return points


def _unwrapped(points: Array, centre: float) -> Array:
    return np.column_stack([earth.unwrap(points[:, 0], centre), points[:, 1]])
