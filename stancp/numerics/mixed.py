"""Laplace's approximation of a mixed model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import splu

from .._types import Array, StanData
from .laplace import Laplace, Problem, cholesky

_PROBES = 64


@dataclass(frozen=True)
class Mode:
    """The joint mode for one design: its `fit`, the `latent` values, and each row's predictor, slope and curvature."""

    fit: Laplace
    latent: Array
    eta: Array
    slope: Array
    weight: Array


@dataclass(frozen=True)
class Smoother:
    """The posterior covariance of the rows' predictor, as far as it comes from X beta and the latent values.

    Attributes:
        design, solve: the latent values' design, and the solver of their posterior precision.
        left, covariance: what those leave of X, and the posterior covariance of beta.
    """

    design: sparse.csr_array
    solve: Callable[[Array], Array]
    left: Array
    covariance: Array

    def __call__(self, rows: Array) -> Array:
        """Its product with vectors in the last axis."""
        flat = rows.reshape(-1, rows.shape[-1])
        product = flat @ self.left @ self.covariance @ self.left.T
        if self.design.shape[1]:
            product += (self.design @ self.solve(self.design.T @ flat.T)).T
        return np.asarray(product.reshape(rows.shape))

    def variances_of_beta(self) -> Array:
        """The part of its diagonal that comes from beta."""
        return np.asarray(np.sum(self.left @ self.covariance * self.left, axis=1))


