"""The search for the posterior's peaks: a Laplace fit for each of a few runs of change times, both ways round.

The shared field and a period's own can almost trade places, above all near either end of the panel. So each run is
climbed from the best peak so far and from its mirror image.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import logsumexp

from ..._types import Array
from ...errors import InputError
from ...numerics.search import LogDensity, curvature
from ...workers import Replicas
from .hyperparameters import AFTER, BEFORE
from .posterior import Posterior

Run = tuple[int, int]  # the first and last of some change times
FAR_BELOW = 30.0  # in log density: a peak this far below the best needs no careful climb
_NO_FOLD = np.zeros(3)


@dataclass(frozen=True)
class Peak:
    """A normal approximation to h given a run of times. `by_time` is the log density at its mode with each."""

    run: Run
    mode: Array
    covariance: Array
    by_time: Array

    @property
    def height(self) -> float:
        return float(logsumexp(self.by_time))

    @property
    def log_mass(self) -> float:
        return self.height + 0.5 * float(np.linalg.slogdet(self.covariance)[1])


class _Slope:
    """The log density of h given a run, with derivatives from the program if it is there, or else by differences."""

    def __init__(self, posteriors: Replicas, run: Run, fold: Array, program: LogDensity | None) -> None:
        self._posteriors, self.run, self._fold, self._program = posteriors, run, fold, program

    def by_time(self, h: Array) -> Array:
        return np.asarray(self._posteriors.local.by_time(h, *self.run, self._fold)[0])

    def height(self, h: Array) -> float:
        return _heights(self.run, self._fold, self._posteriors.local, [h])[0]

    def heights(self, points: Iterable[Array]) -> Array:
        return np.array(self._posteriors.map(partial(_heights, self.run, self._fold), list(points)))

    def gradient(self, h: Array, height: float) -> Array:
        if self._program:
            return self._program(h)[1]
        slopes = (self.heights(h + 1e-5 * np.eye(len(h))) - height) / 1e-5
        return np.where(np.isfinite(slopes), slopes, 0)

    def covariance(self, h: Array) -> Array:
        """The inverse of the curvature, with no sd above 1."""
        if self._program:
            bend = curvature(self._program, h, np.arange(len(h)))
        else:
            steps, bend, (i, j) = 2e-3 * np.eye(len(h)), np.zeros((len(h), len(h))), np.triu_indices(len(h))
            here, ahead, both = np.split(self.heights([h, *(h + steps), *(h + steps[i] + steps[j])]), [1, len(h) + 1])
            with np.errstate(invalid="ignore"):
                bend[i, j] = bend[j, i] = (ahead[i] + ahead[j] - here - both) / 2e-3**2
        values, vectors = np.linalg.eigh(np.where(np.isfinite(bend), bend, 0))
        return np.asarray((vectors / np.maximum(np.abs(values), 1)) @ vectors.T)

    def climb(self, h: Array, guess: Array, best: float, known: Peak | None = None) -> Peak:
        """BFGS from a guess at the covariance. It stops with no hope of nearing `best`, or on the `known` peak."""
        height, covariance, gain = self.height(h), guess, np.inf
        gradient = self.gradient(h, height) if np.isfinite(height) else 0 * h
        for _ in range(80):
            if known and (h - known.mode) @ np.linalg.solve(known.covariance, h - known.mode) < 3:
                return known
            step = covariance @ gradient
            if max(step @ gradient, gain) < max(0.02, 0.03 * (best - FAR_BELOW - height)) or not step.any():
                break
            step /= max(1, np.abs(step).max())
            for _ in range(10):
                if (gain := self.height(h + step) - height) > 0.1 * step @ gradient:
                    break
                step /= 3
            else:
                break
            h, height = h + step, height + gain
            change, gradient = gradient - (ahead := self.gradient(h, height)), ahead
            if (bend := step @ change) > 0:
                turn = np.eye(len(h)) - np.outer(step, change) / bend
                covariance = turn @ covariance @ turn.T + np.outer(step, step) / bend
        return Peak(self.run, h, self.covariance(h) if height > best - FAR_BELOW / 3 else guess, self.by_time(h))


def _heights(run: Run, fold: Array, posterior: Posterior, points: list[Array]) -> list[float]:
    return [float(np.logaddexp.reduce(posterior.by_time(h, *run, fold)[0])) for h in points]


def find_peaks(
    posteriors: Replicas, weights: Array, start: Array, program: Callable[[Run, Array], LogDensity | None]
) -> tuple[list[Peak], Array]:
    """The peaks, and the program's `fold`. `weights` are the change times', and `program` may supply gradients."""
    posterior: Posterior = posteriors.local
    hyper, last = posterior.hyper, len(weights) - 1
    possible = np.flatnonzero(weights[:-1])
    # The ends have runs of their own, since with next to no data one period's parameters are free.
    cuts = np.unique(np.ceil(len(possible) * np.array([0.08, 0.5, 0.9])).astype(int))
    runs = [(int(run[0]), int(run[-1])) for run in np.split(possible, cuts) if len(run)]
    runs += [(last, last)] * bool(weights[-1])
    heights = posterior.by_time(start, 0, last, _NO_FOLD)[0]
    if not np.isfinite(heights.max()):
        raise InputError(
            "The sites' covariance is singular at the priors' typical decays. Merge sites that nearly "
            "coincide, or use correlation='exponential'."
        )
    peaks: list[Peak] = []
    fold = _NO_FOLD
    for run in sorted(runs, key=lambda run: -heights[run[0] : run[1] + 1].max()):
        slope = _Slope(posteriors, run, _NO_FOLD, program(run, _NO_FOLD))
        if peaks:
            lead = max(peaks, key=lambda peak: peak.height)
            first = slope.climb(lead.mode, lead.covariance, lead.height)
        else:
            lead = first = slope.climb(start, slope.covariance(start), -np.inf)
        best = max(lead.height, first.height)
        if run[0] == last and hyper.alike:  # its mirror image is exact, and the fold joins the two
            fold = hyper.fold(first.mode)
            peaks.append(_Slope(posteriors, run, fold, program(run, fold)).climb(first.mode, first.covariance, best))
            continue
        peaks.append(first)
        if run[0] == last or first.height > best - 2 * FAR_BELOW:
            longer = BEFORE if 2 * (run[0] + first.by_time.argmax()) > last else AFTER
            second = slope.climb(hyper.mirrored(first.mode, longer, both=True), first.covariance, best, first)
            peaks += [second] * (second is not first)
    return [peak for peak in peaks if np.isfinite(peak.height)], fold
