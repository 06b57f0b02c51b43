"""Bayes factors for an effect by brute force, with SciPy alone."""

import numpy as np
from scipy import stats
from scipy.special import logsumexp


def steps(distance, bounds=None):
    """Each exposure that a uniform radius can give, and its log probability."""
    low, high = bounds or (distance.min(), distance.max())
    edges = np.unique(np.r_[low, distance[(distance > low) & (distance < high)], high])
    return distance <= edges[:-1, None] * 0.5 + edges[1:, None] * 0.5, np.log(np.diff(edges) / (high - low))


def gaussian(y, X, beta_sd, exposures, log_prior, effect_sd, covariances, log_mass):
    """With zero-mean normal coefficients, and the rest's covariance one of several, each with its log prior mass."""
    null, alternative = [], []
    for covariance, mass in zip(covariances, log_mass, strict=True):
        total = covariance + beta_sd**2 * X @ X.T
        solved = np.linalg.solve(total, np.c_[y, exposures.T])
        information = np.sum(exposures.T * solved[:, 1:], axis=0) + effect_sd**-2
        gain = 0.5 * (exposures @ solved[:, 0]) ** 2 / information - 0.5 * np.log(information * effect_sd**2)
        null.append(mass - 0.5 * (np.linalg.slogdet(total)[1] + y @ solved[:, 0]))
        alternative.append(null[-1] + logsumexp(gain + log_prior))
    return logsumexp(alternative) - logsumexp(null)


def counts(log_pmf, intercepts, beta_sd, inside, log_prior, effect_sd, nuisances=(None,)):
    """With an intercept alone and a step effect. `log_pmf(predictor, nuisance)` gives each row's, in the last axis."""
    step = intercepts[1] - intercepts[0]
    levels = np.arange(intercepts[0] - 4 * effect_sd, intercepts[-1] + 4 * effect_sd, step)
    prior = stats.norm.logpdf(intercepts, 0, beta_sd)
    link = stats.norm.pdf(levels, intercepts[:, None], effect_sd) * step
    null, alternative = [], []
    for nuisance in nuisances:
        plain, raised = (log_pmf(values[:, None], nuisance) for values in (intercepts, levels))
        null.append(logsumexp(prior + plain.sum(axis=1)))
        within = raised @ inside.T
        top = within.max(axis=0)
        within = np.log(link @ np.exp(within - top) + 1e-300) + top
        alternative.append(logsumexp(prior[:, None] + plain @ ~inside.T + within + log_prior))
    return logsumexp(alternative) - logsumexp(null)
