"""From the search's peaks to the program's blocks, under which they all lie near z = 0."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from ..._types import Array
from ...numerics.laplace import cholesky
from ...numerics.mixture import Mode
from .posterior import nearness
from .search import Peak, Run

_APART = 0.8  # the Bhattacharyya distance at which two peaks do not share a normal approximation
_LEAST_MASS = 0.003  # of a peak that earns a block or a part of the proposal
_NEGLIGIBLE = 20.0  # in log probability


@dataclass(frozen=True)
class Blocks:
    """Each block's times, shift and scale, the heaviest first; the fold; and normal approximations to z."""

    times: list[Run]
    shifts: Array
    scales: Array
    fold: Array
    modes: list[Mode]


def arrange(peaks: list[Peak], fold: Array, weights: Array, thrifty: bool) -> Blocks:
    """No change and the best change each get a block, which steadies the Bayes factor, and then other peaks may.

    If `thrifty` there are fewer blocks, and they leave out times that are negligible at every peak.
    """
    last = len(weights) - 1
    peaks = sorted(peaks, key=lambda peak: -peak.log_mass)
    mass = softmax([peak.log_mass for peak in peaks])
    spans = _spans(peaks, weights) if thrifty else {i: peak.run for i, peak in enumerate(peaks)}
    leading = {peaks[i].run[0] == last: i for i in reversed(spans)}.values()
    pools: list[list[int]] = []
    times: list[Run] = []
    for i in sorted(spans, key=lambda i: i not in leading):
        gaps = [_distance(*_pooled(peaks, pool), peaks[i].mode, peaks[i].covariance) for pool in pools]
        wanted = i in leading or mass[i] > _LEAST_MASS
        if wanted and min(gaps, default=np.inf) > _APART and len(pools) < (3 if thrifty else 6):
            pools.append([i])
            times.append(spans[i])
            continue
        g = int(np.argmin(gaps))
        pools[g] += [i] * (gaps[g] <= _APART)
        if gaps[g] <= _APART and wanted or not any(a <= spans[i][0] and spans[i][1] <= b for a, b in times):
            times[g] = min(times[g][0], spans[i][0]), max(times[g][1], spans[i][1])
    shifts, covariances = map(np.array, zip(*(_pooled(peaks, pool) for pool in pools), strict=True))
    scales = np.array([cholesky(covariance) for covariance in covariances])

    size, others = shifts.shape[1], []
    for i in np.flatnonzero(mass > _LEAST_MASS).tolist():
        peak, best = peaks[i], peaks[i].run[0] + peaks[i].by_time.argmax()
        g = int(np.argmax(np.where([a <= best <= b for a, b in times], nearness(peak.mode, shifts, scales), -np.inf)))
        inverse = np.linalg.inv(scales[g])
        mean, covariance = inverse @ (peak.mode - shifts[g]), inverse @ peak.covariance @ inverse.T
        if _distance(mean, covariance, np.zeros(size), np.eye(size)) > _APART:
            others.append((float(mass[i]), mean, covariance))
    main = (max(1 - sum(mode[0] for mode in others), 0.1), np.zeros(size), np.eye(size))
    return Blocks(times, shifts, scales, fold, [main, *others])


def _spans(peaks: list[Peak], weights: Array) -> dict[int, Run]:
    """The times that count, for each peak that has any. No change counts up to a Bayes factor of e^25 against it."""
    last, spans = len(weights) - 1, {}
    change = logsumexp([-np.inf] + [peak.log_mass for peak in peaks if peak.run[0] < last])
    for i, peak in enumerate(peaks):
        least = change - _NEGLIGIBLE
        if peak.run[0] == last:
            least += np.log(weights[-1] / max(1 - weights[-1], 1e-300)) - 5
        if len(kept := peak.run[0] + np.flatnonzero(peak.by_time - peak.height + peak.log_mass > least)):
            spans[i] = int(kept[0]), int(kept[-1])
    return spans


def _pooled(peaks: list[Peak], pool: list[int]) -> tuple[Array, Array]:
    share = softmax([peaks[i].log_mass for i in pool])
    modes = np.array([peaks[i].mode for i in pool])
    gaps = modes - share @ modes
    return share @ modes, np.tensordot(share, [peaks[i].covariance for i in pool], 1) + (gaps.T * share) @ gaps


def _distance(mean: Array, covariance: Array, other_mean: Array, other: Array) -> float:
    """Bhattacharyya's, between two normals."""
    both, gap = (covariance + other) / 2, mean - other_mean
    volumes = np.linalg.slogdet(np.array([both, covariance, other]))[1]
    return float(gap @ np.linalg.solve(both, gap) / 8 + volumes @ [0.5, -0.25, -0.25])