class MixedModel:
    """As a `Problem`, with latent values that are integrated out. Their prior and the `nuisance` are fixed.

    Args:
        design: from the latent values to the rows.
        precision: of their prior, whose mean is 0. A flat prior has none.
        first_guess: latent values that suit the problem's own first guess.

    Attributes:
        latent: those of the last fit, from which the next one starts unless the first guess is better.
    """

    def __init__(
        self,
        problem: Problem,
        design: sparse.csr_array,
        precision: sparse.csr_array,
        nuisance: float,
        first_guess: Array,
    ) -> None:
        self.problem, self.nuisance = problem, nuisance
        self._design, self._precision = design, precision
        self._first_guess = self.latent = first_guess
        self._factored: tuple[Array, Callable[[Array], Array], float] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_factored": None}

    def _factor(self, weight: Array) -> tuple[Callable[[Array], Array], float]:
        """The solver of the latent values' posterior precision, and half its log determinant."""
        if not len(self.latent):
            return np.asarray, 0.0
        if self._factored is None or not np.array_equal(self._factored[0], weight):
            precision = sparse.csc_array(
                (self._design.T * (weight + 1e-12 * weight.mean())) @ self._design + self._precision
            )
            factor = splu(precision, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            self._factored = weight, factor.solve, 0.5 * float(np.log(np.abs(factor.U.diagonal())).sum())
        return self._factored[1:]

    def solve(self, design: Array, near: Laplace | None = None) -> Laplace:
        return self.mode(design, near).fit

    def mode(self, design: Array, near: Laplace | None = None, tolerance: float = 0.05) -> Mode:
        """By Newton's method. The evidence lacks the determinant of the latent values' prior."""
        problem, family = self.problem, self.problem.family
        gap = problem.intercept_direction * family.gap(self.nuisance)
        prior = problem.whiten.T @ problem.whiten

        def evaluate(coef: Array, latent: Array) -> tuple[float, Array]:
            eta, off = problem.offset + design @ coef + self._design @ latent, coef - problem.prior_mean
            fit = family.log_density(problem.y, eta, problem.trials, self.nuisance).sum()
            return float(fit - 0.5 * (off @ prior @ off + latent @ (self._precision @ latent))), eta

        cold = problem.first_guess - gap
        starts = [(near.mean - gap if near else cold, self.latent), (cold, self._first_guess)]
        coef, latent, value, eta = max(((*start, *evaluate(*start)) for start in starts), key=lambda found: found[2])
        for _ in range(60):
            slope, weight = family.slope_and_curvature(problem.y, eta, problem.trials, self.nuisance)
            solve, half_log_determinant = self._factor(weight)
            response, hessian = self._response(design, weight, prior)
            factor = cho_factor(hessian + 1e-13 * np.diag(np.diag(hessian)), check_finite=False)
            latent_gradient = self._design.T @ slope - self._precision @ latent
            gradient = design.T @ slope - prior @ (coef - problem.prior_mean) - response.T @ latent_gradient
            step, latent_step = cho_solve(factor, gradient, check_finite=False), solve(latent_gradient)
            decrement = step @ gradient + latent_step @ latent_gradient
            latent_step = latent_step - response @ step
            for _ in range(100):
                reached, eta = evaluate(coef + step, latent + latent_step)
                if reached > value - 1e-3:
                    break
                step, latent_step = step / 2, latent_step / 2
            coef, latent, value = coef + step, latent + latent_step, reached
            if decrement < tolerance or family.continuous:
                break
        self.latent = latent
        evidence = value - half_log_determinant - np.log(np.diag(factor[0])).sum()
        fit = Laplace(coef + gap, cho_solve(factor, np.eye(len(coef)), check_finite=False), self.nuisance, evidence)
        return Mode(fit, latent, eta, *family.slope_and_curvature(problem.y, eta, problem.trials, self.nuisance))

    def _response(self, design: Array, weight: Array, prior: Array) -> tuple[Array, Array]:
        """How the latent values follow each column, and the coefficients' precision when they do."""
        response = self._factor(weight)[0](self._design.T @ (design * weight[:, None]))
        left = design - self._design @ response  # a sum of squares, unlike the usual difference, cannot go negative
        return response, (left.T * weight) @ left + response.T @ (self._precision @ response) + prior

    def smoother(self, X: Array, weight: Array) -> Smoother:
        """For the first columns of a design, and rows of these weights."""
        size = X.shape[1]
        response, hessian = self._response(X, weight, (self.problem.whiten.T @ self.problem.whiten)[:size, :size])
        return Smoother(self._design, self._factor(weight)[0], X - self._design @ response, np.linalg.inv(hessian))

    def latent_variances(self) -> Array:
        """Of each row's predictor given beta, at the last fit. It is Hutchinson's estimate, exact for few values."""
        if not self._factored:
            return np.zeros(self._design.shape[0])
        size = len(self.latent)
        probes = np.zeros((size, min(size, _PROBES)))
        probes[np.arange(size), np.arange(size) % _PROBES] = np.random.default_rng(0).choice([-1, 1], size)
        return np.asarray(np.sum((self._design @ probes) * (self._design @ self._factored[1](probes)), axis=1))

    def absorbed(self, shift: Array) -> float:
        """The log density that a shift of the predictor loses unless the latent values follow, at the last fit."""
        assert self._factored
        weight, solve, _ = self._factored
        pull = self._design.T @ (weight * shift)
        return float(0.5 * pull @ solve(pull))

    def exposure_map(self, X: Array, mode: Mode, exposed: Array, probes: Array) -> StanData:
        """The data of effects_given() in stan/functions/exposure_map.stan, and of beta given the effects, by row.

        Args:
            mode: for the design of X and `exposed`.
            probes: other exposures, as columns. What X and the latent values absorb is exact within their span.
        """
        size, weight = X.shape[1], mode.weight
        smoother = self.smoother(X, weight)
        left, covariance = smoother.left, smoother.covariance
        to_beta = covariance @ (left.T * weight)

        def absorbed_of(columns: Array) -> Array:
            by_latent = self._design @ self._factor(weight)[0](self._design.T @ (columns * weight[:, None]))
            return np.asarray(weight[:, None] * (by_latent + left @ (to_beta @ columns)))

        # Nystrom's approximation
        span = np.column_stack([np.ones(len(X)), X, exposed, probes])
        span = span / np.maximum(np.linalg.norm(span, axis=0), 1e-300)
        image = absorbed_of(span)
        values, vectors = np.linalg.eigh(span.T @ image)
        kept = values >= 1e-9 * values[-1]
        absorbed = image @ (vectors[:, kept] / np.sqrt(np.maximum(values[kept], 1e-300))) * (1 - 1e-9)
        shift = exposed @ mode.fit.mean[size:]
        return {
            "map_score": mode.slope + weight * shift - absorbed_of(shift[:, None])[:, 0],
            "map_weight": weight,
            "E": absorbed.shape[1],
            "map_absorbed": absorbed,
            "beta_shift": mode.fit.mean[:size] + to_beta @ shift,
            "beta_scale": cholesky(covariance) if size else [],
            "map_response": to_beta if size else [],
        }
