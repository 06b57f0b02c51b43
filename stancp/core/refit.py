"""A source model fitted without sampling, by a nested Laplace approximation (Rue, Martino and Chopin 2009).

The `Scales` are integrated by quadrature. At each node, Laplace's method integrates out X beta and any field, groups
and strata, with a `Blurred` family where they are far from normal, and an `Expansion` sums over the exposures and their
effects. benchmarks/answers.py measures the error.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.special import logsumexp, softmax

from .._types import Array, Draws
from ..errors import InputError
from ..numerics import cubature
from ..numerics.blurred import Blurred
from ..numerics.expansion import Expansion
from ..numerics.families import Family
from ..numerics.laplace import Laplace
from ..numerics.mixed import MixedModel, Mode
from .scales import Normal, Scales
from .shapes import Alternatives, most_shapes, thinned

if TYPE_CHECKING:
    from .source_model import SourceModel

_TERMS = {"offset", "fixed", "effect", "near", "field", "groups", "strata"}
_TOLERANCE = 1e-3  # of a mode, whose log determinant must vary smoothly with the scales


@dataclass(frozen=True)
class Effort:
    """The fewest and most nodes on an axis, the most in all, and the shapes and particles. Large data get fewer.

    Small data leave the scales skewed, which two nodes on an axis cannot see, so they have a `fewest_if_small`.
    """

    axis: tuple[int, int]
    nodes: int
    shapes: int
    particles: int
    fewest_if_small: int = 1


@dataclass(frozen=True)
class Posterior:
    """Weighted draws of the effects, the log evidence up to a constant, and a normal that fits the scales."""

    effects: Array
    weights: Array
    log_evidence: float
    scales: Normal


@dataclass(frozen=True)
class _Fitted:
    """A mode at one point of the scales, for rows after a `transform`. `log_factor` completes its evidence."""

    mixed: MixedModel
    mode: Mode
    X: Array
    exposed: Array
    transform: Callable[[Array], Array]
    log_factor: float

    @property
    def log_density(self) -> float:
        return self.mode.fit.log_evidence + self.log_factor

    def expansion(self, exposures: Array, prior: tuple[Array, Array]) -> Expansion:
        return Expansion(self.mixed, self.mode, self.X, self.exposed, self.transform(exposures), prior)


class Refit:
    """Of the model's rows and outcome, under its priors."""

    def __init__(self, model: SourceModel[Any], effort: Effort) -> None:
        if model.by_methods or model.predictor_terms.keys() - _TERMS:
            raise InputError(
                f"{type(model).__name__} has terms of its own, which only its Stan program can fit. Fit it with "
                "radius= fixed at each distance, or to each data set from simulate()."
            )
        self.model, self.scales, self._effort, rows = model, Scales(model), effort, len(model.y)
        terms: dict[str, Any] = model.predictor_terms
        self._latent = [terms[name] for name in ("field", "groups", "strata") if name in terms]
        self._integrated = self._latent.pop() if hasattr(terms.get("field"), "decorrelated") else None
        designs = [term.design() for term in self._latent]
        self._design = sparse.csr_array(sparse.hstack([sparse.csr_array((rows, 0)), *designs]))
        self._first_guess = np.zeros(self._design.shape[1])
        if strata := model.background.strata:
            self._first_guess[-designs[-1].shape[1] :] = strata.first_guess()
        self._last: tuple[Laplace | None, Array] = None, self._first_guess
        self._is_skewed = not model.likelihood.continuous and ("field" in terms or "groups" in terms)
        self._blur = np.zeros(rows)
        self._share = min(5000 / (rows * (4 if "field" in terms else 1)), 1)

    def _fit(self, point: Array, exposed: Array, prior: tuple[Array, Array]) -> _Fitted:
        """`exposed` is (effects, rows), with none or all of the effects of the `prior`."""
        model, draw, size, more = self.model, self.scales.draw(point), len(self.model.terms), len(exposed)
        whole, (mean, sd) = model.problem, (part[:more] for part in prior)
        problem = replace(
            whole,
            prior_mean=np.r_[whole.prior_mean[:size], mean],
            whiten=block_diag(whole.whiten[:size, :size], np.diag(1 / sd)),
            intercept_direction=np.pad(whole.intercept_direction[:size], (0, more)),
            first_guess=np.pad(whole.first_guess[:size], (0, more)),
        )
        columns, design, nuisance = np.vstack([model.X.T, exposed]), self._design, float(np.sum(model.nuisance(draw)))
        transform: Callable[[Array], Array] = np.asarray
        log_factor, precisions = self.scales.log_prior(point), [sparse.csr_array((0, 0))]
        if self._integrated:
            transform, log_determinant = self._integrated.decorrelated(draw)
            white = transform(np.vstack([model.y - model.offset, columns]))
            problem = replace(problem, y=white[0], offset=np.zeros(white.shape[1]))
            columns, design, nuisance = white[1:], sparse.csr_array((white.shape[1], 0)), 1.0
            log_factor += log_determinant
        for term in self._latent:
            whitener = term.whitener(draw)
            log_factor += np.log(whitener.diagonal()).sum()
            precisions.append(sparse.csr_array(whitener.T @ whitener))
        mixed = MixedModel(problem, design, sparse.block_diag(precisions, "csr"), nuisance, self._first_guess)
        near, mixed.latent = self._last
        near = near if near and len(near.mean) == len(columns) else None
        if self._is_skewed:
            mode, lacking = self._blurred_mode(mixed, columns.T, near, draw)
        else:
            mode, lacking = mixed.mode(columns.T, near, _TOLERANCE), 0
        self._last = mode.fit, mode.latent
        return _Fitted(mixed, mode, columns[:size].T, columns[size:].T, transform, log_factor + lacking)

    def _blurred_mode(self, mixed: MixedModel, design: Array, near: Laplace | None, draw: Draws) -> tuple[Mode, float]:
        """The mode under a `Blurred` family, and what its evidence lacks. The variances go on from the last fit's."""
        model, family = self.model, Blurred(self.model.likelihood, self._blur)
        mixed.problem = replace(mixed.problem, family=cast(Family, family))
        for _ in range(1 if near else 3):
            near = mixed.mode(design, near, tolerance=10).fit
            family.blur(mixed.latent_variances())
        mode, self._blur = mixed.mode(design, near, _TOLERANCE), family.variances
        lacking = mode.weight @ family.variances / 2
        if groups := model.background.groups:
            finest = groups.memberships[-1], draw["group_var"][0, -1]
            lacking += family.shortfall(model.y, mode.eta, model.trials, mixed.nuisance, *finest)
        return mode, float(lacking)

    def _without_effects(self, point: Array) -> _Fitted:
        return self._fit(point, np.empty((0, len(self.model.y))), (np.empty(0), np.empty(0)))

    def _nodes(self, normal: Normal) -> tuple[Array, Array, Array]:
        effort = self._effort
        count = int((effort.nodes * self._share + 0.5) ** (1 / max(len(normal[0]), 1)))
        if self._share == 1:
            count = max(count, effort.fewest_if_small)
        return self.scales.nodes(normal, np.clip(count, *effort.axis))

    def null(self, start: Normal) -> Posterior:
        """With no source term. `start` is a rough normal for the scales."""
        normal = cubature.adapt(lambda point: self._without_effects(point).log_density, *start)
        points, _, log_volume = self._nodes(normal)
        log_mass = log_volume + [self._without_effects(point).log_density for point in points]
        return Posterior(np.empty((1, 0)), np.ones(1), float(logsumexp(log_mass)), normal)

    def coefficients(self, point: Array) -> Array:
        """An estimate of beta with no source term."""
        fit = self._without_effects(point).mode.fit
        return np.asarray(fit.mean - self.model.intercept * self.model.likelihood.gap(fit.nuisance))

    def posterior(self, alternatives: Alternatives, prior: tuple[Array, Array], start: Normal) -> Posterior:
        """With one of these exposures, whose effects have this prior mean and sd."""
        exposures, log_prior, best = self._likeliest(alternatives, prior, start[0])
        normal = cubature.adapt(lambda point: self._fit(point, best, prior).log_density, *start)
        rng, effects, log_weights = np.random.default_rng(0), [], []
        particles = self._effort.particles * (8 if self.model.likelihood.continuous else max(self._share, 0.25))
        for point, chance, log_volume in zip(*self._nodes(normal), strict=True):
            size, fitted = max(round(particles * chance), 8), self._fit(point, best, prior)
            uniforms = cubature.even_points(size, 1 + len(best), rng)
            drawn, log_weight = fitted.expansion(exposures, prior).sample(log_prior, uniforms)
            effects.append(drawn)
            log_weights.append(log_weight + fitted.log_factor + log_volume)
        log_weight = np.concatenate(log_weights)
        return Posterior(np.vstack(effects), softmax(log_weight), float(logsumexp(log_weight)), normal)

    def likeliest_mode(self, alternatives: Alternatives, prior: tuple[Array, Array], point: Array) -> Mode:
        return self._fit(point, self._likeliest(alternatives, prior, point)[2], prior).mode

    def _likeliest(
        self, alternatives: Alternatives, prior: tuple[Array, Array], point: Array
    ) -> tuple[Array, Array, Array]:
        """A few exposures that stand for all, their log prior weights, and the likeliest of them."""
        log_prior, most = alternatives.log_prior, most_shapes(len(self.model.y))
        chosen = np.arange(len(log_prior))
        if len(chosen) == 1:
            return alternatives.columns(chosen), log_prior, alternatives.columns(chosen)[0]
        null = self._without_effects(point)
        if len(chosen) > most:
            gains = alternatives.rough_gains(null.mode.slope, null.mode.weight, prior[1][0])
            chosen, log_prior = thinned(log_prior, gains, most, (0, 0.25, 0.5, 1, 2))
        exposures = alternatives.columns(chosen)
        normals = null.expansion(exposures, prior).normals()
        order = np.argsort(normals.mean[:, 0])
        chosen, log_weight = thinned(log_prior[order], normals.log_evidence[order], self._effort.shapes, (0.5, 1))
        return exposures[order[chosen]], log_weight, exposures[np.argmax(normals.log_evidence + log_prior)]
