"""What an export of Boundaries says of its columns and data entries."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...core.legend import Labels, Legend, regression_legend
from ...inputs.tables.columns import id_keys

if TYPE_CHECKING:
    from .model import Boundaries

_BOUNDARIES = """\
pairs <- read.csv("pairs.csv", colClasses = c(a = "character", b = "character"), na.strings = "")[-2]
stick <- vector_of("allocation")
effect <- vector_of("area_effect")
pairs$probability <- mapply(function(a, b) mean(stick[, a] != stick[, b]), pairs$a_number, pairs$b_number)
pairs$jump <- colMeans(effect)[pairs$b_number] - colMeans(effect)[pairs$a_number]
print(head(pairs[order(-pairs$probability), c("a", "b", "probability", "jump")], 20))"""


def describe(model: Boundaries) -> Legend:
    legend = regression_legend(model.family, model.r_bounds, "`beta`")
    legend.outputs += ["allocation", "area_effect", "leftover"]
    legend.cautions["allocation"] = (
        "It is a stick's number, so its mean and R-hat say nothing. The probability of a boundary between two "
        "neighbours is the share of draws in which theirs differ."
    )
    legend.cautions["area_effect"] = "Its level trades off with the intercept. Read differences between areas."
    legend.recipes["The probability of each boundary, and the jump from a to b:"] = _BOUNDARIES

    names, (a, b) = np.array(id_keys(model.ids), dtype=object), model.edges.T
    pairs = {"label": names[a] + " / " + names[b], "a": names[a], "b": names[b], "a_number": a + 1, "b_number": b + 1}
    legend.labels.append(Labels("areas", "`allocation` and `area_effect`", pd.DataFrame({"label": names})))
    legend.labels.append(Labels("pairs", "`edges`", pd.DataFrame(pairs)))

    legend.editable["effect_var_prior"] = "of `effect_var`"
    if model.concentration is None:
        legend.editable["concentration_prior"] = "of `concentration`"
    else:
        legend.editable["fixed_concentration"] = "above 0"
        legend.unused.append("concentration_prior")
    return legend
