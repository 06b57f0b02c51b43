"""What an export of SpaceTime says of its columns and data entries."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._types import Array
from ...core.legend import Labels, Legend
from ...core.parameters import Parameter, Parameters
from ...numerics.summaries import time_label

if TYPE_CHECKING:
    from .model import SpaceTime

_CHANGE = """\
times <- read.csv("times.csv", colClasses = c(label = "character"))
times$probability <- colMeans(vector_of("change_probability"))
times$label[nrow(times)] <- "no change"
print(head(times[order(-times$probability), c("label", "probability")], 10))"""

_GIVEN_A_CHANGE = """\
changed <- draws[, "change_index"] < nrow(times)
shift <- (vector_of("beta_after") - vector_of("beta_before"))[changed, , drop = FALSE]
print(apply(shift, 2, quantile, c(0.025, 0.5, 0.975)))"""


def describe(model: SpaceTime) -> Legend:
    panel = model.panel
    legend = Legend(outputs=["change_index", "change_probability"])
    legend.measure_in(model.distance_unit)
    labels = [time_label(time) for time in pd.Series(panel.labels)]
    if panel.origin is None:
        legend.units.append(f"Times are in the unit of the column `{model.arguments['time']}`.")
    else:
        legend.units.append(f"Times are in days since {labels[0]}, and `time_decay` is per day.")
    table = pd.DataFrame({"label": labels, "time": panel.times})
    legend.labels.append(Labels("times", "`change_probability`, `change_weight` and `change_index`", table))

    legend.cautions = {
        "change_time": f"Its last value, for {labels[-1]}, means no change, and its mean may be a time that the data "
        "rule out. The same holds for `change_index`. Use the means of `change_probability`.",
        "beta_after": "In draws with no change it comes from its prior, as do the variances and decays of the later "
        "period. Keep the draws whose `change_index` is not the last.",
    }
    legend.recipes = {
        "The probability that each time is the last before the change:": _CHANGE,
        "The change in each coefficient, given that there is a change:": _GIVEN_A_CHANGE,
    }

    legend.editable = {
        "y": "the outcome, by time and then by site, as `when` and `site` say",
        "change_weight": "the prior weight of each time; the last is for no change",
        "coef_mean": "prior means of `beta_before`, and of `beta_after`",
        "coef_sd": "their prior sds. Unless `coef_centre` is all 0, the intercept's prior holds at those values of X",
        "field_var_prior": "one for each element of `field_var`",
        "time_decay_prior": "one for each element of `time_decay`",
        "space_decay_prior": f"one for each element of `space_decay` times {model.distance_scale:.6g}, the "
        "`distance_scale`",
        "correlation": "1 exponential, 2 Matern 3/2, 3 Matern 5/2 or 4 power exponential",
        "power": "used only when `correlation` is 4",
    }
    legend.guard = 'if (data$power != exported$power && data$correlation != 4) stop("power needs correlation = 4")'
    if model.nugget:
        legend.editable["noise_var_prior"] = "one for each element of `noise_var`"
    if model.site_levels:
        legend.editable["level_var_prior"] = "of `level_var`, in a list of one"
    if model.shared.terms:
        legend.parameters = _with_shared_in_season(model)
        legend.units.append(
            "`season` holds every coefficient that both periods share, the summary's `beta_shared` among them. Their "
            "columns are `X_season`, where those of `beta_shared` are centred if there is an intercept."
        )
    if model.unchanging.size:
        legend.editable |= {"season_mean": "prior means of `season`", "season_sd": "their prior sds"}
    legend.data["block_times"] = holding_every_time(model.program_data["block_times"], len(labels))
    return legend


def _with_shared_in_season(model: SpaceTime) -> Parameters:
    """As the program names them."""
    others = [parameter for name, parameter in model.params.items() if name not in ("season", "beta_shared")]
    return Parameters([*others, Parameter("season", terms=model.season.terms + model.params["beta_shared"].names)])


def holding_every_time(block_times: Array, times: int) -> Array:
    """Blocks leave out times that are negligible, but an edit may make them count. Each joins the block beside it."""
    blocks = np.array(block_times)
    blocks[blocks[:, 0].argmin(), 0] = 1
    for time in range(2, times + 1):
        if not np.any((blocks[:, 0] <= time) & (time <= blocks[:, 1])):
            blocks[np.argmax(blocks[:, 1] == time - 1), 1] = time
    return blocks
