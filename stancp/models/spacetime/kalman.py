"""The likelihood of every change time at once, in NumPy, for panels too large for the embedded engine.

It equals that of stan/functions/kalman.stan, in memory that does not grow with the work done. One filter runs
forward through the earlier period and one backward through the later, and the shared field U joins them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..._types import Array

CORRELATIONS = ("exponential", "matern32", "matern52", "power_exponential")
_JITTER = 1e-12  # a smooth field's covariance is singular to machine precision


def correlation(shape: str, power: float, u: Array) -> Array:
    """In space, at u = decay * distance."""
    if shape == "power_exponential":
        return np.exp(-(u**power))
    return np.exp(-u) * (1 + u if shape == "matern32" else 1 + u + u**2 / 3 if shape == "matern52" else 1)


@dataclass(frozen=True)
class Sites:
    """Some sites' data.

    Attributes:
        seen: for each time, the sites observed.
        columns: for each period and time, their predictors and outcome. With levels, a mark of each site comes first.
    """

    distance: Array
    seen: list[Array]
    columns: tuple[list[Array], list[Array]]


@dataclass(frozen=True)
class _Summary:
    """Of a period's data: the columns' Gram matrix, the log determinant, and U's mean and explained covariance."""

    gram: Array
    log_det: float
    mean: Array
    known: Array


def change_grams(
    sites: Sites, times: Array, first: int, last: int, covariance: Array, decay: Array, noise: Array, level_var: float
) -> tuple[Array, Array]:
    """For each change time from first to last, the Gram matrix of the columns and the log determinant.

    `covariance` and `decay` are for the shared field and those before and after. A `level_var` of 0 means no levels.
    """
    size, end = len(sites.distance), len(times) - 1
    backward = _filter(sites, 1, range(end, first, -1), times, last + 1, covariance, decay, noise[1])
    later = dict(zip(range(min(last, end - 1), first - 1, -1), backward, strict=True))
    joint = covariance[0] + _JITTER * covariance[0, 0, 0] * np.eye(size)
    log_det_joint, grams, log_dets = whitener(joint)[1], [], []
    for t, own in enumerate(_filter(sites, 0, range(last + 1), times, first, covariance, decay, noise[0]), first):
        gram, log_det = own.gram, own.log_det
        if t < end:
            gram, log_det = _joined(joint, own, later.pop(t))
            log_det -= 2 * log_det_joint
        if level_var:
            whiten, more = whitener(gram[:size, :size] + np.eye(size) / level_var)
            link = whiten @ gram[:size, size:]
            gram, log_det = gram[size:, size:] - link.T @ link, log_det + more + size * np.log(level_var)
        grams.append(gram)
        log_dets.append(log_det)
    return np.array(grams), np.array(log_dets)


def whitener(covariance: Array) -> tuple[Array, float]:
    """The inverse of the Cholesky factor, and the log determinant."""
    factor, failed = dpotrf(covariance, lower=True)
    if failed:
        raise np.linalg.LinAlgError("not positive definite")
    return dtrtri(factor, lower=True)[0], 2 * float(np.log(factor.diagonal()).sum())


def _filter(
    sites: Sites, period: int, steps: range, times: Array, report: int, covariance: Array, decay: Array, noise: float
) -> Iterator[_Summary]:
    """Take in each of `steps`. From `report` on, yield the summary at the change time: going backward, a step on."""
    n, width = len(sites.distance), sites.columns[0][0].shape[1]
    # U stacked on the period's own field: the explained covariance, and beside it the mean of each column
    state, gram, log_det = np.zeros((2 * n, 2 * n + width)), np.zeros((width, width)), 0.0
    prior, kept = np.hstack([covariance[0], covariance[1 + period], np.zeros((n, width))]), np.ones(2 * n + width)
    for t in steps:
        if len(seen := sites.seen[t]):
            news = (prior - state[:n] - state[n:])[seen]
            news[:, 2 * n :] += sites.columns[period][t]
            spread = (news[:, :n] + news[:, n : 2 * n]).take(seen, axis=1)
            spread.flat[:: len(seen) + 1] += noise
            whiten, more = whitener(spread)
            white = whiten @ news
            state += white[:, : 2 * n].T @ white
            gram, log_det = gram + white[:, 2 * n :].T @ white[:, 2 * n :], log_det + more
        if not period and t >= report:
            yield _Summary(gram, log_det, state[:n, 2 * n :], state[:n, :n])
        lag = abs(times[min(t + steps.step, len(times) - 1)] - times[t])
        kept[:n], kept[n : 2 * n] = np.exp(-decay[0] * lag), np.exp(-decay[1 + period] * lag)
        kept[kept < 1e-50] = 0  # numbers near underflow are very slow
        state[:n] *= kept[0] * kept
        state[n:] *= kept[n] * kept
        if period and t <= report:
            yield _Summary(gram, log_det, state[:n, 2 * n :].copy(), state[:n, :n].copy())


def _joined(prior: Array, before: _Summary, after: _Summary) -> tuple[Array, float]:
    """Integrate over U the product of its two posteriors, divided by its prior, but for the prior's determinant."""
    left = prior - before.known
    whiten, log_det = whitener(left + prior - after.known)
    gain, gap = whiten @ left, whiten @ (before.mean - after.mean)
    whiten, more = whitener(before.known + gain.T @ gain)
    pooled = whiten @ (before.mean - gain.T @ gap)
    return before.gram + after.gram + gap.T @ gap - pooled.T @ pooled, before.log_det + after.log_det + log_det + more
