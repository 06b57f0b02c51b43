"""A log density's local mode, and the Laplace approximation there, with or without a gradient."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from .._types import Array
from .laplace import Laplace

LogDensity = Callable[[Array], tuple[float, Array]]  # from a point to the value and the gradient
Stop = Callable[[Array, list[float]], bool]  # given the latest point, and the log densities of all so far
_STEP = 1e-5  # of a first difference


@dataclass(frozen=True)
class ByDifferences:
    """A `LogDensity` that has no gradient of its own.

    Attributes:
        values: the log density at each row of an array, which it may share out among processes.
        step: of a second difference. Where the density has ripples, a step of about an sd sees past them.
    """

    values: Callable[[Array], Array]
    step: float = 2e-3

    def __call__(self, point: Array) -> tuple[float, Array]:
        values = self.values(np.vstack([point, point + _STEP * np.eye(len(point))]))
        with np.errstate(invalid="ignore"):
            gradient = (values[1:] - values[0]) / _STEP
        return float(values[0]), np.where(np.isfinite(gradient), gradient, 0)


def laplace(
    density: LogDensity,
    start: Array,
    widest: float,
    scale: Array | None = None,
    steps: int = 200,
    tolerance: float = 1e-3,
    stop: Stop | None = None,
) -> Laplace:
    """The normal approximation at the mode that `optimise` finds, with no sd above `widest`."""
    log_density, mode = optimise(density, start, scale, steps, tolerance, stop)
    covariance = covariance_at(density, mode, widest)
    return Laplace(mode, covariance, nuisance=1, log_evidence=log_density + 0.5 * np.linalg.slogdet(covariance)[1])


def optimise(
    density: LogDensity,
    start: Array,
    scale: Array | None = None,
    steps: int = 200,
    tolerance: float = 1e-3,
    stop: Stop | None = None,
) -> tuple[float, Array]:
    """The log density at a local mode, and the mode, by L-BFGS.

    Args:
        scale: the rough sd of each coordinate, where 0 holds it fixed; or the Cholesky factor of a rough covariance.
        tolerance: end when no element of the gradient, on that scale, is larger.
        stop: asked after each step whether to end sooner.
    """
    scale = np.ones(len(start)) if scale is None else scale
    times = np.matmul if scale.ndim == 2 else np.multiply
    first = density(start)
    if not np.isfinite(first[0]):
        return -np.inf, start
    reached = [first[0]]

    def objective(step: Array) -> tuple[float, Array]:
        value, gradient = density(start + times(scale, step)) if step.any() else first
        # Where Stan rejects, a high plateau makes the line search step back.
        return (first[0] - value if np.isfinite(value) else 1e6), -times(scale.T, gradient)

    def after_step(intermediate_result: OptimizeResult) -> None:
        reached.append(first[0] - intermediate_result.fun)
        if stop and stop(start + times(scale, intermediate_result.x), reached):
            raise StopIteration

    options = {"maxiter": steps, "gtol": tolerance, "ftol": 1e-9, "maxcor": 20}
    result = minimize(
        objective, np.zeros(len(start)), jac=True, method="L-BFGS-B", callback=after_step, options=options
    )
    return first[0] - float(result.fun), start + times(scale, result.x)


def small_gains(least: float) -> Stop:
    """For a costly density: stop once two steps together gain less than this."""
    return lambda _, reached: len(reached) > 2 and reached[-1] - reached[-3] < least


def curvature(density: LogDensity, point: Array, among: Array) -> Array:
    """Minus the Hessian among the coordinates at these positions, by differences of gradients or values."""
    size = len(among)
    directions = (np.arange(len(point)) == among[:, None]).astype(float)
    if not isinstance(density, ByDifferences):
        ahead = np.array([density(point + _STEP * direction)[1][among] for direction in directions])
        slopes = (density(point)[1][among] - ahead) / _STEP
        return np.asarray((slopes + slopes.T) / 2)
    steps, (i, j) = density.step * directions, np.triu_indices(size, 1)
    values = density.values(np.vstack([point, point + steps, point - steps, point + steps[i] + steps[j]]))
    here, ahead, behind, both = np.split(values, [1, 1 + size, 1 + 2 * size])
    with np.errstate(invalid="ignore"):
        result = np.diag(2 * here - ahead - behind)
        result[i, j] = result[j, i] = ahead[i] + ahead[j] - here - both
    return np.where(np.isfinite(result), result / density.step**2, 0)


def covariance_at(density: LogDensity, point: Array, widest: float) -> Array:
    """The inverse of the curvature, with no sd above `widest`."""
    values, vectors = np.linalg.eigh(curvature(density, point, np.arange(len(point))))
    covariance = (vectors / np.maximum(values, widest**-2)) @ vectors.T
    return np.asarray((covariance + covariance.T) / 2)
