"""Directional's figure."""

from typing import Any

import numpy as np

from ..._types import Array
from ...inputs.space.geometry import Space
from ...plotting.style import MAIN, MUTED, Figure, as_map, band, in_unit, legend_below, mark_source, outcome_map, panels


def boundary(fit: Any, prob: float = 0.9) -> Figure:
    """The boundary and its band over the data, and the radius against the angle."""
    model, angles = fit.model, np.arange(0.0, 361, 2)
    radii = fit.radii(angles[:-1], prob).iloc[np.r_[: len(angles) - 1, 0]]
    space, source = (model.space, model.source) if model.space else (Space([]), np.zeros(2))
    top = min(1.1 * radii["upper"].max(), 1.5 * model.distance.max())
    figure, (left, right) = panels(1, 2, 5.6, 5)

    def place(distance: Array, degrees: Array = angles) -> Array:
        return space.drawable(space.destination(source, np.minimum(distance, 1.5 * model.distance.max()), degrees))

    outcome_map(left, place(model.distance, model.angle), model)
    ring = np.vstack([place(radii["upper"].to_numpy()), place(radii["lower"].to_numpy())[::-1]])
    left.fill(*ring.T, color=MAIN, alpha=0.2, lw=0, zorder=0, label=f"{prob:.0%} band")
    middle, has_data = place(radii["median"].to_numpy()), radii["has_data"].to_numpy()
    left.plot(*middle.T, ":", color=MAIN, label=None if has_data.all() else "no data this way")
    left.plot(*np.where(has_data[:, None], middle, np.nan).T, color=MAIN, label="median radius")
    mark_source(left, space.drawable(source))
    as_map(left, model.space)
    left.set_title("Boundary")
    legend_below(left)

    band(right, angles, radii, prob, "median")
    right.plot(angles, radii["farthest"], color=MUTED, lw=0.8, label="farthest observation")
    if not has_data.all():
        right.fill_between(angles, 0, top, where=~has_data, color=MUTED, alpha=0.2, lw=0, label="no data")
    right.set_xticks(range(0, 361, 90), ["0\neast", "90\nnorth", "180\nwest", "270\nsouth", "360\neast"])
    right.set(ylabel=in_unit("radius", space.unit), xlim=(0, 360), ylim=(0, top), title="Radius by angle")
    legend_below(right, 2)
    return figure
