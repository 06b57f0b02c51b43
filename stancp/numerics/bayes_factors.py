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

    def __call__(self, exposures: Array) -> Array:
        """Changes in the values for a unit of each column of exposures."""
        return np.asarray(-self._solve(self._weighted @ exposures))


@dataclass(frozen=True)
class Sheared:
    """One draw, with the latent values tied to the effects of each particle.

    Attributes:
        null, rest: the predictor and the latent values' standard normals, at effects of 0.
        along, white: how a unit of each effect moves those, as (particles, effects, ...).
    """

    null: Array
    rest: Array
    along: Array
    white: Array

    @classmethod
    def of(cls, eta: Array, effect: Array, exposures: Array, latent: Adapting, shear: Shear) -> "Sheared":
        """From the draw's predictor and its effects, and exposures (particles, effects, rows) with its own first."""
        size, width, rows = exposures.shape
        shifts = shear(exposures.reshape(-1, rows).T)
        along = exposures + (shear.design @ shifts).T.reshape(exposures.shape)
        white = latent.whiten(shifts).T.reshape(size, width, -1)
        return cls(eta - effect @ along[0], latent.white - effect @ white[0], along, white)

    def only(self, effects: slice) -> "Sheared":
        return Sheared(self.null, self.rest, self.along[:, effects], self.white[:, effects])


def log_weights(
    draw: Sheared,
    effect: Array | None,
    likelihood: tuple[Callable[[Array], Array], Callable[[Array], tuple[Array, Array]]],
    prior: tuple[Array, Array],
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """For one draw: each particle's log weight, before the priors of the effect and radius, and its effect.

    Args:
        effect: the draw's own, which the first particle takes; or None, if all are to be fresh.
        likelihood: of predictors in the last axis: the total log density, and each row's slope and curvature.
        prior: the effects' means and sds, which steady the proposal.
    """
    (log_likelihood, derivatives), (mean, sd) = likelihood, prior
    null, along, (size, width, _) = draw.null, draw.along, draw.along.shape
    pull, stiffness = draw.white @ draw.rest, draw.white @ draw.white.transpose(0, 2, 1)

    centre, loose = np.zeros((size, width)), np.diag(0.5 / sd**2)
    for _ in range(_NEWTON_STEPS):
        slope, curvature = derivatives(null + np.einsum("kd,kdn->kn", centre, along))
        precision = (along * curvature[:, None]) @ along.transpose(0, 2, 1) + stiffness + loose
        gradient = np.einsum("kdn,kn->kd", along, slope) - pull - np.einsum("kde,ke->kd", stiffness, centre)
        step = np.linalg.solve(precision, (gradient - (centre - mean) @ loose)[..., None])[..., 0]
        if np.ptp(curvature) == 0:  # the density is normal, and one step is exact
            centre += step
            break
        centre += step / np.maximum(np.abs(np.einsum("kd,kdn->kn", step, along)).max(axis=1, keepdims=True) / 1.5, 1)

    root = np.linalg.cholesky(precision).transpose(0, 2, 1)
    units = rng.normal(size=(size, width)) / np.sqrt(rng.chisquare(_FREEDOM, (size, 1)) / _FREEDOM)
    if effect is not None:
        units[0] = root[0] @ (effect - centre[0])
    effects = centre + np.linalg.solve(root, units[..., None])[..., 0]
    power = (_FREEDOM + width) / 2
    proposal = np.log(np.einsum("kdd->kd", root)).sum(axis=1) - power * np.log1p(np.sum(units**2, axis=1) / _FREEDOM)
    proposal += gammaln(power) - gammaln(_FREEDOM / 2) - width / 2 * np.log(_FREEDOM * np.pi)
    gain = log_likelihood(null + np.einsum("kd,kdn->kn", effects, along)) - log_likelihood(null)
    gain -= np.sum(effects * (pull + 0.5 * np.einsum("kde,ke->kd", stiffness, effects)), axis=1)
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
