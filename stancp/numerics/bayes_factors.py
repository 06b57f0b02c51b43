"""Bayes factors for an effect against none, from draws of the model that has one.

Let B(rest) be the Bayes factor given the other parameters. Then 1 / BF is the posterior mean of 1 / B (Savage and
Dickey). Two things keep that mean steady:

- What adapts to the effect, such as the intercept and a field, moves along with it. That is a shear, whose Jacobian
  is 1, and it leaves `rest` nearly the same with and without an effect.
- B is an importance sum over effects and radii, in which the draw's own values are one of the particles. That makes
  the reciprocal of the sum exactly unbiased for 1 / B, whatever the proposals.

If the null model has a radius too, B is the ratio of two such sums over the same radii, and 1 / B is again unbiased.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import gammaln, logsumexp

from .._types import Array
from .convergence import mean_error

_FREEDOM = 4
_NEWTON_STEPS = 3
_MOST_DENSE = 1_500_000  # rows x latent values


@dataclass(frozen=True)
class Adapting:
    """One draw of the latent values that add linearly to the predictor, with a normal prior.

    Attributes:
        white: the draw, as the standard normals that it stands for.
        whiten: turns changes in the values, as columns, into changes in those normals.
    """

    white: Array
    whiten: Callable[[Array], Array]


class Shear:
    """How the latent values best make up for an exposure, in a normal approximation."""

    def __init__(self, design: Array | sparse.csr_array, weight: Array, whiten: Array | sparse.csr_array) -> None:
        self.design = design
        self._weighted = design.T * weight
        precision = sparse.csc_array(self._weighted @ design + whiten.T @ whiten)
        self._solve = splu(precision, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
        self._dense = None
        if np.prod(design.shape) <= _MOST_DENSE:  # then one product is several times as fast as the sparse solves
            self._dense = -self._solve(sparse.csr_array(self._weighted).toarray()).T

    def __call__(self, exposures: Array) -> Array:
        """Changes in the values for a unit of each row of exposures."""
        if self._dense is not None:
            return np.asarray(exposures @ self._dense)
        return np.asarray(-self._solve(self._weighted @ exposures.T).T)


@dataclass(frozen=True)
class Sheared:
    """Some draws, with the latent values tied to the effects of each particle.

    Attributes:
        null: the predictor at effects of 0, as (draws, 1, rows).
        along: how a unit of each effect moves that, as (draws, particles, effects, rows).
        pull, stiffness: minus the gradient and Hessian of the latent values' log prior, in the effects, at 0.
    """

    null: Array
    along: Array
    pull: Array
    stiffness: Array

    @classmethod
    def of(cls, rest: Array, effect: Array, exposures: Array, latent: list[Adapting], shear: Shear) -> "Sheared":
        """From each draw's predictor without the effects, those effects, and exposures with its own first."""
        draws, size, width, rows = exposures.shape
        shifts = shear(exposures.reshape(-1, rows))
        along = np.asarray(shifts @ shear.design.T).reshape(exposures.shape)
        null = rest - np.einsum("se,sen->sn", effect, along[:, 0])
        along += exposures
        by_draw = zip(latent, shifts.reshape(draws, size * width, -1), strict=True)
        white = np.array([one.whiten(shift.T).T for one, shift in by_draw]).reshape(draws, size, width, -1)
        at_null = np.array([one.white for one in latent]) - np.einsum("se,sen->sn", effect, white[:, 0])
        return cls(null[:, None], along, np.einsum("sken,sn->ske", white, at_null), _products(white, white))

    def only(self, effects: slice) -> "Sheared":
        return Sheared(
            self.null, self.along[:, :, effects], self.pull[..., effects], self.stiffness[..., effects, effects]
        )

    def predictor(self, effects: Array) -> Array:
        moved = np.einsum("ske,sken->skn", effects, self.along)
        moved += self.null
        return np.asarray(moved)


