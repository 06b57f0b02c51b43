"""Coordinates for the fitted proposal, in which the split of a period's variance is near normal.

The data fix each period's total variance, U + W + noise, and say little of its parts: a rough field looks like noise,
and two alike look like one. On the program's scale the posterior is then a thin, bent sheet. It is flat in the log of
the total and the log ratios of the parts. In the same way the data fix a mean of the two fields' decays, weighted by
their variances, and say little of their ratio. A period with next to no times has its priors, and is left as it is.
"""

import numpy as np
from scipy.special import log_expit

from ..._types import Array, StanData
from ...numerics.mixture import Chart, Mode
from .hyperparameters import FIELD_VAR, NOISE_VAR, SPACE_DECAY, TIME_DECAY, Hyperparameters
from .peaks import Peak

_BEFORE, _AFTER, _BOTH = (0,), (1,), (0, 1)  # periods
_END = 0.12  # of the times; a shorter period hardly fixes its variance
_BROAD_RATIO, _BROAD_DECAY = 1.3, 0.75  # sds of logs, much as under the default priors
_POWER = -0.5  # of the mean of two decays; from -1 to 0 serves about as well
_OWN = np.arange(FIELD_VAR.start + 1, FIELD_VAR.stop)  # the places of the periods' own fields' variances
_NOISE = np.arange(NOISE_VAR.start, NOISE_VAR.stop)


class Shares(Chart):
    """For a block's z. The coordinates are those of h, but for the variances and decays.

    Each of the `periods` has the log of its total in place of its own field's variance, and the log ratio of that field
    to the noise in place of the noise's. The shared field has its log ratio to the rest of those periods' variance.
    The shared field's decays are log ratios to those periods' own, which are moved to the weighted mean of the two.
    """

    def __init__(self, shift: Array, scale: Array, periods: tuple[int, ...], nugget: bool) -> None:
        self._shift, self._scale, self._inverse = shift, scale, np.linalg.inv(scale)
        self.own = _OWN[list(periods)]
        self.noise = _NOISE[list(periods)] if nugget else None
        self.decays = [(kind.start, kind.start + self.own) for kind in (TIME_DECAY, SPACE_DECAY)]  # shared, own

    def coordinates(self, points: Array) -> tuple[Array, Array]:
        coordinates, log_jacobian = self.of_h(self._shift + points @ self._scale.T)
        return coordinates, log_jacobian + np.log(np.diag(self._scale)).sum()

    def of_h(self, h: Array) -> tuple[Array, Array]:
        u = h.copy()
        u[:, 0], u[:, _OWN] = _parts(h[:, 0], h[:, _OWN])
        log_jacobian = -_log_jacobian(u[:, 0], u[:, _OWN])
        for shared, own in self.decays:  # two shears, whose Jacobians are 1
            u[:, shared] -= u[:, own].mean(axis=1)
            u[:, own] += self._to_mean_decay(u, u[:, shared])
        if self.noise is not None:
            field, noise = u[:, self.own], u[:, self.noise]
            u[:, self.own], u[:, self.noise] = np.logaddexp(field, noise), field - noise
        log_jacobian += _log_jacobian(u[:, 0], u[:, self.own])
        u[:, 0], u[:, self.own] = _totals(u[:, 0], u[:, self.own])
        return u, log_jacobian

    def points(self, coordinates: Array) -> Array:
        h = coordinates.copy()
        h[:, 0], h[:, self.own] = _parts(h[:, 0], h[:, self.own])
        if self.noise is not None:
            rest, ratio = h[:, self.own], h[:, self.noise]
            h[:, self.own], h[:, self.noise] = rest + log_expit(ratio), rest + log_expit(-ratio)
        for shared, own in self.decays:
            h[:, own] -= self._to_mean_decay(h, h[:, shared])
            h[:, shared] += h[:, own].mean(axis=1)
        h[:, 0], h[:, _OWN] = _totals(h[:, 0], h[:, _OWN])
        return np.asarray((h - self._shift) @ self._inverse.T)

    def _to_mean_decay(self, logs: Array, log_ratio: Array) -> Array:
        """The log of the mean decay over the periods' own, given the fields' log variances and the decays' ratio."""
        odds = logs[:, 0] - logs[:, self.own].mean(axis=1)
        return np.asarray(np.logaddexp(log_expit(odds) + _POWER * log_ratio, log_expit(-odds))[:, None] / _POWER)


