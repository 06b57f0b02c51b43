"""Signs that some coordinates are mistakes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ... import notices
from ..._types import Array
from ..guards import far_values
from ..guards.lengths import length
from ..tables import origin
from . import locations
from .points import distinct

Space = Any  # geometry.Space, which calls this module
_SLIP_WIDTHS = 1.5  # the least gap to points that a slip explains, in widths of the rest


def check(space: Space, table: pd.DataFrame) -> None:
    """Warn of rows far from all others, and of sites that differ only by rounding."""
    points = space.points(table)
    coded = np.zeros(len(points), dtype=bool)
    for name, values in zip((space.columns[0], space.columns[-1]), points.T, strict=True):  # or the geometry twice
        far_values.warn(table, name, values, is_code := far_values.find_codes(values))
        coded |= is_code
    if coded.any():
        table, points = origin.select(table, ~coded), points[~coded]
    sites, site = distinct(points)
    if len(sites) < 2:
        return
    embedded = space.embed(sites)
    radii = np.linalg.norm(embedded - np.median(embedded, axis=0), axis=1)
    far, slip = _slipped(sites, radii)
    if not far.any():
        far = _far(sites, radii)
    if far.any():
        rows = np.flatnonzero(far[site])
        (x, y), rest = sites[site[rows[0]]], sites[~far]
        sentence = (
            f"The location on {origin.place(table, rows[0])}, ({x:g}, {y:g}), is far from the rest: "
            f"{_length(space, space.paired((x, y), rest).min())} from the nearest, while they span "
            f"{_length(space, space.farthest(rest))}."
        )
        if len(rows) > 1:
            names = ", ".join(origin.row_name(table, row) for row in rows[1:5])
            sentence += f" The same holds for {names}" + (f" and {len(rows) - 5} more." if len(rows) > 5 else ".")
        notices.warn(
            f"{sentence} That stretches the scale of distances, and the default priors with it. {slip}If it is a "
            "failed geocode or a slip, correct or remove it."
        )
    if len(twins := _twins(sites, embedded, float(np.median(radii)))):
        (a, b), firsts = sites[twins[0]].tolist(), [int(np.argmax(site == k)) for k in twins[0]]
        notices.warn(
            f"{len(twins)} pair(s) of sites differ only by rounding, such as {tuple(a)} on "
            f"{origin.row_name(table, firsts[0])} and {tuple(b)} on {origin.place(table, firsts[1])}. They count as "
            "separate sites. If they are one place, give them the same coordinates."
        )


def _beyond_a_gap(radii: Array, most: int, widths: float) -> Array:
    """The outermost sites, `most` at most, if they lie beyond a gap of so many times the others' width."""
    ordered = np.sort(radii)[-most - 1 :]
    lasts = np.flatnonzero(np.diff(ordered) > widths * 2 * ordered[:-1])
    return radii > (ordered[lasts[0]] if len(lasts) else np.inf)


