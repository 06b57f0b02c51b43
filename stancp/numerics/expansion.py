"""The posterior of a few effects over many possible exposures, with a background integrated out by Laplace's method.

The variances are fixed here. All is worked out from one mode, and so from one factorisation. With f the effects' term
less the mode's, the background takes up S W f, where S is its `Smoother` and W the rows' weights. The log density then
gains slope'f - f'W(f - S W f) / 2, and for a Gaussian outcome that is exact. For the others it is the proposal of an
importance sample, in which each particle's background goes on to its own mode.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax, stdtrit

from .._types import Array
from .blurred import Blurred
from .draws import chunks
from .mixed import MixedModel, Mode

_FREEDOM = 4  # of the proposal's t distribution
_SETTLED = 0.02  # a gain in log density that is not worth another step


@dataclass(frozen=True)
class Normals:
    """For each exposure: the log evidence, and the effects' mode and the Cholesky factor of their covariance."""

    log_evidence: Array
    mean: Array
    root: Array


class Expansion:
    """About the `mode` for the design X and then `exposed`. The other exposures, (shapes, effects, rows), replace that.

    Args:
        prior: the means and sds of the effects of those others, and of `exposed` unless that has no columns.
    """

    def __init__(
        self, mixed: MixedModel, mode: Mode, X: Array, exposed: Array, exposures: Array, prior: tuple[Array, Array]
    ) -> None:
        self._problem, self._nuisance, self._mode, self._prior = mixed.problem, mixed.nuisance, mode, prior
        self._smooth, self._eta = mixed.smoother(X, mode.weight), mode.eta
        self._variances = self._smooth.variances_of_beta()
        family = mixed.problem.family
        if not (family.continuous or isinstance(family, Blurred)):  # a blurred one has allowed for them
            self._variances += mixed.latent_variances()
        own = slice(X.shape[1], None)
        effects, term = mode.fit.mean[own], exposed @ mode.fit.mean[own]
        self._term = term
        self._along, self._without = self._left(exposures), -self._left(term)
        self._information = (self._along * mode.weight) @ exposures.transpose(0, 2, 1)
        self._score = exposures @ (mode.slope - mode.weight * self._without)
        self._constant = mode.fit.log_evidence - term @ (mode.slope - mode.weight * self._without / 2)
        if len(effects):  # the mode's evidence has integrated them out
            self._constant -= 0.5 * np.linalg.slogdet(mode.fit.covariance[own, own])[1]
            self._constant += 0.5 * np.sum(((effects - prior[0]) / prior[1]) ** 2)

    def _left(self, rows: Array) -> Array:
        """What the background leaves of a change in the predictor."""
        return rows - self._smooth(self._mode.weight * rows)

    def _log_likelihood(self, change: Array) -> Array:
        problem = self._problem
        return problem.family.log_density(problem.y, self._eta + change, problem.trials, self._nuisance).sum(axis=-1)

    def _derivatives(self, change: Array) -> tuple[Array, Array]:
        problem = self._problem
        return problem.family.slope_and_curvature(problem.y, self._eta + change, problem.trials, self._nuisance)

    def _change(self, shape: Array | slice, effects: Array) -> Array:
        """In the predictor, if the background follows in a straight line."""
        return np.asarray(self._without + np.einsum("kd,kdn->kn", effects, self._along[shape]))

    def _log_density(self, shape: Array | slice, effects: Array) -> Array:
        """Of the data and these effects, on that line."""
        (mean, sd), mode = self._prior, self._mode
        pull = self._score[shape] - 0.5 * np.einsum("kde,ke->kd", self._information[shape], effects)
        log_prior = -0.5 * ((effects - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
        value = self._constant + np.sum(effects * pull + log_prior, axis=1)
        if not self._problem.family.continuous:
            change = self._change(shape, effects)
            value += self._log_likelihood(change) - self._log_likelihood(np.zeros(1))
            value -= change @ mode.slope - 0.5 * change**2 @ mode.weight
        return np.asarray(value)

    def normals(self) -> Normals:
        """By Newton's method along that line."""
        (mean, sd), mode, along = self._prior, self._mode, self._along
        gradient, precision = self._score + mean / sd**2, self._information + np.diag(sd**-2)
        effects, hessian = np.linalg.solve(precision, gradient[..., None])[..., 0], precision
        if not self._problem.family.continuous:
            reach = np.abs(self._change(slice(None), effects)).max(axis=1, keepdims=True)
            effects = effects / np.maximum(reach / 2, 1) if not self._term.any() else effects
            for _ in range(30):
                change = self._change(slice(None), effects)
                slope, weight = self._derivatives(change)
                pull = gradient - np.einsum("kde,ke->kd", precision, effects)
                pull += np.einsum("kdn,kn->kd", along, slope - mode.slope + mode.weight * change)
                hessian = precision + (along * (weight.clip(max=1e12) - mode.weight)[:, None]) @ along.transpose(
                    0, 2, 1
                )
                step = np.linalg.solve(hessian, pull[..., None])[..., 0]
                size = np.abs(np.einsum("kd,kdn->kn", step, along)).max(axis=1, keepdims=True)
                effects = effects + step / np.maximum(size / 1.5, 1)
                if np.max(np.sum(step * pull, axis=1)) < 10 * _SETTLED:
                    break
        root = np.linalg.cholesky(np.linalg.inv(hessian))
        log_volume = np.log(np.einsum("kdd->kd", root) * np.sqrt(2 * np.pi)).sum(axis=1)
        return Normals(self._log_density(slice(None), effects) + log_volume, effects, root)

    def sample(self, log_prior: Array, uniforms: Array) -> tuple[Array, Array]:
        """Effects, and log weights whose exponentials add up to the evidence.

        Args:
            log_prior: of each exposure.
            uniforms: (particles, effects + 1), which are best spread evenly. The last column chooses the exposure.
        """
        normals = self.normals()
        chance = softmax(log_prior + normals.log_evidence)
        order = np.argsort(normals.mean[:, 0])
        shape = order[np.searchsorted(np.cumsum(chance[order]), uniforms[:, -1]).clip(max=len(order) - 1)]
        units, root = stdtrit(_FREEDOM, uniforms[:, :-1].clip(1e-9, 1 - 1e-9)), normals.root[shape]
        effects = normals.mean[shape] + np.einsum("kde,ke->kd", root, units)
        density = 3 / 8 * (1 + units**2 / _FREEDOM) ** -2.5 / np.einsum("kdd->kd", root)
        log_weight = log_prior[shape] - np.log(len(shape) * chance[shape]) - np.log(density).sum(axis=1)
        if self._problem.family.continuous:
            return effects, log_weight + self._log_density(shape, effects)
        for part in chunks(len(shape), 4 * self._along[0].size):
            log_weight[part] += self._log_density(shape[part], effects[part])
            log_weight[part] += self._settling(self._change(shape[part], effects[part]))
        return effects, log_weight

    def _settling(self, change: Array) -> Array:
        """The gain as each background leaves the line for its mode, by steps with the one curvature that is factorised.

        It includes the change in Laplace's determinant, to first order in the rows' weights.
        """
        mode, gain, length = self._mode, np.zeros(len(change)), np.ones((len(change), 1))
        pull = mode.slope - mode.weight * change  # of the background's prior, by row
        value, moving = self._log_likelihood(change), np.flatnonzero(np.abs(change).max(axis=1) < 30)
        for _ in range(20):
            if not len(moving):
                break
            gradient = self._derivatives(change[moving])[0] - pull[moving]
            step = self._smooth(gradient)
            promised = np.sum(step * gradient, axis=1) / 2
            step, more_pull = length[moving] * step, length[moving] * (gradient - mode.weight * step)
            reached = self._log_likelihood(change[moving] + step.clip(-100, 100))
            gained = reached - value[moving] - np.sum(step * (pull[moving] + more_pull / 2), axis=1)
            is_better = (gained > 0) & (np.abs(step).max(axis=1) < 100)
            better = moving[is_better]
            change[better] += step[is_better]
            pull[better] += more_pull[is_better]
            gain[better] += gained[is_better]
            value[better] = reached[is_better]
            length[moving[~is_better]] /= 3
            moving = moving[promised > _SETTLED]
        return np.asarray(gain - 0.5 * (self._derivatives(change.clip(max=30))[1] - mode.weight) @ self._variances)
