"""Many normal components as a few: each group is replaced by the normal with the same mean and covariance.

A group's loss is its weight times the log determinant of that covariance. Up to a constant, that is twice the weighted
Kullback-Leibler divergence of its members from it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from .._types import Array
from .laplace import cholesky


def merge(
    weights: Array, means: Array, covariances: Array, most: int, least_gain: float, consecutive: bool = False
) -> list[Array]:
    """The members of each group, in order of their first. From one group, the best split is made again and again.

    Args:
        most: the most groups.
        least_gain: the fall in the loss that earns a split.
        consecutive: keep each group to a run of components.
    """

    def best_split(members: Array) -> _Split:
        return _best_split(members, weights[members], means[members], covariances[members], consecutive)

    groups = [best_split(np.arange(len(weights)))]
    while len(groups) < most:
        groups.sort(key=lambda split: split.gain)
        if groups[-1].gain < least_gain:
            break
        chosen = groups.pop()
        groups += [best_split(part) for part in np.split(chosen.members, [chosen.cut])]
    return sorted((np.sort(split.members) for split in groups), key=min)


def pooled(weights: Array, means: Array, covariances: Array) -> tuple[Array, Array]:
    """The mean and covariance of a mixture."""
    shares = weights / weights.sum()
    gaps = means - shares @ means
    return shares @ means, np.tensordot(shares, covariances, 1) + (gaps.T * shares) @ gaps


@dataclass(frozen=True)
class _Split:
    members: Array
    cut: int  # how many of them, from the first, would part from the rest
    gain: float


def _best_split(members: Array, weights: Array, means: Array, covariances: Array, consecutive: bool) -> _Split:
    """Tries each cut of a row of the members. Unless they are consecutive, the row starts at the one served worst."""
    if len(members) == 1:
        return _Split(members, 0, -np.inf)
    # On this scale the whole group is standard normal, so its loss is 0.
    mean, covariance = pooled(weights, means, covariances)
    whiten = solve_triangular(cholesky(covariance), np.eye(len(mean)), lower=True)
    means = (means - mean) @ whiten.T
    covariances = whiten @ covariances @ whiten.T + 1e-12 * np.eye(len(mean))

    order = np.arange(len(members))
    if not consecutive:
        from_whole = _divergences(means, covariances, np.zeros(len(mean)), np.eye(len(mean)))
        worst = np.argmax(weights * from_whole)
        order = np.argsort(_divergences(means, covariances, means[worst], covariances[worst]) - from_whole)
    heads, tails = (_running_losses(weights[row], means[row], covariances[row]) for row in (order, order[::-1]))
    losses = heads[:-1] + tails[-2::-1]
    return _Split(members[order], int(losses.argmin()) + 1, -float(losses.min()))


def _running_losses(weights: Array, means: Array, covariances: Array) -> Array:
    """The loss of the first component, of the first two together, and so on."""
    totals = np.cumsum(weights)
    first = np.cumsum(weights[:, None] * means, axis=0) / totals[:, None]
    second = np.cumsum(weights[:, None, None] * (covariances + _outer(means)), axis=0) / totals[:, None, None]
    return np.asarray(totals * np.linalg.slogdet(second - _outer(first))[1])


def _divergences(means: Array, covariances: Array, mean: Array, covariance: Array) -> Array:
    """Of each component from one normal."""
    squares = np.sum(np.linalg.inv(covariance) * (covariances + _outer(means - mean)), axis=(1, 2))
    return np.asarray(squares - len(mean) + np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(covariances)[1]) / 2


def _outer(rows: Array) -> Array:
    return rows[:, :, None] * rows[:, None, :]
