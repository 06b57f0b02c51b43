"""Radii and scales that do not fit the size of the study, as when they are in another unit."""

import numpy as np

from ... import notices
from ..._types import Array
from ...errors import InputError
from .. import edition

_TOO_LARGE = 5  # times the largest distance, so that four fifths of a uniform prior lie beyond the data
_TOO_SMALL = 100  # times below the median distance
_OFF_SCALE = 300  # times above or below the largest distance
_ROUNDING = 1e-3


def check_radius(name: str, radius: float, nearest: Array, farthest: float, unit: str) -> None:
    """Warn of a largest radius far beyond the `farthest` distance, or that leaves out nearly all of the `nearest`."""
    apart = nearest[nearest > 0]
    if not len(apart):
        return
    if radius > _TOO_LARGE * farthest:
        misfit = f"no row is more than {length(farthest, unit)} from a source"
    elif radius < np.median(apart) / _TOO_SMALL and np.sum(apart <= radius) < max(5, 0.002 * len(apart)):
        misfit = f"half the rows are more than {length(np.median(apart), unit)} from a source"
    else:
        return
    notices.warn(f"{name} reaches to {length(radius, unit)}, but {misfit}. {_give_in(unit)}")


def check_scale(scale: float | None, largest: float, unit: str) -> None:
    """Warn of a `distance_scale` that is nowhere near the largest distance, which is its default."""
    if scale is not None and not largest / _OFF_SCALE < scale < largest * _OFF_SCALE:
        notices.warn(
            f"distance_scale is {length(scale, unit)}, but the distances reach to {length(largest, unit)}, and the "
            f"kernels and default priors expect it to be of that size. {_give_in(unit)} Or leave it out."
        )


def require_spread(distances: Array, points: Array | None, source: str, remedy: str) -> None:
    """Refuse distances that differ by no more than rounding, as on a ring. `points` are the rows' own, on a plane."""
    size = distances.max()
    if points is not None:  # a source may be far away
        size = min(size, np.ptp(points, axis=0).max())
    slack = _ROUNDING * size if edition.since(3) else 0
    if np.ptp(distances) <= slack:
        raise InputError(f"Every row is at the same distance from {source}, so no radius divides them. {remedy}")


def length(value: float, unit: str) -> str:
    shown = f"{value:,.0f}" if 9999 < value < 1e9 else f"{value:.4g}"
    return f"{shown} {unit}".rstrip()


def _give_in(unit: str) -> str:
    return f"Check its unit: it must be in {unit or 'that of the distances'}."