# These three work in logs. `rest` and `totals` have a column for each of one or two periods.


def _totals(shared: Array, rest: Array) -> tuple[Array, Array]:
    """The shared variance over the geometric mean of the rest, and each period's sum of the two."""
    return shared - rest.mean(axis=1), np.logaddexp(shared[:, None], rest)


def _parts(ratio: Array, totals: Array) -> tuple[Array, Array]:
    """The inverse of `_totals`: the root of a quadratic, written so that nothing cancels."""
    if totals.shape[1] == 1:
        return totals[:, 0] + log_expit(ratio), totals + log_expit(-ratio)[:, None]
    larger, smaller = totals.max(axis=1), totals.min(axis=1)
    with np.errstate(divide="ignore"):
        gap = larger + np.log(-np.expm1(smaller - larger))
    root = np.logaddexp(2 * gap, np.log(4) + larger + smaller - 2 * ratio) / 2
    shared = np.log(2) + larger + smaller - np.logaddexp(np.logaddexp(larger, smaller), root)
    middle = shared - ratio
    more = np.logaddexp(gap, np.logaddexp(2 * gap, np.log(4) + 2 * middle) / 2) - np.log(2)
    return shared, np.where(totals == larger[:, None], more[:, None], (2 * middle - more)[:, None])


def _log_jacobian(shared: Array, rest: Array) -> Array:
    """Of `_totals`."""
    odds = shared[:, None] - rest
    return np.asarray(np.log1p(np.exp(odds.clip(max=700)).mean(axis=1)) + log_expit(-odds).sum(axis=1))


def charts_of(data: StanData) -> dict[tuple[int, tuple[int, ...]], Shares]:
    """By block and periods. There are none if a prior bounds a variance, since h then holds no logs."""
    if Hyperparameters.of(data).bounds_a_variance:
        return {}
    charts = {}
    for g, (first, _) in enumerate(data["block_times"]):
        shift, scale = np.array(data["block_shift"][g]), np.array(data["block_scale"][g])
        for periods in [_BEFORE] if first == data["M"] else [_BOTH, _BEFORE, _AFTER]:
            charts[g, periods] = Shares(shift, scale, periods, data["nugget"])
    return charts


def starting_modes(peaks: list[Peak], data: StanData) -> tuple[list[Mode], list[Chart]]:
    """A mode for each peak, and in each chart a broad one, which finds the ways of sharing that the search missed."""
    charts, rng = charts_of(data), np.random.default_rng(0)
    modes: list[Mode] = []
    used: list[Chart] = []
    heaviest = max(peak.log_mass for peak in peaks)
    for peak in sorted(peaks, key=lambda peak: -peak.log_mass):
        time = peak.best_time + 1
        block = next(g for g, (first, last) in enumerate(data["block_times"]) if first <= time <= last)
        share = time / data["M"]
        chart = charts[block, _AFTER if share < _END else _BEFORE if share > 1 - _END else _BOTH]
        near = chart.of_h(rng.multivariate_normal(peak.mode, peak.covariance, 500))[0]
        weight = np.exp((peak.log_mass - heaviest) / 2)  # tempered, since the masses are rough
        mode = weight, near.mean(axis=0), np.cov(near.T)
        for one in [mode] if chart in used else [mode, _broad(mode, chart)]:
            modes.append(one)
            used.append(chart)
    return modes, used


def _broad(mode: Mode, chart: Shares) -> Mode:
    """With the same totals, and no preference among the fields and the noise."""
    weight, mean, covariance = mode
    mean, sd = mean.copy(), np.sqrt(np.diag(covariance))
    ratios = [0] if chart.noise is None else [0, *chart.noise]
    mean[ratios], sd[ratios] = 0, _BROAD_RATIO
    for shared, _ in chart.decays:
        mean[shared], sd[shared] = 0, np.sqrt(2) * _BROAD_DECAY
    return 2 * weight, mean, np.diag(sd**2)
