"""Arrays of points."""

from typing import Any

import numpy as np

from ..._types import Array


def distinct(points: Any) -> tuple[Array, Array]:
    """The distinct points in order of first appearance, and each row's position among them."""
    points = np.asarray(points, dtype=float)
    _, first, inverse = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return points[first[order]], np.argsort(order)[inverse.ravel()]


def as_rows(points: Any) -> Array:
    """Any number of points as an (n, 2) array."""
    return np.asarray(points, dtype=float).reshape(-1, 2)


def match(points: Array, known: Array) -> Array:
    """Each point's position among the known ones, or -1."""
    position = {tuple(point): i for i, point in enumerate(known.tolist())}
    return np.array([position.get(tuple(point), -1) for point in points.tolist()])
