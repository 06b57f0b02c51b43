"""What all figures share."""

from __future__ import annotations

import functools
import io
import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._types import Array
from ..inputs.space.geometry import Space
from ..inputs.space.points import distinct

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..core.regression import Regression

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
    figure.get_layout_engine().set(w_pad=0.1)
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def mosaic(layout: str, width: float, height: float) -> tuple[Figure, dict[str, Any]]:
    """Panels by letter, where "ab;ac" puts a tall one beside two short ones. The size is the whole figure's."""
    figure = _figure_class()(figsize=(width, height), dpi=110, layout="constrained")
    figure.get_layout_engine().set(w_pad=0.1, h_pad=0.1)
    axes = figure.subplot_mosaic(layout)
    for ax in axes.values():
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


def shorten(label: str, most: int = 30) -> str:
    """Its end stays, since that may tell it from others."""
    return label if len(label) <= most else f"{label[: most - 9]}…{label[-8:]}"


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


def time_axis(ax: Any, times: Any) -> None:
    """Ticks that stay apart, even on a narrow panel."""
    from matplotlib import dates

    times = np.asarray(times)
    if times.dtype.kind == "M":
        # Round days would put a month's last tick beside the next one's first.
        is_long = np.ptp(times) > np.timedelta64(100, "D")
        locator = dates.AutoDateLocator(minticks=3, maxticks=7, interval_multiples=bool(is_long))
        formats = ["%Y", "%b\n%Y", "%d %b\n%Y", "%H:%M\n%d %b", "%H:%M\n%d %b", "%M:%S"]  # by the ticks' step
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, None, formats, None, formats, False))
    else:
        ax.ticklabel_format(axis="x", useOffset=False, style="plain")
        ax.locator_params(axis="x", nbins=8 if np.abs(times).max() < 1e5 else 4, integer=bool(np.all(times % 1 == 0)))


def as_map(ax: Axes, space: Space | None, unit: str = "") -> None:
    """With no space, the map is around the source, in this unit."""
    labels = space.axis_labels if space else [in_unit(f"{side} of the source", unit) for side in ("east", "north")]
    ax.set(xlabel=plain(labels[0]), ylabel=plain(labels[1]))
    ax.set_aspect(space.aspect if space else 1, adjustable="datalim" if ax.get_autoscalex_on() else "box")
    ax.locator_params(nbins=5)
    ax.ticklabel_format(useOffset=False, style="plain")


def frame(ax: Any, points: Array) -> None:
    """Fit the view to these points alone, whatever else has been drawn."""
    ax.ignore_existing_data_limits = True
    ax.update_datalim(points)
    ax.autoscale_view()


def dots(ax: Axes, points: Array, values: Array, label: str, cmap: Any = "viridis", shown: int | None = None) -> None:
    """Points coloured by a value, and sized as if `shown` of them were in view.

    The highest are on top, unless there are so many that this would make the whole map look high.
    """
    order = np.argsort(values if len(values) <= 2000 else np.random.default_rng(0).random(len(values)), kind="stable")
    size = float(np.clip(400 / np.sqrt(shown or len(points)), 3, 40))
    drawn = ax.scatter(points[order, 0], points[order, 1], c=values[order], s=size, cmap=cmap, lw=0)
    ax.figure.colorbar(drawn, ax=ax, label=plain(label), shrink=0.7)


def measure(model: Regression[Any]) -> str:
    """What to call the outcome of a group of rows, taken together."""
    name = model.design.outcome_name
    if model.family in ("bernoulli", "binomial"):
        return f"proportion with {name}" if model.family == "bernoulli" else f"{name} per trial"
    if not model.offset.any():
        return f"mean {name}"
    if model.family == "gaussian":
        return f"mean {name}, less the offset"
    if model.arguments.get("expected"):
        return f"ratio of {name} to expected"
    logged = re.findall(r"offset\((?:log\((\w+)\)\))?", model.formula)
    is_named = len(logged) == 1 and logged[0] and not model.arguments["offset"]
    return f"rate: {name} / {logged[0] if is_named else 'exp(offset)'}"


def outcome_map(ax: Any, points: Array, model: Regression[Any], shown: int | None = None) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    name, y = model.design.outcome_name, model.y
    size: Array = np.ones(len(y))
    places, place = distinct(points)
    # One row would hide the others of its place, as in a village or over time.
    is_pooled = len(places) <= len(points) / 2 or (bool(getattr(model, "timing", None)) and len(places) < len(points))
    if model.family == "bernoulli" and not is_pooled:
        dot = float(np.clip(12000 / (shown or len(points)), 1.5, 22))
        for value, colour in enumerate(("#b9bec6", "#222222")):
            ax.scatter(*points[y == value].T, s=dot, color=colour, lw=0, label=plain(f"{name} = {value}"))
        return
    if model.family == "binomial":
        name, size = measure(model), np.maximum(model.trials, 1)
    elif model.family in ("poisson", "negative_binomial") and model.offset.any():
        name, size = measure(model), np.exp(model.offset)
    elif is_pooled:
        name = measure(model) if model.family == "bernoulli" else f"mean {name}"
    if is_pooled:
        points, y, size, shown = places, np.bincount(place, y), np.bincount(place, size), None
    dots(ax, points, y / size, name, LinearSegmentedColormap.from_list("", ["#d6c9ae", "#b9803f", "#1c1208"]), shown)


def name_places(ax: Any, points: Array, names: list[str], most: int) -> None:
    """Write the first names beside their points, passing over any that would cover an earlier one."""
    width, height = np.ptp(ax.dataLim.get_points(), axis=0)
    written: list[Array] = []
    for point, name in zip(points, names, strict=True):
        is_clear = all(np.any(np.abs(point - other) > [width / 6, height / 16]) for other in written)
        if name and is_clear and len(written) < most:
            backing = {"color": "white", "alpha": 0.75, "lw": 0, "pad": 0.6}
            place = {"xytext": (0, 6), "textcoords": "offset points", "ha": "center"}
            ax.annotate(plain(shorten(name, 22)), point, **place, fontsize="x-small", bbox=backing)
            written.append(point)


def mark_source(ax: Axes, point: Array) -> None:
    ax.plot(*point, "*", color=ACCENT, markersize=13, markeredgecolor="white", label="source")


def mark_sources(ax: Any, sources: Any, label: str = "sources") -> None:
    """Points, lines or polygons."""
    from matplotlib.collections import LineCollection

    points = sources.space.drawable(sources.points)
    if not sources.are_points:
        outlines = sources.outlines()
        width = 1.8 if len(outlines) <= 30 else 0.7
        ax.add_collection(LineCollection(outlines, colors=ACCENT, linewidths=width, label=label))
        ax.autoscale_view()
        points, label = np.reshape([line[0] for line in outlines if not np.ptp(line, axis=0).any()], (-1, 2)), ""
    ax.scatter(*points.T, s=float(np.clip(1500 / len(sources), 1, 55)), marker="^", color=ACCENT, lw=0, label=label)


def legend_below(ax: Any, columns: int = 3) -> None:
    """At a fixed distance, which clears the axis's label whatever the panel's height."""
    from matplotlib.dates import ConciseDateFormatter
    from matplotlib.transforms import offset_copy

    has_dates = isinstance(ax.xaxis.get_major_formatter(), ConciseDateFormatter)  # which take two lines
    below = offset_copy(ax.transAxes, ax.get_figure(), y=-32 - 11 * has_dates, units="points")
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    legend = ax.legend(**place, ncols=columns, frameon=False, fontsize="small", columnspacing=1.2)
    for handle in legend.legend_handles:
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([25])
