"""Blocks for an effect that fades. Each maps z to the coefficients, the radius's logit and the log steepness."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logit, logsumexp, softmax

from ..._types import Array
from ...core.radius import Radius
from ...numerics.blocks import Blocks, find_blocks
from ...numerics.laplace import Laplace, cholesky
from ...numerics.merge import pooled
from .effect import fading

if TYPE_CHECKING:
    from .model import Spillover

NODES = np.arange(-2.0, 4)  # where the log steepness is tried, in its prior's sds
_FINE = np.linspace(-3, 4, 351)


@dataclass(frozen=True)
class Fading:
    """`windows` has a row for each block: the log weight, mean and sd of its window in the radius's logit."""

    blocks: Blocks
    windows: Array


def survey(model: Spillover, distance: Array, radius: Radius, most: int, refinements: int, nodes: Array) -> Fading:
    size, (lower, upper) = len(model.problem.prior_mean), radius.bounds
    best = -np.inf

    def fit_at(half_distance: float, near: Laplace | None) -> Laplace:
        """With the log steepness last. Near the best radius, it is tried again around its mode."""
        nonlocal best
        fits = _fits(model, distance, half_distance, nodes, near and near.head(size))
        fit = _over_the_steepness(model, fits)
        mean, sd = model.effect.log_steepness_prior
        centre, spread = (fit.mean[-1] - mean) / sd, np.sqrt(fit.covariance[-1, -1]) / sd
        best = max(best, fit.log_evidence)
        if spread < 0.4 and fit.log_evidence > best - 15:
            closer = centre + max(2 * spread, 0.15) * np.array([-1, 0, 1])
            apart = {node: one for node, one in fits.items() if np.abs(node - closer).min() > 0.2}
            fit = _over_the_steepness(model, apart | _fits(model, distance, half_distance, closer, fit.head(size)))
        return fit

    shares = np.unique(np.r_[np.linspace(0, 1, 257), np.geomspace(1e-3, 1, 257).round(9)])
    edges = np.array([lower, upper]) if model.fixed_radius else np.r_[lower + (upper - lower) * shares[:-1], upper]
    blocks = find_blocks(edges, radius.mass(edges[:-1], edges[1:]), fit_at, size + 1, most, refinements)
    return _in_windows(replace(blocks, best=blocks.best.head(size)), lower, upper)


def _fits(model: Spillover, distance: Array, radius: float, nodes: Array, near: Laplace | None) -> dict[float, Laplace]:
    (mean, sd), fits = model.effect.log_steepness_prior, {}
    for node in nodes:
        design = np.column_stack([model.X, model.timed(fading(distance, radius, np.exp(mean + sd * node))[:, None])])
        near = fits[node] = model.background.solver.solve(design, near)
    return fits


def _over_the_steepness(model: Spillover, by_node: dict[float, Laplace]) -> Laplace:
    """Of the coefficients and the log steepness, by interpolating between the nodes."""
    (mean, sd), nodes = model.effect.log_steepness_prior, np.array(sorted(by_node))
    fits, within = [by_node[node] for node in nodes], _FINE.clip(nodes[0], nodes[-1])
    values = CubicSpline(nodes, [np.r_[fit.mean, fit.log_evidence] for fit in fits])(within)
    log_mass, means = values[:, -1] - 0.5 * _FINE**2, np.column_stack([values[:, :-1], mean + sd * _FINE])
    shares, nearest = softmax(log_mass), np.abs(within[:, None] - nodes).argmin(axis=1)
    given = np.tensordot(np.bincount(nearest, shares, len(nodes)), [fit.covariance for fit in fits], 1)
    centre, between = pooled(shares, means, np.zeros((len(means), 1, 1)))
    covariance = between + np.pad(given, (0, 1))
    covariance[-1, -1] += (sd * (_FINE[1] - _FINE[0])) ** 2
    evidence = logsumexp(log_mass) - logsumexp(-0.5 * _FINE**2)
    return Laplace(centre, covariance, fits[nearest[shares.argmax()]].nuisance, float(evidence))


def _in_windows(blocks: Blocks, lower: float, upper: float) -> Fading:
    """Soft windows in place of the blocks' stretches, whose cut ends no normal would suit."""
    ranges, means, covariances = (
        np.concatenate([getattr(one, name) for one in blocks.members]) for name in ("ranges", "means", "covariances")
    )
    block = np.repeat(np.arange(len(blocks.members)), [len(one.shares) for one in blocks.members])
    log_weight = np.maximum(blocks.log_mass - blocks.log_mass.max(), -20)
    mass = np.concatenate([one.shares for one in blocks.members]) * np.exp(log_weight)[block]

    # Each stretch becomes several points, between which the means are interpolated.
    low, high = ((ranges - lower) / (upper - lower)).T
    logits = logit(low[:, None] + np.outer(high - low, (np.arange(16) + 0.5) / 16))
    middles, logits = logits.mean(axis=1), logits.ravel()
    block, mass, covariances = (np.repeat(values, 16, axis=0) for values in (block, mass, covariances))
    means = np.insert([np.interp(logits, middles, column) for column in means.T], -1, logits, axis=0).T
    covariances = np.insert(np.insert(covariances, -1, 0, axis=1), -1, 0, axis=2)

    centres = np.bincount(block, mass * logits) / np.bincount(block, mass)
    sds = 1.2 * np.sqrt(np.bincount(block, mass * (logits - centres[block]) ** 2) / np.bincount(block, mass))
    windows = np.column_stack([log_weight - np.log(sds), centres, sds])
    parts = softmax(windows[:, 0] - 0.5 * ((logits[:, None] - centres) / sds) ** 2, axis=1)
    normals = [pooled(mass * part + 1e-300, means, covariances) for part in parts.T]
    shifts, scales = np.array([mean for mean, _ in normals]), np.array([cholesky(one) for _, one in normals])
    return Fading(replace(blocks, shifts=shifts, scales=scales), windows)
