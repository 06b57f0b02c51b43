"""The effect within a fixed distance, and so what a fit that finds nothing rules out."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..engines.base import one_thread
from ..errors import InputError
from ..inputs import arguments
from ..inputs.guards.lengths import length
from ..numerics.summaries import describe_weighted, number, with_columns_first
from . import caveats
from .parameters import Parameters
from .radius import Radius
from .refit import Effort, Refit
from .shapes import Alternatives
from .timing import Onset, is_spanned

if TYPE_CHECKING:
    from .source_model import SourceModel
    from .sources import SourceFit

THOROUGH = Effort(axis=(2, 7), nodes=125, shapes=200, particles=2048, fewest_if_small=3)
QUICK = Effort(axis=(1, 5), nodes=16, shapes=40, particles=256, fewest_if_small=3)  # for the verdict
_TYPICAL_SHARE = 0.25  # of the rows, inside
_NO_DISTANCE = 1e-6  # of the greatest radius
_ROUND = ((1, 2, 3, 5), np.arange(1, 10, 0.5), np.arange(1, 10, 0.01))  # times a power of 10; the first that suits
_LITTLE_LEARNT = 0.8  # the effect's posterior sd over its prior's
_NOTE = (
    "The effect on the {} with the radius fixed at each distance, by a nested Laplace approximation. It is an average "
    "within that distance, so a larger one closer in is not ruled out."
)


def table(fit: SourceFit[Any], distances: Any, prob: float) -> pd.DataFrame:
    at = [arguments.positive("distances", float(one)) for one in arguments.finite("distances", distances)]
    found = pd.DataFrame([estimate(fit, distance, THOROUGH, arguments.fraction("prob", prob)) for distance in at])
    doubts = [text for text in caveats.doubts(fit) if text != Radius.UNINFORMED]  # here the radius is not estimated
    unit = fit.model.distance_unit
    if is_vague := [length(one, unit) for one, sd in zip(at, found["sd"], strict=True) if _is_the_priors(fit, sd)]:
        doubts.append(f"Within {' and '.join(is_vague)} the data say little, so the effect stays near its prior.")
    note = _NOTE.format(fit.model.likelihood.scale) + (f" Distances are in {unit}." if unit else "")
    return caveats.attach(with_columns_first(found, distance=at), note, doubts)


def _is_the_priors(fit: SourceFit[Any], sd: float) -> bool:
    model = fit.model
    return bool(sd > _LITTLE_LEARNT * np.linalg.norm(model.params.normal("effect")[1] * model.effect.modifiers[1]))


def estimate(fit: SourceFit[Any], distance: float, effort: Effort, prob: float) -> pd.Series:
    """A row of a table of estimates."""
    model = fit.model
    shapes, (modifiers, average) = model.effect.step_at(distance), model.effect.modifiers
    if not np.any(shapes.exposures != shapes.exposures[:, :1]):
        raise InputError(_without_a_contrast(fit, distance, bool(shapes.exposures.any())))
    prior, near = model.params.normal("effect")[:2], model.has_near
    if near:
        prior = model.params.normal("effect", "near")[:2]
    elif model.timing and not is_spanned(model, shapes.chance @ shapes.exposures):  # though it is at the fit's radius
        usual = Parameters(model.effect.parameters()).normal("effect")
        prior, near = (np.r_[prior[0], usual[0]], np.r_[prior[1], usual[1]]), True
    refit, draws = Refit(model, effort), fit.draws()
    with one_thread():
        start = refit.scales.normal(draws.iloc[:: len(draws) // 500 + 1].to_dict("records"))
        found = refit.posterior(Alternatives(shapes, modifiers, model.timing, near), prior, start)
    return describe_weighted(found.effects[:, : len(average)] @ average, found.weights, prob)


def _without_a_contrast(fit: SourceFit[Any], distance: float, any_inside: bool) -> str:
    nearest, unit = fit.model.effect.nearest(), fit.model.distance_unit
    fault = "Every observation has the same exposure" if any_inside else "No observation lies"
    return (
        f"{fault} within {length(distance, unit)} of {fit.near_what}, so there is nothing to compare. The rows lie "
        f"from {length(nearest.min(), '')} to {length(nearest[np.isfinite(nearest)].max(), unit)} away: give distances "
        "between those."
    )


def typical_distance(model: SourceModel[Any]) -> float:
    """The fixed radius, or else a round one within the radius's bounds. The outcome has no say in it."""
    (lower, upper), nearest = model.effect.radius_bounds(), np.sort(model.effect.nearest(), axis=None)
    if lower == upper:
        return float(lower)
    quarter, beyond = nearest[int(_TYPICAL_SHARE * len(nearest))], nearest[nearest > upper * _NO_DISTANCE]
    if len(beyond) and quarter < beyond[0]:  # so many are at the source, or within its outline
        quarter = beyond[int(_TYPICAL_SHARE * len(beyond))]
    wanted = np.clip(quarter, max(lower, upper * _NO_DISTANCE), upper)
    for steps in _ROUND:
        powers = int(np.log10(wanted)) + np.arange(-2, 3)
        distances = np.array([float(f"{step:.2f}e{power}") for power in powers for step in steps])
        is_usable = (distances >= max(lower, nearest[0])) & (distances <= upper) & (distances < nearest[-1])
        if is_usable.any():
            return float(distances[is_usable][np.abs(np.log(distances[is_usable] / wanted)).argmin()])
    return float(wanted)


def ruled_out(fit: SourceFit[Any]) -> str:
    """A sentence, or nothing if the model cannot be fitted again at the typical distance."""
    model, distance = fit.model, fit.typical_distance
    try:
        found = estimate(fit, distance, QUICK, 0.95)
    except InputError:
        return ""
    size = _unlikely_sizes(model, found["lower"], found["upper"])
    by_prior = ", more by the prior than by the data" if _is_the_priors(fit, found["sd"]) else ""
    opening, each, also = fit.averaged_within(f"{distance:,.10g} {model.distance_unit or 'units'}")
    if isinstance(model.timing, Onset):
        opening += " and over the possible episodes" if model.timing.longest else " and over the possible starts"
        also = [*also, "for a short time"]
    elif model.timing:
        opening += ", after against before, and net of the change elsewhere"
    nor = f", nor is one {' or '.join(also)}" if also else ""
    return f"{opening}, {size}{each} is unlikely{by_prior}; a larger one closer in is not ruled out{nor}."


def _unlikely_sizes(model: SourceModel[Any], lower: float, upper: float) -> str:
    """Words for those beyond an interval. It may exclude 0, but the verdict does not, so that end is left out."""
    if ratio := model.likelihood.ratio:
        side, limit = ("above", np.exp(min(upper, 700))) if upper > 0 else ("below", np.exp(max(lower, -700)))
        shown = _rounded(limit, limit * min((upper - lower) / 8, 0.1))
        return f"{'an' if ratio[0] in 'aeiou' else 'a'} {ratio} {side} {shown}"
    ends = {"above": upper, "below": lower}
    if lower >= 0:
        del ends["below"]
    elif upper <= 0:
        del ends["above"]
    shown = " or ".join(f"{side} {_rounded(end, (upper - lower) / 20)}" for side, end in ends.items())
    return f"a difference in {model.design.outcome_name} {shown}"


def _rounded(value: float, precision: float) -> str:
    """To the largest power of 10 that is no coarser."""
    return number(round(value, -int(np.floor(np.log10(precision)))) + 0.0)
