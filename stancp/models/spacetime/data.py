"""The data of SpaceTime's programs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._types import StanData
from ...priors import stem
from .hyperparameters import NAMES
from .kalman import CORRELATIONS

if TYPE_CHECKING:
    from .model import SpaceTime


def program_data(model: SpaceTime, times: ArrayLike, shifts: ArrayLike, scales: ArrayLike, fold: ArrayLike) -> StanData:
    """With these blocks: each one's first and last change time, counted from 0, and its shift and scale."""
    panel, params = model.panel, model.params
    order = np.lexsort((panel.site, panel.when))
    mean, sd, centre = np.swapaxes([params.normal(name) for name in ("beta_before", "beta_after")], 0, 1)
    priors = {
        f"{name}_prior": [prior.for_stan() for key, prior in params.priors.items() if stem(key) == name]
        for name in NAMES
    }
    level_var_prior, block_times = priors.pop("level_var_prior"), np.add(times, 1)
    data = {
        "N": len(panel.sites), "M": len(panel.times), "R": len(model.y), "P": len(model.terms),
        "y": model.y[order], "X": model.X[order], "site": panel.site[order] + 1, "when": panel.when[order] + 1,
        "time": panel.times, "distance": model.site_distances, "distance_scale": model.distance_scale,
        "correlation": CORRELATIONS.index(model.correlation) + 1, "power": model.power, "nugget": int(model.nugget),
        "change_weight": model.change_weights, "coef_mean": mean, "coef_sd": sd, "coef_centre": centre, **priors,
        "G": len(block_times), "block_times": block_times, "block_shift": shifts, "block_scale": scales,
        "fold": np.asarray(fold, float),
    }  # fmt: skip
    if model.program == "spacetime":
        return data
    unchanging = [name for name in ("season", "beta_shared") if name in params]
    normal = params.normal(*unchanging) if unchanging else ([], [])
    return data | model.groups | {
        "levels": int(model.site_levels), "level_var_prior": level_var_prior,
        "S": model.unchanging.shape[1], "X_season": model.unchanging[order],
        "season_mean": normal[0], "season_sd": normal[1],
    }  # fmt: skip
