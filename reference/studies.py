"""Posteriors of small studies, by closed forms and grids.

The source's term is `effect` times an exposure. `Shapes` lists those that the prior allows, or a sample of them.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import null_space, solve_triangular
from scipy.special import expit, logsumexp, softmax


@dataclass(frozen=True)
class Shapes:
    """`exposures` is (shapes, rows). `table` has each one's prior `chance`, and its parameters."""

    exposures: np.ndarray
    table: pd.DataFrame


@dataclass(frozen=True)
class Posterior:
    """The moments are given that there is an effect."""

    mean: pd.Series
    sd: pd.Series
    log_bayes_factor: float


def steps(apart, bounds):
    """Counts of sources within a uniform radius. `apart` is (rows, sources), and one number fixes the radius."""
    if np.ndim(bounds) == 0:
        return Shapes(np.sum(apart <= bounds, axis=1)[None], pd.DataFrame({"chance": [1.0]}))
    low, high = bounds
    edges = np.unique(np.r_[np.linspace(low, high, 30), apart[(apart > low) & (apart < high)]])
    table = pd.DataFrame({"chance": np.diff(edges) / (high - low), "radius": (edges[1:] + edges[:-1]) / 2})
    return Shapes(np.sum(apart <= table.radius.to_numpy()[:, None, None], axis=2), table)


def fading(distance, bounds):
    """Halved at a uniform radius, or a fixed one, with the log steepness N(log 1.5, 0.8²)."""
    radii = [bounds] if np.ndim(bounds) == 0 else np.linspace(*bounds, 161)[1::2]
    radius, z = (grid.ravel() for grid in np.meshgrid(radii, np.linspace(-4, 4, 25)))
    exposures = 0.5 ** np.minimum((distance / radius[:, None]) ** (1.5 * np.exp(0.8 * z[:, None])), 500)
    return Shapes(exposures, pd.DataFrame({"chance": softmax(-(z**2) / 2), "radius": radius}))


def under(prior, shapes):
    """With another prior of the radius, from SciPy."""
    chance = shapes.table.chance * prior.pdf(shapes.table.radius)
    return Shapes(shapes.exposures, shapes.table.assign(chance=chance / chance.sum()))


def either(name, alternatives):
    """Equally likely sets of shapes, by their values of a parameter."""
    table = pd.concat([one.table.assign(**{name: value}) for value, one in alternatives.items()], ignore_index=True)
    exposures = np.vstack([one.exposures for one in alternatives.values()])
    return Shapes(exposures, table.assign(chance=table.chance / len(alternatives)))


def any_shape(distance, bounds):
    return either("sharp_edge", {1: steps(distance[:, None], bounds), 0: fading(distance, bounds)})


def boundaries(distance, angle, knots, priors, size, rng):
    """A sample from Directional's prior, with a step and evenly spaced knots."""

    def arcs(a, b):
        return np.abs(np.angle(np.exp(1j * np.radians(np.subtract.outer(a, b)))))

    names, knots = ("base_radius", "radius_var", "radius_decay"), np.arange(knots) * 360 / knots
    base, variance, decay = (priors[name].scipy().rvs((size, 1), rng) for name in names)
    among, link = (np.exp(-decay[..., None] * arcs(knots, other)) for other in (knots, angle))
    factor = np.linalg.cholesky(among)
    loading = np.linalg.solve(factor, link)
    eta = np.sqrt(variance) * np.einsum("sk,skn->sn", rng.normal(size=(size, len(knots))), loading)
    spread = np.sqrt(variance * np.maximum(1 - np.sum(loading**2, axis=1), 0) + 0.01**2)
    inside = rng.uniform(size=eta.shape) < expit(1.702 * (np.log(base * distance.max() / distance) + eta) / spread)
    return Shapes(1.0 * inside, pd.DataFrame({"chance": 1 / size, "base_radius": base[:, 0] * distance.max()}))


