"""Spillover's figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._types import Array
from ...inputs.tables.names import with_ids
from ...plotting import tips
from ...plotting.style import (
    ACCENT,
    MAIN,
    MUTED,
    Figure,
    as_map,
    band,
    frame,
    in_unit,
    legend_below,
    mark_source,
    mark_sources,
    mosaic,
    outcome_map,
    plain,
    shorten,
)

if TYPE_CHECKING:
    from .fit import SpilloverFit
    from .model import Spillover

_GRID, _MOST_RANKED = 250, 13


def effect(fit: SpilloverFit, prob: float = 0.95, locations: bool = True) -> Figure:
    """The effect and its radius by distance, and on the map if there are coordinates; any candidates by probability.

    `locations=False` leaves out the maps and the observations' distances.
    """
    model = fit.model
    mapped = locations and model.sources is not None
    window = _window(fit) if mapped and not model.candidates else None
    if mapped and (model.candidates or window is not None):
        figure, axes = mosaic("mz;mz;mz;er;er", 11, 9.4)
    elif mapped or model.candidates:
        figure, axes = mosaic("me;mr" if mapped else "ze;zr", 11, 6.8)
    else:
        figure, axes = mosaic("er", 9.6, 4.4)
    _curves(axes["e"], axes["r"], fit, prob, locations)
    if model.candidates:
        _candidates(axes.get("m"), axes["z"], fit, locations)
    elif mapped:
        _map(axes["m"], fit, None)
        if window is not None:
            _map(axes["z"], fit, window)
    return figure


def _radius_name(model: Spillover) -> str:
    kind = "fixed" if model.fixed_radius else "median"
    return f"{kind} distance of half the effect" if model.kernel == "fading" else f"{kind} radius"


def _rings(model: Spillover) -> list[tuple[float, str, str | None]]:
    """Quantiles of the radius, with their line styles and labels."""
    median = (0.5, "-", _radius_name(model))
    return [median] if model.fixed_radius else [median, (0.25, ":", "quartiles"), (0.75, ":", None)]


def _inside(model: Spillover) -> tuple[str, str]:
    """A title and a label for `p_inside`."""
    if model.fixed_radius:
        return "The radius was fixed, not estimated", "within the fixed radius"
    if model.fading_probability:
        return "Is at least half the effect left?", "probability that at least half the effect is left"
    return "Does the effect reach this far?", "probability that the effect reaches it"


def _farthest(fit: SpilloverFit) -> float:
    """Where the curves end: well beyond the radius and, within the data, where a fading effect is down to a tenth."""
    model, radius = fit.model, fit.posterior["radius"]
    farthest = 2 * radius[0] if model.fixed_radius else min(2 * np.quantile(radius, 0.9), 1.1 * radius.max())
    if model.fading_probability:
        tenth = radius * np.log2(10) ** (1 / model.effect.steepness(fit.posterior))
        farthest = max(farthest, min(np.quantile(tenth, 0.75), model.distances.max()))
    return float(farthest)


def _curves(left: Any, right: Any, fit: SpilloverFit, prob: float, locations: bool) -> None:
    model, farthest = fit.model, _farthest(fit)
    question, inside = _inside(model)
    curve = fit.effect_curve(np.linspace(0, farthest, 301), prob)
    label, change = in_unit("distance from the source", model.distance_unit), f"change in the {model.likelihood.scale}"

    left.axhline(0, color=MUTED, lw=0.8)
    band(left, curve["distance"], curve, prob)
    left.set(xlabel=label, ylabel=change, title="Effect, once it has started" if model.timing else "Effect")
    legend_below(left)

    right.plot(curve["distance"], curve["p_inside"], color=MAIN)
    right.set(xlabel=label, ylabel="probability", title=question, ylim=(-0.06, 1.03))
    if locations and model.distance is not None:
        near = model.distance[model.distance <= farthest]
        shade = float(np.clip(150 / max(len(near), 1), 0.02, 0.6))
        right.plot(near, np.full(len(near), -0.03), "|", color=MUTED, alpha=shade)
        right.plot([], [], "|", color=MUTED, label="observations")
        legend_below(right)
    numbers = {label: curve["distance"], inside: curve["p_inside"]}
    for ax in (left, right):
        ax.locator_params(axis="x", nbins=5)
        tips.attach(ax, "strip", curve["distance"], pd.DataFrame(numbers | tips.estimates(curve, change, prob)))


def _window(fit: SpilloverFit) -> Array | None:
    """The corners of a square around the sources and their reach, if that is a small part of the map."""
    model = fit.model
    assert model.space and model.sources and model.points is not None
    space, sources = model.space, model.sources
    corners = np.vstack([space.drawable(sources.points), *sources.outlines()])
    reach = max(1.5 * np.quantile(fit.posterior["radius"], 0.75), np.sort(model.distances[0])[:15][-1])
    step = space.drawable(space.destination(sources.points[0], reach, np.array([90.0])))[0] - corners[0]
    scale = np.array([1, space.aspect])
    half = np.max(np.ptp(corners, axis=0) * scale) / 2 + np.hypot(*step * scale)
    if 2 * half > 0.6 * np.max(np.ptp(space.drawable(model.points), axis=0) * scale):
        return None
    return np.asarray((corners.min(axis=0) + corners.max(axis=0)) / 2 + np.outer([-half, half], 1 / scale))


def _map(ax: Any, fit: SpilloverFit, window: Array | None) -> None:
    model, radius = fit.model, fit.posterior["radius"]
    assert model.space and model.sources and model.points is not None
    space, points = model.space, model.space.drawable(model.points)
    shown = np.arange(len(points))
    if window is not None:
        shown = shown[np.all((points >= window[0]) & (points <= window[1]), axis=1)]
    outcome_map(ax, points, model, len(shown))
    distance = model.distances[0, shown]
    numbers = {
        in_unit("distance from the source", model.distance_unit): distance,
        _inside(model)[1]: 1 - np.searchsorted(np.sort(radius), distance) / len(radius),
    }
    tips.attach(ax, "dot", points[shown], pd.DataFrame(numbers))
    if model.source is not None:
        for level, style, name in _rings(model):
            ring = space.destination(model.source, np.quantile(radius, level), np.linspace(0, 360, 181))
            ax.plot(*space.drawable(ring).T, style, color=MAIN, label=name)
        mark_source(ax, space.drawable(model.source))
    else:
        mark_sources(ax, model.sources, "source")
        if window is None:
            # A river may run on for far, so the view takes in only its nearest corner.
            corners = np.vstack([space.drawable(model.sources.points), *model.sources.outlines()])
            nearest = corners[np.hypot(*(corners - points[model.distances[0].argmin()]).T).argmin()]
            view = np.vstack([points, nearest])
            middle, half = (view.min(axis=0) + view.max(axis=0)) / 2, 0.8 * np.ptp(view, axis=0).max()
            _contours(ax, model, radius, middle - half, middle + half)
            frame(ax, view)
        else:
            _contours(ax, model, radius, *window)
    if window is not None:
        ax.set(xlim=window[:, 0], ylim=window[:, 1])
    as_map(ax, space)
    ax.set_title("All the data" if window is None else "Near the source")
    legend_below(ax)


def _contours(ax: Any, model: Spillover, radius: Array, low: Array, high: Array) -> None:
    assert model.space and model.sources
    x, y = np.meshgrid(*np.linspace(low, high, _GRID).T)
    y = y.clip(-90, 90) if model.space.in_degrees else y
    distance = model.sources.nearest(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    for level, style, name in _rings(model):
        if distance.min() < (reach := np.quantile(radius, level)) < distance.max():
            ax.contour(x, y, distance, [reach], colors=MAIN, linestyles=style, linewidths=1.3)
            ax.plot([], [], style, color=MAIN, label=name)


def candidate_labels(model: Spillover, locations: bool) -> list[str]:
    """Each one's row number, after its name if it has one that may be shown."""
    assert model.sources
    return with_ids(model.sources.names if locations else [], [str(k + 1) for k in range(len(model.sources))])


