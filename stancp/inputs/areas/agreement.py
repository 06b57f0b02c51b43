"""Compare given neighbours with the areas' polygons."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..._types import Array
from ..space.crs import centres
from .contiguity import Contiguity
from .matching import Areas

_LEEWAY = 0.75  # nearest neighbours may have been found from other centres, or in another projection


class Map:
    """The polygons of the data's areas, as a check on other descriptions of their neighbours."""

    def __init__(self, shapes: Any) -> None:
        self._contiguity, self._size = Contiguity(shapes), len(shapes)
        self._touching = self._contiguity.pairs
        geographic = shapes.crs is not None and shapes.crs.is_geographic
        points = centres(shapes, geographic)
        self._layouts = [points]
        if geographic:
            self._layouts.append(points * [np.cos(np.radians(points[:, 1].mean())), 1])

    def _among(self, pairs: Array, others: Array) -> Array:
        return np.isin(pairs @ [self._size, 1], others @ [self._size, 1])

    def _matrix(self, pairs: Array) -> Any:
        half = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(self._size, self._size))
        return half + half.T

    def share_touching(self, pairs: Array) -> float:
        """The share of the pairs whose polygons touch."""
        return float(self._among(pairs, self._touching).sum() / max(len(pairs), 1))

    def check(self, pairs: Array, areas: Areas) -> None:
        """Say how the pairs differ from the polygons, with a warning unless a usual rule would explain it."""
        extra = pairs[~self._among(pairs, self._touching)]
        lacking = self._touching[~self._among(self._touching, pairs)]
        lacking = lacking[self._contiguity.share_border(lacking)]
        if not len(self._touching) or not len(extra) + len(lacking):
            return
        near, keeps_nearest = self._by_distance(pairs, extra)
        touching = self._matrix(self._touching)
        piece = connected_components(touching)[1]
        meant = near | (piece[extra[:, 0]] != piece[extra[:, 1]])  # such as a ferry to an island
        if not len(lacking):
            meant |= self._among(extra, np.column_stack((touching @ touching).nonzero()))
        stranded = len(np.setdiff1d(lacking, pairs)) > 0
        wrong = not meant.all() or stranded or (len(lacking) > 0.1 * len(self._touching) and not keeps_nearest)
        parts = []
        if len(extra):
            example = areas.pair(extra[np.argmin(meant)])
            parts.append(f"{len(extra)} of the {len(pairs)} given pairs do not touch, such as {example}")
        if len(lacking):
            parts.append(f"{len(lacking)} pair(s) that share a border are not given, such as {areas.pair(lacking[0])}")
        advice = "The given neighbours are used."
        if wrong:
            advice += (
                " Unless the difference is meant, the boundaries will be wrong: check that they were made for these "
                "ids and this order of rows, or take them from the polygons."
            )
        areas.say(f"The neighbours differ from the polygons: {', and '.join(parts)}. {advice}", warn=wrong)

    def _by_distance(self, pairs: Array, extra: Array) -> tuple[Array, bool]:
        """Which extra pairs a rule of nearness would give, and whether each area has its nearest as a neighbour."""
        given = self._matrix(pairs)
        near, keeps_nearest = np.zeros(len(extra), dtype=bool), False
        count = min(int(given.sum(axis=1).max()) + 2, self._size)
        rows = np.arange(self._size)[:, None]
        for points in self._layouts:
            distance, other = KDTree(points).query(points, count)
            linked = given[rows, other].toarray() > 0
            stranger = np.where(linked | (other == rows), np.inf, distance).min(axis=1)
            length = np.hypot(*(points[extra[:, 0]] - points[extra[:, 1]]).T)
            near |= _LEEWAY * length <= stranger[extra].max(axis=1)
            keeps_nearest |= bool(np.all(_LEEWAY * np.where(linked, distance, np.inf).min(axis=1) <= stranger))
        return near, keeps_nearest
