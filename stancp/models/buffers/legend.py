"""What an export of Buffers says of its columns and data entries."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from ...core.background_legend import describe_background
from ...core.legend import Labels, Legend, places, regression_legend
from ...core.timing_legend import describe_timing
from ...inputs.tables.columns import id_keys

if TYPE_CHECKING:
    from .model import Buffers

_SPATIAL_PRIORS = {
    "radius_coef_mean": "prior means of `radius_coef`",
    "radius_coef_sd": "their prior sds, times `sqrt(1 - radius_sd^2)` where `radius_coef_tied` is 1",
    "radius_sd_prior": "of `radius_sd`, cut off at 1",
    "radius_decay_prior": "of `radius_decay` times `field_scale`",
}

_RADII = """\
locations <- read.csv("locations.csv", colClasses = c(label = "character"))
locations[c("lower", "radius", "upper")] <- t(apply(vector_of("radius"), 2, quantile, c(0.025, 0.5, 0.975)))
print(head(locations))"""


def describe(model: Buffers) -> Legend:
    legend = regression_legend(model.family, model.r_bounds, "`beta` and then `effect`, per unit of exposure")
    legend.measure_in(model.distance_unit)
    describe_timing(model, legend)
    greatest = model.bounds[1]
    legend.editable["radius_bounds"] = (
        f"may be narrowed. `pair_distance` lists only the sources within {greatest:g}, so **to go beyond that, export "
        "again**"
    )
    if model.arguments["weights"] is not None:
        legend.editable["pair_weight"] = "how much each source counts, in the order of `pair_distance`"
    legend.guard = (
        f"if (data$radius_bounds[[2]] > exported$radius_bounds[[2]]) "
        f'stop("Export again to widen radius_bounds beyond {greatest:g}")'
    )
    if model.kind == "single":
        legend.editable["radius_prior"] = "cut off at `radius_bounds`. `c(5, 0, 1)` and a beta are stretched over them"
        legend.cautions["radius"] = (
            "It may have several modes, with its mean between them, and it follows its prior if there is no effect."
        )
        legend.recipes["The radius:"] = 'print(quantile(draws[, "radius[1]"], c(0.025, 0.25, 0.5, 0.75, 0.975)))'
    else:
        legend.unused.append("radius_prior")
    if model.kind == "fixed":
        legend.editable["radius_bounds"] = "the fixed radius, twice. It " + legend.editable["radius_bounds"]
        legend.guard += '\nif (diff(unlist(data$radius_bounds)) != 0) stop("Give radius_bounds the fixed radius twice")'
    if model.kind == "spatial":
        _describe_spatial_radius(model, legend)
    else:
        legend.unused += _SPATIAL_PRIORS
    if model.dates:
        legend.units.append(
            "A `location` is the rows that share a place and a window, and `pair_distance` lists only the sources that "
            "were active in it."
        )
    if model.is_study:
        describe_background(model.background, legend)
    return legend


def _describe_spatial_radius(model: Buffers, legend: Legend) -> None:
    legend.outputs.append("radius")
    legend.editable |= _SPATIAL_PRIORS
    legend.recipes["Each location's radius:"] = _RADII
    sites = model.sites
    table = pd.DataFrame() if sites.points is None else places(sites.points)
    if sites.ids is not None:
        table["label"] = id_keys(sites.ids)
    legend.labels.append(Labels("locations", "`radius`", table))