def _candidates(on_map: Any, ranked: Any, fit: SpilloverFit, locations: bool) -> None:
    model, table = fit.model, fit.sources()
    labels = candidate_labels(model, locations)
    chance = table["probability"].to_numpy()
    numbers = pd.DataFrame({
        "candidate": labels, "probability": chance,
        in_unit("mean radius", model.distance_unit): table["radius"].to_numpy(),
        f"mean change in the {model.likelihood.scale}": table["effect"].to_numpy(),
    })  # fmt: skip
    order = np.argsort(-chance, kind="stable")
    best = order[:_MOST_RANKED]
    ticks = [plain(shorten(labels[k])) for k in best]
    ranked.barh(range(len(best)), chance[best], color=MAIN, tick_label=ticks)
    ranked.invert_yaxis()
    title = "The candidates" if len(best) == len(table) else f"The likeliest {len(best)} of {len(table):,} candidates"
    by = "candidate, by its row" if labels[best[0]].isdigit() else None
    ranked.set(xlabel="probability that it is the source", ylabel=by, title=title)
    ranked.tick_params(axis="y", labelsize="small")
    bar = np.array([[0, -0.5], [chance.max(), -0.5], [chance.max(), 0.5], [0, 0.5]])
    tips.attach(ranked, "area", [[bar + [0, row]] for row in range(len(best))], numbers.iloc[best])
    if on_map is None:
        return

    assert model.space and model.sources and model.points is not None
    space, points = model.space, model.space.drawable(model.sources.points)
    size = float(np.clip(8000 / len(model.y), 1, 9))
    on_map.scatter(*space.drawable(model.points).T, s=size, color="#c4c8ce", lw=0, label="observations")
    if not model.sources.are_points:
        mark_sources(on_map, model.sources, "candidates")
    size = np.clip(12000 / len(table), 4, 110) * (0.4 + 1.2 * chance / chance.max())
    rising = order[::-1]
    drawn = on_map.scatter(
        *points[rising].T, c=chance[rising], s=size[rising], cmap="Reds", vmin=0, edgecolors=ACCENT, zorder=3,
        lw=0.8 if len(table) <= 50 else 0.2,
    )  # fmt: skip
    on_map.figure.colorbar(drawn, ax=on_map, label="probability", shrink=0.7)
    if model.sources.are_points:
        radii = fit.posterior["radius"][fit.posterior["candidate"] == best[0] + 1]
        if len(radii):
            ring = space.destination(model.sources.points[best[0]], np.median(radii), np.linspace(0, 360, 181))
            on_map.plot(*space.drawable(ring).T, color=MAIN, label=f"{_radius_name(model)}, for the likeliest")
    backing = {"color": "white", "alpha": 0.8, "lw": 0, "pad": 1}
    for k in best if len(best) == len(table) else best[:1]:
        text = ticks[0] if k == best[0] else str(k + 1)  # more names would cover one another
        on_map.annotate(text, points[k], xytext=(7, 7), textcoords="offset points", fontsize="small", bbox=backing)
    as_map(on_map, space)
    on_map.set_title("Which is the source?")
    legend_below(on_map)
    tips.attach(on_map, "dot", points[rising], numbers.iloc[rising])
