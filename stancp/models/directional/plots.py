"""Directional's figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._types import Array
from ...inputs.space.geometry import Space
from ...plotting import tips
from ...plotting.style import (
    MAIN,
    MUTED,
    Figure,
    as_map,
    band,
    frame,
    in_unit,
    legend_below,
    mark_source,
    outcome_map,
    panels,
)

if TYPE_CHECKING:
    from .fit import DirectionalFit
    from .model import Directional

_ANGLES = np.arange(0.0, 361, 2)


def boundary(fit: DirectionalFit, prob: float = 0.9, locations: bool = True) -> Figure:
    """The boundary and its band over the data, and the radius against the angle. `locations=False` omits the data."""
    model = fit.model
    radii = fit.radii(_ANGLES[:-1], prob).iloc[np.r_[: len(_ANGLES) - 1, 0]]
    label = in_unit("radius", model.distance_unit)
    numbers = pd.DataFrame({"degrees from east": _ANGLES} | tips.estimates(radii, f"median {label}", prob, "median"))
    figure, (left, right) = panels(1, 2, 5.6, 5.4)
    _map(left, model, radii, prob, numbers, locations)

    top = 1.1 * min(radii["upper"].max(), 3 * radii["median"].max())
    band(right, _ANGLES, radii, prob, "median")
    if locations:
        has_data = radii["has_data"].to_numpy()
        if (radii["farthest"][has_data] < top).any():
            right.plot(_ANGLES, radii["farthest"].where(has_data), color=MUTED, lw=0.8, label="farthest observation")
        if not has_data.all():
            right.fill_between(_ANGLES, 0, top, where=~has_data, color=MUTED, alpha=0.2, lw=0, label="no data")
    right.set_xticks(range(0, 361, 90), ["0\neast", "90\nnorth", "180\nwest", "270\nsouth", "360\neast"])
    right.set(ylabel=label, xlim=(0, 360), ylim=(0, top), title="Radius by angle")
    legend_below(right, 2)
    tips.attach(right, "strip", _ANGLES, numbers)
    return figure


def _map(ax: Any, model: Directional, radii: pd.DataFrame, prob: float, numbers: pd.DataFrame, locations: bool) -> None:
    """Without locations, it is drawn around (0, 0), so that it does not place the source either."""
    placed = model.space if locations else None
    space, source = (placed, model.source) if placed else (Space([]), np.zeros(2))
    limit = 2.5 * model.distance.max() if locations else 3 * radii["median"].max()

    def place(distance: Any, degrees: Array = _ANGLES) -> Array:
        return space.drawable(space.destination(source, np.minimum(np.asarray(distance), limit), degrees))

    if locations:
        points = place(model.distance, model.angle)
        near = model.distance <= max(2 * radii["upper"].max(), np.sort(model.distance)[:15][-1])
        outcome_map(ax, points, model, near.sum())
    ring = np.vstack([place(radii["upper"]), place(radii["lower"])[::-1]])
    ax.fill(*ring.T, color=MAIN, alpha=0.15, lw=0, zorder=0, label=f"{prob:.0%} band")
    middle, has_data = place(radii["median"]), radii["has_data"].to_numpy() | (not locations)
    ax.plot(*middle.T, ":", color=MAIN, label=None if has_data.all() else "no data this way")
    ax.plot(*np.where(has_data[:, None], middle, np.nan).T, color=MAIN, label="median radius")
    centre = space.drawable(source)
    mark_source(ax, centre)
    if locations:  # neither a wide band nor far data may leave the rest a speck
        frame(ax, np.vstack([points[near], middle, centre]))
    as_map(ax, placed, model.distance_unit)
    ax.set_title("Boundary")
    legend_below(ax)
    sides = (place(1.1 * radii["upper"], _ANGLES + turn) for turn in (-1, 1))
    tips.attach(ax, "area", [[np.array([centre, a, b])] for a, b in zip(*sides, strict=True)][:-1], numbers[:-1])
