"""Summing latent quantities out of a row's likelihood, which leave-one-out estimates need.

A latent value that one row pins down gives importance ratios with no finite variance. Averaging the ratio
over that value's conditional distribution removes the trouble and leaves the estimate unbiased.
"""

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from .._types import Array

PROBIT_TO_LOGIT = 1.702  # the logistic function of this times z is within 0.01 of the normal distribution function
LATTICE = 25


def lattice(value: Array, mean: Array, sd: Array) -> tuple[Array, Array]:
    """Points and log weights for N(mean, sd²), on a grid that passes through the sampled value.

    The sum over such a grid is the exact conditional given the value modulo the spacing, so a coarse grid
    costs precision but adds no bias. An end point moves out to a value that lies beyond it.
    """
    z = (value - mean) / sd
    points = (z % 0.4)[..., None] + 0.4 * (np.arange(LATTICE) - LATTICE // 2)
    points[..., 0] = np.minimum(points[..., 0], z)
    points[..., -1] = np.maximum(points[..., -1], z)
    log_weight = -0.5 * points**2
    return mean[..., None] + sd[..., None] * points, log_weight - logsumexp(log_weight, axis=-1, keepdims=True)


def group_sums(values: Array, group: Array) -> Array:
    """Sums over the rows of each group: (draws, rows, ...) to (draws, groups, ...)."""
    members = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
    sums = members @ np.moveaxis(values, 1, 0).reshape(len(group), -1)
    return np.moveaxis(sums.reshape(-1, len(values), *values.shape[2:]), 0, 1)


def group_log_sums(values: Array, group: Array) -> Array:
    """The log of the sum of exponentials over the rows of each group: (draws, rows) to (draws, groups)."""
    sizes = np.bincount(group)
    top = np.maximum.reduceat(values[:, np.argsort(group, kind="stable")], np.cumsum(sizes) - sizes, axis=1)
    return np.asarray(top + np.log(group_sums(np.exp(values - top[:, group]), group)))


def held_out(log_prior: Array, log_density: Array, group: Array) -> Array:
    """Each row's log density given the other rows of its group, which share one latent state.

    Args:
        log_prior: (draws, groups, states), up to a constant.
        log_density: (draws, rows, states).
    """
    log_density = np.maximum(log_density, -1e9)  # keeps the subtraction below accurate
    joint = log_prior + group_sums(log_density, group)
    return np.asarray(logsumexp(joint, axis=2)[:, group] - logsumexp(joint[:, group] - log_density, axis=2))
