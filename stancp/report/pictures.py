"""A figure as an image for each panel, so that panels stack on a phone, under outlines that can be pointed at."""

import base64
import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ..plotting import tips
from ..plotting.style import Figure
from .text import cell

_DPI, _PAD = 170, 8
_DOT = 5  # pixels within which only the top dot can be pointed at
_MOST_DOTS, _MOST_STRIPS, _MOST_VERTICES = 12_000, 3000, 150_000


@dataclass(frozen=True)
class Picture:
    """Each of `spots` is a kind, an SVG path in the image's pixels, and its text."""

    title: str
    width: int
    height: int
    png: str
    spots: list[tuple[str, str, str]]


def pictures(figure: Figure) -> list[Picture]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.transforms import Bbox
    from PIL import Image

    canvas: Any = FigureCanvasAgg(figure)
    figure.set_dpi(_DPI)
    figure.draw_without_rendering()  # maps of a fixed aspect settle only in a second layout
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    found = []
    for axes in _panels(figure):
        box = Bbox.union([ax.get_tightbbox(canvas.get_renderer()) for ax in axes]).padded(_PAD)
        box = figure.bbox if len(axes) == len(figure.axes) else box
        left, bottom, right, top = np.clip(box.extents, 0, image.size * 2).astype(int).tolist()
        part, file = image.crop((left, image.height - top, right, image.height - bottom)), io.BytesIO()
        part.save(file, "png")
        spots = [
            spot for ax in axes for marks in tips.attached(ax) for spot in _spots(ax, marks, np.array([left, top]))
        ]
        title = axes[0].get_title() or axes[0].get_ylabel() or "Figure"
        found.append(Picture(title, part.width, part.height, base64.b64encode(file.getvalue()).decode(), spots))
    return found


def _panels(figure: Figure) -> list[list[Any]]:
    """Each panel with its colour bars, or all as one if they share a legend, a label or a place."""
    groups = [
        [ax, *(mappable.colorbar.ax for mappable in (*ax.collections, *ax.images) if mappable.colorbar)]
        for ax in figure.axes
    ]
    bars = [bar for group in groups for bar in group[1:]]
    groups = [group for group in groups if group[0] not in bars]
    boxes = [group[0].bbox for group in groups]
    if figure.legends or figure.texts or any(box.count_overlaps(boxes) > 1 for box in boxes):
        return [figure.axes]
    return groups


def _spots(ax: Any, marks: tips.Tips, corner: Array) -> Iterator[tuple[str, str, str]]:
    def pixels(points: Any) -> Array:
        return np.asarray((ax.transData.transform(points) - corner) * [1, -1])

    paths: dict[int, str]
    if marks.kind == "strip":
        x = np.asarray(ax.convert_xunits(np.asarray(marks.shapes)), dtype=float)
        rows = np.argsort(x, kind="stable")[:: len(x) // (_MOST_STRIPS + 1) + 1]
        at = pixels(np.column_stack([x[rows], np.ones(len(rows))]))[:, 0]
        (left, bottom), (right, top) = (ax.bbox.get_points() - corner) * [1, -1]
        edges = np.r_[left, (at[1:] + at[:-1]) / 2, right].clip(left, right)
        paths = {
            row: f"M{a:.2f} {top:.0f}H{b:.2f}V{bottom:.0f}H{a:.2f}z"
            for row, a, b in zip(rows, edges[:-1], edges[1:], strict=True)
        }
    elif marks.kind == "dot":
        at, size = pixels(marks.shapes).round().astype(int), _DOT
        while len(last := np.unique(at[::-1] // size, axis=0, return_index=True)[1]) > _MOST_DOTS:
            size += 1
        paths = {row: f"M{at[row, 0]} {at[row, 1]}h.1" for row in np.sort(len(at) - 1 - last)}
    else:
        shapes = [[pixels(ring) for ring in ([shape] if marks.kind == "line" else shape)] for shape in marks.shapes]
        step = 1
        while step < 8 and sum(len(_coarse(ring, step)) for rings in shapes for ring in rings) > _MOST_VERTICES:
            step *= 2
        paths = {row: "".join(_path(_coarse(ring, step)) for ring in rings) for row, rings in enumerate(shapes)}
    for path, values in zip(paths.values(), marks.table.iloc[list(paths)].itertuples(index=False), strict=True):
        yield marks.kind, path, "\n".join(f"{name}: {cell(v)}" for name, v in zip(marks.table, values, strict=True))


def _coarse(points: Array, step: int) -> Array:
    """A line's ends, and its other points where they enter another square of this side."""
    moved = np.asarray(np.diff(points // step, axis=0).any(axis=1))
    return points[np.r_[True, moved[:-1], True]].round().astype(int)


def _path(points: Array) -> str:
    return f"M{points[0, 0]} {points[0, 1]}l" + " ".join(map(str, np.diff(points, axis=0).ravel().tolist()))
