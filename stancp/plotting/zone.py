"""The zone on a map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..inputs.space.points import distinct
from . import tips
from .style import Figure, as_map, frame, legend_below, mark_source, mark_sources, panels

if TYPE_CHECKING:
    from ..core.sources import SourceFit

_SHADES = {0.1: "#dbe7f5", 0.5: "#9dbfe3", 0.9: "#5b93cf"}


def zone_map(fit: SourceFit[Any], about_rows: pd.DataFrame) -> Figure:
    """Nested zones under the data's places, whose tips come from `about_rows`."""
    import shapely
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path
    from shapely.geometry.polygon import orient

    model: Any = fit.model
    space = model.space
    zones = fit.draw_zone(list(_SHADES)).geometry
    figure, (ax,) = panels(1, 1, 6.4, 6.2)
    for (level, shade), shape in zip(_SHADES.items(), zones, strict=True):
        rings = [space.drawable(ring.coords) for ring in shapely.get_rings([orient(part) for part in shape.geoms])]
        if rings:
            outline = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
            ax.add_patch(PathPatch(outline, color=shade, lw=0, zorder=0, label=f"probability {level} or more"))
    points, place = distinct(space.points(model.data))
    points = space.drawable(points)
    ax.scatter(*points.T, s=float(np.clip(3000 / len(points), 1, 12)), color="#333333", lw=0, label="observations")
    if getattr(model, "source", None) is not None:
        mark_source(ax, space.drawable(model.source))
    else:
        mark_sources(ax, model.sources, "candidates" if getattr(model, "candidates", False) else "sources")

    # The view takes in the zone and the places around it, but not much that is beyond the data.
    corners = space.drawable(shapely.get_coordinates(zones.iloc[0]))
    if len(corners):
        low, high, size = corners.min(axis=0), corners.max(axis=0), np.ptp(corners, axis=0)
        around = np.all((points > low - size / 2) & (points < high + size / 2), axis=1)
        margin = np.ptp(points, axis=0).max() / 2
        frame(ax, np.vstack([points[around], corners.clip(points.min(axis=0) - margin, points.max(axis=0) + margin)]))
    as_map(ax, space)
    ax.set_title("The zone, if there is an effect")
    legend_below(ax)
    tips.attach(ax, "dot", points, about_rows.iloc[np.unique(place, return_index=True)[1]])
    return figure
