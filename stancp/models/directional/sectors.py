"""A scan for a narrow plume, which no circle would lead a search to."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._types import Array
from . import circle

if TYPE_CHECKING:
    from .model import Directional


def best_sector(model: Directional, sizes: Array) -> Array:
    """Radii at the knots: one of these sizes over up to half of them in a row, and the least size at the rest.

    It has the greatest score statistic, from the fit with no effect.
    """
    null, count = model.background.mode(np.zeros((len(model.y), 1))), len(model.knots)
    slope, weight, knot = null.slope, null.weight, circle.arcs(model.angle, model.knots).argmin(axis=1)
    first, width = np.meshgrid(np.arange(count), np.arange(1, count // 2 + 1))
    statistics = []
    for size in sizes:
        exposed = model.effect.exposed_at(size)[:, 0]
        by_knot = [np.bincount(knot, part, count) for part in (exposed * slope, exposed**2 * weight, exposed * weight)]
        running = np.cumsum(np.column_stack([np.zeros(3), np.tile(by_knot, 2)]), axis=1)
        score, squares, total = running[:, first + width] - running[:, first]
        statistics.append(score**2 / (squares - total**2 / weight.sum() + 1e-9 * weight.mean()))
    size, *window = np.unravel_index(np.argmax(statistics), np.shape(statistics))
    is_in_sector = (np.arange(count) - first[tuple(window)]) % count < width[tuple(window)]
    return np.where(is_in_sector, sizes[size], sizes[0])
