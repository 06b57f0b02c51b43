"""The search over windows of time, at one radius. It helps the sampler and never changes its target."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logsumexp, softmax

from ..._types import Array
from ...core.timing import Onset
from ...numerics.laplace import Laplace
from ...numerics.merge import pooled

if TYPE_CHECKING:
    from .model import Spillover


class WindowSearch:
    """Scores every window from one fit with no effect, and then fits a few in full."""

    def __init__(self, model: Spillover, onset: Onset, exposure: Array, near: Laplace | None = None) -> None:
        self.model, self.onset, self.exposure = model, onset, exposure
        design = np.column_stack([model.X, model.timed(exposure, 0)])
        self.null, slope, weight = model.background.working(design, near)
        k = exposure[:, 0]
        by_row = np.column_stack([k * slope, k * k * weight, design * (k * weight)[:, None]])
        by_time = np.zeros((len(onset.times) + 1, by_row.shape[1]))
        np.add.at(by_time, onset.when + 1, by_row)
        running = np.cumsum(by_time, axis=0)
        totals = running[onset.last + 1] - running[onset.first]
        score, shared = totals[:, 0], np.sum(totals[:, 2:] @ self.null.covariance * totals[:, 2:], axis=1)
        self.effect, self.log_gain = self._one_effect(score, np.maximum(totals[:, 1] - shared, 1e-12))

    def _one_effect(self, score: Array, information: Array) -> tuple[Array, Array]:
        """Its mode and log evidence, for a normal likelihood or else a Poisson one with this slope and curvature."""
        (mean,), (sd,), _ = self.model.params.normal("effect")
        if self.model.likelihood.continuous:
            curvature = information + sd**-2
            effect = (score + mean / sd**2) / curvature
            gain = effect * score - 0.5 * information * effect**2
        else:
            observed = np.maximum(score + information, 0)
            effect = np.log((observed + sd**-2) / (information + sd**-2))
            for _ in range(6):  # Newton's method
                curvature = information * np.exp(effect) + sd**-2
                effect += np.clip(
                    (observed - information * np.exp(effect) - (effect - mean) / sd**2) / curvature, -2, 2
                )
            gain = effect * observed - information * np.expm1(effect)
        return effect, gain - 0.5 * ((effect - mean) / sd) ** 2 - 0.5 * np.log(curvature * sd**2)

    @property
    def active(self) -> Array:
        """Roughly, the chance that each time is in the window."""
        onset, chance, size = self.onset, softmax(self.log_gain), len(self.onset.times) + 1
        return np.cumsum(np.bincount(onset.first, chance, size) - np.bincount(onset.last + 1, chance, size))[:-1]

    def fit(self, count: int) -> Laplace:
        """Of the coefficients over all windows, from this many at even steps through their effects."""
        model, onset, by_effect = self.model, self.onset, np.argsort(self.effect)
        below = np.cumsum(softmax(self.log_gain)[by_effect])
        steps = by_effect[np.searchsorted(below, (np.arange(count) + 0.5) / count).clip(max=len(below) - 1)]
        chosen, repeats = np.unique(steps, return_counts=True)
        fits = []
        for w in chosen:
            exposed = model.timed(self.exposure, onset.within(onset.first[w], onset.last[w]))
            fits.append(model.background.solver.solve(np.column_stack([model.X, exposed]), self.null))
        log_weight = np.log(repeats / count) + [fit.log_evidence for fit in fits] - self.log_gain[chosen]
        shares = 0.5 * softmax(log_weight) + 0.5 * repeats / count
        mean, covariance = pooled(shares, np.array([f.mean for f in fits]), np.array([f.covariance for f in fits]))
        evidence = logsumexp(log_weight) + logsumexp(self.log_gain) - np.log(len(self.log_gain))
        return Laplace(mean, covariance, fits[int(np.argmax(shares))].nuisance, float(evidence))
