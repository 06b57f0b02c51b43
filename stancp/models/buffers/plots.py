"""Buffers' figure."""

from typing import Any

import numpy as np
import pandas as pd

from ...plotting.style import ACCENT, MAIN, MUTED, Figure, as_map, density, dots, in_unit, legend_below, panels


def radius(fit: Any) -> Figure:
    """The radius, the effect and the exposures: on maps where they vary, and otherwise as posteriors."""
    model = fit.model
    label = in_unit("radius", model.distance_unit)
    figure, axes = panels(1, 2 if model.kind == "fixed" else 3, 4.6, 4.2)
    if model.kind == "spatial":
        _by_location(axes[0], fit, fit.radii(), label, "Radius")
    elif model.kind == "single":
        density(axes[0], fit.posterior["radius"])
        axes[0].set(xlabel=label, ylabel="posterior density", title="Radius")
    if model.effect_design.terms == ["Intercept"]:
        density(axes[-2], fit.posterior["effect"][:, 0])
        axes[-2].set(xlabel="effect per unit of exposure", ylabel="posterior density", title="Effect")
    else:
        _by_location(axes[-2], fit, fit.effects(), "effect per unit of exposure", "Effect")
    _by_location(axes[-1], fit, fit.exposures(), f"exposure ({model.exposure})", "Exposure")
    return figure


def _by_location(ax: Any, fit: Any, table: pd.DataFrame, label: str, title: str) -> None:
    space, points = fit.model.space, fit.model.sites.points
    ax.set_title(title)
    if space is None or points is None:
        ranked, rank = table.sort_values("mean"), np.arange(1, len(table) + 1)
        ax.vlines(rank, ranked["lower"], ranked["upper"], color=MUTED, lw=0.8, label="95% interval")
        ax.plot(rank, ranked["mean"], ".", color=MAIN, label="mean")
        ax.set(xlabel="locations, from lowest to highest", ylabel=label)
        ax.legend(frameon=False)
        return
    dots(ax, space.drawable(points), table["mean"].to_numpy(), f"mean {label}")
    if fit.model.sources is not None:
        size = float(np.clip(1500 / len(fit.model.sources), 1, 50))
        ax.scatter(*space.drawable(fit.model.sources.points).T, s=size, marker="^", color=ACCENT, lw=0, label="sources")
        legend_below(ax)
    as_map(ax, space)
