"""The effect's posterior for a Gaussian outcome: radii from their prior, each weighed by its marginal likelihood.

That is precise only where the data say little of the radii, which is where the effect's tails are long.
"""

from dataclasses import dataclass

import arviz
import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, ndtr, softmax

from . import studies

LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


@dataclass(frozen=True)
class Effect:
    """A mixture of normals, with a row for each draw of the radii and a column for each noise variance."""

    weight: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    log_bayes_factor: float

    def errors(self, draws):
        """At each quantile of these draws, as (chains, draws): the exact share below it, less the level, in Monte Carlo
        errors of the two together."""
        found, share = {}, self.weight.sum(axis=1)
        for level, value in zip(LEVELS, np.quantile(draws, LEVELS), strict=True):
            below = np.sum(self.weight * ndtr((value - self.mean) / self.sd), axis=1)
            own = np.sum((below - share * below.sum()) ** 2)
            theirs = level * (1 - level) / float(arviz.ess(1.0 * (draws <= value), method="mean"))
            found[level] = value, below.sum(), (below.sum() - level) / np.sqrt(own + theirs)
        return pd.DataFrame(found, ["quantile", "exact_share", "z"]).T


def directional_exposures(model, size, rng):
    return studies.boundaries(model.distance, model.angle, len(model.knots), model.priors, size, rng).exposures


def buffer_exposures(model, sources, size, rng):
    """Counts under a spatial radius with one covariate, `w`, at the default priors, over `exposure_scale`."""
    data, (low, high) = model.data, model.bounds
    covariate = model.arguments["radius_formula"].removeprefix("~").strip()
    columns = list(model.arguments["coords"])
    places, row_place = np.unique(data[[*columns, covariate]], axis=0, return_inverse=True)
    apart, w = cdist(places[:, :2], places[:, :2]), stats.zscore(places[:, 2])
    sd, decay = (model.priors[name].scipy().rvs((size, 1), rng) for name in ("radius_sd", "radius_decay"))
    factor = np.linalg.cholesky(np.exp(-decay[..., None] * apart / apart.max()))
    field = np.einsum("sij,sj->si", factor, rng.normal(size=(size, len(w))))
    trend = np.sqrt((1 - sd**2) / 2) * (rng.normal(size=(size, 1)) + rng.normal(size=(size, 1)) * w)
    own = np.sqrt(0.02 * sd**2 + 0.02**2) * rng.logistic(0, 1 / 1.702, field.shape)
    radius = low + (high - low) * ndtr(trend + np.sqrt(0.98) * sd * field + own)
    counts = np.sum(cdist(places[:, :2], sources[columns]) <= radius[..., None], axis=2)
    return counts[:, row_place.ravel()] / model.exposure_scale


def effect(model, exposures, batches):
    """Under the default priors. `exposures()` draws a batch of them, as (draws, rows)."""
    priors = model.priors
    beta = [prior for name, prior in priors.items() if name.startswith("beta")]
    effect_sd = next(prior.sd for name, prior in priors.items() if name.startswith("effect"))
    centred = model.X - np.r_[0, model.X[:, 1:].mean(axis=0)]
    y = model.y - model.offset - centred @ [prior.mean for prior in beta]
    basis, sizes, _ = np.linalg.svd(centred * [prior.sd for prior in beta], full_matrices=False)

    left = y - basis @ (basis.T @ y)
    noise = left @ left / len(y) * np.exp(np.linspace(-6, 6, 25) * np.sqrt(2 / len(y)))
    absorbed = sizes[:, None] ** 2 / (sizes[:, None] ** 2 + noise)

    def product(a, b):
        """Of each row of a with b, through the inverse covariance, at each noise variance."""
        return (np.sum(a * b, axis=-1, keepdims=True) - (a @ basis * (b @ basis)) @ absorbed) / noise

    log_determinant = len(y) * np.log(noise) - np.log1p(-absorbed).sum(axis=0)
    null = priors["noise_var"].scipy().logpdf(noise) + np.log(noise) - 0.5 * (log_determinant + product(y, y))
    parts = [(product(drawn, y), product(drawn, drawn)) for drawn in (exposures() for _ in range(batches))]
    score, information = (np.vstack(part) for part in zip(*parts, strict=True))
    sd = (information + effect_sd**-2) ** -0.5
    joint = null + np.log(sd / effect_sd) + 0.5 * (score * sd) ** 2
    return Effect(softmax(joint), score * sd**2, sd, logsumexp(joint) - np.log(len(joint)) - logsumexp(null))
