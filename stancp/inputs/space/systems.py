"""Signs that coordinates carry the label of a reference system that is not theirs."""

from typing import Any

import numpy as np

from ... import notices
from ..._types import Array
from . import earth, locations
from .crs import Projection, linear_unit

_MARGIN = 15  # degrees beyond a system's area of use, in which it is still used for convenience


def check(crs: Any, points: Array, whose: str) -> None:
    """Warn if points in a projected system look like degrees, or lie far outside the area that it is made for."""
    points = points[np.isfinite(points).all(axis=1)]
    if crs is None or not crs.is_projected or not len(points):
        return
    (unit, km_per_unit), area = linear_unit(crs), _area_of_use(crs)
    # A system of one's own making may have its origin in the middle of a small plot.
    in_degrees = (
        locations.look_like_degrees(points, []) if area is None else not locations.outside_degrees(points).any()
    )
    if in_degrees and km_per_unit < 0.01:
        notices.warn(
            f"The coordinates of {whose} look like degrees, but are labelled as {crs.name} and so are read as {unit}. "
            "If they are longitude and latitude, correct the reference system with "
            ".set_crs(4326, allow_override=True)."
        )
    elif area is not None and _outside(area, Projection(crs).to_lonlat(np.median(points, axis=0))):
        notices.warn(
            f"The coordinates of {whose} lie far outside the area that their reference system, {crs.name}, is made "
            "for. If it is not theirs, set the right one with .set_crs(..., allow_override=True)."
        )


def _area_of_use(crs: Any) -> Any:
    """A system that was read from a file may know its area only by way of its code."""
    if crs.area_of_use is None and (code := crs.to_epsg()):
        return type(crs).from_epsg(code).area_of_use
    return crs.area_of_use


def _outside(area: Any, place: Array) -> bool:
    width = area.east - area.west + (360 if area.east < area.west else 0)
    middle = area.west + width / 2
    if not np.isfinite(place).all():
        return True
    within = abs(earth.unwrap(place[0], middle) - middle) <= width / 2 + _MARGIN
    return not (within and area.south - _MARGIN <= place[1] <= area.north + _MARGIN)
