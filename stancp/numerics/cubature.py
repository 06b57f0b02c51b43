"""Adaptive Gauss-Hermite quadrature, for a costly density of a few parameters."""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from .._types import Array
from .search import ByDifferences, curvature

_WIDEST = 1.5  # sd, and step
_NEGLIGIBLE = 2e-4  # weight of a node


def normal_nodes(count: int) -> tuple[Array, Array]:
    """Points and probabilities that stand for a standard normal."""
    points, weights = hermegauss(count)
    return points, weights / weights.sum()


def nodes(centre: Array, root: Array, count: int) -> tuple[Array, Array, Array]:
    """Points that stand for a normal with this Cholesky factor, their probabilities, and the log volume of each."""
    points, weights = normal_nodes(count)
    index = np.array(list(product(range(count), repeat=len(centre))), int)
    chance = weights[index].prod(axis=1)
    kept = chance >= _NEGLIGIBLE * chance.max()
    z, chance = points[index[kept]], chance[kept]
    log_volume = np.log(chance) + 0.5 * np.sum(z**2 + np.log(2 * np.pi), axis=1) + np.log(np.diag(root)).sum()
    return centre + z @ root.T, chance, log_volume


def even_points(size: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Points spread evenly over the unit cube: a grid on the first axis, and a shifted Kronecker sequence on the rest.

    SciPy's Halton points serve no better, and would cost a small fit 0.4 s to import.
    """
    count, steps = np.arange(size), 2 ** (np.arange(1, dimensions) / dimensions)
    others = (np.outer(count, steps) + rng.uniform(size=dimensions - 1)) % 1
    return np.column_stack([(count + rng.uniform(0.3, 0.7)) / size, others])


def adapt(log_density: Callable[[Array], float], centre: Array, root: Array) -> tuple[Array, Array]:
    """The centre and Cholesky factor of a normal that fits the density, from rough ones.

    This is Newton's method by differences one sd wide, which see past ripples in the density.
    """
    size, cached = len(centre), cache(lambda *point: log_density(np.array(point)))

    def along(steps: Array) -> Array:
        return np.array([cached(*centre + root @ step) for step in steps])

    for _ in range(12 if size else 0):
        precision = curvature(ByDifferences(along, 1), np.zeros(size), np.arange(size))
        inverse = np.linalg.inv(root)
        gradient = inverse.T @ (along(np.eye(size)) - along(-np.eye(size))) / 2
        values, vectors = np.linalg.eigh(inverse.T @ precision @ inverse)
        covariance = (vectors / np.maximum(np.abs(values), _WIDEST**-2)) @ vectors.T
        step, root = covariance @ gradient, np.linalg.cholesky(covariance)
        stretch = np.linalg.svd(inverse @ root, compute_uv=False)
        if step @ gradient < 1 and np.all(np.abs(np.log(stretch)) < 0.7):
            return centre + step, root
        step = step / max(np.abs(step).max() / _WIDEST, 1)
        while step @ gradient > 0.1 and not cached(*centre + step) > cached(*centre):
            step = step / 2
        centre = centre + step
    return centre, root
