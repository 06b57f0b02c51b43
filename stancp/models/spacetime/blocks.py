"""From the search's peaks to the program's blocks, under which they all lie near z = 0."""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from ..._types import Array
from ...numerics.blocks import Blocks, shifts_and_scales
from ...numerics.laplace import Laplace
from ...numerics.merge import merge
from ...numerics.mixture import Mode
from .peaks import Peak, Run
from .posterior import nearness

_WORTH_A_BLOCK = 0.9  # for `merge`: its gain from parting two like normals that are 2.4 sds apart
_LEAST_MASS = 0.003  # of a peak that earns a block or a part of the proposal
_NEGLIGIBLE = 20.0  # in log probability


def arrange(peaks: list[Peak], weights: Array, thrifty: bool) -> Blocks:
    """The heaviest block comes first. `weights` are the change times'.

    The best peaks with a change and with none are served well whatever their mass, which steadies the Bayes factor.
    If `thrifty` there are fewer blocks, and they leave out times that are negligible at every peak.
    """
    peaks = sorted(_trimmed(peaks, weights) if thrifty else peaks, key=lambda peak: -peak.log_mass)
    log_mass = np.array([peak.log_mass for peak in peaks])
    means, covariances = np.array([peak.mode for peak in peaks]), np.array([peak.covariance for peak in peaks])
    mass = softmax(log_mass)
    tempered = np.where(mass > _LEAST_MASS, np.sqrt(mass), 0)
    no_change = [peak.run[0] == len(weights) - 1 for peak in peaks]
    tempered[np.unique(no_change, return_index=True)[1]] = tempered.max()
    served, most = np.flatnonzero(tempered), 3 if thrifty else 6
    found = merge(tempered[served] / tempered.sum(), means[served], covariances[served], most, _WORTH_A_BLOCK)
    groups = [served[group] for group in found]
    shifts, scales = shifts_and_scales(groups, log_mass, means, covariances)

    ranges = [_hull([peaks[i].run for i in group]) for group in groups]
    for peak in peaks:
        if not any(first <= peak.run[0] and peak.run[1] <= last for first, last in ranges):
            g = int(nearness(peak.mode, shifts, scales).argmax())
            ranges[g] = _hull([ranges[g], peak.run])
    best = Laplace(peaks[0].mode, peaks[0].covariance, nuisance=1, log_evidence=peaks[0].log_mass)
    totals = np.array([logsumexp(log_mass[group]) for group in groups])
    return Blocks(np.array(ranges), shifts, scales, best, peaks[0].best_time, totals)


def modes_of_z(peaks: list[Peak], blocks: Blocks) -> list[Mode]:
    """The standard normal, and then each peak of real mass that its block leaves far from that."""
    peaks = sorted(peaks, key=lambda peak: -peak.log_mass)
    zero, identity = np.zeros_like(blocks.shifts[0]), np.eye(blocks.shifts.shape[1])
    others = []
    for peak, mass in zip(peaks, softmax([peak.log_mass for peak in peaks]), strict=True):
        if mass <= _LEAST_MASS:
            break
        holds = (blocks.ranges[:, 0] <= peak.best_time) & (peak.best_time <= blocks.ranges[:, 1])
        g = int(np.argmax(np.where(holds, nearness(peak.mode, blocks.shifts, blocks.scales), -np.inf)))
        inverse = np.linalg.inv(blocks.scales[g])
        mean, covariance = inverse @ (peak.mode - blocks.shifts[g]), inverse @ peak.covariance @ inverse.T
        pair = np.full(2, 0.5), np.array([mean, zero]), np.array([covariance, identity])
        if len(merge(*pair, most=2, least_gain=_WORTH_A_BLOCK)) == 2:
            others.append((float(mass), mean, covariance))
    return [(max(1 - sum(mode[0] for mode in others), 0.1), zero, identity), *others]


def change_or_none(peaks: list[Peak], blocks: Blocks, times: int) -> tuple[list[Run], Array, Array]:
    """The ranges, shifts and scales of one block for every change, and one for none, which steadies the Bayes factor.

    A fitted proposal passes between modes by itself, and each further block would cost it a pass over the data.
    """
    runs: dict[int, list[Run]] = {}
    for no_change in False, True:
        if own := [peak for peak in peaks if (peak.run[0] == times - 1) == no_change]:
            best = max(own, key=lambda peak: peak.log_mass)
            g = int(nearness(best.mode, blocks.shifts, blocks.scales).argmax())
            runs.setdefault(g, []).extend(peak.run for peak in own)
    return [_hull(own) for own in runs.values()], blocks.shifts[list(runs)], blocks.scales[list(runs)]


def _hull(runs: list[Run]) -> Run:
    return min(first for first, _ in runs), max(last for _, last in runs)


def _trimmed(peaks: list[Peak], weights: Array) -> list[Peak]:
    """The peaks with only the times that count. No change counts up to a Bayes factor of e^25 against it."""
    last, trimmed = len(weights) - 1, []
    change = logsumexp([-np.inf] + [peak.log_mass for peak in peaks if peak.run[0] < last])
    for peak in peaks:
        least = change - _NEGLIGIBLE
        if peak.run[0] == last:
            least += np.log(weights[-1] / max(1 - weights[-1], 1e-300)) - 5
        kept = np.flatnonzero(peak.by_time - peak.log_density + peak.log_mass > least)
        if len(kept):
            run = peak.run[0] + int(kept[0]), peak.run[0] + int(kept[-1])
            trimmed.append(replace(peak, run=run, by_time=peak.by_time[kept[0] : kept[-1] + 1]))
    return trimmed
