"""What the draws of any regression may warn of."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array, Draws
from ..numerics.draws import chunks, count, thin
from ..priors import CentredNormal, InverseGamma, Normal, Uniform, stem
from . import incidental
from .parameters import PUBLISHED_COEFFICIENT, PUBLISHED_VARIANCE

if TYPE_CHECKING:
    from .regression import Regression

_OVERDISPERSED = 1.25  # a ratio of variances; below it, intervals are too narrow by a tenth at most
_RARE = 0.1  # added to a count's variance, so that one case where next to none was expected does not decide that ratio


def warnings_for(model: Regression[Any], draws: Draws) -> list[str]:
    found = incidental.warnings(model.family, model.trials, len(model.terms))
    if np.ptp(model.y / np.maximum(model.trials, 1)) == 0:
        found.append("The outcome is the same in every row, so the answer comes from the priors. Check the data.")
    if ruled := [name for name in model.params.priors if _prior_rules(model, name, draws)]:
        remedy = "Set priors= on the data's scale" if model.auto else "Use default_priors='auto' or set priors="
        found.append(f"The prior dominates the answer for {', '.join(ruled)}, not the data. {remedy}.")
    if model.family == "poisson" or (model.family == "binomial" and model.trials.max() > 1):
        found += _overdispersed(model, thin(draws, 200))
    if "dispersion" in model.params.priors:
        found += _piled_dispersion(model, draws["dispersion"])
    return found


def _overdispersed(model: Regression[Any], draws: Draws) -> list[str]:
    """Compares Pearson's statistic of the data with that of a replicate, in each draw."""
    rng, pearson = np.random.default_rng(0), np.zeros((2, count(draws)))
    for rows in chunks(len(model.y), count(draws)):
        eta = model.predictor(draws, model.rows()[rows], rng=rng, jointly=False)
        replicate = model.likelihood.sample(eta, model.trials[rows], 1, rng)
        for total, y in zip(pearson, (model.y[rows], replicate), strict=True):
            residual, variance = model.likelihood.slope_and_curvature(y, eta, model.trials[rows], 1)
            total += np.sum(residual**2 / (variance + _RARE), axis=1)
    ratio = pearson[0].mean() / (pearson[1].mean() or 1)
    if ratio < _OVERDISPERSED or np.mean(pearson[0] > pearson[1]) < 0.99:
        return []
    remedy = "Add"
    if model.family == "poisson":
        remedy = "Use family='negative_binomial' with dispersion='continuous', or add"
    return [
        f"The counts vary about {ratio:,.1f} times as much as the {model.family} family allows, so the evidence is "
        f"overstated and the intervals are too narrow. {remedy} covariates that explain the differences."
    ]


def _piled_dispersion(model: Regression[Any], r: Array) -> list[str]:
    prior, (least, most) = model.params.priors["dispersion"], model.r_bounds
    if isinstance(prior, Uniform) and model.continuous_dispersion:
        share = (r - prior.lower) / (prior.upper - prior.lower)
        low, high = prior.lower > 0 and np.mean(r < 1.05 * prior.lower) > 0.3, np.mean(share > 0.95) > 0.3
    else:
        low = np.mean(r == least) > max(0.5, 1.5 / (most - least + 1))
        high = np.mean((most > 0) & (r > most - max(1, (most - least) / 10))) > max(0.3, 1.5 / (most - least + 1))
    if not (low or high):
        return []
    meaning = "more than it allows, and intervals too narrow" if low else "less than it allows"
    remedy = "Use dispersion='continuous'"
    if model.continuous_dispersion:
        remedy = "Widen its prior"
    elif model.has_given_prior("dispersion"):
        remedy += " and take the dispersion out of priors="
    return [
        f"The dispersion is piled against its {'lower' if low else 'upper'} bound, so the counts may vary "
        f"{meaning}. {remedy}{'' if low else ', or try the poisson family'}."
    ]


def _prior_rules(model: Regression[Any], name: str, draws: Draws) -> bool:
    """Whether a default prior that was meant to be vague has turned out to decide the answer."""
    prior, parameter = model.params.priors[name], model.params[stem(name)]
    if {name, parameter.name} & set(model.arguments["priors"] or ()):
        return False
    values = draws[parameter.name].reshape(count(draws), -1)[:, parameter.names.index(name)] / parameter.unit
    if prior == PUBLISHED_COEFFICIENT:
        return bool(values.std() > 25 or abs(values.mean()) > 300)
    # An automatic intercept's prior holds at the covariates' means, which may be far from 0.
    centred = isinstance(prior, CentredNormal) or (model.auto and parameter.draw and name.endswith("[Intercept]"))
    if isinstance(prior, Normal) and not centred:
        return bool(abs(values.mean() - prior.mean) > 4 * prior.sd)
    if isinstance(prior, InverseGamma) and (name == "noise_var" or prior == PUBLISHED_VARIANCE):
        # The prior adds twice its scale to a sum of squares.
        squares = np.median(values) * (len(model.y) if name == "noise_var" else 1)
        return bool(2 * prior.scale > (0.1 if name == "noise_var" else 1) * squares)
    return False
