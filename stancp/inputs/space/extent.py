"""How wide a set of points is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..._types import Array
from . import earth
from .points import as_rows, distinct

Space = Any  # geometry.Space, which calls this module


@dataclass(frozen=True)
class _Block:
    """Points that all lie within `reach` of `hub`."""

    points: Array
    embedded: Array
    hub: Array
    reach: float


def farthest(space: Space, points: Any) -> float:
    """The largest distance between two of the points.

    Points are grouped into compact blocks, and only blocks that could beat the best pair are compared.
    """
    blocks = _blocks(space, points)
    if not blocks:
        return 0.0
    centres, reach = [block.hub for block in blocks], [block.reach for block in blocks]
    hubs = space.distances(centres, centres)
    bounds = np.triu(hubs + np.add.outer(reach, reach)) * (earth.SLACK if space.curved else 1)
    best = float(hubs.max())
    rows, columns = np.nonzero(bounds > best)
    for k in np.argsort(-bounds[rows, columns]):
        if bounds[rows[k], columns[k]] <= best:
            break
        one, other = blocks[rows[k]], blocks[columns[k]]
        if space.curved and best * space.km_per_unit > 2000:  # so far apart, chords may rank otherwise
            best = max(best, float(space.distances(one.points, other.points).max()))
        else:
            i, j = divmod(int(cdist(one.embedded, other.embedded, "sqeuclidean").argmax()), len(other.points))
            best = max(best, float(space.paired(one.points[i], other.points[j])))
    return best


def _blocks(space: Space, points: Any) -> list[_Block]:
    points = distinct(as_rows(points))[0]
    embedded = space.embed(points)
    size = max(32, len(points) // 1000)
    blocks, pending = [], [np.arange(len(points))] if len(points) else []
    while pending:
        members = pending.pop()
        inside = embedded[members]
        if len(members) > size:
            order = members[np.argsort(inside[:, np.ptp(inside, axis=0).argmax()])]
            pending += np.array_split(order, 2)
        else:
            hub = points[members[((inside - inside.mean(axis=0)) ** 2).sum(axis=1).argmin()]]
            reach = float(space.paired(hub, points[members]).max())
            blocks.append(_Block(points[members], inside, hub, reach))
    return blocks
