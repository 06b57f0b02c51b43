"""SpaceTime's fields given the data, for one draw of the parameters, by a Kalman smoother."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ..._types import Array
from .kalman import whitened


@dataclass(frozen=True)
class Process:
    """One draw. Arrays run over the two periods, or over the fields: shared, before, after, and any site levels."""

    covariance: Array  # (fields, sites, sites)
    time_decay: Array
    noise_var: Array
    change: float  # times above it are after the change

    def fields(self, after: int) -> list[int]:
        """Those that act in a period."""
        return [0, 1 + after, 3][: len(self.covariance) - 1]


@dataclass(frozen=True)
class Smoothed:
    """The state, a period's fields stacked, at the times asked for; and each cell given all others."""

    mean: dict[int, Array]
    covariance: dict[int, Array]
    held_out_error: Array
    held_out_variance: Array


@dataclass(frozen=True)
class _Step:
    seen: Array
    whiten: Array
    error: Array  # whitened
    link: Array  # its covariance with the state
    keep: Array  # the share of the state that survives to the next time
    predicted: tuple[Array, Array] | None


def _forward(process: Process, times: Array, columns: Array, wanted: Collection[int]) -> list[_Step]:
    """Filter (times, sites, columns) of data. NaN in the first column marks a missing cell."""
    size, parts = columns.shape[1], len(process.covariance) - 1
    after = (times > process.change).astype(int)
    fields = np.array([process.fields(0), process.fields(1)])
    stationary = [block_diag(*process.covariance[acting]) for acting in fields]
    keep = np.exp(-process.time_decay[fields[after]] * np.diff(times, append=times[-1])[:, None])
    keep[:, 1] *= np.diff(after, append=after[-1]) == 0  # at the change, the period's own field starts afresh
    keep = np.repeat(np.where(keep < 1e-50, 0, keep), size, axis=1)

    def observed(rows: Array, seen: Array) -> Array:
        return np.asarray(rows.reshape(parts, size, -1).sum(axis=0)[seen])

    mean, covariance, steps = np.zeros((parts * size, columns.shape[2])), stationary[after[0]], []
    for t, row in enumerate(columns):
        seen = np.flatnonzero(~np.isnan(row[:, 0]))
        link, whiten = observed(covariance, seen), np.empty((0, 0))
        if len(seen):
            identity = np.eye(len(seen))
            whiten = whitened(observed(link.T, seen) + process.noise_var[after[t]] * identity, identity)[0]
        error, link = whiten @ (row[seen] - observed(mean, seen)), whiten @ link
        steps.append(_Step(seen, whiten, error, link, keep[t], (mean[:, 0], covariance) if t in wanted else None))
        if t + 1 < len(times):
            goal = stationary[after[t + 1]]
            mean = keep[t, :, None] * (mean + link.T @ error)
            covariance = goal + np.outer(keep[t], keep[t]) * (covariance - link.T @ link - goal)
    return steps


def gram(process: Process, times: Array, columns: Array) -> Array:
    """The Gram matrix of (times, sites, columns) under the inverse covariance of the cells seen in the first column."""
    white = np.vstack([step.error for step in _forward(process, times, columns, ())])
    return np.asarray(white.T @ white)


def smooth(process: Process, times: Array, residuals: Array, wanted: Collection[int]) -> Smoothed:
    """Durbin and Koopman's recursions.

    Args:
        residuals: (times, sites), the outcome less its mean, with NaN in missing cells.
        wanted: positions in `times` at which to keep the state.
    """
    size, parts = residuals.shape[1], len(process.covariance) - 1
    result = Smoothed({}, {}, np.full(residuals.shape, np.nan), np.full(residuals.shape, np.nan))
    pull, information = np.zeros(parts * size), np.zeros((parts * size, parts * size))
    for t, step in reversed(list(enumerate(_forward(process, times, residuals[..., None], wanted)))):
        pull, information = step.keep * pull, np.outer(step.keep, step.keep) * information
        seen, gain = step.seen, step.link.T @ step.whiten
        carried = gain.T @ information
        push, curvature = step.whiten.T @ step.error[:, 0] - pull @ gain, step.whiten.T @ step.whiten + carried @ gain
        result.held_out_variance[t, seen] = 1 / np.diag(curvature)
        result.held_out_error[t, seen] = push / np.diag(curvature)
        half = np.zeros((size, parts, size))
        half[seen] = -carried.reshape(len(seen), parts, size)
        half[seen[:, None], :, seen] += curvature[..., None] / 2
        update = np.tile(half.reshape(size, -1), (parts, 1))
        information += update + update.T
        pull.reshape(parts, size)[:, seen] += push
        if step.predicted:
            mean, covariance = step.predicted
            result.mean[t] = mean + covariance @ pull
            result.covariance[t] = covariance - covariance @ information @ covariance
    return result
