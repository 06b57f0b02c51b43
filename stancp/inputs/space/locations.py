"""Recognise coordinates: by their columns' names, and by their values."""

import re
from collections.abc import Iterable

import numpy as np

from ..._types import Array
from . import earth

_LONGITUDE = {"lon", "long", "lng", "longitude"}
_LATITUDE = {"lat", "latitude"}
_PLANAR = (({"x", "xcoord"}, {"y", "ycoord"}), ({"east", "easting"}, {"north", "northing"}))


def _says(name: object, words: set[str]) -> bool:
    return not words.isdisjoint(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()))


def named_lonlat(first: object, second: object) -> bool:
    """Whether two columns are named as a longitude and a latitude, in that order."""
    return _says(first, _LONGITUDE) and _says(second, _LATITUDE)


def obvious_pair(names: Iterable[str], geographic: bool) -> list[str] | None:
    """The columns that are plainly a table's coordinates, if there is such a pair."""
    names = list(names)
    lonlat = (_LONGITUDE, _LATITUDE)
    for axes in (lonlat, *_PLANAR) if geographic else (*_PLANAR, lonlat):
        found = [[name for name in names if _says(name, words)] for words in axes]
        if all(len(matches) == 1 for matches in found) and found[0] != found[1]:
            return [found[0][0], found[1][0]]
    return None


def outside_degrees(points: Array) -> Array:
    """Which points cannot be a longitude, from -360 to 360, and a latitude."""
    return (np.abs(points[:, 0]) > 360) | (np.abs(points[:, 1]) > 90)


def look_like_degrees(points: Array, names: list[str]) -> bool:
    """Whether coordinates are named as degrees, or form a patch of the globe well away from (0, 0).

    Simulations and local grids start at their origin or surround it, and lattices are whole numbers.
    """
    if not len(points):
        return False
    if len(names) == 2 and (named_lonlat(*names) or named_lonlat(*names[::-1])):
        return not (outside_degrees(points).any() and outside_degrees(points[:, ::-1]).any())
    if outside_degrees(points).any() or np.abs(points[:, 0]).max() > 180 or np.all(points % 1 == 0):
        return False
    x, y = earth.unwrap(points[:, 0], earth.middle(points[:, 0])), points[:, 1]
    span = max(np.ptp(x), np.ptp(y))
    offset = max(x.min(), -x.max(), y.min(), -y.max())
    return bool(len(points) > 4 and span > 0 and offset > max(0.75 * span, 5))
