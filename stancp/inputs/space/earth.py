"""Distances and bearings on the WGS 84 ellipsoid, in km and degrees, with NumPy alone.

Points are longitude and latitude along the last axis. Bearings run counterclockwise from east.
"""

import numpy as np

from ..._types import Array

RADIUS = 6378.137
FLATTENING = 1 / 298.257223563
SLACK = 1 + 1e-4  # more than the relative error of `distance`


def _angles(points: Array) -> tuple[Array, Array]:
    """Longitude and reduced latitude, in radians."""
    latitude = np.radians(points[..., 1])
    return np.radians(points[..., 0]), np.arctan2((1 - FLATTENING) * np.sin(latitude), np.cos(latitude))


def cartesian(points: Array) -> Array:
    """Positions in space, from the centre of the Earth."""
    lon, lat = _angles(points)
    axes = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), (1 - FLATTENING) * np.sin(lat)]
    return RADIUS * np.stack(axes, axis=-1)


def distance(a: Array, b: Array) -> Array:
    """Lambert's formula: the arc on a sphere of reduced latitudes, corrected for the flattening."""
    lat_a, lat_b = _angles(a)[1], _angles(b)[1]
    apart = np.abs(b[..., 0] - a[..., 0]) % 360
    across = np.sin(np.radians(np.minimum(apart, 360 - apart)) / 2) ** 2
    mean, half = np.sin((lat_a + lat_b) / 2) ** 2, np.sin((lat_b - lat_a) / 2) ** 2
    # The squared sine and cosine of half the arc, each a sum of positive terms so that neither cancels.
    sine = half * (1 - across) + (1 - mean) * across
    cosine = (1 - half) * (1 - across) + mean * across
    arc = 2 * np.arctan2(np.sqrt(sine), np.sqrt(cosine))
    tiny = np.finfo(float).tiny
    x = (arc - np.sin(arc)) * mean * (1 - half) / np.maximum(cosine, tiny)
    y = (arc + np.sin(arc)) * (1 - mean) * half / np.maximum(sine, tiny)
    return RADIUS * (arc - FLATTENING / 2 * (x + y))


def bearing(origin: Array, points: Array) -> Array:
    """The direction in which each point lies, seen on the horizontal plane at the origin."""
    lon, lat = np.radians(origin[..., 0]), np.radians(origin[..., 1])
    x, y, z = np.moveaxis(cartesian(points) - cartesian(origin), -1, 0)
    east = y * np.cos(lon) - x * np.sin(lon)
    north = z * np.cos(lat) - np.sin(lat) * (x * np.cos(lon) + y * np.sin(lon))
    return np.degrees(np.arctan2(north, east))


def destination(origin: Array, km: Array, degrees: Array) -> Array:
    """The inverse of `distance` and `bearing`: the answer on a sphere, corrected until they agree."""
    arc, heading = np.broadcast_arrays(km / RADIUS, degrees)
    for _ in range(5):
        points = _on_sphere(origin, arc, heading)
        reached = distance(origin, points)
        moved = reached > 1e-9
        arc = np.where(moved, arc * km / np.where(moved, reached, 1), arc)
        heading = np.where(moved, heading + degrees - bearing(origin, points), heading)
    return _on_sphere(origin, arc, heading)


def _on_sphere(origin: Array, arc: Array, degrees: Array) -> Array:
    lat, heading = np.radians(origin[..., 1]), np.radians(degrees)
    east, north, up = np.sin(arc) * np.cos(heading), np.sin(arc) * np.sin(heading), np.cos(arc)
    outward, polar = up * np.cos(lat) - north * np.sin(lat), up * np.sin(lat) + north * np.cos(lat)
    lon = origin[..., 0] + np.degrees(np.arctan2(east, outward))
    return np.stack([lon, np.degrees(np.arctan2(polar, np.hypot(east, outward)))], axis=-1)


def middle(longitudes: Array) -> float:
    """The centre of the shortest span that holds all the longitudes, near the values as given."""
    if not len(longitudes):
        return 0.0
    if np.ptp(longitudes) <= 180:
        return float(longitudes.min() + longitudes.max()) / 2
    ordered = np.sort(longitudes % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = np.argmax(gaps)
    if gaps[widest] < 30:  # the whole world
        return 180.0 if longitudes.max() > 180 else 0.0
    centre = float(ordered[widest] + gaps[widest] / 2 + 180) % 360
    return centre - 360 if centre > 270 else centre


def unwrap(longitudes: Array, centre: float) -> Array:
    """Longitudes moved by whole turns to within 180 degrees of a centre."""
    return longitudes - 360 * np.round((longitudes - centre) / 360)
