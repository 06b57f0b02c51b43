"""What all figures share."""

from __future__ import annotations

import functools
import io
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._types import Array
from ..inputs.space.geometry import Space

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Figure = Any  # matplotlib's, which is imported only to draw
MAIN, ACCENT, MUTED = "#1f5fa8", "#c8402b", "#8a8f98"


@functools.cache
def _figure_class() -> Any:
    import matplotlib.figure

    class NotebookFigure(matplotlib.figure.Figure):
        def _repr_png_(self) -> bytes:
            """Lets a notebook show the figure although pyplot does not know it."""
            image = io.BytesIO()
            self.savefig(image, format="png")
            return image.getvalue()

    return NotebookFigure


def panels(rows: int, columns: int, width: float = 4.6, height: float = 3.8) -> tuple[Figure, list[Any]]:
    figure = _figure_class()(figsize=(width * columns, height * rows), dpi=110, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def grid(count: int, columns: int = 3) -> tuple[Figure, list[Any]]:
    """Exactly `count` small panels."""
    columns = min(columns, count)
    figure, axes = panels(-(-count // columns), columns, 3.8, 2.4)
    for ax in axes[count:]:
        ax.remove()
    return figure, axes[:count]


def plain(text: object) -> str:
    """A user's label, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")


def in_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def band(ax: Axes, x: Any, table: pd.DataFrame, prob: float, middle: str = "mean") -> None:
    ax.fill_between(x, table["lower"], table["upper"], color=MAIN, alpha=0.2, lw=0, label=f"{prob:.0%} interval")
    ax.plot(x, table[middle], color=MAIN, label=middle)


def density(ax: Axes, draws: Array, span: tuple[float, float] | None = None, **style: Any) -> None:
    """A histogram on the scale of a density, with a bar for each value if they are few whole numbers."""
    low, high = span or np.quantile(draws, [0.001, 0.999])
    whole = np.all(draws == np.round(draws)) and high - low < 101
    edges = np.arange(np.floor(low) - 0.5, high + 1) if whole else np.histogram_bin_edges([low, high], 60)
    heights = np.histogram(draws, edges)[0] / (len(draws) * np.diff(edges))
    style = {"fill": True, "color": MAIN, "alpha": 0.7, **style}
    ax.stairs(heights, edges, **style)


def as_map(ax: Axes, space: Space | None) -> None:
    labels = space.axis_labels if space else ("east of the source", "north of the source")
    ax.set(xlabel=plain(labels[0]), ylabel=plain(labels[1]), aspect=space.aspect if space else 1)
    ax.locator_params(nbins=4)
    ax.ticklabel_format(useOffset=False, style="plain")


def dots(ax: Axes, points: Array, values: Array, label: str, cmap: str = "viridis") -> None:
    """Points coloured by a value, the highest on top."""
    order = np.argsort(values, kind="stable")
    size = float(np.clip(8000 / len(points), 3, 40))
    drawn = ax.scatter(points[order, 0], points[order, 1], c=values[order], s=size, cmap=cmap, lw=0)
    ax.figure.colorbar(drawn, ax=ax, label=plain(label), shrink=0.7)


def outcome_map(ax: Axes, points: Array, model: Any) -> None:
    name, y = model.design.outcome_name, model.y
    if model.family == "bernoulli":
        for value, colour, size in ((0, "#c4c8ce", 7), (1, "#222222", 12)):
            ax.scatter(
                points[y == value, 0],
                points[y == value, 1],
                s=size,
                color=colour,
                lw=0,
                label=plain(f"{name} = {value}"),
            )
    else:
        dots(ax, points, y, name, "copper_r")


def mark_source(ax: Axes, point: Array) -> None:
    ax.plot(*point, "*", color=ACCENT, markersize=13, markeredgecolor="white", label="source")


def legend_below(ax: Axes, columns: int = 3) -> None:
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=columns, frameon=False, fontsize="small")
