"""What an export of Spillover says of its columns and data entries."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from ...core.background_legend import describe_background, describe_field, describe_field_priors
from ...core.legend import Labels, Legend, places, regression_legend
from ...core.timing_legend import describe_timing
from .integrated import Integrated
from .study import Study

if TYPE_CHECKING:
    from .model import Spillover

_BAYES_FACTOR = """\
x <- vector_of("log_bayes_factor")
bayes_factor <- colMeans(exp(x - x[, 1])) / mean(exp(-x[, 1]))
print(setNames(bayes_factor, c("as fitted", "half the prior sd", "twice the prior sd")))"""

_SHAPES = """\
sharp_edge <- mean(draws[, "sharp_edge"])
print(c(sharp_edge = sharp_edge))
shape <- ifelse(draws[, "fades"] == 1, "fading", "sharp edge")
for (name in c("radius", "effect")) {
  cat(name, "\\n")
  print(do.call(rbind, tapply(draws[, name], shape, quantile, c(0.025, 0.5, 0.975))))
}"""

_CANDIDATES = """\
candidates <- read.csv("candidates.csv")
chance <- vector_of("candidate_probability")
candidates$probability <- colMeans(chance)
candidates$radius <- colSums(chance * vector_of("candidate_radius")) / colSums(chance)
candidates$effect <- colSums(chance * vector_of("candidate_effect")) / colSums(chance)
print(candidates[order(-candidates$probability), ])"""


def describe(model: Spillover) -> Legend:
    legend = regression_legend(model.family, model.r_bounds, "`beta` and then `effect`")
    legend.measure_in(model.distance_unit)
    describe_timing(model, legend)
    _describe_radius(model, legend)
    _describe_shape(model, legend)
    if model.is_study:
        describe_background(model.background, legend)
    elif model.field:
        _describe_field(model, legend)
    else:
        legend.unused += ["spatial_var_prior", "spatial_decay_prior"]
    if model.candidates:
        _describe_candidates(model, legend)
    else:
        legend.unused.append("candidate_weight")
    return legend


def _describe_radius(model: Spillover, legend: Legend) -> None:
    if model.fixed_radius:
        legend.outputs.append("radius")
        legend.cautions["radius"] = (
            f"It is fixed at {model.fixed_radius:g}, by `radius_bounds` that all but coincide. Its R-hat and ESS mean "
            "nothing. For another radius, export again."
        )
        legend.unused.append("radius_prior")
        return
    legend.cautions["radius"] = (
        "It may have several modes, with its mean between them, and it follows its prior if there is no effect."
    )
    heading = "The distance at which the effect has halved:" if model.kernel == "fading" else "The radius:"
    if model.kernel != "any":
        legend.recipes[heading] = 'print(quantile(draws[, "radius"], c(0.025, 0.25, 0.5, 0.75, 0.975)))'
    if model.is_study:
        legend.editable["radius_prior"] = (
            "cut off at `radius_bounds`. `c(5, 0, 1)` means uniform over them, and a beta is stretched over them. The "
            "blocks must cover the radius's range exactly, so for any other uniform, export again"
        )
    elif model.candidates:
        legend.editable["radius_prior"] = (
            "cut off at each candidate's `radius_bounds`. `c(5, 0, 1)` means uniform over them, and a beta is "
            "stretched over them"
        )
        legend.editable["radius_bounds"] = (
            "a pair for each candidate. They may be narrowed; to widen them, export again"
        )
    else:
        legend.editable["radius_prior"] = (
            "cut off at `radius_bounds`, so widen those to go beyond them. `c(5, 0, 1)` means uniform over the bounds, "
            "and a beta is stretched over them"
        )
        legend.editable["radius_bounds"] = "the least and greatest radius"


def _describe_shape(model: Spillover, legend: Legend) -> None:
    if model.kernel == "fading":
        legend.unused += ["kernel", "distance_scale"]
    else:
        legend.editable["kernel"] = "1 step, 2 exponential or 3 Gaussian, in distance / `distance_scale`"
    if not model.fading_probability:
        legend.unused.append("steepness_prior")
        return
    legend.units.append("An effect that fades is `effect * 2^-((distance / radius)^steepness)`.")
    legend.editable["steepness_prior"] = "unlike the other priors, `c(mean, sd)` of the normal `log(steepness)`"
    if model.kernel == "fading":
        return
    legend.outputs += ["sharp_edge", "fades"]
    legend.cautions["sharp_edge"] = "Only its mean is a result. Its quantiles are no interval for the probability."
    legend.cautions["steepness"] = "Use only the draws in which `fades` is 1."
    if not model.fixed_radius:
        legend.cautions["radius"] += (
            " It is a sharp edge where `fades` is 0, and the distance at which the effect has halved where that is 1."
        )
    legend.recipes["The probability of a sharp edge, and the radius and effect under each shape:"] = _SHAPES
    legend.editable["kernel"] += ", within a sharp edge"
    legend.editable["fading_probability"] = "the prior probability that it fades. For 0 or 1, export again"


def _describe_field(model: Spillover, legend: Legend) -> None:
    assert model.field
    if not isinstance(model.method, Integrated):
        describe_field(model.field, "locations", "field_scale", legend)
        return
    describe_field_priors(model.field.scale, "field_scale", legend)
    legend.outputs.append("log_bayes_factor")
    legend.cautions["log_bayes_factor"] = (
        "Each draw is conditional on the variances and the decay, and their mean overstates the evidence. With x "
        "its first element, the Bayes factor is `1 / mean(exp(-x))`. Above about 1,000, read that only as strong."
    )
    legend.recipes["The Bayes factor for an effect:"] = _BAYES_FACTOR


def _describe_candidates(model: Spillover, legend: Legend) -> None:
    legend.outputs += ["candidate", "candidate_probability", "candidate_radius", "candidate_effect"]
    if model.fixed_radius:
        legend.cautions["effect"] = "It mixes the candidates."
    else:
        legend.cautions["radius"] += " It and `effect` mix the candidates."
    legend.cautions["candidate"] = "It is a candidate's number, so its mean says nothing."
    for name in ("candidate_radius", "candidate_effect"):
        legend.cautions[name] = "Weigh its draws by those of `candidate_probability`."
    legend.recipes["Each candidate's probability, and the mean radius and effect if it is the source:"] = _CANDIDATES
    legend.editable["candidate_weight"] = "each candidate's prior weight"
    if isinstance(model.method, Study) and not model.method.is_possible.all():
        legend.editable["candidate_weight"] += ". Those that the outcome rules out have 0, which must stay"
        for name in ("y", "offsets", "trials", "coef_mean", "coef_sd"):
            legend.editable.pop(name, None)

    assert model.sources and model.space
    table = places(model.sources.points)
    if model.sources.table is not None:
        given = model.sources.table.reset_index(drop=True)
        given = given.drop(columns=[name for name in given if given[name].dtype.name == "geometry"])
        if model.sources.names:
            table["label"] = pd.Series(model.sources.names) + " " + table["label"]
        table = table.join(given.drop(columns=model.space.columns, errors="ignore").add_prefix("given_"))
    legend.labels.append(Labels("candidates", "the candidates", table))
