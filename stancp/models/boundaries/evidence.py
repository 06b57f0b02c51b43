"""The Bayes factor for area effects against none, given one draw's sticks and coefficients.

Areas on one stick share an atom, and the atoms are independent. So they integrate out one at a time, and their
variance on a grid.
"""

import numpy as np
from scipy.special import logsumexp

from ..._types import Array
from ...numerics.latent import group_sums
from ...priors import Prior, quantile


def variance_grid(prior: Prior, drawn: Array, widths: Array) -> tuple[Array, Array]:
    """Variances over the draws and the prior's lower range, and their log prior mass at each width of the sd."""
    low, high = np.quantile(drawn, [0.001, 0.999])
    edges = np.geomspace(max(min(low, quantile(prior, 1e-4)), low * 1e-4) / 8, high * 8, 61)
    below = prior.cdf(np.r_[0, edges[1:]] / widths[:, None] ** 2)
    mass = np.diff(below) / prior.sf(0)
    return np.sqrt(edges[:-1] * edges[1:]), np.log(mass + 1e-300)


def atom_grid(variances: Array) -> tuple[Array, Array]:
    """Atoms, closest together near 0, and their probabilities under each variance."""
    finest = 2 * np.sqrt(variances[0])
    steps = np.linspace(-1, 1, 201) * np.arcsinh(min(3 * np.sqrt(variances[-1]), 30) / finest)
    atoms = finest * np.sinh(steps)
    weights = np.cosh(steps)[:, None] * np.exp(-0.5 * atoms[:, None] ** 2 / variances)
    return atoms, weights / weights.sum(axis=0)


def counts_given(gains: Array, stick: Array, weights: Array) -> Array:
    """At each variance, from each area's gain in log likelihood at each atom."""
    sums = group_sums(np.maximum(gains, -1e9)[None], stick)[0]
    top = sums.max(axis=1, keepdims=True)
    return np.asarray(np.sum(top + np.log(np.exp(sums - top) @ weights + 1e-300), axis=0))


def gaussian_given(residuals: Array, stick: Array, variances: Array, noise_prior: Prior, noise: Array) -> Array:
    """At each variance. The noise can stand in for the atoms, so its variance is integrated out too, over `noise`."""
    sizes, size = np.unique(np.bincount(stick), return_inverse=True)
    sticks, squares = np.bincount(size), np.bincount(size, np.bincount(stick, residuals) ** 2)
    plain = noise_prior.logpdf(noise) + np.log(np.gradient(noise))
    plain -= 0.5 * (len(residuals) * np.log(noise) + residuals @ residuals / noise)
    ratio = (variances[:, None] / noise)[..., None]
    gain = 0.5 * np.sum(
        ratio * squares / (1 + sizes * ratio) / noise[:, None] - sticks * np.log1p(sizes * ratio), axis=2
    )
    return np.asarray(logsumexp(plain + gain, axis=1) - logsumexp(plain))
