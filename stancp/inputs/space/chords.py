"""A search for the nearest of many chords: straight segments in two or three dimensions."""

import numpy as np

from ..._types import Array

_CHUNK = 50_000  # pairs of a query and a node measured at once


class Forest:
    """A binary tree for each group of chords. Node g is the root of group g, and each leaf is one chord.

    A node is a capsule: all its chords lie within `radius` of the segment from `tail` along `axis`. Capsules
    hug a finely drawn line, which boxes do not, so a search from far away still opens few nodes.
    """

    def __init__(self, tails: Array, heads: Array, groups: Array) -> None:
        members, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
        total = 2 * len(members) - len(sizes)
        self.tail, self.axis = np.empty((2, total, tails.shape[1]))
        self.radius = np.empty(total)
        self._below = np.empty(total, dtype=np.int64)  # the first of two children, or ~chord at a leaf
        self._rounding = 1e-13 * max(np.abs(tails).max(), np.abs(heads).max())
        middles, done = (tails + heads) / 2, 0
        while len(sizes):
            starts, node = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
            held = middles.take(members, axis=0)
            spans = np.maximum.reduceat(held, starts) - np.minimum.reduceat(held, starts)
            side = spans.argmax(axis=1)
            along = held[np.arange(len(held)), side[node]]
            members = members[np.argsort(node + (along - along.min()) / (2 * np.ptp(along) or 1), kind="stable")]
            first, last = members[starts], members[starts + sizes - 1]
            tail = np.where((tails[first, side] <= heads[first, side])[:, None], tails[first], heads[first])
            axis = np.where((tails[last, side] <= heads[last, side])[:, None], heads[last], tails[last]) - tail
            base, direction = np.repeat(tail, sizes, axis=0), np.repeat(axis, sizes, axis=0)
            gaps = np.maximum(*(foot(ends.take(members, axis=0) - base, direction)[1] for ends in (tails, heads)))
            level, done, split = slice(done, done + len(sizes)), done + len(sizes), sizes > 1
            self.tail[level], self.axis[level], self.radius[level] = tail, axis, np.maximum.reduceat(gaps, starts)
            self._below[level] = np.where(split, done + 2 * (np.cumsum(split) - 1), ~first)
            members, sizes = members[split[node]], sizes[split]
            sizes = np.column_stack([sizes // 2, sizes - sizes // 2]).ravel()

    def nearest(self, points: Array, groups: Array, reach: float = np.inf) -> Array:
        """Each point's nearest chord in its own group, or -1 if none is in reach."""
        best, gaps, bounds = np.full(len(points), -1), np.full(len(points), np.inf), np.full(len(points), float(reach))
        pending = [(np.arange(len(points)), groups)]
        while pending:
            rows, nodes = pending.pop()
            if len(rows) > _CHUNK:
                pending += zip(np.array_split(rows, 2), np.array_split(nodes, 2), strict=True)
                continue
            offset = points.take(rows, axis=0) - self.tail.take(nodes, axis=0)
            np.minimum.at(bounds, rows, np.sqrt(np.einsum("ij,ij->i", offset, offset)))  # a tail is on a chord
            gap = foot(offset, self.axis.take(nodes, axis=0))[1]
            near = gap - self.radius[nodes] <= bounds[rows] + self._rounding
            rows, below, gap = rows[near], self._below[nodes[near]], gap[near]
            leaf = below < 0
            np.minimum.at(gaps, rows[leaf], gap[leaf])
            np.minimum.at(bounds, rows[leaf], gap[leaf])
            wins = leaf & (gap == gaps[rows])
            best[rows[wins]] = ~below[wins]
            if not leaf.all():
                pending.append((np.repeat(rows[~leaf], 2), (below[~leaf, None] + [0, 1]).ravel()))
        return best


def foot(offset: Array, axis: Array) -> tuple[Array, Array]:
    """How far along each axis, from 0 to 1, is nearest to an offset from its start, and the distance from there."""
    square = np.einsum("ij,ij->i", axis, axis)
    along = (np.einsum("ij,ij->i", offset, axis) / np.where(square > 0, square, 1)).clip(0, 1)
    rest = offset - along[:, None] * axis
    return along, np.sqrt(np.einsum("ij,ij->i", rest, rest))