def log_grid(prior, step):
    """Values of a positive parameter, and the log prior mass around each."""
    values = np.exp(np.arange(*np.log(prior.scipy().ppf([1e-6, 1 - 1e-5])), step))
    return values, prior.scipy().logpdf(values) + np.log(values * step)


def contrasts(stratum):
    """An orthonormal basis of what the strata's levels leave, as rows."""
    return null_space(pd.get_dummies(stratum).to_numpy(float).T).T


def gaussian(y, covariance, priors, effect_sd, shapes, basis=None):
    """With the effect and all that `covariance` holds integrated out.

    Args:
        y: less its prior mean.
        covariance: of y without the effect, from a dict of the parameters in `priors`.
        shapes: `Shapes`, or a function that draws fresh ones.
        basis: the contrasts of y that count; by default all.
    """
    basis = np.eye(len(y)) if basis is None else basis
    grids = [log_grid(prior, 2 / np.sqrt(len(y))) for prior in priors.values()]
    points = [np.transpose(point) for point in itertools.product(*(np.transpose(grid) for grid in grids))]

    def whitener(values):
        factor = np.linalg.cholesky(basis @ covariance(dict(zip(priors, values, strict=True))) @ basis.T)
        return solve_triangular(factor, basis, lower=True), np.log(np.diag(factor)).sum()

    null, alternative, moments, squared_weights = [], [], [], []
    for values, log_mass in points:
        whiten, log_determinant = whitener(values)
        white, own = whiten @ y, shapes() if callable(shapes) else shapes
        null.append(log_mass.sum() - log_determinant - white @ white / 2)
        exposures = own.exposures @ whiten.T
        variance = 1 / (np.einsum("sn,sn->s", exposures, exposures) + effect_sd**-2)
        effect, table = variance * (exposures @ white), own.table.to_numpy(float)
        gain = np.log(table[:, 0] * np.sqrt(variance) / effect_sd) + effect**2 / variance / 2
        weight = np.exp(gain - gain.max())
        alternative.append(null[-1] + gain.max() + np.log(weight.sum()))
        weight /= weight.sum()
        squared_weights.append(weight @ weight)
        first = [weight @ effect, *weight @ table[:, 1:], *values]
        moments.append([first, [weight @ (effect**2 + variance), *weight @ table[:, 1:] ** 2, *values**2]])
    if callable(shapes) and (effective := 1 / (softmax(alternative) ** 2 @ squared_weights)) < 1000:
        raise ValueError(f"The sampled shapes are worth only {effective:.0f} draws. Take more, or fewer rows.")
    mean, square = np.tensordot(softmax(alternative), moments, 1)
    names = ["effect", *own.table.columns[1:], *priors]
    return _posterior(names, mean, square, logsumexp(alternative) - logsumexp(null))


def conditional(y, offset, stratum, effect_sd, shapes):
    """Counts given their stratum's total, or matched sets, with no coefficient but the effect."""
    members, effects = pd.get_dummies(stratum).to_numpy(float), effect_sd * np.linspace(-5, 5, 101)

    def log_lik(eta):
        return eta @ y - np.log(np.exp(eta) @ members) @ (y @ members)

    joint = np.array([log_lik(offset + effect * shapes.exposures) for effect in effects])
    joint += np.log(np.outer(stats.norm.pdf(effects, 0, effect_sd) * np.diff(effects)[0], shapes.table.chance))
    weight, table = softmax(joint), shapes.table.drop(columns="chance")
    mean, square = (np.r_[weight.sum(axis=1) @ effects**k, weight.sum(axis=0) @ table**k] for k in (1, 2))
    return _posterior(["effect", *table], mean, square, logsumexp(joint) - log_lik(offset))


def _posterior(names, mean, square, log_bayes_factor):
    sd = np.sqrt(np.maximum(square - mean**2, 0))
    return Posterior(pd.Series(mean, names), pd.Series(sd, names), float(log_bayes_factor))