def _slipped(sites: Array, radii: Array) -> tuple[Array, str]:
    """The far sites, however many, that one slip would put among the others, and a sentence on that slip."""
    if len(sites) >= 10:
        far = _beyond_a_gap(radii, 2 * len(sites) // 5, _SLIP_WIDTHS)
        if far.any() and (slip := _slip(sites[far], sites[~far])):
            return far, slip
    return np.zeros(len(sites), dtype=bool), ""


def _slip(far: Array, rest: Array) -> str:
    """A sentence on the commonest slip, if slips explain at least half of the far points."""
    if (far == 0).any(axis=1).all() and (rest != 0).all():
        return "A coordinate of 0 may stand for a missing one. "
    low, high = rest.min(axis=0), rest.max(axis=0)
    size, sizes = np.abs(far).max(axis=1), np.abs(rest).max(axis=1)

    def among(mended: Array) -> Array:
        return np.asarray(np.all(np.abs(mended - (low + high) / 2) <= 0.75 * (high - low), axis=1))

    thousandfold = (size > 100 * sizes.max()) & np.all((low <= far / 1000) & (far / 1000 <= high), axis=1)
    slips = {
        "Its first coordinate seems to have the wrong sign. ": among(far * [-1, 1]),
        "Its second coordinate seems to have the wrong sign. ": among(far * [1, -1]),
        "Its two coordinates seem to be swapped. ": among(far[:, ::-1]),
        "Its coordinates seem to be in another unit. ": (100 * size < sizes.min()) | thousandfold,
    }
    if np.any(list(slips.values()), axis=0).mean() < 0.5:
        return ""
    return max(slips, key=lambda sentence: slips[sentence].sum())


def _far(sites: Array, radii: Array) -> Array:
    """The few sites, if any, that lie beyond a gap of several times the others' width."""
    size = len(sites)
    if size < 5:
        return np.zeros(size, dtype=bool)
    far = _beyond_a_gap(radii, max(1, min(3, size // 8), size // 20), 3 if size >= 20 else 10)
    # Geocoders answer (0, 0) when they fail, so less of a gap will do there.
    zero = ~sites.any(axis=1)
    if size >= 20 and zero.any() and (~far & ~zero).any():
        far |= zero & (radii > 2 * radii[~far & ~zero].max())
    return far


def _twins(sites: Array, embedded: Array, spread: float) -> Array:
    """The pairs of sites that are too close for chance, or of which one is the other with fewer digits."""
    size = len(sites)
    distances, nearest = KDTree(embedded).query(embedded, 2)
    other = np.where(nearest[:, 1] == np.arange(size), nearest[:, 0], nearest[:, 1])
    close = np.flatnonzero(distances[:, 1] <= 0.1 * spread / np.sqrt(size) + 1e-12 * np.abs(embedded).max())
    a, b = sites[close], sites[other[close]]
    apart = np.abs(a - b).max(axis=1) / np.abs(np.hstack([a, b])).max(axis=1)
    same = (distances[close, 1] <= min(1e-5, 0.04 / size**2) * spread) | (apart < 1e-12)
    same |= (apart < 1e-3) & (_is_rounded(a, b) | _is_rounded(b, a))
    return np.unique(np.sort(np.column_stack([close, other[close]])[same], axis=1), axis=0)


def _is_rounded(short: Array, long: Array) -> Array:
    """Whether points are others in single precision, or with two or more decimals dropped."""
    rounded = (short == long) | (short == long.astype(np.float32))
    for decimals in range(12):
        rounded |= (short == long.round(decimals)) & (long != long.round(decimals + 1))
    return np.asarray(rounded.all(axis=1))


def places(space: Space, points: Array) -> Array:
    """A number for each point, which those share that are equal or differ only by rounding."""
    sites, site = distinct(points)
    place = np.arange(len(sites))
    if len(sites) > 1:
        embedded = space.embed(sites)
        spread = np.median(np.linalg.norm(embedded - np.median(embedded, axis=0), axis=1))
        for earlier, later in _twins(sites, embedded, float(spread)):
            place[later] = place[earlier]
    return np.asarray(place[site])


def warn_of_strays(space: Space, sources: Array, points: Array, name: Callable[[int], str]) -> None:
    """Warn of sources far from both the data's `points` and the other sources. `name` words a source's position."""
    far, slip = _strays(space, sources, points)
    if not far.any():
        return
    first, others = int(far.argmax()), far.sum() - 1
    x, y = sources[first]
    more = f" The same holds for {others} more." if others else ""
    notices.warn(
        f"The source {name(first)}, ({x:g}, {y:g}), is far from the data and the other sources: "
        f"{_length(space, space.paired((x, y), points).min())} from the nearest row.{more} {slip}If it is a failed "
        "geocode or a slip, correct or remove it."
    )


def _strays(space: Space, sources: Array, points: Array) -> tuple[Array, str]:
    """As for sites, but a list may reach far beyond the study, so a slip is sought past each gap in turn."""
    embedded = space.embed(points)
    centre = np.median(embedded, axis=0)
    reach = np.linalg.norm(embedded - centre, axis=1).max()
    radii = np.maximum(np.linalg.norm(space.embed(sources) - centre, axis=1), reach)
    ordered = np.sort(radii)
    for last in ordered[:-1][np.diff(ordered) > _SLIP_WIDTHS * 2 * ordered[:-1]]:
        far = radii > last
        if slip := _slip(sources[far], np.vstack([points, sources[~far]])):
            return far, slip
    return _far(sources, radii), ""


def warn_if_far(space: Space, name: str, source: Array, points: Array, nearest: float) -> None:
    """Warn when `nearest`, the least distance from the data to a source at `source`, is more than they are wide."""
    if nearest <= space.paired(points[0], points).max():  # which is quick, and at least half the width
        return
    width = space.farthest(points)
    if nearest <= width or width == 0:
        return
    with np.errstate(invalid="ignore"):
        swapped = space.paired(source[::-1], points).min() <= width
    advice = "Check that it has the same coordinates and units as the data."
    if swapped:
        advice = "Its two coordinates seem to be swapped."
    elif space.projection is not None and not locations.outside_degrees(source[None]).any():
        advice = "If it is in degrees, give it as a table with the columns lon and lat."
    notices.warn(
        f"{name} lies far outside the data: {_length(space, nearest)} from the nearest location, while the data "
        f"span {_length(space, width)}. {advice}"
    )


def _length(space: Space, value: float) -> str:
    return length(value, space.unit)
