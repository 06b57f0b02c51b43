"""The likelihood of every change time at once, in NumPy, for panels too large for the embedded engine.

It equals that of stan/functions/kalman.stan, in memory that does not grow with the work done. One filter runs
forward through the earlier period and one backward through the later, and the shared field U joins them.
The recursion is not the program's, since each is slower in the other's language: docs/devices.md has the figures.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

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
    jittered = covariance[0] + _JITTER * covariance[0, 0, 0] * np.eye(size)
    log_det_prior, grams, log_dets = np.linalg.slogdet(jittered)[1], [], []
    for t, earlier in enumerate(_filter(sites, 0, range(last + 1), times, first, covariance, decay, noise[0]), first):
        gram, log_det = earlier.gram, earlier.log_det
        if t < end:
            gram, log_det = _joined(jittered, earlier, later.pop(t))
            log_det -= 2 * log_det_prior
        if level_var:
            link, more = whitened(gram[:size, :size] + np.eye(size) / level_var, gram[:size, size:])
            gram, log_det = gram[size:, size:] - link.T @ link, log_det + more + size * np.log(level_var)
        grams.append(gram)
        log_dets.append(log_det)
    return np.array(grams), np.array(log_dets)


def whitened(covariance: Array, columns: Array) -> tuple[Array, float]:
    """The columns divided by the covariance's Cholesky factor, and its log determinant."""
    factor, failed = dpotrf(covariance.T, lower=True, clean=False)  # transposes give LAPACK its own memory order
    if failed:
        raise np.linalg.LinAlgError("not positive definite")
    return dtrsm(1.0, factor, columns.T, side=1, lower=1, trans_a=1).T, 2 * float(np.log(factor.diagonal()).sum())


def _filter(
    sites: Sites, period: int, steps: range, times: Array, report: int, covariance: Array, decay: Array, noise: float
) -> Iterator[_Summary]:
    """Take in each of `steps`. From `report` on, yield the summary at the change time: going backward, a step on."""
    n, width = len(sites.distance), sites.columns[0][0].shape[1]
    shared, field, columns = slice(n), slice(n, 2 * n), slice(2 * n, None)
    # Of the fields, the prior covariance less the posterior's; the columns' means in each; and their Gram matrix
    state, log_det = np.zeros((2 * n + width, 2 * n + width)), 0.0
    prior = np.hstack([covariance[0], covariance[1 + period], np.zeros((n, width))])
    gaps = np.diff(times, prepend=times[0]) if period else np.diff(times, append=times[-1])
    keeps = np.exp(-np.outer(gaps, np.repeat([decay[0], decay[1 + period], 0], [n, n, width])))
    keeps[keeps < 1e-50] = 0  # numbers near underflow are very slow

    def summary() -> _Summary:
        gram, mean, known = state[columns, columns], state[shared, columns], state[shared, shared]
        return _Summary(gram.copy(), log_det, mean.copy(), known.copy())

    for t in steps:
        if len(seen := sites.seen[t]):
            news = (prior - state[shared] - state[field]).take(seen, axis=0)
            news[:, columns] += sites.columns[period][t]
            spread = (news[:, shared] + news[:, field]).take(seen, axis=1)
            spread.flat[:: len(seen) + 1] += noise
            white, more = whitened(spread, news)
            state += white.T @ white
            log_det += more
        if not period and t >= report:
            yield summary()
        shared_keep, field_keep = keeps[t, 0], keeps[t, n]
        state[shared] *= shared_keep * keeps[t]
        state[field] *= field_keep * keeps[t]
        if period and t <= report:
            yield summary()


def _joined(prior: Array, before: _Summary, after: _Summary) -> tuple[Array, float]:
    """Integrate over U the product of its two posteriors, divided by its prior, but for the prior's determinant."""
    before_left, after_left = prior - before.known, prior - after.known
    both, log_det = whitened(before_left + after_left, np.hstack([before_left, before.mean - after.mean]))
    gain, gap = both[:, : len(prior)], both[:, len(prior) :]
    pooled, more = whitened(before.known + gain.T @ gain, before.mean - gain.T @ gap)
    return before.gram + after.gram + gap.T @ gap - pooled.T @ pooled, before.log_det + after.log_det + log_det + more
