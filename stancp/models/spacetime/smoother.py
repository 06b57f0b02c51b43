"""SpaceTime's fields given the data, for one draw of the parameters, by a Kalman smoother over (U, W or V)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from ..._types import Array


@dataclass(frozen=True)
class Process:
    """One draw. Arrays run over the shared, before and after fields, or over the two periods."""

    covariance: Array  # (3, sites, sites)
    time_decay: Array
    noise_var: Array
    change: float  # times above it are after the change


@dataclass(frozen=True)
class Smoothed:
    """The state, U stacked on the period's own field, at the times asked for; and each cell given all others."""

    mean: dict[int, Array]
    covariance: dict[int, Array]
    held_out_error: Array
    held_out_variance: Array


def smooth(process: Process, times: Array, residuals: Array, wanted: set[int]) -> Smoothed:
    """Durbin and Koopman's recursions.

    Args:
        residuals: (times, sites), the outcome less its mean, with NaN in missing cells.
        wanted: positions in `times` at which to keep the state.
    """
    size = residuals.shape[1]
    after = (times > process.change).astype(int)
    stationary = [block_diag(process.covariance[0], process.covariance[1 + period]) for period in (0, 1)]
    # The share of the state that survives to the next time. At the change, the period's own field starts afresh.
    gaps = np.diff(times, append=times[-1])
    own = np.exp(-process.time_decay[1 + after] * gaps) * (np.diff(after, append=after[-1]) == 0)
    keep = np.repeat(np.column_stack([np.exp(-process.time_decay[0] * gaps), own]), size, axis=1)

    mean, covariance, steps = np.zeros(2 * size), stationary[after[0]], []
    for t, row in enumerate(residuals):
        seen = np.flatnonzero(~np.isnan(row))
        link = covariance[:, seen] + covariance[:, size + seen]
        identity = np.eye(len(seen))
        spread = link[seen] + link[size + seen] + process.noise_var[after[t]] * identity
        precision = (
            cho_solve(cho_factor(spread, check_finite=False), identity, check_finite=False) if len(seen) else spread
        )
        error, gain = row[seen] - mean[seen] - mean[size + seen], link @ precision
        steps.append((seen, precision, error, gain, (mean, covariance) if t in wanted else None))
        if t + 1 < len(times):
            goal = stationary[after[t + 1]]
            mean = keep[t] * (mean + gain @ error)
            covariance = goal + np.outer(keep[t], keep[t]) * (covariance - gain @ link.T - goal)

    result = Smoothed({}, {}, np.full(residuals.shape, np.nan), np.full(residuals.shape, np.nan))
    pull, information = np.zeros(2 * size), np.zeros((2 * size, 2 * size))
    for t in reversed(range(len(times))):
        seen, precision, error, gain, predicted = steps[t]
        pull, information = keep[t] * pull, np.outer(keep[t], keep[t]) * information
        carried = information @ gain
        push, curvature = precision @ error - gain.T @ pull, precision + gain.T @ carried
        result.held_out_variance[t, seen] = 1 / np.diag(curvature)
        result.held_out_error[t, seen] = push / np.diag(curvature)
        both = np.r_[seen, size + seen]
        pull[both] += np.tile(push, 2)
        information[:, both] -= np.tile(carried, 2)
        information[both] -= np.tile(carried, 2).T
        information[np.ix_(both, both)] += np.tile(curvature, (2, 2))
        if predicted:
            result.mean[t] = predicted[0] + predicted[1] @ pull
            result.covariance[t] = predicted[1] - predicted[1] @ information @ predicted[1]
    return result
