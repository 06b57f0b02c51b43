"""What an export of Spillover says of its columns and data entries."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...core.legend import Labels, Legend, places, regression_legend
from ...numerics.neighbours import NeighbourField
from .integrated import Integrated

if TYPE_CHECKING:
    from .model import Spillover

_BAYES_FACTOR = """\
x <- vector_of("log_bayes_factor")
bayes_factor <- colMeans(exp(x - x[, 1])) / mean(exp(-x[, 1]))
print(setNames(bayes_factor, c("as fitted", "half the prior sd", "twice the prior sd")))"""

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
    legend.cautions["radius"] = (
        "It may have several modes, with its mean between them, and it follows its prior if there is no effect."
    )
    legend.recipes["The radius:"] = 'print(quantile(draws[, "radius"], c(0.025, 0.25, 0.5, 0.75, 0.975)))'
    legend.editable["radius_prior"] = (
        "cut off at `radius_bounds`, so widen those to go beyond them. `c(5, 0, 1)` means uniform over the bounds, "
        "and a beta is stretched over them"
    )
    legend.editable["radius_bounds"] = "the least and greatest radius"
    legend.editable["kernel"] = "1 step, 2 exponential or 3 Gaussian, in distance / `distance_scale`"
    if model.field:
        _describe_field(model, legend)
    else:
        legend.unused += ["spatial_var_prior", "spatial_decay_prior"]
    if model.candidates:
        _describe_candidates(model, legend)
    return legend


def _describe_field(model: Spillover, legend: Legend) -> None:
    assert model.field
    legend.editable["spatial_var_prior"] = "of `spatial_var`"
    legend.editable["spatial_decay_prior"] = f"of `spatial_decay` times {model.field.scale:.6g}, the `field_scale`"
    if isinstance(model.method, Integrated):
        legend.outputs.append("log_bayes_factor")
        legend.cautions["log_bayes_factor"] = (
            "Each draw is conditional on the variances and the decay, and their mean overstates the evidence. With x "
            "its first element, the Bayes factor is `1 / mean(exp(-x))`. Above about 1,000, read that only as strong."
        )
        legend.recipes["The Bayes factor for an effect:"] = _BAYES_FACTOR
        return
    legend.outputs.append("field")
    legend.labels.append(Labels("locations", "`field`", places(model.field.points)))
    if isinstance(model.field, NeighbourField):
        least, greatest = np.exp(model.field.grid[[2, -3]])
        legend.editable["spatial_decay_prior"] += (
            f". Export again if it favours values outside {least:.3g} to {greatest:.3g}, the span of `log_decay_grid`"
        )


def _describe_candidates(model: Spillover, legend: Legend) -> None:
    legend.outputs += ["candidate", "candidate_probability", "candidate_radius", "candidate_effect"]
    legend.cautions["radius"] += " It and `effect` mix the candidates."
    legend.cautions["candidate"] = "It is a candidate's number, so its mean says nothing."
    for name in ("candidate_radius", "candidate_effect"):
        legend.cautions[name] = "Weigh its draws by those of `candidate_probability`."
    legend.recipes["Each candidate's probability, and the mean radius and effect if it is the source:"] = _CANDIDATES
    legend.editable["candidate_weight"] = "each candidate's prior weight"
    legend.editable["radius_bounds"] = "a pair for each candidate. They may be narrowed; to widen them, export again"
    legend.editable["radius_prior"] = (
        "cut off at each candidate's `radius_bounds`. `c(5, 0, 1)` means uniform over them, and a beta is stretched "
        "over them"
    )

    assert model.sources and model.space
    table = places(model.sources.points)
    if model.sources.table is not None:
        given = model.sources.table.reset_index(drop=True)
        given = given.drop(columns=[name for name in given if given[name].dtype.name == "geometry"])
        names = [name for name in given if given[name].dtype.kind == "O" and given[name].is_unique]
        if names:
            table["label"] = given[names[0]].astype(str) + " " + table["label"]
        table = table.join(given.drop(columns=model.space.columns, errors="ignore").add_prefix("given_"))
    legend.labels.append(Labels("candidates", "the candidates", table))
