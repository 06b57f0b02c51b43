"""A regression's Laplace approximation, by Newton's method. It helps the sampler and never changes its target."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._types import Array
from .families import Family


@dataclass(frozen=True)
class Laplace:
    """A normal approximation, with the family's noise variance or dispersion at which it holds (1 if there is none)."""

    mean: Array
    covariance: Array
    nuisance: float
    log_evidence: float

    def head(self, size: int) -> "Laplace":
        """The marginal of the first coefficients."""
        return Laplace(self.mean[:size], self.covariance[:size, :size], self.nuisance, self.log_evidence)


@dataclass(frozen=True)
class Problem:
    """All that stays the same from one design matrix to the next.

    The coefficients are the sampled ones: for the negative binomial, `intercept_direction * log r` above the
    model's. `whiten @ (coefficients - prior_mean)` is standard normal a priori.
    """

    family: Family
    y: Array
    trials: Array
    offset: Array
    intercept_direction: Array
    prior_mean: Array
    whiten: Array
    nuisance_bounds: tuple[float, float]
    first_guess: Array

    def solve(self, design: Array, near: Laplace | None = None, penalty: float = 1) -> Laplace:
        """Newton's method. Columns beyond the prior's get independent normal priors of precision `penalty`."""
        size, known = design.shape[1], len(self.prior_mean)
        extra = (0, size - known)
        direction, prior_mean = np.pad(self.intercept_direction, extra), np.pad(self.prior_mean, extra)
        precision = penalty * np.eye(size)
        precision[:known, :known] = self.whiten.T @ self.whiten
        coef = near.mean if near else np.pad(self.first_guess, extra)
        nuisance = near.nuisance if near else self._nuisance(design, coef, direction, min(self.nuisance_bounds[1], 100))

        def evaluate(sampled: Array) -> tuple[float, Array, Array]:
            actual = sampled - direction * self.family.gap(nuisance)
            eta, pull = self.offset + design @ actual, precision @ (actual - prior_mean)
            fit = self.family.log_density(self.y, eta, self.trials, nuisance).sum()
            return float(fit - 0.5 * (actual - prior_mean) @ pull), eta, pull

        for _ in range(60):
            value, eta, pull = evaluate(coef)
            slope, weight = self.family.slope_and_curvature(self.y, eta, self.trials, nuisance)
            hessian = (design.T * weight) @ design + precision
            factor = cho_factor(hessian + 1e-13 * np.diag(np.diag(hessian)), check_finite=False)
            gradient = design.T @ slope - pull
            step = cho_solve(factor, gradient, check_finite=False)
            decrement = step @ gradient
            while decrement > 1 and not evaluate(coef + step)[0] > value:
                step, decrement = step / 2, decrement / 2
            coef = coef + step
            before, nuisance = nuisance, self._nuisance(design, coef, direction, nuisance)
            if decrement < 0.01 and abs(np.log(nuisance / before)) < 0.02:
                break
        evidence = evaluate(coef)[0] - np.log(np.diag(factor[0])).sum()
        return Laplace(coef, cho_solve(factor, np.eye(size), check_finite=False), nuisance, evidence)

    def _nuisance(self, design: Array, coef: Array, direction: Array, current: float) -> float:
        eta = self.offset + design @ (coef - direction * self.family.gap(current))
        return float(np.clip(self.family.estimate(self.y, eta, current), *self.nuisance_bounds))


def cholesky(covariance: Array) -> Array:
    """A Cholesky factor that tolerates wildly different scales and round-off."""
    sd = np.sqrt(np.diag(covariance))
    return sd[:, None] * np.linalg.cholesky(covariance / np.outer(sd, sd) + 1e-12 * np.eye(len(sd)))
