"""Blocks of a change point's values, each with its own shift and scale for the sampled parameters."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from .._types import Array, StanData
from .laplace import Laplace, cholesky
from .merge import merge, pooled

MOST_BLOCKS = 6
_GRID = 16
_WORTH_A_VISIT, _HIGH_BARRIER = 0.003, 2.0  # a share of the posterior that is cut off by a barrier, and its height
_TRACKING_SD = 0.25  # as in stan/functions/tracking.stan
_WORTH_A_BLOCK = 0.6  # the least gain in the log determinant of the pooled covariance


@dataclass(frozen=True)
class Members:
    """The stretches of radii that a block was pooled from, each with its share of the mass and its normal."""

    ranges: Array
    shares: Array
    means: Array
    covariances: Array

    def scores(self, distance: Array) -> Array:
        """The normal scores of distances among these radii, as in stan/functions/tracking.stan."""
        edges, below = np.r_[self.ranges[:, 0], self.ranges[-1, 1]], np.r_[0, np.cumsum(self.shares)]
        scores = ndtri(np.interp(distance, edges, below).clip(1e-4, 1 - 1e-4)).round(4)
        return np.select([distance <= edges[0], distance >= edges[-1]], [-30, 30], scores)

    def is_unclear(self, effects: slice) -> bool:
        """Whether these coefficients may well be 0. If not the radius is pinned, and tracking adds only walls."""
        mean, covariance = pooled(self.shares, self.means, self.covariances)
        return bool(np.all(np.abs(mean[effects]) < 4 * np.sqrt(np.diag(covariance))[effects]))

    def tracked(self) -> tuple[Array, Array]:
        """The block's shift and scale, with the radius's tracker last."""
        scores = ndtri((np.cumsum(self.shares) - self.shares / 2).clip(1e-4, 1 - 1e-4))
        covariances = np.pad(self.covariances, ((0, 0), (0, 1), (0, 1)))
        covariances[:, -1, -1] = _TRACKING_SD**2 + max(1 - self.shares @ scores**2, 0)
        mean, covariance = pooled(self.shares, np.column_stack([self.means, scores]), covariances)
        return mean, cholesky(covariance)


@dataclass(frozen=True)
class Blocks:
    """With the change point in block g, the parameters are `shifts[g] + scales[g] @ z`.

    Attributes:
        ranges: the least and greatest change point of each block: radii, or positions among the times.
        best, best_at: the Laplace fit at the most probable change point, and that point.
        log_mass: of each block, roughly.
    """

    ranges: Array
    shifts: Array
    scales: Array
    best: Laplace
    best_at: float
    log_mass: Array
    members: tuple[Members, ...] = ()

    @classmethod
    def single(cls, fit: Laplace) -> "Blocks":
        return cls(np.array([[0, np.inf]]), fit.mean[None], cholesky(fit.covariance)[None], fit, 0, np.zeros(1))

    @property
    def cuts(self) -> Array:
        """Between blocks of radii."""
        return self.ranges[1:, 0]

    def stan_data(self) -> StanData:
        return {
            "G": len(self.shifts),
            "block_cuts": self.cuts,
            "block_shift": self.shifts,
            "block_scale": self.scales,
        }

    @property
    def main(self) -> tuple[Array, Array]:
        """The shift and scale of the first block that holds the most probable change point."""
        g = int(np.argmax((self.ranges[:, 0] <= self.best_at) & (self.best_at <= self.ranges[:, 1])))
        return self.shifts[g], self.scales[g]


def shifts_and_scales(groups: list[Array], log_mass: Array, means: Array, covariances: Array) -> tuple[Array, Array]:
    """For each group of normal components, the mean of their mixture and the Cholesky factor of its covariance."""
    normals = [pooled(softmax(log_mass[group]), means[group], covariances[group]) for group in groups]
    return np.array([mean for mean, _ in normals]), np.array([cholesky(covariance) for _, covariance in normals])


def interval_edges(distances: Array, bounds: tuple[float, float]) -> Array:
    """The bounds, with every distinct distance between them."""
    return np.unique(np.r_[bounds, distances[(distances > bounds[0]) & (distances < bounds[1])]])


def find_blocks(
    edges: Array,
    prior: Array,
    fit_at: Callable[[float, Laplace | None], Laplace],
    size: int,
    most: int = MOST_BLOCKS,
    refinements: int = 80,
    barrier: Callable[[float, float, Laplace], float] | None = None,
) -> Blocks:
    """Blocks over the intervals between `edges`.

    Args:
        prior: each interval's prior mass.
        fit_at: the Laplace fit at a radius, given a nearby fit to start from.
        size: how many of its coefficients, from the first, the blocks are for.
        most: the most blocks; each costs a pass over the data.
        refinements: how many fits to make beyond a first grid.
        barrier: in log density, between two radii at this fit, for chains that keep their latent values.
    """
    middles = (edges[:-1] + edges[1:]) / 2
    fits = {i: fit.head(size) for i, fit in _survey(middles, prior, fit_at, refinements).items()}
    index = np.array(sorted(fits))
    # Each surveyed interval stands for those that are nearer to it than to the next.
    first = np.r_[0, (index[:-1] + index[1:]) // 2 + 1, len(middles)]
    width = np.add.reduceat(prior, first[:-1]) + 1e-300
    log_mass = np.array([fits[i].log_evidence for i in index]) + np.log(width)
    floored = np.maximum(log_mass - log_mass.max(), -60)
    means = np.array([fits[i].mean for i in index])
    covariances = np.array([fits[i].covariance for i in index])

    # Under the tempered mass a mode with a hundredth of the real mass can earn a block: the chains must visit it too.
    tempered = softmax((floored + np.log(width)) / 2)
    groups = merge(tempered, means, covariances, most, _WORTH_A_BLOCK, consecutive=True)
    if barrier:
        below = np.cumsum(softmax(floored))[:-1]
        smaller_side, cuts = np.minimum(below, 1 - below), {int(group[0]) for group in groups[1:]}
        for at in np.argsort(-smaller_side)[: np.sum(smaller_side > _WORTH_A_VISIT)]:
            a, b = index[at : at + 2]
            if len(cuts) + 1 < most and b == a + 1 and barrier(middles[a], middles[b], fits[a]) > _HIGH_BARRIER:
                cuts.add(at + 1)
        groups = np.split(np.arange(len(index)), sorted(cuts))
    shifts, scales = shifts_and_scales(groups, floored, means, covariances)
    ranges = np.array([edges[first[[group[0], group[-1] + 1]]] for group in groups])
    best = index[np.argmax(log_mass)]
    totals = np.array([logsumexp(log_mass[group]) for group in groups])
    stretches = np.column_stack([edges[first[:-1]], edges[first[1:]]])
    members = tuple(Members(stretches[g], softmax(floored[g]), means[g], covariances[g]) for g in groups)
    return Blocks(ranges, shifts, scales, fits[best], float(middles[best]), totals, members)


def _survey(
    middles: Array, prior: Array, fit_at: Callable[[float, Laplace | None], Laplace], refinements: int
) -> dict[int, Laplace]:
    """Fits on a grid of intervals, and then wherever most mass may lie between two of them."""
    last = len(middles) - 1
    by_prior = np.searchsorted(np.cumsum(prior), np.linspace(0, prior.sum(), _GRID))
    by_count = np.r_[np.linspace(0, last, _GRID), np.geomspace(1, last + 1, _GRID // 2) - 1]
    fits: dict[int, Laplace] = {}
    near = None
    for i in np.unique(np.r_[by_prior, by_count].round().astype(int).clip(0, last)):
        near = fits[int(i)] = fit_at(float(middles[i]), near)

    gaps: list[tuple[float, int, int]] = []

    def remember(a: int, b: int) -> None:
        if b > a + 1:
            low, high = sorted((fits[a].log_evidence, fits[b].log_evidence))
            # A peak may hide between the ends, and the steeper the slope the higher.
            upper_guess = high + 0.5 * (high - low) + np.log(prior[a + 1 : b].sum() + 1e-300)
            heapq.heappush(gaps, (-upper_guess, a, b))

    for a, b in pairwise(sorted(fits)):
        remember(a, b)
    for _ in range(refinements):
        if not gaps:
            break
        _, a, b = heapq.heappop(gaps)
        middle = (a + b) // 2
        fits[middle] = fit_at(middles[middle], fits[a])
        remember(a, middle)
        remember(middle, b)
    return fits
