"""Exact posteriors of small Gaussian models, by importance sampling from the prior with dense covariances.

The weights are bounded by the likelihood, so the tails are as reliable as the bulk.
"""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

_CHUNK = 2000


def _prior_draws(model, names, size, rng):
    return {name: model.priors[name].scipy().rvs(size, random_state=rng) for name in names}


def _log_normal(y, covariance):
    """Of y under each of a stack of covariances, with mean 0 and up to a constant."""
    factor = np.linalg.cholesky(covariance)
    white = np.linalg.solve(factor, np.broadcast_to(y[:, None], (len(factor), len(y), 1)))[..., 0]
    return -0.5 * np.sum(white**2, axis=1) - np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)


def spacetime(model, table, size, seed):
    """Weighted draws of the variances and decays, for `out ~ 1` with columns x, y and t, and default options."""
    rng, names = np.random.default_rng(seed), [n for n in model.priors if "_var" in n or "_decay" in n]
    apart, lag = cdist(table[["x", "y"]], table[["x", "y"]]), cdist(table[["t"]], table[["t"]])
    before, after = model.priors["beta_before[Intercept]"], model.priors["beta_after[Intercept]"]
    parts = []
    for _ in range(size // _CHUNK):
        drawn = _prior_draws(model, names, _CHUNK, rng)
        shaped = {name: values[:, None, None] for name, values in drawn.items()}
        fields = {}
        for field in ("shared", "before", "after"):
            shaped[f"space_decay[{field}]"] /= apart.max()  # its prior is for distances scaled to at most 1
            decay = shaped[f"space_decay[{field}]"] * apart + shaped[f"time_decay[{field}]"] * lag
            fields[field] = shaped[f"field_var[{field}]"] * np.exp(-decay)
        early = fields["before"] + before.sd**2 + shaped["noise_var[before]"] * np.eye(len(table))
        late = fields["after"] + after.sd**2 + shaped["noise_var[after]"] * np.eye(len(table))
        by_time = []
        for change in np.unique(table["t"]):
            is_late = (table["t"] > change).to_numpy()
            covariance = fields["shared"] + np.outer(~is_late, ~is_late) * early + np.outer(is_late, is_late) * late
            by_time.append(
                _log_normal(table["out"].to_numpy() - np.where(is_late, after.mean, before.mean), covariance)
            )
        parts.append(pd.DataFrame(drawn).assign(weight=logsumexp(by_time, axis=0, b=model.change_weights[:, None])))
    return _normalised(parts)


def spillover(model, table, size, seed):
    """The same for Gaussian Spillover with its field, for `out ~ 1` with columns x, y and d, and default options."""
    rng, apart = np.random.default_rng(seed), cdist(table[["x", "y"]], table[["x", "y"]])
    intercept, effect = model.priors["beta[Intercept]"], model.priors["effect"]
    parts = []
    for _ in range(size // _CHUNK):
        drawn = _prior_draws(model, ["radius", "spatial_var", "spatial_decay"], _CHUNK, rng)
        drawn["spatial_decay"] /= apart.max()
        # The noise's prior is nearly flat in its log where the likelihood is, so it is drawn evenly in that.
        drawn["noise_var"] = table["out"].var() * np.exp(rng.uniform(-9, 1.5, _CHUNK))
        log_ratio = model.priors["noise_var"].scipy().logpdf(drawn["noise_var"]) + np.log(drawn["noise_var"])
        u = np.minimum(drawn["spatial_decay"][:, None, None] * apart, 1)
        inside = table["d"].to_numpy() <= drawn["radius"][:, None]
        covariance = drawn["spatial_var"][:, None, None] * (1 - 1.5 * u + 0.5 * u**3)
        covariance += drawn["noise_var"][:, None, None] * np.eye(len(table))
        covariance += intercept.sd**2 + effect.sd**2 * inside[:, :, None] * inside[:, None, :]
        log_likelihood = _log_normal(table["out"].to_numpy() - intercept.mean, covariance)
        parts.append(pd.DataFrame(drawn).assign(weight=log_likelihood + log_ratio))
    return _normalised(parts)


def _normalised(parts):
    draws = pd.concat(parts, ignore_index=True)
    return draws.assign(weight=softmax(draws["weight"]))


def tail_errors(fit, reference, levels=(0.025, 0.975)):
    """For each parameter and level: the fit's quantile over the reference's, and the gap in Monte Carlo errors.

    The gap is between the level and the share of the fit's draws below the reference's quantile. Its error joins the
    fit's, from ArviZ's effective sample size for that quantile, with the reference's own.
    """
    import arviz as az

    rows, weight = {}, reference["weight"].to_numpy()
    for name in reference.columns.drop("weight"):
        values, draws = reference[name].to_numpy(), fit.draws()[name].unstack().to_numpy()
        order = np.argsort(values)
        for level in levels:
            exact = values[order][np.searchsorted(np.cumsum(weight[order]), level)]
            ess = np.asarray(az.ess(1.0 * (draws <= np.quantile(draws, level)), method="mean")).item()
            variance = level * (1 - level) / ess + np.sum(weight**2 * ((values <= exact) - level) ** 2)
            gap = (np.mean(draws <= exact) - level) / np.sqrt(variance)
            rows[name, level] = {"ratio": np.quantile(draws, level) / exact, "z": gap}
    return pd.DataFrame.from_dict(rows, orient="index")
