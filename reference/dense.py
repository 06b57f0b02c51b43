"""Exact posteriors of small Gaussian models, by importance sampling with dense covariances.

A fifth of the points come from the prior. That bounds the weights, so the tails are as reliable as the bulk.
"""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

_CHUNK = 1000
_FROM_PRIOR = 0.2


def _importance(priors, log_likelihood, size, seed):
    """Weighted draws of positive parameters. Three pilot samples fit a t distribution to their logs."""
    rng, priors = np.random.default_rng(seed), {name: prior.scipy() for name, prior in priors.items()}

    def sample(fitted, count):
        draws = pd.DataFrame({name: prior.rvs(count, random_state=rng) for name, prior in priors.items()})
        if fitted:
            draws.iloc[int(_FROM_PRIOR * count) :] = np.exp(fitted.rvs(count - int(_FROM_PRIOR * count), rng))
        log_prior = sum(prior.logpdf(draws[name]) + np.log(draws[name]) for name, prior in priors.items())
        possible = np.isfinite(log_prior) & (log_prior > log_prior.max() - 60)
        draws, log_prior = draws[possible], log_prior[possible].to_numpy()
        log_offered = log_prior
        if fitted:
            log_offered = np.logaddexp(
                np.log(_FROM_PRIOR) + log_prior, np.log(1 - _FROM_PRIOR) + fitted.logpdf(np.log(draws))
            )
        parts = (draws.iloc[start : start + _CHUNK] for start in range(0, len(draws), _CHUNK))
        fits = [log_likelihood({name: part[name].to_numpy()[:, None, None] for name in part}) for part in parts]
        return draws, np.concatenate(fits) + log_prior - log_offered

    fitted = None
    for power in (0.5, 0.7, 0.9):
        draws, log_weights = sample(fitted, size // 10)
        logs, weights = np.log(draws.to_numpy()), softmax(power * log_weights)
        fitted = stats.multivariate_t(weights @ logs, np.cov(logs.T, aweights=weights), df=8)
    draws, log_weights = sample(fitted, size)
    return draws.assign(weight=softmax(log_weights))


def _log_normal(y, covariance):
    """Of y under each of a stack of covariances, with mean 0 and up to a constant."""
    factor = np.linalg.cholesky(covariance)
    white = np.zeros((len(factor), len(y)))
    for i in range(len(y)):
        white[:, i] = (y[i] - np.sum(factor[:, i] * white, axis=1)) / factor[:, i, i]
    return -0.5 * np.sum(white**2, axis=1) - np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)


def _by_change_time(model, table):
    """From drawn variances and decays to the log likelihood with each change time, times its weight."""
    apart, lag = cdist(table[["x", "y"]], table[["x", "y"]]), cdist(table[["t"]], table[["t"]])
    before, after = model.priors["beta_before[Intercept]"], model.priors["beta_after[Intercept]"]

    def log_likelihood(drawn):
        shared, early, late = (
            drawn[f"field_var[{field}]"]
            * np.exp(-drawn[f"space_decay[{field}]"] * apart / apart.max() - drawn[f"time_decay[{field}]"] * lag)
            for field in ("shared", "before", "after")
        )
        early += before.sd**2 + drawn["noise_var[before]"] * np.eye(len(table))
        late += after.sd**2 + drawn["noise_var[after]"] * np.eye(len(table))
        by_time = []
        for change in np.unique(table["t"]):
            is_late = (table["t"] > change).to_numpy()
            covariance = shared + np.outer(~is_late, ~is_late) * early + np.outer(is_late, is_late) * late
            residual = table["out"].to_numpy() - np.where(is_late, after.mean, before.mean)
            by_time.append(_log_normal(residual, covariance))
        with np.errstate(divide="ignore"):
            return by_time + np.log(model.change_weights[:, None])

    return log_likelihood


def no_change(model, table, reference, size=5000):
    """The probability of no change, from a resample of `spacetime`'s draws."""
    drawn = reference.sample(size, replace=True, weights="weight", random_state=0)
    drawn[[name for name in drawn if name.startswith("space_decay")]] *= model.site_distances.max()
    by_time = _by_change_time(model, table)({name: drawn[name].to_numpy()[:, None, None] for name in drawn})
    return softmax(by_time, axis=0)[-1].mean()


def spacetime(model, table, size, seed):
    """Weighted draws of the variances and decays, for `out ~ 1` with columns x, y and t, and default options."""
    by_time = _by_change_time(model, table)
    priors = {name: prior for name, prior in model.priors.items() if not name.startswith("beta")}
    draws = _importance(priors, lambda drawn: logsumexp(by_time(drawn), axis=0), size, seed)
    draws[[name for name in draws if name.startswith("space_decay")]] /= model.site_distances.max()
    return draws


def spillover(model, table, size, seed):
    """The same for Gaussian Spillover with its field, for `out ~ 1` with columns x, y and d, and default options."""
    apart, distance = cdist(table[["x", "y"]], table[["x", "y"]]), table["d"].to_numpy()
    intercept, effect = model.priors["beta[Intercept]"], model.priors["effect"]

    def log_likelihood(drawn):
        u = np.minimum(drawn["spatial_decay"] * apart / apart.max(), 1)
        covariance = drawn["spatial_var"] * (1 - 1.5 * u + 0.5 * u**3) + drawn["noise_var"] * np.eye(len(table))
        covariance += intercept.sd**2 + effect.sd**2 * (np.maximum.outer(distance, distance) <= drawn["radius"])
        return _log_normal(table["out"].to_numpy() - intercept.mean, covariance)

    priors = {name: model.priors[name] for name in ("radius", "spatial_var", "spatial_decay", "noise_var")}
    draws = _importance(priors, log_likelihood, size, seed)
    return draws.assign(spatial_decay=draws["spatial_decay"] / apart.max())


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
