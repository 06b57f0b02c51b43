"""Finding a program's modes, and its curvature there."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from .._types import Array

LogDensity = Callable[[Array], tuple[float, Array]]


def climb(
    density: LogDensity, start: Array, scale: Array | None = None, steps: int = 200, flat: float = 1e-3
) -> tuple[float, Array]:
    """The log density at a local mode, and the mode.

    Args:
        scale: the rough width of each coordinate; one of 0 is held fixed.
        flat: stop when no scaled slope is steeper.
    """
    width = np.ones(len(start)) if scale is None else scale
    height = density(start)[0]

    def objective(step: Array) -> tuple[float, Array]:
        value, gradient = density(start + width * step)
        # Where Stan rejects, a high plateau makes the line search step back.
        return (height - value if np.isfinite(value) else 1e6), -width * gradient

    if not np.isfinite(height):
        return -np.inf, start
    options = {"maxiter": steps, "gtol": flat, "ftol": 1e-9, "maxcor": 20}
    result = minimize(objective, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
    return height - float(result.fun), start + width * result.x


def curvature(density: LogDensity, point: Array, among: Array) -> Array:
    """Minus the Hessian among the coordinates at these positions, by differences of gradients."""
    here, index = density(point)[1], np.arange(len(point))
    slopes = np.array([(here - density(point + 1e-5 * (index == i))[1])[among] / 1e-5 for i in among])
    return np.asarray((slopes + slopes.T) / 2)


def covariance_at(density: LogDensity, mode: Array, widest: float) -> Array:
    """The inverse of the curvature, with no sd above `widest`."""
    return _inverse(curvature(density, mode, np.arange(len(mode))), widest)


def covariance_from_values(height: Callable[[Array], float], mode: Array, step: float, widest: float) -> Array:
    """The same from second differences, for a density with no gradient."""
    steps, top, bends = step * np.eye(len(mode)), height(mode), np.zeros((len(mode), len(mode)))
    for i, j in zip(*np.triu_indices(len(mode)), strict=True):
        way = steps[i] + steps[j] * (i != j)
        bends[i, j] = bends[j, i] = (2 * top - height(mode + way) - height(mode - way)) / step**2
    own = np.diag(bends)
    return _inverse(
        np.nan_to_num((bends - np.add.outer(own, own)) / 2 + np.diag(1.5 * own), posinf=0, neginf=0), widest
    )


def _inverse(precision: Array, widest: float) -> Array:
    values, vectors = np.linalg.eigh(precision)
    covariance = (vectors / np.maximum(values, widest**-2)) @ vectors.T
    return np.asarray((covariance + covariance.T) / 2)


def balanced_metric(points: Array, gradients: Array) -> Array:
    """The inverse metric under which draws and their gradients have the same covariance.

    For a normal posterior that is its covariance, from however few draws. Otherwise it is a compromise between
    the posterior's width and its sharpest curvature.
    """

    def power(matrix: Array, exponent: float) -> Array:
        values, vectors = np.linalg.eigh(matrix)
        return np.asarray((vectors * values**exponent) @ vectors.T)

    spread, sharpness = (np.cov(values.T) + 0.05 * np.eye(points.shape[1]) for values in (points, gradients))
    root = power(sharpness, 0.5)
    metric = power(sharpness, -0.5) @ power(root @ spread @ root, 0.5) @ power(sharpness, -0.5)
    return np.asarray((metric + metric.T) / 2)
