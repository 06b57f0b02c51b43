"""Buffers' figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._types import Array
from ...inputs.space.points import distinct
from ...inputs.tables.columns import id_keys
from ...inputs.tables.names import find_names, with_ids
from ...plotting import tips
from ...plotting.style import MAIN, MUTED, Figure, as_map, density, dots, in_unit, legend_below, mark_sources, mosaic

if TYPE_CHECKING:
    from .fit import BuffersFit
    from .model import Buffers

_MOST_SOURCES = 1000  # more would hide the locations


def radius(fit: BuffersFit, locations: bool = True) -> Figure:
    """The radius, the effect and the exposures: on maps where they vary, and otherwise as posteriors.

    `locations=False` ranks the locations in place of mapping them.
    """
    model = fit.model
    label, constant = in_unit("radius", model.distance_unit), model.effect_design.terms == ["Intercept"]
    if model.kind == "fixed":
        figure, axes = mosaic("ec", 10.6, 5)
    elif model.kind == "single" and constant:
        figure, axes = mosaic("rc;ec", 10.6, 5.8)
    else:
        figure, axes = mosaic("rree;.cc.", 11, 9.8)
    if model.kind == "spatial":
        _by_location(axes["r"], model, fit.radii(), label, "Radius", locations)
    elif model.kind == "single":
        _posterior(axes["r"], fit.posterior["radius"], label, "Radius")
    label = f"change in the {model.likelihood.scale} per unit of exposure"
    title = "Effect, after against before" if model.timing else "Effect"
    if constant:
        _posterior(axes["e"], fit.posterior["effect"][:, 0], label, title)
    else:
        _by_location(axes["e"], model, fit.effects(), "effect per unit of exposure", title, locations)
    _by_location(axes["c"], model, fit.exposures(), f"exposure ({model.exposure})", "Exposure", locations)
    return figure


def _posterior(ax: Any, draws: Array, label: str, title: str) -> None:
    density(ax, draws)
    ax.locator_params(axis="x", nbins=6)
    ax.set(xlabel=label, ylabel="posterior density", title=title)
    at = np.linspace(np.quantile(draws, 0.001), np.quantile(draws, 0.999), 61)
    above = 1 - np.searchsorted(np.sort(draws), at, "right") / len(draws)
    tips.attach(ax, "strip", at, pd.DataFrame({label: at, "probability that it is larger": above}))


def _by_location(ax: Any, model: Buffers, table: pd.DataFrame, label: str, title: str, locations: bool) -> None:
    space, points, ids = model.space, model.sites.points, model.sites.ids
    names = {}
    if locations:
        called = find_names(model.sites.table, model.sites.of_row, model.arguments["location"], of_people=True)
        names["location"] = with_ids(called, id_keys(np.arange(1, len(table) + 1) if ids is None else ids))
    numbers = pd.DataFrame(names | tips.estimates(table, label))
    ax.set_title(title)
    if space is None or points is None or not locations:
        order, rank = np.argsort(table["mean"].to_numpy(), kind="stable"), np.arange(1, len(table) + 1)
        ranked = table.iloc[order]
        ax.vlines(rank, ranked["lower"], ranked["upper"], color=MUTED, alpha=0.5, lw=0.8, label="95% interval")
        ax.plot(rank, ranked["mean"], ".", color=MAIN, markersize=6 if len(table) < 200 else 2, label="mean")
        ax.set(xlabel="locations, from lowest to highest", ylabel=label)
        ax.locator_params(axis="x", integer=True)
        legend_below(ax)
        tips.attach(ax, "strip", rank, numbers.iloc[order])
        return
    means = table["mean"].to_numpy()
    if model.dates and len(distinct(points)[0]) < len(points):  # a place's windows would hide one another
        points, place = distinct(points)
        means = np.bincount(place, means) / np.bincount(place)
        numbers = pd.DataFrame({"windows": np.bincount(place), f"mean {label}": means})
    dots(ax, space.drawable(points), means, f"mean {label}")
    if model.sources is not None and len(model.sources) <= _MOST_SOURCES:
        mark_sources(ax, model.sources)
        legend_below(ax)
    as_map(ax, space)
    tips.attach(ax, "dot", space.drawable(points), numbers)
