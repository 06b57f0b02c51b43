"""A panel's mean over sites, as one time series with AR(1) noise, and the evidence for shapes of change in it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import orth
from scipy.special import logsumexp

from .._types import Array

if TYPE_CHECKING:
    from ..models.spacetime.fit import SpaceTimeFit

FEWEST_TIMES = 6
_MOST_TIMES = 120  # more are averaged in runs
_CORRELATIONS = (0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9)  # from one time to the next
_SD_RATIOS = {1: 0.8, 0.5: 0.07, 2: 0.07, 0.25: 0.03, 4: 0.03}  # after the fitted change, with their prior weights
_SIZES = np.array([2.0, 6.0])  # prior sds of a change, in sds of the noise


@dataclass(frozen=True)
class _Noise:
    """One choice of the noise's parameters. `whiten` also removes the covariates, and leaves `freedom` dimensions."""

    whiten: Array
    freedom: int
    log_weight: float


def _of_time(fit: SpaceTimeFit, design: Array) -> list[Array]:
    """By time and standardised, the columns that vary mostly between times. The residuals allow for the rest."""
    panel = fit.model.panel
    means = [(fit.by_time(column), column.var()) for column in design.T if np.ptp(column)]
    return [(mean - mean.mean()) / mean.std() for mean, whole in means if mean[panel.when].var() > whole / 2]


def _change_in_coefficients(fit: SpaceTimeFit) -> Array:
    there = fit.posterior["change_index"] - 1 == fit.likeliest_change
    return np.asarray(there @ (fit.posterior["beta_after"] - fit.posterior["beta_before"]) / max(there.sum(), 1))


class Series:
    """Each `evidence` is a log marginal likelihood, up to one constant.

    Attributes:
        run: the position in the series of each of the panel's times.
        steps: a column for a change after each position but the last.
    """

    def __init__(self, fit: SpaceTimeFit, residual: Array) -> None:
        model, panel, change = fit.model, fit.model.panel, fit.likeliest_change
        self.run = (np.arange(len(panel.times)) - change - 1) // -(-len(panel.times) // _MOST_TIMES)
        self.run -= self.run[0]

        def averaged(by_time: Array) -> Array:
            return np.asarray(np.bincount(self.run, by_time) / np.bincount(self.run))

        self.values, self.times = averaged(fit.by_time(residual)), averaged(panel.times)
        position = np.arange(len(self.times))
        self.steps, self._after = 1.0 * (position[:, None] > position[:-1]), position > self.run[change]
        self._changing = [averaged(column) for column in _of_time(fit, model.X)]
        shared = map(averaged, _of_time(fit, model.unchanging))
        self._known = np.column_stack([np.ones(len(position)), *self._changing, *shared])
        self._fitted = averaged(fit.by_time(model.X @ _change_in_coefficients(fit))) * self._after
        sites = averaged(np.bincount(panel.when))
        sd = np.sqrt(0.5 + 0.5 * np.median(sites) / sites)
        self._noises = [
            self._noise(correlation, sd * np.where(self._after, ratio, 1), weight)
            for correlation in _CORRELATIONS
            for ratio, weight in _SD_RATIOS.items()
        ]

    def _noise(self, correlation: float, sd: Array, weight: float) -> _Noise:
        gaps = np.diff(self.times)
        kept = np.minimum(correlation ** (gaps / np.median(gaps)), 0.99)
        sd = sd / np.exp(np.log(sd).mean())
        whiten = (np.eye(len(sd)) - np.diag(kept, -1)) / np.sqrt(np.r_[1, 1 - kept**2])[:, None] / sd
        basis, upper = np.linalg.qr(whiten @ orth(self._known, 1e-6))
        log_weight = np.log(weight) + np.log(np.diag(whiten)).sum() - np.log(np.abs(np.diag(upper))).sum()
        return _Noise(whiten - basis @ (basis.T @ whiten), len(sd) - basis.shape[1], log_weight)

    def evidence(self, shapes: Array) -> Array:
        """For each column of `shapes`, whose coefficient has a normal prior. A column of zeros is no change."""
        total = np.full(shapes.shape[1], -np.inf)
        for noise in self._noises:
            y, x = noise.whiten @ self.values, noise.whiten @ shapes
            precision = np.sum(x**2, axis=0) + _SIZES[:, None] ** -2
            left = np.maximum(y @ y - (y @ x) ** 2 / precision, 1e-300)
            given = -noise.freedom / 2 * np.log(left) - np.log(precision * _SIZES[:, None] ** 2) / 2
            total = np.logaddexp(total, noise.log_weight + np.logaddexp.reduce(given, axis=0) - np.log(len(_SIZES)))
        return total

    @property
    def no_change(self) -> float:
        return float(self.evidence(np.zeros((len(self.values), 1)))[0])

    def step_after_each_time(self) -> Array:
        """Log Bayes factors against no change, for the panel's times but the last."""
        return np.asarray(self.evidence(self.steps) - self.no_change)[self.run[:-1].clip(max=self.run[-1] - 1)]

    def lasting_change(self) -> float:
        """A step at any time or, where covariates vary in time, the fitted change in all coefficients."""
        step = logsumexp(self.evidence(self.steps)) - np.log(self.steps.shape[1])
        if not self._changing:
            return float(step)
        shape = self._fitted
        return float(np.logaddexp(step, self.evidence(shape[:, None] / (np.ptp(shape) or 1))[0] - np.log(len(shape))))
