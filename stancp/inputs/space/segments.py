"""Distances from points to the nearest of many straight segments, on a plane or on the Earth."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from ..._types import Array
from . import earth
from .chords import Forest, foot
from .geometry import Space

_MOST_PIECES = 500_000
_CHUNK = 500_000  # pairs of a point and a source measured at once


class Segments:
    """Segments, straight in the space's coordinates, each of which belongs to a source.

    They are cut into pieces so short that a piece is its chord in `Space.embed`. The chords give the nearest
    place on a segment, and `Space.paired` the distance to it.
    """

    def __init__(self, space: Space, start: Array, end: Array, owner: Array) -> None:
        self._space = space
        lengths = np.hypot(*(end - start).T)
        if not space.curved:
            step = 2 * np.ptp(np.vstack([start, end]), axis=0).max() / np.sqrt(len(start))
        elif space.crs is not None and space.crs.is_projected:
            step = 1 / space.km_per_unit
        else:
            step = 0.01
        cuts = np.ceil(lengths / (max(step, lengths.sum() / _MOST_PIECES) or 1)).astype(np.int64).clip(1)
        whole = np.repeat(np.arange(len(cuts)), cuts)
        self._step = ((end - start) / cuts[:, None])[whole]
        self._start = start[whole] + (np.arange(len(whole)) - (np.cumsum(cuts) - cuts)[whole])[:, None] * self._step
        self._owner = owner[whole]
        self._tail = space.embed(self._start)
        self._head = space.embed(self._start + self._step)

    @cached_property
    def _all(self) -> Forest:
        return Forest(self._tail, self._head, np.zeros_like(self._owner))

    @cached_property
    def _by_source(self) -> Forest:
        return Forest(self._tail, self._head, self._owner)

    def nearest(self, points: Array) -> Array:
        """Each point's distance to the nearest segment."""
        embedded = self._space.embed(points)
        return self._measure(points, embedded, self._all.nearest(embedded, np.zeros(len(points), dtype=np.int64)))

    def within(self, points: Array, radius: float) -> tuple[Array, Array, Array]:
        """The point, source and distance of the pairs at most `radius` apart."""
        embedded, forest, roots = self._space.embed(points), self._by_source, slice(self._owner.max() + 1)
        reach = radius * earth.SLACK + 1e-3 * self._space.curved / self._space.km_per_unit  # chords sag
        hubs = forest.tail[roots] + forest.axis[roots] / 2
        sizes = (np.linalg.norm(forest.axis[roots], axis=1) / 2 + forest.radius[roots]) * earth.SLACK
        found = []
        for sources, rows in _in_balls(KDTree(embedded), hubs, sizes + reach):
            pieces = forest.nearest(embedded[rows], sources, reach)
            rows, pieces = rows[pieces >= 0], pieces[pieces >= 0]
            distance = self._measure(points[rows], embedded[rows], pieces)
            keep = distance <= radius
            found.append((rows[keep], self._owner[pieces[keep]], distance[keep]))
        rows, owners, distances = map(np.concatenate, zip(*found, strict=True))
        return rows, owners, distances

    def _measure(self, points: Array, embedded: Array, pieces: Array) -> Array:
        along = foot(embedded - self._tail[pieces], self._head[pieces] - self._tail[pieces])[0]
        return self._space.paired(points, self._start[pieces] + along[:, None] * self._step[pieces])


def _in_balls(tree: KDTree, centres: Array, radii: Array) -> Iterator[tuple[Array, Array]]:
    """The positions of each ball and of the tree's points in it, a chunk at a time."""
    counts = tree.query_ball_point(centres, radii, return_length=True)
    filled = np.flatnonzero(counts)
    for rows in np.split(filled, np.flatnonzero(np.diff(np.cumsum(counts[filled]) // _CHUNK)) + 1):
        lists = tree.query_ball_point(centres[rows], radii[rows], return_sorted=False)
        yield np.repeat(rows, counts[rows]), np.fromiter(chain.from_iterable(lists), np.int64)
