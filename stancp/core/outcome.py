"""A regression's outcome: its offset, and its family's own parameter."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import notices
from .._types import Array, Draws
from ..errors import InputError
from ..inputs import arguments
from ..inputs.guards import unused
from ..numerics.families import NegativeBinomial
from ..priors import Gamma, InverseGamma, Prior, Uniform
from .parameters import PUBLISHED_VARIANCE, Parameter

if TYPE_CHECKING:
    from .regression import Regression

CONTINUOUS = (0, 0)  # as bounds of the dispersion


def check_offset(model: Regression[Any]) -> None:
    """Warn of an offset too large to be a logarithm, or whose logarithm fits the outcome far better."""

    def misfit(offset: Array) -> float:
        eta = offset + model.likelihood.level(model.y, model.trials, offset)
        return -float(model.likelihood.log_density(model.y, eta, model.trials, 1).sum())

    offset = model.offset
    unlogged = offset.min() >= 0 and np.ptp(offset) > 3 and misfit(offset) > 2 * misfit(np.log(offset + 1e-3)) + 10
    if unlogged or np.abs(offset).max() > 40:
        name = model.arguments["offset"]
        remedy = "take its logarithm in the formula, as in offset(log(population))"
        if name:
            written = name if str(name).isidentifier() else f"`{name}`"
            remedy = f"put offset(log({written})) in the formula instead"
        notices.warn(
            f"The offset{f' {name!r}' if name else ''} runs from {offset.min():.4g} to {offset.max():.4g}, and "
            f"does not look like a logarithm. It is added to the {model.likelihood.scale}, so the answer may be far "
            f"off. For a population or an expected count, {remedy}."
        )


def family_parameters(model: Regression[Any]) -> list[Parameter]:
    """The noise variance or the dispersion, if the family has one."""
    if model.likelihood.continuous:
        noise = InverseGamma(1, 0.01 * model.residual_var) if model.auto else PUBLISHED_VARIANCE
        return [Parameter("noise_var", noise)]
    if not isinstance(model.likelihood, NegativeBinomial):
        return []
    if model.continuous_dispersion:
        return [Parameter("dispersion", Gamma(1, 0.05))]
    prior = Uniform(*model.r_bounds) if np.ptp(model.r_bounds) else None
    return [Parameter("dispersion", prior, draw=partial(_whole_numbers, model.r_bounds))]


def rounded(values: Array) -> Array:
    """Values within rounding error of a whole number, such as 0.07 * 100, as that number."""
    whole = np.round(values)
    return np.where(np.abs(values - whole) <= np.clip(2e-7 * np.abs(values), 1e-9, 1e-3), whole, values)


def _whole_numbers(bounds: tuple[int, int], _: Draws, size: int, rng: np.random.Generator) -> Array:
    return rng.integers(*bounds, size=size, endpoint=True).astype(float)


def dispersion_bounds(bounds: Any, chosen: dict[str, Prior], family: str) -> tuple[int, int]:
    """The range of r, from `dispersion=` or from a uniform prior, which is taken out of `chosen`."""
    given = None if np.array_equal(bounds, (1, 100)) else bounds
    if family != "negative_binomial":
        unused.warn("with family='negative_binomial'", dispersion=given)
    if isinstance(bounds, str):
        arguments.choice("dispersion", bounds, ["continuous"])
        return CONTINUOUS if family == "negative_binomial" else (1, 100)
    if family == "negative_binomial" and "dispersion" in chosen:
        prior = chosen.pop("dispersion")
        if not isinstance(prior, Uniform):
            raise InputError(
                "The dispersion is uniform on whole numbers: give it a stancp.Uniform(least, greatest). "
                "Any other prior needs dispersion='continuous'."
            )
        unused.warn("without a prior of 'dispersion' in priors=", dispersion=given)
        bounds = (int(np.ceil(prior.lower)), int(prior.upper))
    pair = list(bounds) if np.iterable(bounds) else [bounds, bounds]
    if len(pair) != 2:
        raise InputError(f"dispersion must be a whole number, a pair of them or 'continuous', not {bounds!r}.")
    lower = arguments.whole("The least dispersion", pair[0])
    return lower, arguments.whole("The greatest dispersion", pair[1], lower)
