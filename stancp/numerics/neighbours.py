"""Spherical Gaussian processes by nearest neighbours (Vecchia), as in stan/functions/neighbours.stan."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree
from scipy.special import softmax

from .._types import Array, StanData
from ..inputs.space.geometry import Space
from .draws import chunks
from .fields import JITTER, MOST_KNOTS, spherical

NEIGHBOURS = 10
NO_NEIGHBOURS: StanData = dict.fromkeys("MBVT", 0) | {"field_scale": 1}
NO_NEIGHBOURS |= {
    n: []
    for n in ["location", "place", "position", "neighbour", "wave_size", "log_decay_grid", "hint_precision", "hint"]
}
_SPREAD_OUT = 2000  # points are ordered by their distance from those before up to here, and then at random
_GRID_STEP = 0.3


def positions(space: Space, points: Array) -> Array:
    """Three Euclidean coordinates for each point, about their middle."""
    embedded = space.embed(points)
    return np.pad(embedded - embedded.mean(axis=0), ((0, 0), (0, 3 - embedded.shape[1])))


def earlier_neighbours(position: Array, count: int) -> tuple[Array, Array]:
    """An order from coarse to fine, and each point's nearest among those before it, with -1 where there are too few."""
    unit = np.round(position / np.abs(position).max(), 9)  # rounded, so that the unit cannot break a tie
    chosen, gap = [int(np.argmin(np.sum(unit**2, axis=1)))], np.full(len(unit), np.inf)
    while len(chosen) < min(len(unit), _SPREAD_OUT):
        gap = np.minimum(gap, np.sum((unit - unit[chosen[-1]]) ** 2, axis=1))
        gap[chosen[-1]] = -1
        chosen.append(int(np.argmax(gap)))
    order = np.r_[chosen, np.random.default_rng(0).permutation(np.setdiff1d(np.arange(len(unit)), chosen))].astype(int)
    neighbour, start = np.full((len(unit), count), -1), 0
    while start < len(unit):
        end = min(max(4 * count, start + start // 4), len(unit))
        near = KDTree(unit[order[:end]]).query(unit[order[start:end]], np.arange(1, 4 * count + 1))[1]
        earlier = near < np.arange(start, end)[:, None]
        first = np.argsort(~earlier, axis=1, kind="stable")[:, :count]
        found = order[np.take_along_axis(near, first, 1).clip(0, end - 1)]
        neighbour[order[start:end]], start = np.where(np.take_along_axis(earlier, first, 1), found, -1), end
    return order, neighbour


class Kriging:
    """Of targets from a few known points each, where -1 is no point."""

    def __init__(self, known: Array, targets: Array, neighbour: Array) -> None:
        self.neighbour = neighbour
        at = np.where(neighbour[..., None] < 0, 1e30 * np.arange(1, neighbour.shape[1] + 1)[:, None], known[neighbour])
        self._link = np.linalg.norm(at - targets[:, None], axis=2)
        parts = chunks(len(at), 3 * neighbour.shape[1] ** 2)
        self._among = np.concatenate([np.linalg.norm(at[p, :, None] - at[p, None], axis=3) for p in parts])

    @classmethod
    def nearest(cls, known: Array, targets: Array, count: int) -> "Kriging":
        return cls(known, targets, KDTree(known).query(targets, np.arange(1, min(count, len(known)) + 1))[1])

    def __call__(self, decay: float, noise: Array | None = None) -> tuple[Array, Array]:
        """The weights, and the share of the variance that they leave. `noise` is the known points', as a share."""
        weights, link = np.empty(self._link.shape), spherical(decay * self._link)
        for part in chunks(len(link), 8 * link.shape[1] ** 2):
            among = spherical(decay * self._among[part])
            np.einsum("nii->ni", among)[...] += JITTER if noise is None else noise[self.neighbour[part]]
            weights[part] = np.linalg.solve(among, link[part, :, None])[..., 0]
        return weights, np.maximum(1 - np.sum(weights * link, axis=1), 0) + JITTER

    def matrix(self, weights: Array, known: int) -> sparse.csr_array:
        rows = np.arange(0, weights.size + 1, weights.shape[1])
        return sparse.csr_array((weights.ravel(), self.neighbour.ravel().clip(0), rows), shape=(len(weights), known))

    def whitener(self, weights: Array, left: Array) -> sparse.csr_array:
        """When the targets are the known points: the matrix that turns their values into standard normals."""
        size = len(left)
        entries = np.c_[np.ones(size), -weights] / np.sqrt(left)[:, None]
        columns = np.c_[np.arange(size), self.neighbour.clip(0)]
        rows = np.arange(0, entries.size + 1, entries.shape[1])
        whitener = sparse.csr_array((entries.ravel(), columns.ravel(), rows), shape=(size, size))
        whitener.eliminate_zeros()  # the weights of missing neighbours
        return whitener


class NeighbourField:
    """A process of unit variance at `points`. Its weights are interpolated from a grid of decays, as in Stan.

    Args:
        knots: the positions of the only points that may be neighbours; by default all may.
    """

    exact = False

    def __init__(
        self, space: Space, points: Array, scale: float, neighbours: int = NEIGHBOURS, knots: Array | None = None
    ) -> None:
        self.space, self.points, self.scale, self.size = space, points, scale, len(points)
        self.neighbours, self.knots = neighbours, knots
        self.grid = np.empty(0)

    def note(self, takes_knots: bool) -> list[str]:
        if self.knots is not None:
            return [
                f"For speed, the spatial pattern is approximated from {len(self.knots):,} points (knots), so finer "
                "detail counts as noise. To check that, refit without knots."
            ]
        if self.size <= self.neighbours + 1:
            return []
        text = (
            f"For speed, the spatial pattern is approximated: each of the {self.size:,} locations is tied to its "
            f"{self.neighbours} nearest neighbours, not to all."
        )
        if takes_knots and self.size <= MOST_KNOTS:
            text += f" knots={self.size} avoids this, far more slowly."
        return [text]

    def span(self, low: float, high: float) -> None:
        """Lay the grid over these scaled decays, as far as the data could tell them apart.

        It always runs from a range beyond the map to one below the locations' spacing.
        """
        fine = 3 * np.sqrt(self.size) * self.scale / np.ptp(self._position, axis=0).max()
        low, high = np.clip(low, 1e-3, 0.2), np.clip(high, fine, 100 * fine)
        self.grid = np.arange(np.log(low) - 2 * _GRID_STEP, np.log(high) + 3 * _GRID_STEP, _GRID_STEP)

    @cached_property
    def _position(self) -> Array:
        return positions(self.space, self.points)

    @cached_property
    def _graph(self) -> tuple[Array, Kriging]:
        if self.knots is None:
            order, neighbour = earlier_neighbours(self._position, self.neighbours)
        else:
            knots, others = np.append(self.knots, -1), np.setdiff1d(np.arange(self.size), self.knots)
            order, among_knots = earlier_neighbours(self._position[self.knots], self.neighbours)
            nearest = KDTree(self._position[self.knots]).query(self._position, np.arange(1, self.neighbours + 1))[1]
            order, neighbour = np.r_[knots[order], others], knots[nearest]
            neighbour[self.knots] = knots[among_knots]
        return order, Kriging(self._position, self._position, neighbour)

    def _tabulate(self, kriging: Kriging) -> Array:
        found = (kriging(decay / self.scale) for decay in np.exp(self.grid))
        return np.array([np.column_stack([weights, np.log(left)]) for weights, left in found])

    def _at(self, table: Array, decay: float) -> tuple[Array, Array]:
        found = np.tensordot(softmax(-2 * ((np.log(decay * self.scale) - self.grid) / _GRID_STEP) ** 2), table, 1)
        return found[:, :-1], np.exp(found[:, -1])

    @cached_property
    def _table(self) -> Array:
        return self._tabulate(self._graph[1])

    def stan_data(self, hint: Array, hint_precision: Array) -> StanData:
        data = self.graph_data()
        at = np.argsort(data["place"])
        return data | {"hint_precision": hint_precision[at], "hint": hint[at]}

    def graph_data(self) -> StanData:
        (order, kriging), wave = self._graph, np.full(self.size + 1, -1)
        for i in order:
            wave[i] = wave[kriging.neighbour[i]].max() + 1
        at = np.argsort(wave[:-1], kind="stable")
        place = np.append(np.argsort(at) + 1, 0)
        return {
            "M": self.size, "place": place[:-1], "position": self._position[at], "B": self.neighbours,
            "neighbour": place[kriging.neighbour[at]].T, "V": wave.max() + 1, "wave_size": np.bincount(wave[:-1]),
            "field_scale": self.scale, "T": len(self.grid), "log_decay_grid": self.grid,
        }  # fmt: skip

    def whitener(self, decay: float) -> sparse.csr_array:
        return self._graph[1].whitener(*self._at(self._table, decay))

    def sample(self, decay: float, rng: np.random.Generator, size: int = 1) -> Array:
        order, kriging = self._graph
        lower = kriging.whitener(*kriging(decay))[order][:, order]
        return np.asarray(
            splu(lower.tocsc(), "NATURAL", 0.0).solve(rng.normal(size=(self.size, size)))[np.argsort(order)].T
        )

    def krige(self, decays: Array, values: Array, points: Array) -> tuple[Array, Array]:
        """Mean and variance of the process at points, given each draw of its values: (draws, points)."""
        both = positions(self.space, np.vstack([self.points, points]))
        kriging = Kriging.nearest(both[: self.size], both[self.size :], self.neighbours)
        table, (mean, variance) = self._tabulate(kriging), np.empty((2, len(decays), len(points)))
        for s, decay in enumerate(decays):
            weights, variance[s] = self._at(table, decay)
            mean[s] = np.sum(weights * values[s, kriging.neighbour], axis=1)
        return mean, variance

    def given_the_rest(self, decays: Array, _: Array, values: Array, nugget: Array) -> tuple[Array, Array]:
        """Mean and variance at each location given the others."""
        mean, variance = np.empty((2, *values.shape))
        for s, decay in enumerate(decays):
            whiten = self.whitener(decay)
            variance[s] = 1 / whiten.power(2).sum(axis=0)
            mean[s] = values[s] - variance[s] * (whiten.T @ (whiten @ values[s]))
        return mean, variance
