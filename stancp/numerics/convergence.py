"""Rank R-hat, effective sample sizes and Monte Carlo errors, as defined by Vehtari and others (2021).

They agree with ArviZ's, which takes seconds to import. Draws have shape (chains, draws, quantities).
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri

from .._types import Array

FIGURES = ("mcse_mean", "ess_bulk", "ess_tail", "r_hat")


def mixing(draws: Array) -> dict[str, Array]:
    """Each of `FIGURES` by quantity. They are NaN only for one that never varies, or has too few or NaN draws."""
    table = np.full((len(FIGURES), draws.shape[2]), np.nan)
    for j in range(draws.shape[2] if draws.shape[1] >= 4 else 0):
        x = draws[:, :, j].astype(float)
        if np.isfinite(x).all() and np.ptp(x) > 0:
            halves = _split(x)
            scores, folded = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
            tails = min(_ess(1.0 * (halves <= end)) for end in np.quantile(x, [0.05, 0.95]))
            table[:, j] = mean_error(x), _ess(scores), tails, np.fmax(_r_hat(scores), _r_hat(folded))
    return dict(zip(FIGURES, table, strict=True))


def mean_error(x: Array) -> float:
    """The Monte Carlo error of the mean of one quantity's (chains, draws)."""
    size = _ess(_split(x)) if x.shape[1] >= 4 else x.size
    return float(x.std(ddof=min(1, x.size - 1)) / np.sqrt(size))


def _split(x: Array) -> Array:
    half = x.shape[1] // 2
    return np.vstack([x[:, :half], x[:, -half:]])


def _normal_scores(x: Array) -> Array:
    _, level, ties = np.unique(x.ravel(), return_inverse=True, return_counts=True)
    rank = np.cumsum(ties) - (ties - 1) / 2
    return np.asarray(ndtri((rank - 3 / 8) / (x.size + 1 / 4))[level].reshape(x.shape))


def _r_hat(x: Array) -> float:
    if not np.ptp(x, axis=1).any():  # every half of a chain is stuck
        return np.inf if np.ptp(x) else np.nan
    return float(np.sqrt(1 - 1 / x.shape[1] + x.mean(axis=1).var(ddof=1) / x.var(axis=1, ddof=1).mean()))


def _ess(x: Array) -> float:
    """From Geyer's initial monotone sequence of sums of pairs of autocorrelations."""
    if np.ptp(x) == 0:
        return x.size
    n = x.shape[1]
    length = next_fast_len(2 * n)
    covariance = irfft(np.abs(rfft(x - x.mean(axis=1, keepdims=True), length)) ** 2, length)[:, :n].mean(axis=0) / n
    rho = 1 - (covariance[0] * n / (n - 1) - covariance) / (covariance[0] + x.mean(axis=1).var(ddof=1))
    rho[0] = 1
    pairs = rho[: 2 * max((n - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    end = rho[2 * last] if pairs[last] >= 0 else max(rho[2 * last], 0)
    return float(x.size / max(2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + end, 1 / np.log10(x.size)))
