"""The search for the posterior's peaks: a Laplace fit for each of a few runs of change times, both ways round.

The shared field and a period's own can almost trade places, above all near either end of the panel. So each run is
optimised from the best peak so far and from its mirror image.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import logsumexp

from ..._types import Array
from ...errors import InputError
from ...numerics.laplace import cholesky
from ...numerics.search import ByDifferences, LogDensity, covariance_at, optimise, small_gains
from ...workers import Replicas
from .hyperparameters import AFTER, BEFORE
from .posterior import Posterior

Run = tuple[int, int]  # the first and last of some change times
FAR_BELOW = 30.0  # in log density: a peak this far below the best need not be found precisely
NO_FOLD = np.zeros(3)
_LEAST_GAIN = 0.05
_SAME_PEAK = 3.0  # a squared Mahalanobis distance


@dataclass(frozen=True)
class Peak:
    """A normal approximation to h given a run of times. `by_time` is the log density at its mode with each."""

    run: Run
    mode: Array
    covariance: Array
    by_time: Array

    @property
    def log_density(self) -> float:
        return float(logsumexp(self.by_time))

    @property
    def log_mass(self) -> float:
        return self.log_density + 0.5 * float(np.linalg.slogdet(self.covariance)[1])

    @property
    def best_time(self) -> int:
        return self.run[0] + int(self.by_time.argmax())

    def is_near(self, h: Array) -> bool:
        return bool((h - self.mode) @ np.linalg.solve(self.covariance, h - self.mode) < _SAME_PEAK)


class _GivenRun:
    """The posterior of h given a run. Without the program's density, its gradient comes from differences."""

    def __init__(self, posteriors: Replicas, run: Run, fold: Array, program: LogDensity | None) -> None:
        self._posterior, self._run, self._fold = posteriors.local, run, fold
        values = partial(_log_densities, run, fold)
        self.density = program or ByDifferences(lambda points: np.array(posteriors.map(values, list(points))))

    def _by_time(self, h: Array) -> Array:
        return np.asarray(self._posterior.by_time(h, *self._run, self._fold)[0])

    def peak(self, start: Array, guess: Array, best: float, known: Peak | None = None) -> Peak:
        """From a guess at the covariance. It stops early with no prospect of nearing `best`, or at the `known` peak."""
        if known and known.is_near(start):
            return known
        at_start = np.logaddexp.reduce(self._by_time(start))  # the program's density has another constant

        def stop(h: Array, reached: list[float]) -> bool:
            shortfall = best - FAR_BELOW - (at_start + reached[-1] - reached[0])
            return bool(known and known.is_near(h)) or small_gains(max(_LEAST_GAIN, 0.06 * shortfall))(h, reached)

        mode = optimise(self.density, start, cholesky(guess), steps=80, tolerance=0.05, stop=stop)[1]
        if known and known.is_near(mode):
            return known
        by_time = self._by_time(mode)
        matters = np.logaddexp.reduce(by_time) > best - FAR_BELOW / 3
        return Peak(self._run, mode, covariance_at(self.density, mode, widest=1) if matters else guess, by_time)


def _log_densities(run: Run, fold: Array, posterior: Posterior, points: list[Array]) -> list[float]:
    return [float(np.logaddexp.reduce(posterior.by_time(h, *run, fold)[0])) for h in points]


def _runs(weights: Array) -> list[Run]:
    """No change is a run. So are the ends, since with next to no data one period's parameters are free."""
    possible, last = np.flatnonzero(weights[:-1]), len(weights) - 1
    cuts = np.unique(np.ceil(len(possible) * np.array([0.08, 0.5, 0.9])).astype(int))
    runs = [(int(run[0]), int(run[-1])) for run in np.split(possible, cuts) if len(run)]
    return [*runs, (last, last)] if weights[-1] else runs


def find_peaks(
    posteriors: Replicas, weights: Array, start: Array, program: Callable[[Run, Array], LogDensity | None]
) -> tuple[list[Peak], Array]:
    """The peaks, and the program's `fold`. `weights` are the change times', and `program` may supply gradients."""
    posterior: Posterior = posteriors.local
    hyper, last = posterior.hyper, len(weights) - 1
    at_start = posterior.by_time(start, 0, last, NO_FOLD)[0]
    if not np.isfinite(at_start.max()):
        raise InputError(
            "The sites' covariance is singular at the priors' typical decays. Merge sites that nearly "
            "coincide, or use correlation='exponential'."
        )
    peaks: list[Peak] = []
    fold = NO_FOLD
    for run in sorted(_runs(weights), key=lambda run: -at_start[run[0] : run[1] + 1].max()):
        given = _GivenRun(posteriors, run, NO_FOLD, program(run, NO_FOLD))
        if peaks:
            lead = max(peaks, key=lambda peak: peak.log_density)
            first = given.peak(lead.mode, lead.covariance, lead.log_density)
        else:
            lead = first = given.peak(start, covariance_at(given.density, start, widest=1), -np.inf)
        best = max(lead.log_density, first.log_density)
        if run[0] == last and hyper.alike:  # its mirror image is exact, and the fold joins the two
            fold = hyper.fold(first.mode)
            peaks.append(_GivenRun(posteriors, run, fold, program(run, fold)).peak(first.mode, first.covariance, best))
            continue
        peaks.append(first)
        if run[0] == last or first.log_density > best - 2 * FAR_BELOW:
            longer = BEFORE if 2 * first.best_time > last else AFTER
            second = given.peak(hyper.mirrored(first.mode, longer, both=True), first.covariance, best, first)
            if second is not first:
                peaks.append(second)
    return [peak for peak in peaks if np.isfinite(peak.log_density)], fold
