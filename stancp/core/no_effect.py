"""For data in which a source may well have no effect: the normal that their posterior is close to."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

from .._types import Init
from ..priors import Prior, quantile
from ..samplers.near_prior import Normal

if TYPE_CHECKING:
    from .source_model import SourceModel

_WIDER = 1.2  # than a prior, whose tails are longer than a normal's


def normal_near_prior(
    model: SourceModel[Any], start: Init, scalars: dict[str, tuple[Prior, float]], least_acceptance: float
) -> Normal:
    """The program's map makes the coefficients standard normal, as the latent values are. The data pin the nuisance.

    Args:
        scalars: the radius's own parameters, by their names in the program: the prior, and where it is cut off.
        least_acceptance: see `Normal`.
    """
    density = model.density()
    names = np.array(density.names)

    def at(score: float) -> Init:
        values = {name: quantile(prior, ndtr(score), 0, upper) for name, (prior, upper) in scalars.items()}
        return start | {name: np.full(np.shape(start[name]), value) for name, value in values.items()}

    low, high = density.unconstrain(at(-2)), density.unconstrain(at(2))
    is_scalar, is_nuisance = np.isin(names, list(scalars)), np.isin(names, ["noise_var", "dial"])
    mean = np.where(is_scalar | is_nuisance, (low + high) / 2, 0)
    sd = np.where(is_scalar, _WIDER * (high - low) / 4, 1)
    if is_nuisance.any():

        def loss(step: float) -> float:
            return min(-density(mean + step * is_nuisance)[0], 1e300)

        best = minimize_scalar(loss, bounds=(-5, 5), options={"xatol": 1e-3}).x
        steps = np.geomspace(1e-3, 10, 30)
        falls = np.maximum.accumulate([min(loss(best - step), loss(best + step)) - loss(best) for step in steps])
        mean[is_nuisance] += best
        sd[is_nuisance] = np.interp(2, falls, steps) / 2  # a normal falls by 2 at two sds
    return Normal(mean, sd, least_acceptance)
