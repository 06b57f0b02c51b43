"""An outcome drawn from SpaceTime's model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._types import Array
from .kriging import Values

if TYPE_CHECKING:
    from .model import SpaceTime


def draw_outcome(model: SpaceTime, values: Values, rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
    """For each row: the outcome, and the true fields and levels."""
    process, panel = model.kriging.process(values, model.site_distances), model.panel
    shared, before, after, *levels = (
        _draw_field(covariance, decay, panel.times, rng)[panel.when, panel.site]
        for covariance, decay in zip(process.covariance, process.time_decay, strict=True)
    )
    when = panel.times[panel.when]
    is_after = when > process.change
    latent = {"true_field": shared + np.where(is_after, after, before)}
    if levels:
        latent["true_level"] = levels[0]
    mean = model.kriging.means(values, when, model.X, model.unchanging)
    return rng.normal(mean + sum(latent.values()), np.sqrt(process.noise_var[is_after.astype(int)])), latent


def _draw_field(covariance: Array, decay: float, times: Array, rng: np.random.Generator) -> Array:
    """A stationary autoregression, with shape (times, sites)."""
    variances, directions = np.linalg.eigh(covariance)
    field = rng.normal(size=(len(times), len(variances))) @ (directions * np.sqrt(variances.clip(0))).T
    for t, correlation in enumerate(np.exp(-decay * np.diff(times)), 1):
        field[t] = correlation * field[t - 1] + np.sqrt(1 - correlation**2) * field[t]
    return np.asarray(field)
