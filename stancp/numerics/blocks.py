"""Cutting the candidate radii into blocks, each with its own shift and scale for the coefficients."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from .._types import Array, StanData
from .laplace import Laplace, cholesky

_GRID = 16
_WORTH_A_BLOCK = 0.6  # the least gain in the log determinant of the pooled covariance


@dataclass(frozen=True)
class Blocks:
    cuts: Array
    shifts: Array
    scales: Array
    best: Laplace  # at the most probable candidate
    best_radius: float
    log_mass: Array  # of each block, roughly

    @classmethod
    def single(cls, fit: Laplace) -> "Blocks":
        return cls(np.empty(0), fit.mean[None], cholesky(fit.covariance)[None], fit, 0, np.zeros(1))

    def stan_data(self) -> StanData:
        return {
            "G": len(self.shifts),
            "block_cuts": self.cuts,
            "block_shift": self.shifts,
            "block_scale": self.scales,
        }

    @property
    def main(self) -> tuple[Array, Array]:
        g = int(np.searchsorted(self.cuts, self.best_radius, side="right"))
        return self.shifts[g], self.scales[g]


def interval_edges(distances: Array, bounds: tuple[float, float]) -> Array:
    """The bounds, with every distinct distance between them."""
    return np.unique(np.r_[bounds, distances[(distances > bounds[0]) & (distances < bounds[1])]])


def find_blocks(
    edges: Array,
    prior: Array,
    fit_at: Callable[[float, Laplace | None], Laplace],
    size: int,
    most: int = 6,
    refinements: int = 80,
) -> Blocks:
    """Blocks over the intervals between `edges`.

    Args:
        prior: each interval's prior mass.
        fit_at: the Laplace fit at a radius, given a nearby fit to start from.
        size: how many of its coefficients, from the first, the blocks are for.
        most: the most blocks; each costs a pass over the data.
        refinements: how many fits to make beyond a first grid.
    """
    middles = (edges[:-1] + edges[1:]) / 2
    fits = {i: fit.head(size) for i, fit in _survey(middles, prior, fit_at, refinements).items()}
    index = np.array(sorted(fits))
    # Each surveyed interval stands for those that are nearer to it than to the next.
    first = np.r_[0, (index[:-1] + index[1:]) // 2 + 1, len(middles)]
    width = np.add.reduceat(prior, first[:-1]) + 1e-300
    log_mass = np.array([fits[i].log_evidence for i in index]) + np.log(width)
    mass = np.exp(np.maximum(log_mass - log_mass.max(), -60))
    means = np.array([fits[i].mean for i in index])
    covariances = np.array([fits[i].covariance for i in index])

    starts, shifts, pooled = partition(mass, np.sqrt(mass) * np.sqrt(width), means, covariances, most)
    best = index[np.argmax(mass)]
    scales = np.array([cholesky(covariance) for covariance in pooled])
    totals = np.logaddexp.reduceat(log_mass, starts[:-1])
    return Blocks(edges[first[starts[1:-1]]], shifts, scales, fits[best], float(middles[best]), totals)


def partition(
    mass: Array, tempered: Array, means: Array, covariances: Array, most: int
) -> tuple[list[int], Array, Array]:
    """Cut a sequence of normal components into runs, each nearly normal: their starts, means and covariances.

    The cuts are chosen under the `tempered` mass, so that a mode with a hundredth of the real mass can earn a
    block: the chains must visit it too.
    """
    tempered = tempered / tempered.sum()

    def pool(a: int, b: int, weights: Array) -> tuple[Array, Array]:
        w = weights[a:b] / weights[a:b].sum()
        gap = means[a:b] - w @ means[a:b]
        return w @ means[a:b], np.tensordot(w, covariances[a:b], 1) + (gap.T * w) @ gap

    @cache
    def cost(a: int, b: int) -> float:
        return float(tempered[a:b].sum() * np.linalg.slogdet(pool(a, b, tempered)[1])[1])

    starts = [0, len(mass)]
    while len(starts) <= min(most, len(mass)):
        gain, cut = max((cost(a, b) - cost(a, c) - cost(c, b), c) for a, b in pairwise(starts) for c in range(a + 1, b))
        if gain < _WORTH_A_BLOCK:
            break
        starts = sorted([*starts, cut])
    shifts, pooled = zip(*(pool(a, b, mass) for a, b in pairwise(starts)), strict=True)
    return starts, np.array(shifts), np.array(pooled)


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
            hope = high + 0.5 * (high - low) + np.log(prior[a + 1 : b].sum() + 1e-300)
            heapq.heappush(gaps, (-hope, a, b))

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
