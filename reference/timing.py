"""Posteriors of small studies over time, by enumerating every shape and window.

The source's term is (near + effect * active) * exposure. The Bayes factor is against effect = 0, with all else kept.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from .studies import Posterior, Shapes, log_grid


@dataclass(frozen=True)
class TimedPosterior(Posterior):
    """`chances` has a row for each shape and window, with its posterior `chance`."""

    chances: pd.DataFrame

    def chance_of(self, name):
        return self.chances.groupby(name).chance.sum()


def known_start(after):
    return Shapes(np.asarray(after, float)[None], pd.DataFrame({"chance": [1.0]}))


def windows(time, longest=None):
    """Onsets; or episodes of at most `longest` times. None starts at the first time."""
    later = np.unique(time)[1:]
    if longest:
        ends = [(first, last) for i, first in enumerate(later) for last in later[i : i + longest]]
    else:
        ends = [(first, later[-1]) for first in later]
    active = np.array([(first <= time) & (time <= last) for first, last in ends], float)
    return Shapes(active, pd.DataFrame(ends, columns=["onset", "end"]).assign(chance=1 / len(ends)))


def posterior(integrals, shapes, times, sds):
    """Sum over the shapes and the windows in `times`.

    Args:
        integrals: `gaussian` or `by_quadrature`.
        sds: of the normal priors of "effect" and, if the model has it, "near".
    """
    exposures, which = np.unique(shapes.exposures, axis=0, return_inverse=True)
    untimed = exposures[..., None][..., : len(sds) - 1]
    designs = np.array(
        [np.c_[one * active, rest] for one, rest in zip(exposures, untimed, strict=True) for active in times.exposures]
    )
    sd = np.array(list(sds.values()))
    null = integrals(untimed, sd[1:])[0][which]
    pairs = np.add.outer(which * len(times.table), np.arange(len(times.table))).ravel()
    log_mass, first, second = (part[pairs] for part in integrals(designs, sd))

    table = shapes.table.merge(times.table, how="cross")
    log_mass += np.log(table.pop("chance_x") * table.pop("chance_y"))
    chance, own = softmax(log_mass), table.drop(columns=["onset", "end"], errors="ignore")
    mean = pd.Series(chance @ np.c_[first, own], [*sds, *own])
    spread = np.sqrt(np.maximum(chance @ np.c_[second, own**2] - mean**2, 0))
    log_bayes_factor = logsumexp(log_mass) - logsumexp(null, b=shapes.table.chance)
    return TimedPosterior(mean, spread, float(log_bayes_factor), table.assign(chance=chance))


def gaussian(y, covariance, priors, basis=None):
    """Closed forms, on a grid of variances. The arguments are as for `studies.gaussian`.

    The result takes designs (count, rows, coefficients) and their prior sds. It gives each one's log marginal
    likelihood, and its coefficients' first and second moments.
    """
    basis = np.eye(len(y)) if basis is None else basis
    grids = [np.transpose(log_grid(prior, 2 / np.sqrt(len(y)))) for prior in priors.values()]

    def given(point, designs, sd):
        values, log_mass = np.transpose(point)
        factor = np.linalg.cholesky(basis @ covariance(dict(zip(priors, values, strict=True))) @ basis.T)
        whiten = solve_triangular(factor, basis, lower=True)
        white, columns = whiten @ y, whiten @ designs
        variance, score = np.linalg.inv(columns.transpose(0, 2, 1) @ columns + np.diag(sd**-2)), white @ columns
        mean = np.einsum("sab,sb->sa", variance, score)
        gain = (np.sum(mean * score, axis=1) + np.linalg.slogdet(variance)[1]) / 2 - np.log(sd).sum()
        total = log_mass.sum() - np.log(np.diag(factor)).sum() - white @ white / 2 + gain
        return total, mean, mean**2 + np.einsum("saa->sa", variance)

    return lambda designs, sd: _mixed([given(point, designs, sd) for point in itertools.product(*grids)])


def by_quadrature(log_liks, X, beta_sd):
    """As `gaussian`, by adaptive Gauss-Hermite quadrature over the coefficients of X and the design.

    `log_liks` are equally likely a priori, as for each whole r. Each sums over the last axis of a predictor.
    """

    def given(log_lik, designs, sd):
        sds = np.r_[np.full(X.shape[1], beta_sd), sd]
        found = [_hermite(log_lik, np.c_[X, design], sds) for design in designs]
        total, first, second = map(np.array, zip(*found, strict=True))
        return total, first[:, X.shape[1] :], second[:, X.shape[1] :]

    return lambda designs, sd: _mixed([given(log_lik, designs, sd) for log_lik in log_liks])


def _hermite(log_lik, design, sds, order=7):
    size = len(sds)
    if size == 0:
        return log_lik(np.zeros(len(design))), sds, sds

    def density(coef):
        return log_lik(coef @ design.T) - np.sum((coef / sds) ** 2 / 2 + np.log(sds * np.sqrt(2 * np.pi)), axis=-1)

    mode, step = minimize(lambda coef: -density(coef), np.zeros(size), tol=0.01).x, 1e-3 * np.eye(size)
    curvature = -sum(a * b * density(mode + a * step[:, None] + b * step) for a in (1, -1) for b in (1, -1)) / 4e-6
    scale = np.linalg.cholesky(np.linalg.inv(curvature))
    nodes, weights = (
        np.array(list(itertools.product(v, repeat=size))) for v in np.polynomial.hermite_e.hermegauss(order)
    )
    coef = mode + nodes @ scale.T
    log_weight = density(coef) + np.sum(np.log(weights) + nodes**2 / 2, axis=1) + np.log(np.diag(scale)).sum()
    return logsumexp(log_weight), softmax(log_weight) @ coef, softmax(log_weight) @ coef**2


def _mixed(parts):
    total, first, second = map(np.array, zip(*parts, strict=True))
    weight = softmax(total, axis=0)[..., None]
    return logsumexp(total, axis=0), np.sum(weight * first, axis=0), np.sum(weight * second, axis=0)
