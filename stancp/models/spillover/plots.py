"""Spillover's figure."""

from typing import Any

import numpy as np

from ...plotting.style import (
    ACCENT,
    MAIN,
    MUTED,
    Figure,
    as_map,
    band,
    in_unit,
    legend_below,
    mark_source,
    outcome_map,
    panels,
)


def effect(fit: Any, prob: float = 0.95) -> Figure:
    """The effect and its reach by distance, and on the map if there are coordinates."""
    model, radius = fit.model, fit.posterior["radius"]
    space = model.space if model.source is not None else None
    figure, axes = panels(1, 3 if space else 2, 4.3, 4.2)
    farthest = min(2 * np.quantile(radius, 0.9), max(model.distances.max(), radius.max()))
    curve = fit.effect_curve(np.linspace(0, farthest, 400), prob)
    label = in_unit("distance from the source", model.distance_unit)

    axes[0].axhline(0, color=MUTED, lw=0.8)
    band(axes[0], curve["distance"], curve, prob)
    scale = {"gaussian": "outcome", "bernoulli": "log odds", "binomial": "log odds"}.get(model.family, "log mean")
    axes[0].set(xlabel=label, ylabel=f"change in the {scale}", title="Effect")
    axes[0].legend(frameon=False)

    axes[1].plot(curve["distance"], curve["p_inside"], color=MAIN)
    near = model.distances[0, model.distances[0] <= farthest]
    axes[1].plot(near, np.full(len(near), -0.03), "|", color=MUTED, alpha=0.4, label="observations")
    axes[1].set(xlabel=label, ylabel="probability that the effect reaches this far", title="Reach", ylim=(-0.06, 1.03))
    axes[1].legend(frameon=False)

    if space and model.points is not None:
        outcome_map(axes[2], space.drawable(model.points), model)
        for level, style, name in ((0.5, "-", "median radius"), (0.25, ":", "quartiles"), (0.75, ":", None)):
            ring = space.destination(model.source, np.quantile(radius, level), np.linspace(0, 360, 181))
            axes[2].plot(*space.drawable(ring).T, style, color=ACCENT, label=name)
        mark_source(axes[2], space.drawable(model.source))
        as_map(axes[2], space)
        axes[2].set_title("Map")
        legend_below(axes[2])
    return figure
