"""Distances from points to the nearest of many straight segments, on a plane or on the Earth."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from ..._types import Array
from . import earth
from .geometry import Space

_MOST_PIECES = 1_000_000
_CHUNK = 500_000  # pairs of a point and a piece measured at once
_FEW = 64  # a source of more pieces is searched on its own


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
        self._chord = space.embed(self._start + self._step) - self._tail
        self._half = np.linalg.norm(self._chord, axis=1) / 2

    def nearest(self, points: Array) -> Array:
        """Each point's distance to the nearest segment."""
        embedded = self._space.embed(points)
        return self._measure(points, embedded, self._nearest(embedded, np.arange(len(self._owner))))

    def within(self, points: Array, radius: float) -> tuple[Array, Array, Array]:
        """The point, source and distance of the pairs at most `radius` apart. A pair may come more than once."""
        embedded = self._space.embed(points)
        found = [(np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), np.empty(0))]
        for rows, pieces in self._in_reach(embedded, radius * earth.SLACK + 1e-9 * np.abs(self._tail).max()):
            distance = self._measure(points[rows], embedded[rows], pieces)
            keep = distance <= radius
            found.append((rows[keep], self._owner[pieces[keep]], distance[keep]))
        rows, owners, distances = map(np.concatenate, zip(*found, strict=True))
        return rows, owners, distances

    def _in_reach(self, embedded: Array, reach: float) -> Iterator[tuple[Array, Array]]:
        """Points, each with the nearest piece of a source that may be in reach."""
        counts = np.bincount(self._owner)
        for pieces, tree, half in self._trees(np.flatnonzero(counts[self._owner] <= _FEW)):
            for rows, near in _in_balls(tree, embedded, np.full(len(embedded), reach + half)):
                near = pieces[near]
                best = least(rows * len(counts) + self._owner[near], self._foot(embedded[rows], near)[1])
                yield rows[best], near[best]
        places, order, ends = KDTree(embedded), np.argsort(self._owner, kind="stable"), np.cumsum(counts)
        for source in np.flatnonzero(counts > _FEW):
            pieces = order[ends[source] - counts[source] : ends[source]]
            hub = self._tail[pieces].mean(axis=0)
            size = (np.linalg.norm(self._tail[pieces] - hub, axis=1) + 2 * self._half[pieces]).max()
            if len(rows := np.array(places.query_ball_point(hub, size + reach), dtype=np.int64)):
                near = self._nearest(embedded[rows], pieces, reach)
                yield rows[near >= 0], near[near >= 0]

    def _nearest(self, embedded: Array, among: Array, reach: float = np.inf) -> Array:
        """Each point's nearest piece among some. It may be -1 if none is in reach."""
        best, gaps = np.full(len(embedded), -1), np.full(len(embedded), reach)

        def offer(rows: Array, pieces: Array) -> None:
            gap = self._foot(embedded[rows], pieces)[1]
            chosen = least(rows, gap)
            chosen = chosen[gap[chosen] < gaps[rows[chosen]]]
            best[rows[chosen]], gaps[rows[chosen]] = pieces[chosen], gap[chosen]

        searches = []
        for pieces, tree, half in self._trees(among):
            distance, near = tree.query(embedded, distance_upper_bound=reach + half)
            rows = np.flatnonzero(np.isfinite(distance))
            offer(rows, pieces[near[rows]])
            searches.append((pieces, tree, half, distance))
        # A nearer piece has its middle within half its length of the best distance so far.
        for pieces, tree, half, distance in searches:
            open_rows = np.flatnonzero(distance < gaps + half)
            for rows, near in _in_balls(tree, embedded[open_rows], gaps[open_rows] + half):
                offer(open_rows[rows], pieces[near])
        return best

    def _trees(self, among: Array) -> Iterator[tuple[Array, KDTree, float]]:
        """Groups of pieces of like length, each with a tree of their middles and half the longest."""
        half = self._half[among]
        group = np.log2((half / (half.max(initial=0) or 1)).clip(1e-3, 0.99)) // 2
        for pieces in (among[group == value] for value in np.unique(group)):
            yield pieces, KDTree(self._tail[pieces] + self._chord[pieces] / 2), float(self._half[pieces].max())

    def _foot(self, embedded: Array, pieces: Array) -> tuple[Array, Array]:
        """How far along each piece its point is nearest, from 0 to 1, and the straight distance from there."""
        offset, chord = embedded - self._tail[pieces], self._chord[pieces]
        square = np.einsum("ij,ij->i", chord, chord)
        along = (np.einsum("ij,ij->i", offset, chord) / np.where(square > 0, square, 1)).clip(0, 1)
        offset -= along[:, None] * chord
        return along, np.sqrt(np.einsum("ij,ij->i", offset, offset))

    def _measure(self, points: Array, embedded: Array, pieces: Array) -> Array:
        along = self._foot(embedded, pieces)[0]
        return self._space.paired(points, self._start[pieces] + along[:, None] * self._step[pieces])


def least(groups: Array, values: Array) -> Array:
    """The position of each group's least value, in the groups' order."""
    if not len(groups):
        return np.empty(0, dtype=np.int64)
    order = np.argsort(groups, kind="stable")
    values, starts = values[order], np.flatnonzero(np.diff(groups[order], prepend=-1))
    lowest = np.repeat(np.minimum.reduceat(values, starts), np.diff(starts, append=len(values)))
    hits = np.flatnonzero(values == lowest)
    return np.asarray(order[hits[np.searchsorted(hits, starts)]])


def _in_balls(tree: KDTree, centres: Array, radii: Array) -> Iterator[tuple[Array, Array]]:
    """The positions of each ball and of the tree's points in it, a chunk at a time."""
    counts = tree.query_ball_point(centres, radii, return_length=True)
    filled = np.flatnonzero(counts)
    for rows in np.split(filled, np.flatnonzero(np.diff(np.cumsum(counts[filled]) // _CHUNK)) + 1):
        lists = tree.query_ball_point(centres[rows], radii[rows], return_sorted=False)
        yield np.repeat(rows, counts[rows]), np.fromiter(chain.from_iterable(lists), np.int64)
