"""NUTS's inverse metric: stated by parameter name, or tuned on a short pilot run in place of a long warm-up."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array, Init
from ..engines.embedded import Density

_SCALAR = 12.0  # the squared frequency of every parameter that is not latent; they are too few to limit the step size
_DIAGONAL_PILOTS: list[dict[str, Any]] = [{"warmup": 25, "draws": 25, "delta": 0.7}] * 3
_LEAST_DENSE_DRAWS = 70


def by_name(code: str, start: Init, variances: Mapping[str, float | Array]) -> Array:
    """A diagonal inverse metric in the order of a program's parameters, with 1 for those that are not named.

    `start` gives their sizes, so each must have as many unconstrained elements as it has values.
    """
    block = re.split(r"(?m)^parameters \{|^transformed parameters \{|^model \{", re.sub(r"//.*", "", code))[1]
    names = re.findall(r"(\w+)\s*;", block)
    return np.concatenate([np.full(np.size(start.get(name, [])), variances.get(name, 1), float) for name in names])


@dataclass(frozen=True)
class Tuned:
    """With the last pilot's draws, on the unconstrained scale."""

    inv_metric: Array
    points: Array


def tune(density: Density, start: Init, inv_metric: Array, latent: Mapping[str, float] | None = None) -> Tuned:
    """A better inverse metric from a rough one, which is a matrix or a diagonal.

    Args:
        latent: for a diagonal, the squared frequency to aim for in each vector of latent values.
    """
    dense, point = inv_metric.ndim == 2, density.unconstrain(start)
    pilots = _DIAGONAL_PILOTS
    if dense:
        draws_needed = max(_LEAST_DENSE_DRAWS, 3 * len(point) // 2)
        pilots = [{"warmup": draws_needed // 5, "draws": draws_needed}]
    for pilot in pilots:
        draws = density.pilot(point, metric="dense_e" if dense else "diag_e", inv_metric=inv_metric, **pilot)
        points = density.unconstrain_each(draws, start)
        gradients = np.array([density(drawn)[1] for drawn in points])
        inv_metric = _balanced(points, gradients) if dense else _by_frequency(density.names, gradients, latent or {})
        point = points[-1]
    return Tuned(inv_metric, points)


def _balanced(points: Array, gradients: Array) -> Array:
    """The inverse metric under which draws and their gradients have the same covariance.

    For a normal posterior that is its covariance, from however few draws. Otherwise it is a compromise between
    the posterior's width and its sharpest curvature. The fewer the draws, the nearer it is kept to a diagonal.
    """
    draws, size = points.shape
    sd = ((points.var(axis=0) + 1e-12) / (gradients.var(axis=0) + 1e-12)) ** 0.25
    ridge = 0.3 * size / draws * np.eye(size)
    spread, sharpness = np.cov((points / sd).T) + ridge, np.cov((gradients * sd).T) + ridge
    root, inverse_root = _power(sharpness, 0.5), _power(sharpness, -0.5)
    metric = inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root * np.outer(sd, sd)
    return np.asarray((metric + metric.T) / 2)


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * values**exponent) @ vectors.T)


def _by_frequency(names: list[str], gradients: Array, latent: Mapping[str, float]) -> Array:
    """A mean squared gradient is a mean curvature c. With inverse mass m, a coordinate swings at frequency sqrt(m c).

    A warm-up would set m to the posterior variance. For thousands of latent values that estimate is noisy, and it is
    the wrong aim: the scalars can move only as fast as the latent values follow them. So each kind of parameter is made
    as light as the step size allows, and the elements of a latent vector share one mass.
    """
    curvatures = np.mean(gradients**2, axis=0)
    metric = _SCALAR / (curvatures + 1)
    for name, squared_frequency in latent.items():
        chosen = np.array(names) == name
        metric[chosen] = squared_frequency / curvatures[chosen].mean()
    return np.asarray(metric)
