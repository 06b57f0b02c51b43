"""SpaceTime's parameters, with default priors that are scaled to the data."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._types import Array, Draws
from ...core.parameters import REAL, Parameter
from ...priors import Gamma, InverseGamma, Normal
from . import omissions

if TYPE_CHECKING:
    from .model import SpaceTime

FIELDS = ["shared", "before", "after"]


def typical_variances(model: SpaceTime) -> tuple[float, float]:
    """Of the residuals within times, which a shift in the mean does not inflate; and of any site levels."""
    panel = model.panel
    levels = omissions.two_way(model.residual, panel)[0] if model.site_levels else np.zeros(len(panel.sites))
    left = pd.Series(model.residual - levels[panel.site])
    within = float(left.groupby(panel.when).var().mean())
    return max(within if within > 0 else left.var(), 1e-12 * model.y.var()), float(levels.var())


def default_parameters(model: SpaceTime) -> list[Parameter]:
    """In the summary's order."""
    times, mean, sd = model.panel.times, model.y.mean(), model.y.std()
    variance, of_levels = typical_variances(model)
    spacing = np.sort(model.site_distances, axis=1)[:, 1].mean() / model.distance_scale

    parameters = [model.coefficients("beta_before", mean, sd), model.coefficients("beta_after", mean, sd)]
    if model.shared.terms:
        parameters.append(model.shared.parameter(mean, sd))
    if model.season.terms:
        parameters.append(Parameter("season", Normal(0, sd), model.season.terms, REAL))
    parameters += [
        Parameter("change_time", bounds=REAL, draw=partial(_draw_change, times, model.change_weights)),
        Parameter("field_var", InverseGamma(2, variance / 3), FIELDS),
        Parameter("time_decay", Gamma(2, 2 * np.diff(times).mean()), FIELDS),
        Parameter("space_decay", Gamma(2, spacing), FIELDS, unit=1 / model.distance_scale),
    ]
    if model.nugget:
        noise = variance / (2 if model.site_levels else 10)  # levels take over much of what the fields held
        parameters.append(Parameter("noise_var", InverseGamma(2, noise), FIELDS[1:]))
    if model.site_levels:
        parameters.append(Parameter("level_var", InverseGamma(2, max(of_levels, variance / 10))))
    return parameters


def _draw_change(times: Array, weights: Array, _: Draws, size: int, rng: np.random.Generator) -> Array:
    return rng.choice(times, size, p=weights)
