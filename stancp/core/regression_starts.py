"""Where the chains of a regression model start, for its coefficients and its family's parameter."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Init
from ..engines.base import Settings
from ..engines.embedded import can_search
from ..numerics.laplace import Laplace, Problem
from ..numerics.search import laplace
from ..priors import InverseGamma, within
from .starts import Starts

if TYPE_CHECKING:
    from .regression import Regression

_WORTH_A_PROPOSAL = 15_000  # terms; with fewer, fitting one costs more than it saves


def settings_for(model: Regression[Any], terms: int) -> Settings:
    """For a model with no field, whose likelihood has this many terms. If they are many, a proposal beats NUTS."""
    if terms * model.passes > _WORTH_A_PROPOSAL and len(model.parameters) <= 12:
        return replace(model.settings, draws=1000, method="proposal")
    return model.settings


def with_modes(model: Regression[Any], starts: Starts) -> Starts:
    """With a normal approximation for any proposal. The blocks have already made `z` nearly standard normal."""
    if model.settings.method == "nuts" or not can_search():
        return starts
    density = model.density()
    normal = laplace(density, density.unconstrain(starts.inits[0]), widest=1.5, steps=20, tolerance=0.1)
    is_z = np.array(density.names) == "z"
    covariance = np.where(is_z[:, None] | is_z, np.eye(len(is_z)), normal.covariance)
    return replace(starts, modes=[(1.0, np.where(is_z, 0, normal.mean), covariance)])


def problem(model: Regression[Any]) -> Problem:
    mean, sd, centre = model.params.normal(*model.joint_coefficients)
    direction = np.pad(model.intercept, (0, len(mean) - len(model.terms)))
    whiten = np.eye(len(mean))
    whiten[0] += centre
    mean[0] -= centre @ mean
    bounds: tuple[float, float] = (0.01, 1000) if model.continuous_dispersion else model.r_bounds
    if noise := model.params.priors.get("noise_var"):
        bounds = (
            2 * noise.scale / len(model.y) if isinstance(noise, InverseGamma) else 1e-12 * model.spread**2,
            np.inf,
        )
    return Problem(
        model.likelihood,
        model.y,
        model.trials,
        model.offset,
        direction,
        mean,
        whiten / sd[:, None],
        bounds,
        direction * model.level,
    )


def start(model: Regression[Any], rng: np.random.Generator, near: Laplace | None = None) -> Init:
    """A random start for the coefficients and the family's parameter."""
    near = near or model.blocks.best
    nuisance = near.nuisance * np.exp(rng.normal() * np.sqrt(2 / len(model.y)))
    start: Init = {"z": rng.normal(size=len(near.mean)), "noise_var": [], "dial": []}
    if "noise_var" in model.params:
        start["noise_var"] = [within(model.params.priors["noise_var"], nuisance)]
    elif model.continuous_dispersion:
        start["dial"] = [within(model.params.priors["dispersion"], min(nuisance, 100))]
    elif "dispersion" in model.params.priors:
        start["dial"] = [np.clip(nuisance, *model.r_bounds) + rng.uniform(-0.3, 0.3)]
    return start


def place(model: Regression[Any], start: Init, values: dict[str, float]) -> list[str]:
    if "dispersion" in values and start.get("dial"):
        start["dial"] = [values.pop("dispersion")]
    names = [full for name in model.joint_coefficients for full in model.params[name].names]
    if "z" in start and any(name in values for name in names) and (found := model.coefficient_map(start)):
        size, (shift, scale) = len(names), found
        shift, scale = shift[:size], scale[:size, :size]
        current = shift + scale @ start["z"][:size]
        wanted = [values.pop(name, value) for name, value in zip(names, current, strict=True)]
        start["z"] = np.r_[np.linalg.solve(scale, wanted - shift), start["z"][size:]]
    return list(values)
