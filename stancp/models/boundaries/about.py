"""Boundaries in a report."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...numerics.summaries import number
from ...plotting.style import Figure
from ...report.about import About
from ...report.text import counted
from .sticks import discoveries

if TYPE_CHECKING:
    from .fit import BoundariesFit
    from .model import Boundaries


class AboutBoundaries(About):
    fit: BoundariesFit
    model: Boundaries
    question = "Where do neighbouring areas differ?"
    citation = "Warren, Cai, Johnson and Deziel (2022). Journal of the Royal Statistical Society C 71:175–193."
    finding = "area effects"
    data_caption = (
        "The dots are each area's own data, with 95% intervals for counts, and the line is the fit, which draws "
        "small areas towards their neighbours."
    )
    meanings = {
        "effect_var": "The variance of the areas' effects, on the scale of the link.",
        "concentration": "The larger it is, the less often neighbours share one effect.",
    }

    def words(self) -> str:
        model, expected = self.model, self.model.arguments["expected"]
        fixed = f", with the concentration fixed at {model.concentration:g}" if model.concentration else ""
        ratio = " (a ratio of 1.2)" if model.likelihood.ratio else ""
        offset = f" The logarithm of the expected count ({expected}) was an offset." if expected else ""
        return (
            "We fitted the boundary detection model of Warren et al. (2022), in which neighbouring areas may share an "
            f"effect through a kernel stick-breaking process, approximated by {counted(model.sticks, 'stick')} per area"
            f"{fixed}. A boundary was a difference between neighbours of more than {number(self.fit.default_jump)} in "
            f"the {model.likelihood.scale}{ratio}, and boundaries were selected at a Bayesian false discovery rate of "
            f"5%.{offset}"
        )

    def figure(self) -> Figure:
        return self.fit.plot("boundaries")

    def caption(self) -> str:
        text = "An area's effect is what the predictors leave unexplained."
        if self.model.shapes is None:
            text += " No polygons were given, so the layout shows only who neighbours whom."
        else:
            text += " The command stancp zone writes the boundaries as lines for a GIS."
        return text

    def tables(self) -> dict[str, pd.DataFrame]:
        pairs, ratio = self.fit.boundaries(min_jump=self.fit.default_jump), self.model.likelihood.ratio
        rises = (pairs["mean"] > 0).to_numpy()[:, None]
        jump = np.where(rises, pairs[["median", "lower", "upper"]], -pairs[["median", "upper", "lower"]])
        ends = np.array(self.model.labels, dtype=object)[self.model.edges]
        table = pd.DataFrame(np.where(rises, ends[:, ::-1], ends), columns=["higher area", "lower area"])
        table["probability"] = pairs["probability"]
        table["selected"] = np.where(table.index.isin(discoveries(pairs["probability"].to_numpy(), 0.05)), "yes", "no")
        table[[ratio or "difference", "lower", "upper"]] = np.exp(jump) if ratio else jump
        table = table.sort_values(["probability", "lower"], ascending=False, ignore_index=True)
        return {"Pairs of neighbours, from the likeliest boundary": table}

    def exposes(self) -> str:
        return ""

    def facts(self) -> dict[str, str]:
        return {"Map": f"{len(self.model.ids):,} areas, and {len(self.model.edges):,} pairs of neighbours"}


ABOUT = AboutBoundaries
