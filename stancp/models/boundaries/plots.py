"""Boundaries' figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csgraph

from ..._types import Array
from ...inputs.areas.borders import borders
from ...plotting import tips
from ...plotting.style import Figure, name_places, panels, plain
from .sticks import discoveries

if TYPE_CHECKING:
    from .fit import BoundariesFit

_MOST_LAID_OUT = 3000


def boundaries(fit: BoundariesFit, fdr: float = 0.05, min_jump: float | None = None) -> Figure:
    """Area effects with the boundaries selected at `fdr`, and every pair's probability: on the map, or the graph.

    A boundary is a jump larger than `min_jump`, by default the fit's `default_jump`. 0 counts any.
    """
    from matplotlib.collections import LineCollection
    from matplotlib.colors import CenteredNorm, Normalize
    from matplotlib.ticker import MaxNLocator

    model, effects = fit.model, fit.effects()
    effect, least = effects["mean"].to_numpy(), fit.default_jump if min_jump is None else min_jump
    pairs, jump = fit.boundaries(min_jump=least), f"{np.expm1(least):.0%}" if model.likelihood.ratio else f"{least:g}"
    probability = pairs["probability"].to_numpy()
    selected = discoveries(probability, fdr)
    shapes = model.shapes
    if shapes is None:
        points = fit.layout
        lines, owner = list(points[model.edges]), np.arange(len(model.edges))
        aspect, (width, height) = 1.0, np.ptp(points, axis=0)
    else:
        lines, owner = _borders(shapes.to_numpy(), model.edges)
        west, south, east, north = shapes.total_bounds
        aspect = 1 / np.cos(np.radians((south + north) / 2)) if shapes.crs and shapes.crs.is_geographic else 1.0
        width, height = east - west, (north - south) * aspect
    size = 7.5 if len(effect) <= 500 else 10
    if width > 1.4 * height:
        figure, (first, second) = panels(2, 1, size, size * max(height / width, 0.15) + 1.3)
    else:
        figure, (first, second) = panels(1, 2, 0.75 * size, 0.75 * size * min(height / width, 1.4) + 1)
    pen = float(np.clip(20 / np.sqrt(len(effect)), 0.45, 1))

    reach = np.quantile(np.abs(effect), 1 if len(effect) <= 500 else 0.99)  # a few extremes would leave the rest white
    colours: dict[str, Any] = {"cmap": "RdBu_r", "norm": CenteredNorm(0, max(reach, 2 * least) or 1)}
    about_areas = pd.DataFrame({"area": model.labels} | tips.estimates(effects, "effect"))
    if shapes is None:
        first.add_collection(LineCollection(lines, colors="#d5d8dc", linewidths=0.6 * pen))
        first.scatter(
            *points.T, c=effect, s=min(120, 45000 / len(effect)), edgecolors="#555555", lw=0.4 * pen**2, zorder=3,
            **colours,
        )  # fmt: skip
        second.scatter(*points.T, s=min(12, 1000 / len(effect)), color="#555555", lw=0, zorder=3)
        type_size = 9 if len(effect) <= 30 else 6
        names = model.names if model.names and all(model.names) else model.labels
        for name, point in zip(names, points, strict=True) if len(effect) <= 100 else ():
            second.annotate(plain(name), point, xytext=(3, 3), textcoords="offset points", fontsize=type_size)
        tips.attach(first, "dot", points, about_areas)
    else:
        frame = shapes.reset_index(drop=True).to_frame("geometry")
        frame.plot(effect, ax=first, edgecolor="#c4c8ce", lw=0.3 * pen, aspect=None, **colours)
        frame.plot(ax=second, color="#f1f2f4", edgecolor="#c4c8ce", lw=0.3 * pen, aspect=None)
        higher = pd.unique(np.array([max(pair, key=effect.__getitem__) for pair in model.edges[selected]], int))
        higher = higher[np.argsort(-effect[higher], kind="stable")]
        centres = np.array([shape.representative_point().coords[0][:2] for shape in shapes.iloc[higher]])
        name_places(first, centres, [(model.names or model.labels)[k] for k in higher], 8)
        tips.attach(first, "area", _rings(shapes.to_numpy()), about_areas)
    bar: dict[str, Any] = {"location": "bottom", "shrink": 0.7, "aspect": 35, "pad": 0.01}
    label = f"area effect on the {model.likelihood.scale}"
    ends = "both" if np.abs(effect).max() > colours["norm"].vmax else "neither"
    figure.colorbar(
        first.scatter([], [], c=[], **colours), ax=first, label=label, extend=ends, ticks=MaxNLocator(5), **bar
    )
    black = [lines[i] for i in np.flatnonzero(np.isin(owner, selected))]
    first.add_collection(LineCollection(black, colors="black", linewidths=1.6 * pen))
    found = f"In black, {len(selected):,} boundar{'y' if len(selected) == 1 else 'ies'}" if black else "No boundary"
    first.set_title(f"Each area's effect\n{found} at a false discovery rate of {fdr:.0%}", fontsize="medium")

    chance, label = probability[owner], f"probability of a jump above {jump}"
    drawn = LineCollection(
        lines, array=chance, cmap="magma_r", norm=Normalize(0, 1), linewidths=pen * (0.5 + 2 * chance**3)
    )
    second.add_collection(drawn)
    figure.colorbar(drawn, ax=second, label=label, **bar)
    aside = "\nA diagram, not a map: no polygons were given" if shapes is None else ""
    second.set_title(f"Every pair of neighbours{aside}", fontsize="medium")
    a, b = np.array(model.labels, dtype=object)[model.edges].T
    about_pairs = pd.DataFrame({"from": a, "to": b, label: probability} | tips.estimates(pairs, "jump"))
    tips.attach(second, "line", lines, about_pairs.iloc[owner])
    for ax in (first, second):
        ax.set_aspect(aspect)
        ax.margins(0.04 if shapes is None else 0.01)
        ax.set_axis_off()
    return figure


def _rings(polygons: Array) -> list[list[Array]]:
    import shapely

    return [
        [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(polygon))]
        for polygon in polygons
    ]


def _borders(polygons: Array, edges: Array) -> tuple[list[Any], Array]:
    """The lines that pairs of polygons share, and the pair of each.

    A pair that meets at a corner gets a short stroke through it, and one with a gap is joined at its centres.
    """
    import shapely

    parts, owner = shapely.get_parts(borders(polygons, edges), return_index=True)
    polygons = shapely.make_valid(polygons)
    centres, lines = shapely.get_coordinates(shapely.centroid(polygons)), list(map(shapely.get_coordinates, parts))
    others = np.setdiff1d(np.arange(len(edges)), owner)
    for pair in edges[others]:
        corner = shapely.get_coordinates(shapely.intersection(*polygons[pair]))[:1]
        lines.append(corner + 0.15 * (centres[pair] - corner) if len(corner) else centres[pair])
    return lines, np.r_[owner, others]


def layout(size: int, edges: Array) -> Array:
    """Positions whose distances follow the number of steps between areas, by stress majorisation."""
    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(size, size)).tocsr()
    anchors = np.arange(size)[:: size // _MOST_LAID_OUT + 1]
    steps = csgraph.shortest_path(graph, directed=False, unweighted=True, indices=anchors).T
    steps[np.isinf(steps)] = steps[np.isfinite(steps)].max() + 1
    squares = steps**2 - (steps**2).mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    points = np.random.default_rng(0).normal(size=(size, 2))
    for _ in range(30):  # classical scaling, by subspace iteration
        points = np.linalg.qr(squares @ (squares.T @ points))[0]
    points = points / np.ptp(points, axis=0).max() * steps.max() + np.random.default_rng(0).normal(0, 0.01, (size, 2))
    weight = np.where(steps > 0, steps, np.inf) ** -2.0
    for _ in range(100 if size <= 500 else 0):
        apart = points[:, None] - points
        goal = points + apart * (steps / (np.linalg.norm(apart, axis=2) + 1e-12))[..., None]
        points = np.einsum("ij,ijk->ik", weight, goal) / weight.sum(axis=1, keepdims=True)
    return np.asarray(points)
