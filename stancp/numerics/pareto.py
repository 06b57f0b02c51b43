"""Pareto-smoothed importance sampling (Vehtari and others, 2024).

ArviZ's version obeys the user's settings, needs a writable cache and fails on tied ratios, so it is not used.
"""

import math

import numpy as np
from scipy.special import exprel, logsumexp, softmax

from .._types import Array

MOST_K = 0.7  # above it, an average under the weights is unreliable


def pareto_limit(draws: int) -> float:
    """The largest k at which this many draws give a reliable average. It reaches `MOST_K` at about 2,200."""
    return min(1 - 1 / math.log10(max(draws, 2)), MOST_K)


def smoothed(log_ratios: Array, efficiency: float = 1) -> tuple[Array, float]:
    """Normalised log weights whose largest are smoothed, and their tail's shape k: infinite if it cannot be fitted."""
    x = log_ratios - log_ratios.max()
    size = math.ceil(min(len(x) / 5, 3 * math.sqrt(len(x) / efficiency)))
    order = np.argsort(x)[-size - 1 :]
    cut = max(x[order[0]], -700)
    tail, k = order[x[order] > cut], np.inf
    excess = np.exp(x[tail]) - np.exp(cut)
    if len(tail) > 4 and 0 < excess[0] < excess[-1]:
        k, scale = _generalised_pareto(excess)
        depth = -np.log1p(-(np.arange(len(tail)) + 0.5) / len(tail))
        x[tail] = np.minimum(np.log(np.exp(cut) + scale * depth * exprel(k * depth)), 0)
    return x - logsumexp(x), k


def _generalised_pareto(x: Array) -> tuple[float, float]:
    """Zhang and Stephens' (2009) shape and scale for sorted values, with the shape shrunk a little towards 1/2."""
    n, points = len(x), 30 + math.isqrt(len(x))
    grid = 1 / x[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * x[int(n / 4 + 0.5) - 1])
    grid = grid[grid != 0]
    shapes = np.log1p(-np.outer(grid, x)).mean(axis=1)
    theta = softmax(n * (np.log(-grid / shapes) - shapes - 1)) @ grid
    k = np.log1p(-theta * x).mean()
    return float((n * k + 5) / (n + 10)), float(-k / theta)


def leave_one_out(log_likelihood: Array, efficiency: float) -> tuple[Array, Array]:
    """Each row's leave-one-out log density and Pareto k, from log likelihoods of shape (draws, rows)."""
    pointwise, k = log_likelihood.mean(axis=0), np.zeros(log_likelihood.shape[1])
    # Where a row's likelihood hardly varies there is no tail to fit, and nothing to correct.
    for row in np.flatnonzero(np.ptp(log_likelihood, axis=0) > 1e-9):
        weights, k[row] = smoothed(-log_likelihood[:, row], efficiency)
        pointwise[row] = np.logaddexp.reduce(weights + log_likelihood[:, row])
    return pointwise, k
