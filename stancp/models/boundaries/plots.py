"""Boundaries' figure."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array, csgraph

from ..._types import Array
from ...plotting.style import Figure, panels, plain
from .sticks import discoveries

_MOST_LAID_OUT = 3000


def boundaries(fit: Any, fdr: float = 0.05, min_jump: float | None = None) -> Figure:
    """Area effects with the boundaries selected at `fdr`, and every pair's probability: on the map, or the graph.

    A boundary is a jump larger than `min_jump`, by default the fit's `default_jump`. 0 counts any.
    """
    from matplotlib.collections import LineCollection
    from matplotlib.colors import CenteredNorm, Normalize

    model, effect = fit.model, fit.effects()["mean"].to_numpy()
    least = fit.default_jump if min_jump is None else min_jump
    probability, jump = (
        fit.edge_probabilities(least),
        f"{np.expm1(least):.0%}" if model.likelihood.ratio else f"{least:g}",
    )
    selected = discoveries(probability, fdr)
    shapes = model.shapes
    if shapes is None:
        points = _layout(len(effect), model.edges)
        lines, owner = list(points[model.edges]), np.arange(len(model.edges))
        aspect, (width, height) = 1.0, np.ptp(points, axis=0)
    else:
        lines, owner = _borders(shapes.to_numpy(), model.edges)
        west, south, east, north = shapes.total_bounds
        aspect = 1 / np.cos(np.radians((south + north) / 2)) if shapes.crs and shapes.crs.is_geographic else 1.0
        width, height = east - west, (north - south) * aspect
    wide = width > 1.8 * height
    figure, (first, second) = panels(2, 1, 10, 3.6) if wide else panels(1, 2, 6, 5)

    colours: dict[str, Any] = {"cmap": "RdBu_r", "norm": CenteredNorm(0, max(np.abs(effect).max(), 2 * least) or 1)}
    if shapes is None:
        first.add_collection(LineCollection(lines, colors="#d5d8dc", linewidths=0.6))
        first.scatter(
            *points.T,
            c=effect,
            s=min(120, 9000 / len(effect)),
            edgecolors="#555555",
            lw=0.4,
            zorder=3,
            **colours,
        )
        second.scatter(*points.T, s=min(12, 1000 / len(effect)), color="#555555", zorder=3)
        for name, point in zip(model.ids, points, strict=True) if len(effect) <= 100 else ():
            second.annotate(plain(name), point, xytext=(2, 2), textcoords="offset points", fontsize=6)
    else:
        frame = shapes.reset_index(drop=True).to_frame("geometry")
        frame.plot(effect, ax=first, edgecolor="white", lw=0.3, aspect=None, **colours)
        frame.plot(ax=second, color="#f1f2f4", edgecolor="#c4c8ce", lw=0.3, aspect=None)
    figure.colorbar(
        first.scatter([], [], c=[], **colours),
        ax=first,
        label=f"area effect on the {model.likelihood.scale}",
        shrink=0.8,
    )
    first.add_collection(
        LineCollection([lines[i] for i in np.flatnonzero(np.isin(owner, selected))], colors="black", linewidths=1.6)
    )
    first.set_title(
        f"Effects, and in black the {len(selected)} boundaries at a false discovery rate of {fdr:.0%}",
        fontsize="medium",
    )

    scale = Normalize(0, 1)
    drawn = LineCollection(
        lines,
        array=probability[owner],
        cmap="magma_r",
        norm=scale,
        linewidths=0.5 + 2 * scale(probability[owner]) ** 3,
    )
    second.add_collection(drawn)
    figure.colorbar(drawn, ax=second, label=f"probability of a jump above {jump}", shrink=0.8)
    second.set_title("Every pair of neighbours", fontsize="medium")
    for ax in (first, second):
        ax.set_aspect(aspect)
        ax.set_axis_off()
    return figure


def _borders(polygons: Array, edges: Array) -> tuple[list[Any], Array]:
    """The lines that pairs of polygons share, and the pair of each. Pairs with none are joined at their centres."""
    import shapely

    polygons = shapely.make_valid(polygons)
    west, south, east, north = shapely.total_bounds(polygons)
    grown = shapely.buffer(polygons, 1e-5 * max(east - west, north - south), quad_segs=1)
    outlines = shapely.boundary(shapely.buffer(polygons, 0))
    lines, owner = [], []
    for number, (a, b) in enumerate(edges):
        parts = [part for part in shapely.get_parts(outlines[a].intersection(grown[b])) if part.length]
        own = [shapely.get_coordinates(part) for part in parts] or [
            shapely.get_coordinates(shapely.centroid(polygons[[a, b]]))
        ]
        lines += own
        owner += [number] * len(own)
    return lines, np.array(owner)


def _layout(size: int, edges: Array) -> Array:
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
