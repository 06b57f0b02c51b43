"""What an export says of after= and time=."""

from typing import Any

import pandas as pd

from .legend import Labels, Legend
from .source_model import SourceModel
from .timing import After, Onset

_STARTS = """\
times <- read.csv("times.csv", colClasses = c(label = "character"))
times$probability <- colMeans(vector_of("onset_probability"))"""

_ENDS = """
times$p_end <- colMeans(vector_of("end_probability"))
times$p_inside <- cumsum(times$probability - times$p_end) + times$p_end"""


def describe_timing(model: SourceModel[Any], legend: Legend) -> None:
    if isinstance(model.timing, After):
        legend.units.append(
            f"`effect` is the change from before to after (`{model.timing.column}` is 1) with the source near, less "
            "the change elsewhere."
        )
    elif isinstance(model.timing, Onset):
        _describe_window(model.timing, legend)
    if model.has_near:
        legend.units.append("`near` is the difference that was there already. It shares the radius, and may decide it.")
        legend.editable["coef_mean"] += ", and last `near`"


def _describe_window(onset: Onset, legend: Legend) -> None:
    legend.units.append("`effect` is there only from `first_time` to `last_time`, both included.")
    legend.outputs += ["first_time", "last_time", "onset_probability", "end_probability"]
    table = pd.DataFrame({"label": [onset.name(k) for k in range(len(onset.times))]})
    legend.labels.append(Labels("times", "`onset_probability`, `end_probability` and the times' numbers", table))
    legend.cautions["first_time"] = (
        "It is a time's number, and its mean may be a time that the data rule out. Use the means of "
        "`onset_probability`. They take for granted that there is an effect."
    )
    if not onset.longest:
        legend.cautions["last_time"] = "The effect lasts, so this is always the last time. Its R-hat means nothing."
        legend.recipes["The probability that each time is the first with the effect:"] = f"{_STARTS}\nprint(times)"
        return
    legend.cautions["last_time"] = "The same holds. Use the means of `end_probability`."
    heading = "The probability that each time is the episode's first, its last, and part of it:"
    legend.recipes[heading] = f"{_STARTS}{_ENDS}\nprint(times)"
    legend.editable["longest"] = f"the most times in an episode, from 1 to {len(onset.times) - 1}"
