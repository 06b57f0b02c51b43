"""Gaussian processes over locations, exact or carried by knots, as in stan/functions/fields.stan."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from .._types import Array, StanData
from ..errors import InputError
from ..inputs import arguments
from ..inputs.space.geometry import Space
from .draws import chunks

EXACT_UP_TO = 150
DEFAULT_KNOTS = 100
MOST_KNOTS = 2000
NEAREST = 4
JITTER = 1e-8
NO_FIELD: StanData = {
    "J": 0,
    "knot_distance": [],
    "Q": 0,
    "nearest": [],
    "nearest_distance": [],
    "field_scale": 1,
}


def spherical(u: Array) -> Array:
    gap = np.maximum(1 - u, 0)
    return np.asarray(gap**2 * (1.5 - 0.5 * gap))


@dataclass(frozen=True)
class Tabulated:
    """Stands in for a `Space` when only a matrix of distances is known. A point is its row number."""

    matrix: Array

    def distances(self, a: Array, b: Array) -> Array:
        return self.matrix[np.ix_(a[:, 0], b[:, 0])]

    def farthest(self, points: Array) -> float:
        return float(self.matrix.max())


class Field:
    """A process of unit variance with spherical or exponential correlation at `points`."""

    def __init__(self, shape: str, space: Space | Tabulated, points: Array, knots: Any, scale: float | None) -> None:
        self.shape, self.space, self.points = shape, space, points
        if len(points) < 2:
            raise InputError("A spatial process needs at least two distinct locations. Check the coordinates.")
        self.scale = scale or space.farthest(points)
        if knots is None:
            knots = len(points) if len(points) <= EXACT_UP_TO else DEFAULT_KNOTS
        self._given = None if np.ndim(knots) == 0 else np.asarray(knots)
        self.size = min(arguments.whole("knots", knots, 2), len(points)) if self._given is None else len(knots)
        arguments.limit("knots", self.size, MOST_KNOTS, "Time grows with their cube: use a few hundred at most.")
        self.exact = self._given is None and self.size == len(points)

    @property
    def note(self) -> list[str]:
        if self.exact:
            return []
        return [
            f"For speed, the spatial pattern at the {len(self.points):,} locations is approximated from {self.size} "
            "points (knots), so finer detail counts as noise. To check that, refit with a larger knots=."
        ]

    def correlation(self, u: Array) -> Array:
        return spherical(u) if self.shape == "spherical" else np.exp(-u)

    @cached_property
    def knots(self) -> Array:
        if self._given is not None:
            return self._given
        return self.points if self.exact else self.points[self._medoids()]

    def _medoids(self) -> Array:
        """Locations spread over the map, each then moved to the middle of those it is nearest to."""

        def apart(a: Any, b: Any) -> Array:  # rounded, so that the unit cannot break a tie
            return np.round(self.space.distances(self.points[a], self.points[b]) / self.scale, 9)

        chosen, gap = [0], np.full(len(self.points), np.inf)
        while len(chosen) < self.size:
            gap = np.minimum(gap, apart(slice(None), chosen[-1:])[:, 0])
            gap[chosen] = -1
            chosen.append(int(np.argmax(gap)))
        for _ in range(3):
            home = np.concatenate([apart(rows, chosen).argmin(axis=1) for rows in chunks(len(gap), self.size)])
            home[chosen] = np.arange(self.size)
            for k in range(self.size):
                members = np.flatnonzero(home == k)
                members = members[:: len(members) // 200 + 1]
                chosen[k] = int(members[apart(members, members).sum(axis=1).round(7).argmin()])
        return np.array(chosen)

    @cached_property
    def _knot_distance(self) -> Array:
        return self.space.distances(self.knots, self.knots)

    def _nearest(self, points: Array) -> tuple[Array, Array]:
        """The knots that each point is kriged from, and its distances to them."""
        index, distance = [], []
        for rows in chunks(len(points), self.size):
            apart = self.space.distances(points[rows], self.knots)
            index.append(np.argsort(np.round(apart / self.scale, 9), axis=1, kind="stable")[:, :NEAREST])
            distance.append(np.take_along_axis(apart, index[-1], axis=1))
        return np.vstack(index), np.vstack(distance)

    def stan_data(self) -> StanData:
        data = NO_FIELD | {"J": self.size, "knot_distance": self._knot_distance, "field_scale": self.scale}
        if self.exact:
            return data
        index, distance = self._own_nearest
        return data | {"Q": index.shape[1], "nearest": index.T + 1, "nearest_distance": distance.T}

    def among_knots(self, decay: float) -> Array:
        return self.correlation(decay * self._knot_distance) + JITTER * np.eye(self.size)

    def factor(self, decay: float) -> Array:
        return np.linalg.cholesky(self.among_knots(decay))

    def whitener(self, decay: float) -> Any:
        """The matrix that gives standard normals from the values at the knots and then, unless exact, the locations."""
        inverse = solve_triangular(self.factor(decay), np.eye(self.size), lower=True, check_finite=False)
        if self.exact:
            return inverse
        (index, distance), among = self._own_nearest, self.among_knots(decay)
        link = self.correlation(decay * distance)
        weight = np.linalg.solve(among[index[:, :, None], index[:, None, :]], link[..., None])[..., 0]
        sd = np.sqrt(1 + JITTER - np.sum(weight * link, axis=1, keepdims=True))
        rows = np.arange(0, index.size + 1, index.shape[1])
        kriged = sparse.csr_array(((-weight / sd).ravel(), index.ravel(), rows), shape=(len(index), self.size))
        return sparse.block_array(
            [[sparse.csr_array(inverse), None], [kriged, sparse.diags_array(1 / sd[:, 0])]]
        ).tocsr()

    @cached_property
    def _own_nearest(self) -> tuple[Array, Array]:
        return self._nearest(self.points)

    def fresh(self, decay: float, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Prior draws (size, locations) of the part that the knots carry, and the variance that they leave out."""
        at_knots = self.factor(decay) @ rng.normal(size=(self.size, size))
        if self.exact:
            return at_knots.T, np.zeros(self.size)
        whiten = self.whitener(decay)[self.size :]
        sd = 1 / whiten.diagonal(self.size)
        return -(whiten[:, : self.size] @ at_knots).T * sd, sd**2

    def require_valid(self) -> None:
        """Distances that are not straight lines may give a correlation matrix that no process has."""
        if min(np.linalg.eigvalsh(self.among_knots(decay / self.scale))[0] for decay in (0.3, 3)) <= 0:
            raise InputError(
                "location_distances gives no valid spatial correlation, as can happen with road distances. "
                "Use straight-line distances between the locations; those to the sources may stay by road."
            )

    def krige(self, decays: Array, at_knots: Array, points: Array) -> tuple[Array, Array]:
        """Mean and variance of the process at points, given each draw of the knots: (draws, points)."""
        mean, variance = np.empty((2, len(decays), len(points)))
        index, distance = (None, self.space.distances(self.knots, points)) if self.exact else self._nearest(points)
        for s, (decay, values) in enumerate(zip(decays, at_knots, strict=True)):
            among, link = self.among_knots(decay), self.correlation(decay * distance)
            if index is None:
                white = solve_triangular(np.linalg.cholesky(among), np.c_[values, link], lower=True, check_finite=False)
                mean[s], variance[s] = white[:, 0] @ white[:, 1:], 1 - np.sum(white[:, 1:] ** 2, axis=0)
            else:
                weight = np.linalg.solve(among[index[:, :, None], index[:, None, :]], link[..., None])[..., 0]
                mean[s], variance[s] = (
                    np.sum(weight * values[index], axis=1),
                    1 - np.sum(weight * link, axis=1),
                )
        return mean, np.maximum(variance, 0) + JITTER

    def given_the_rest(self, decays: Array, at_knots: Array, values: Array, nugget: Array) -> tuple[Array, Array]:
        """Mean and variance at each location given the others, for values with independent noise added."""
        if not self.exact:
            mean, variance = self.krige(decays, at_knots, self.points)
            return mean, variance + nugget[:, None]
        mean, variance = np.empty((2, *values.shape))
        for s, decay in enumerate(decays):
            identity = np.eye(self.size)
            precision = cho_solve(cho_factor(self.among_knots(decay) + nugget[s] * identity), identity)
            variance[s] = 1 / np.diag(precision)
            mean[s] = values[s] - variance[s] * (precision @ values[s])
        return mean, variance

    def sample(self, decay: float, rng: np.random.Generator, size: int = 1) -> Array:
        """Draws (size, locations): of the full process, unless there are too many locations to factorise."""
        if len(self.points) <= 2 * MOST_KNOTS:
            full = self.correlation(decay * self.space.distances(self.points, self.points))
            return rng.normal(size=(size, len(full))) @ np.linalg.cholesky(full + JITTER * np.eye(len(full))).T
        carried, left_out = self.fresh(decay, size, rng)
        return rng.normal(carried, np.sqrt(left_out))

    def basis(self, decay: float, rank: int) -> Array:
        """The process's main directions at the locations, scaled so that their weights are standard normal."""
        values, vectors = np.linalg.eigh(self.among_knots(decay))
        link = self.correlation(decay * self.space.distances(self.points, self.knots))
        return link @ (vectors[:, -rank:] / np.sqrt(values[-rank:]))
