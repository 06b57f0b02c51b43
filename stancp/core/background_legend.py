"""What an export says of a study's field, groups and strata."""

import numpy as np
import pandas as pd

from ..numerics.fields import Field
from ..numerics.neighbours import NeighbourField
from .background import Background
from .legend import Labels, Legend, places
from .terms.groups import Groups
from .terms.strata import Strata

_GROUPS = """\
groups <- read.csv("groups.csv", colClasses = c(level = "character"), na.strings = "")
groups[c("lower", "effect", "upper")] <- t(apply(vector_of("group_effect"), 2, quantile, c(0.025, 0.5, 0.975)))
print(head(groups))"""


def describe_background(background: Background, legend: Legend) -> None:
    """For a study program."""
    if background.field:
        describe_field(background.field.process, "places", "spatial_scale", legend)
    else:
        legend.unused += ["spatial_var_prior", "spatial_decay_prior"]
    if background.groups:
        _describe_groups(background.groups, legend)
    else:
        legend.unused.append("group_var_prior")
    if background.strata:
        _describe_strata(background.strata, legend)


def describe_field_priors(scale: float, scale_name: str, legend: Legend) -> None:
    legend.editable["spatial_var_prior"] = "of `spatial_var`"
    legend.editable["spatial_decay_prior"] = f"of `spatial_decay` times {scale:.6g}, the `{scale_name}`"


def describe_field(process: Field | NeighbourField, labels_name: str, scale_name: str, legend: Legend) -> None:
    """One that is sampled."""
    describe_field_priors(process.scale, scale_name, legend)
    legend.outputs.append("field")
    table = places(process.points)
    if isinstance(process, NeighbourField):
        least, greatest = np.exp(process.grid[[2, -3]])
        legend.editable["spatial_decay_prior"] += (
            f". Export again if it favours values outside {least:.3g} to {greatest:.3g}, the span of `log_decay_grid`"
        )
        if process.knots is not None:
            table["is_knot"] = np.isin(np.arange(len(table)), process.knots).astype(int)
    legend.labels.append(Labels(labels_name, "`field`", table))


def _describe_groups(groups: Groups, legend: Legend) -> None:
    rows = [(f"{one.name} {level}", one.name, level) for one in groups.groupings for level in one.levels]
    legend.outputs.append("group_effect")
    legend.labels.append(Labels("groups", "`group_effect`", pd.DataFrame(rows, columns=["label", "group", "level"])))
    legend.editable["group_var_prior"] = "a list with the prior of each element of `group_var`"
    legend.recipes["Each level's effect:"] = _GROUPS


def _describe_strata(strata: Strata, legend: Legend) -> None:
    family, table = strata.model.family, pd.DataFrame({"label": strata.grouping.levels})
    if strata.sampled:
        legend.outputs.append("stratum_level")
        legend.labels.append(Labels("strata", "`stratum_level`", table))
        legend.units.append("There is no intercept, as each stratum has a level with a flat prior.")
    else:
        legend.labels.append(Labels("strata", "the strata that `stratum` numbers", table))
        legend.units.append("There is no intercept, as each stratum's level is removed.")
    if family == "bernoulli":
        legend.units.append("`family` is the Poisson, which then gives the conditional likelihood of matched sets.")
        legend.editable["y"] = "the outcome: 1 for the one case in each set, and otherwise 0"
        if strata.sampled:
            legend.cautions["stratum_level"] = "It only makes each set hold one case, and is no log odds of disease."
    elif family == "poisson":
        legend.editable["y"] = "the outcome. Each stratum's total must be above 0"