@dataclass(frozen=True)
class Likelihood:
    """Functions of predictors with shape (draws, particles, rows).

    Attributes:
        total: the log density, up to a constant.
        derivatives: each row's slope and curvature.
        is_normal: whether the curvature is constant, so that one of Newton's steps is exact.
    """

    total: Callable[[Array], Array]
    derivatives: Callable[[Array], tuple[Array, Array]]
    is_normal: bool


def _products(a: Array, b: Array) -> Array:
    """Of each row of one matrix with each of another, over the last two axes."""
    return np.asarray(np.einsum("...dn,...en->...de", a, b))


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("...de,...e->...d", matrices, vectors))


def _normal_fit(draws: Sheared, likelihood: Likelihood, mean: Array, sd: Array) -> tuple[Array, Array]:
    """The centre and precision of each particle's effects, by a few of Newton's steps from 0."""
    along, loose = draws.along, np.diag(0.5 / sd**2)
    centre = np.zeros(draws.pull.shape)
    for done in range(_NEWTON_STEPS):
        slope, curvature = likelihood.derivatives(draws.predictor(centre) if done else draws.null)
        precision = _products(along * curvature[:, :, None], along) + draws.stiffness + loose
        gradient = _times(along, slope) - draws.pull - _times(draws.stiffness, centre) - (centre - mean) @ loose
        step = np.linalg.solve(precision, gradient[..., None])[..., 0]
        if likelihood.is_normal:
            return step, precision
        if not done:
            reach = np.maximum(along.max(axis=-1), -along.min(axis=-1))
        move = np.sum(np.abs(step) * reach, axis=-1)  # of any row's predictor, at most
        centre += step / np.maximum(move / 1.5, 1)[..., None]
        # The curvature changes by at most this share, so the next step is at most half that share of this one, in sds.
        if np.max(move**2 * np.sum(step * gradient, axis=-1)) < 1:
            break
    return centre, precision


def log_weights(
    draws: Sheared, effect: Array | None, likelihood: Likelihood, prior: tuple[Array, Array], rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each particle's log weight, before the priors of the effect and radius, and its effect.

    Args:
        effect: each draw's own, which its first particle takes; or None, if all are to be fresh.
        prior: the effects' means and sds, which steady the proposal.
    """
    centre, precision = _normal_fit(draws, likelihood, *prior)
    root, width = np.linalg.cholesky(precision).swapaxes(-1, -2), centre.shape[-1]
    units = rng.normal(size=centre.shape) / np.sqrt(rng.chisquare(_FREEDOM, (*centre.shape[:2], 1)) / _FREEDOM)
    if effect is not None:
        units[:, 0] = _times(root[:, 0], effect - centre[:, 0])
    effects = centre + np.linalg.solve(root, units[..., None])[..., 0]
    power = (_FREEDOM + width) / 2
    proposal = np.log(np.einsum("skdd->skd", root)).sum(axis=2) - power * np.log1p(np.sum(units**2, axis=2) / _FREEDOM)
    proposal += gammaln(power) - gammaln(_FREEDOM / 2) - width / 2 * np.log(_FREEDOM * np.pi)
    gain = likelihood.total(draws.predictor(effects)) - likelihood.total(draws.null)
    gain -= np.sum(effects * (draws.pull + 0.5 * _times(draws.stiffness, effects)), axis=2)
    return gain - proposal, effects


def pooled(log_given: Array) -> list[tuple[float, float, float]]:
    """Each prior's log Bayes factor, its Monte Carlo error, and its effective number of draws.

    `log_given` is (priors, chains, draws): each draw's log B under the fitted prior, and then under any others.
    """
    inverse = np.exp(log_given[0].min() - log_given[0])
    fitted, effective_draws = log_given[0].min() - np.log(inverse.mean()), inverse.sum() ** 2 / np.sum(inverse**2)
    results = []
    for gap in log_given - log_given[0]:
        ratio = logsumexp(gap) - np.log(gap.size)
        error = mean_error(np.exp(gap - ratio) - inverse / inverse.mean())
        results.append((float(fitted + ratio), error, float(effective_draws)))
    return results
