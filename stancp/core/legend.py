"""What an export tells its reader about one fit's columns and data entries."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._types import Array, StanData
from .parameters import Parameters


@dataclass(frozen=True)
class Labels:
    """What the elements of some vectors stand for. It becomes `<name>.csv`, with a row for each element.

    Attributes:
        of: the vectors and entries that it labels, in words.
        table: its first column is the label.
    """

    name: str
    of: str
    table: pd.DataFrame


@dataclass
class Legend:
    """A model fills in what applies to its own variant. The summary's parameters are always listed.

    Attributes:
        outputs: the other columns that are worth reading.
        cautions: by column, how its plain summary misleads and what to compute instead.
        units: a sentence on each unit that the columns are in.
        recipes: R code by its heading. It reads `draws`, a matrix with a row for each draw.
        editable: the data entries that may be changed, each with what to keep in mind.
        unused: those that this fit does not read.
        guard: R code that refuses a change which the program could not tell from valid data.
        data: entries to export in place of those that stancp itself samples with, for the same posterior.
        parameters: the program's, if they are not named as the summary's are.
    """

    outputs: list[str] = field(default_factory=list)
    cautions: dict[str, str] = field(default_factory=dict)
    units: list[str] = field(default_factory=list)
    labels: list[Labels] = field(default_factory=list)
    recipes: dict[str, str] = field(default_factory=dict)
    editable: dict[str, str] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    guard: str = ""
    data: StanData = field(default_factory=dict)
    parameters: Parameters | None = None

    def measure_in(self, unit: str) -> None:
        self.units.append(f"Distances and radii are in {unit or 'the unit of your coordinates or distances'}.")


def regression_legend(family: str, dispersion_bounds: tuple[int, int], coefficients: str) -> Legend:
    """For what all regressions share. `coefficients` says which ones `coef_mean` and `coef_sd` are about."""
    legend = Legend()
    legend.editable = {
        "y": "the outcome",
        "offsets": "added to the predictor",
        "coef_mean": f"prior means of {coefficients}",
        "coef_sd": "their prior sds. Unless `coef_centre` is all 0, the intercept's prior holds at those values of X",
    }
    scale = {"gaussian": "the outcome's mean", "poisson": "the log of its mean"}.get(family, "the log odds")
    if family == "negative_binomial":
        scale = "the log of the outcome's mean over `dispersion`"
        legend.cautions["beta"] = "The mean is `dispersion * exp(predictor)`: add `log(dispersion)` to the intercept."
    legend.units.append(f"Coefficients and effects add to {scale}.")

    if family == "binomial":
        legend.editable["trials"] = "each row's"
    else:
        legend.unused.append("trials")

    least, greatest = dispersion_bounds
    if family == "gaussian":
        legend.editable["noise_var_prior"] = "of `noise_var`"
    elif family == "negative_binomial" and least == 0:
        legend.editable["noise_var_prior"] = "despite its name, the prior of `dispersion`"
    else:
        legend.unused.append("noise_var_prior")

    if family != "negative_binomial":
        legend.unused.append("dispersion_bounds")
    elif least < greatest:
        legend.editable["dispersion_bounds"] = "the least and greatest `dispersion`, whole numbers from 1 up"
    return legend


def places(points: Array) -> pd.DataFrame:
    """Labels for points, which are known by their coordinates."""
    x, y = np.transpose(points)
    return pd.DataFrame({"label": [f"({a:.8g}, {b:.8g})" for a, b in zip(x, y, strict=True)], "x": x, "y": y})
