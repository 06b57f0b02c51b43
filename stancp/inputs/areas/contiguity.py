"""Which polygons touch, allowing for the slivers that digitising leaves between them."""

from typing import Any

import numpy as np

from ..._types import Array

SNAP = 1e-3  # of the smaller area's width, the square root of its area
NEAR = 1e-2


class Contiguity:
    """The contacts between polygons.

    Attributes:
        pairs: the (E, 2) positions a < b of those that share a point, or would but for a tiny gap.
        gaps: the pairs with such a gap.
        misses: the pairs that a narrow gap, too wide to close, keeps apart.
    """

    def __init__(self, shapes: Any) -> None:
        import shapely

        self._polygons = polygons = shapely.make_valid(np.array(shapes, dtype=object))
        self._tree = shapely.STRtree(polygons)
        self._widths = np.sqrt(shapely.area(polygons))
        bounds = shapely.total_bounds(polygons)
        self._rounding = 1e-9 * (bounds[2:] - bounds[:2]).max() + 1e-14 * np.abs(bounds).max()
        near = self._tree.query(polygons, predicate="dwithin", distance=NEAR * self._widths + self._rounding).T
        near = np.unique(np.sort(near[near[:, 0] != near[:, 1]], axis=1), axis=0)
        shapely.prepare(polygons)
        touch = shapely.dwithin(*polygons[near.T], self._rounding)
        apart = near[~touch]
        widths = np.maximum(self._width(apart), self._rounding)
        size = shapely.distance(*polygons[apart.T]) / widths
        empty = size <= NEAR
        reach = np.maximum(2 * size, SNAP) * widths
        empty[empty] = list(map(self._has_gap, *polygons[apart[empty].T], reach[empty]))
        self.gaps, self.misses = apart[empty & (size <= SNAP)], apart[empty & (size > SNAP)]
        self.pairs = np.concatenate([near[touch], self.gaps])

    def _width(self, pairs: Array) -> Array:
        return self._widths[pairs].min(axis=1)

    def _has_gap(self, a: Any, b: Any, reach: float) -> bool:
        """Looks where two polygons are nearest and, as a third may cover that spot, halfway along their border."""
        import shapely

        if self._is_empty(shapely.shortest_line(a, b)):
            return True
        border = shapely.intersection(b.boundary, a.buffer(reach, quad_segs=1))
        if border is None or border.length < 20 * reach or "Line" not in border.geom_type:
            return False
        return self._is_empty(shapely.shortest_line(a, border.interpolate(0.5, normalized=True)))

    def _is_empty(self, line: Any) -> bool:
        """Whether there is a gap along a line, and not a short border of other areas."""
        import shapely

        spot = line.centroid.buffer(line.length / 4, quad_segs=2)
        filled = shapely.union_all(shapely.intersection(self._polygons[self._tree.query(spot)], spot))
        return bool(filled.area < 0.9 * spot.area)

    def overlap_slightly(self, pairs: Array) -> Array:
        """Which of the pairs overlap by more than rounding, but only in a sliver."""
        import shapely

        slight = shapely.overlaps(*self._polygons[pairs.T])
        common = shapely.intersection(*self._polygons[pairs[slight].T])
        depth = 2 * shapely.area(common) / np.maximum(shapely.length(common), self._rounding)
        slight[slight] = (depth > self._rounding) & (depth <= SNAP * self._width(pairs[slight]))
        return slight

    def share_border(self, pairs: Array) -> Array:
        """Which of the pairs share a stretch of border, and not only a corner."""
        import shapely

        first, which = np.unique(pairs[:, 0], return_inverse=True)
        grown = shapely.buffer(self._polygons[first], self._rounding, quad_segs=1)[which]
        contact = shapely.length(shapely.intersection(grown, self._polygons[pairs[:, 1]]))
        shared, snap = contact > 1000 * self._rounding, SNAP * self._width(pairs)
        short = np.flatnonzero(shared & (contact < 10 * snap))
        shared[short] = ~self.overlap_slightly(pairs[short])
        a, b = self._polygons[pairs[~shared].T]
        beside = shapely.intersection(shapely.buffer(a, snap[~shared], quad_segs=1), b)
        # Polygons that meet at a corner may part at a sharp angle, so they must stay close for longer.
        shared[~shared] = shapely.length(beside) > (np.where(contact > 0, 100, 20) * snap)[~shared]
        return shared
