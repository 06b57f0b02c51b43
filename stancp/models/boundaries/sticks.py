"""Kernel stick-breaking on a map: the untruncated prior, and the truncated weights of stan/functions/sticks.stan."""

import numpy as np
from scipy.special import expit, logsumexp

from ..._types import Array

GUARD = 1e-4  # added to the concentration, as in stan/likelihood/boundaries.stan


def neighbourhoods(size: int, edges: Array) -> list[Array]:
    """Each area, followed by its neighbours."""
    members = [[area] for area in range(size)]
    for a, b in edges.tolist():
        members[a].append(b)
        members[b].append(a)
    return [np.array(areas) for areas in members]


def pieces(size: int, edges: Array) -> Array:
    """The number of areas in each connected piece of the map."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(size, size))
    return np.bincount(csgraph.connected_components(graph, directed=False)[1])


def allocate(members: list[Array], concentration: float, rng: np.random.Generator) -> Array:
    """The stick that each area uses, in a draw from the untruncated prior."""
    stick = np.full(len(members), -1)
    if concentration > 1000:  # sticks are then so short that next to none is shared
        return np.arange(len(members))
    waiting, number = len(members), 0
    while waiting:
        covered = members[rng.integers(len(members))]
        free = covered[stick[covered] < 0]
        if len(free):
            taken = free[rng.uniform(size=len(free)) < rng.beta(1, concentration + 1e-12)]
            stick[taken] = number
            waiting, number = waiting - len(taken), number + (len(taken) > 0)
    return stick


def log_weights(hazard: Array, arrival: Array) -> Array:
    """For the sticks over one area, (draws, sticks): each one's log probability, and last that of none."""
    first = arrival[:, :, None] - arrival[:, None, :]
    passes = np.log(expit(-first) + expit(first) * np.exp(-hazard)[:, None, :])
    weight = np.log(-np.expm1(-hazard)) + passes.sum(axis=2) - np.einsum("sii->si", passes)
    none = -hazard.sum(axis=1, keepdims=True)
    return np.hstack([weight - logsumexp(weight, axis=1, keepdims=True) + np.log(-np.expm1(none)), none])


def discoveries(probability: Array, fdr: float) -> Array:
    """The pairs at or above the lowest threshold at which the expected share of false ones is at most `fdr`.

    They come most probable first. Tied pairs go in or out together, and each must be more probable than not:
    otherwise a long list of certain boundaries would make room for pairs that have no chance.
    """
    order = np.argsort(-probability, kind="stable")
    ranked = probability[order]
    length = np.arange(1, len(order) + 1)
    false_share = np.cumsum(1 - ranked) / length
    ends_a_tie = np.diff(ranked, append=-1) < 0
    return order[: length[ends_a_tie & (ranked > 0.5) & (false_share <= fdr)].max(initial=0)]
