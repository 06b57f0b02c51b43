"""A rough fit of a study's background, and the centring that comes from it. Neither changes the posterior."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import minimize

from .._types import Array, Draws
from ..numerics.laplace import Laplace
from ..numerics.mixed import MixedModel
from ..priors import quantile, stem, within
from .terms.base import LatentTerm

if TYPE_CHECKING:
    from .background import Background
    from .source_model import SourceModel

_HYPERPARAMETERS = ("spatial_var", "spatial_decay", "group_var", "noise_var", "dispersion")


def rough_fit(model: SourceModel[Any], terms: list[LatentTerm]) -> tuple[MixedModel, Draws]:
    """The variances and the decay are at their mode, given the exposure that then fits best."""
    priors = model.params.priors
    names = [name for name in priors if stem(name) in _HYPERPARAMETERS]
    design = sparse.csr_array(sparse.hstack([sparse.csr_array((len(model.y), 0)), *(t.design() for t in terms)]))
    latent = first_guess = np.concatenate([[], *(term.first_guess() for term in terms)])
    near: Laplace | None = None

    def at(log_values: Array) -> tuple[MixedModel, Draws, float]:
        values = {name: within(priors[name], value) for name, value in zip(names, np.exp(log_values), strict=True)}
        log_prior = sum(priors[name].logpdf(value) + np.log(value) for name, value in values.items())
        draw = {
            key: np.array([[values[name] * p.unit for name in p.names] if p.terms else values[key] * p.unit])
            for key, p in model.params.items()
            if p.names[0] in values
        }
        whiteners = [sparse.csr_array(term.whitener(draw)) for term in terms]
        log_prior += sum(np.log(whitener.diagonal()).sum() for whitener in whiteners)
        whiten = sparse.block_diag([sparse.csr_array((0, 0)), *whiteners], "csr")
        nuisance = values.get(model.likelihood.parameter, float(model.r_bounds[1]))
        mixed = MixedModel(model.problem, design, whiten.T @ whiten, nuisance, first_guess)
        mixed.latent = latent
        return mixed, draw, float(log_prior)

    def loss(log_values: Array, columns: Array) -> float:
        nonlocal latent, near
        mixed, _, log_prior = at(log_values)
        mode = mixed.mode(columns, near)
        latent, near = mode.latent, mode.fit
        return -(mode.fit.log_evidence + log_prior)

    guess = {"spatial_decay": 0, "dispersion": 5, "noise_var": 0.5 * model.residual_var}
    if "spatial_decay" in priors:
        guess["spatial_decay"] = quantile(priors["spatial_decay"], 0.5)
    point = np.log([within(priors[name], guess.get(name, 0.3 * model.residual_var)) for name in names])
    designs = [np.column_stack([model.X, exposed]) for exposed in model.effect.trial_exposures()]
    mixed = at(point)[0]
    best = max(designs, key=lambda columns: mixed.solve(columns).log_evidence)
    if names:
        simplex = np.vstack([point, point + 0.8 * np.eye(len(point))])
        options = {"initial_simplex": simplex, "xatol": 0.2, "fatol": 0.5, "maxfev": 25 * len(point)}
        point = minimize(loss, point, (best,), "Nelder-Mead", options=options).x
    return at(point)[:2]


def pseudo_observations(background: Background, typical: Draws, exposed: Array) -> list[Array]:
    """For each membership, what its levels' rows say of their mean predictor so far, and with what variance."""
    model, mode = background.model, background.mode(exposed)
    memberships = [codes for term in background.terms for codes in term.memberships]
    sizes = [codes.max() + 1 for codes in memberships]
    if background.field:
        sizes[0] = background.field.process.size
    priors = [0.0] if background.field else []  # the precisions of the levels, where they matter
    if background.groups:
        priors += list(1 / typical["group_var"][0])
    priors.append(0.0)  # of any strata
    least = 1e-6 / model.residual_var
    latent = np.split(mode.latent, np.cumsum(sizes)[:-1])
    so_far, found = np.column_stack([model.X, exposed]) @ mode.fit.mean, []
    if background.strata and not background.strata.sampled:  # the program takes out what they absorb
        codes = background.strata.codes
        so_far -= (np.bincount(codes, so_far) / np.bincount(codes))[codes]
    for m, (codes, size) in enumerate(zip(memberships, sizes, strict=True)):
        later = list(zip(memberships, priors, strict=False))[m + 1 :]
        variance, per_noise = 1 / (_precision(codes, size, mode.weight, later) + least), np.zeros(size)
        so_far = so_far + latent[m][codes]
        mean = np.bincount(codes, so_far, size) / np.maximum(np.bincount(codes, minlength=size), 1)
        value = mean + np.bincount(codes, mode.slope, size) * variance
        if model.likelihood.continuous:
            at_twice_the_noise = 1 / (_precision(codes, size, mode.weight / 2, later) + least)
            from_noise = np.clip(at_twice_the_noise - variance, 0, variance)
            variance, per_noise = variance - from_noise, from_noise / mode.fit.nuisance
        found.append(np.column_stack([value, variance, per_noise]))
    return found


def _precision(codes: Array, size: int, weight: Array, later: list[tuple[Array, float]]) -> Array:
    """Of a membership's levels, from rows of these weights, once `later` ones with these priors take their share."""
    weight = weight + 1e-300
    for other, prior_precision in reversed(later):
        cell = pd.factorize(codes * (other.max() + 1) + other)[0]
        whole = np.bincount(other, weight) + prior_precision
        weight = weight * np.maximum(1 - np.bincount(cell, weight)[cell] / whole[other], 1e-9)
    return np.bincount(codes, weight, size)
