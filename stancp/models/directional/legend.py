"""What an export of Directional says of its columns and data entries."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from ...core.background_legend import describe_background
from ...core.legend import Labels, Legend, regression_legend

if TYPE_CHECKING:
    from .model import Directional

_REACH = """\
knots <- read.csv("knots.csv")
knots[c("lower", "radius", "upper")] <- t(apply(vector_of("knot_radius"), 2, quantile, c(0.025, 0.5, 0.975)))
print(knots)"""


def describe(model: Directional) -> Legend:
    legend = regression_legend(model.family, model.r_bounds, "`beta` and then `effect`")
    legend.measure_in(model.distance_unit)
    legend.units.append("Angles are in degrees, counterclockwise from east.")
    legend.outputs.append("knot_radius")
    legend.cautions["knot_radius"] = "Where no row bounds it, its tail is long and its mean far too large. Use medians."
    legend.recipes["The reach in each direction:"] = _REACH
    angles = pd.DataFrame({"label": [f"{angle:g} degrees" for angle in model.knots], "angle": model.knots})
    legend.labels.append(Labels("knots", "`knot_radius`", angles))
    legend.editable |= {
        "base_radius_prior": f"of `base_radius` over {model.distance_scale:.6g}, the `distance_scale`; cut off at 1",
        "radius_var_prior": "of `radius_var`",
        "radius_decay_prior": "of `radius_decay`",
        "kernel": "1 step, 2 linear, 3 exponential, 4 Gaussian or 5 spherical",
    }
    if model.kernel == "spherical":
        legend.unused += ["remainder", "softness"]
    if model.is_study:
        legend.outputs.append("knot_value")
        describe_background(model.background, legend)
    return legend
