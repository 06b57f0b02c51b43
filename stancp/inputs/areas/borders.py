"""The lines along which neighbouring polygons meet."""

import numpy as np

from ..._types import Array
from ..space.shapes import parts
from .contiguity import SNAP


def borders(polygons: Array, pairs: Array) -> Array:
    """A MultiLineString for each pair, which is empty if they meet only at a corner, or not at all.

    Where digitising has left slivers between two polygons, it is the outline of the larger beside the smaller.
    """
    import shapely

    polygons = shapely.buffer(shapely.make_valid(polygons), 0)
    outlines, slack = shapely.boundary(polygons), SNAP * np.sqrt(shapely.area(polygons))
    smaller, larger = np.take_along_axis(pairs, np.argsort(slack[pairs], axis=1), axis=1).T
    exact = shapely.intersection(outlines[larger], outlines[smaller])
    beside = shapely.intersection(outlines[larger], shapely.buffer(polygons, slack, quad_segs=1)[smaller])
    has_slivers = shapely.length(beside) > shapely.length(exact) + 20 * slack[smaller]
    lines, pair = parts(shapely.line_merge(np.where(has_slivers, beside, exact)))
    empty = np.full(len(pairs), shapely.MultiLineString())
    return np.asarray(shapely.multilinestrings(lines, indices=pair, out=empty)) if len(lines) else empty
