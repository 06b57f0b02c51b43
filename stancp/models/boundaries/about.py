"""Boundaries in a report."""

import numpy as np
import pandas as pd

from ...numerics.summaries import number
from ...plotting.style import Figure
from ...report.about import About
from ...report.text import counted
from .sticks import discoveries


class AboutBoundaries(About):
    question = "Where do neighbouring areas differ?"
    citation = "Warren, Cai, Johnson and Deziel (2022). Journal of the Royal Statistical Society C 71:175–193."
    finding = "area effects"
    meanings = {
        "effect_var": "The variance of the areas' effects, on the scale of the link.",
        "concentration": "The larger it is, the less often neighbours share one effect.",
    }

    def words(self) -> str:
        model, expected = self.model, self.model.arguments["expected"]
        return (
            "We fitted the boundary detection model of Warren et al. (2022), in which neighbouring areas may share an "
            f"effect through a kernel stick-breaking process, approximated by {counted(model.sticks, 'stick')} per area"
            + (f", with the concentration fixed at {model.concentration:g}" if model.concentration else "")
            + f". A boundary was a difference between neighbours of more than {number(self.fit.default_jump)} in the "
            f"{model.likelihood.scale}{' (a ratio of 1.2)' * bool(model.likelihood.ratio)}, and "
            "boundaries were selected at a Bayesian false discovery rate of 5%."
            + f" The logarithm of the expected count ({expected}) was an offset."
            * bool(expected)
        )

    def figure(self) -> Figure:
        return self.fit.plot("boundaries")

    def caption(self) -> str:
        drawn = " No polygons were given, so the layout shows only who neighbours whom." * (self.model.shapes is None)
        return f"An area's effect is what the predictors leave unexplained.{drawn}"

    def tables(self) -> dict[str, pd.DataFrame]:
        pairs, ratio = self.fit.boundaries(min_jump=self.fit.default_jump), self.model.likelihood.ratio
        rises = (pairs["mean"] > 0).to_numpy()[:, None]
        jump = np.where(rises, pairs[["median", "lower", "upper"]], -pairs[["median", "upper", "lower"]])
        table = pd.DataFrame(
            np.where(rises, pairs[["b", "a"]], pairs[["a", "b"]]), columns=["higher area", "lower area"]
        )
        table = table.astype(str).assign(probability=pairs["probability"])
        table["selected"] = np.where(table.index.isin(discoveries(pairs["probability"].to_numpy(), 0.05)), "yes", "no")
        table[[ratio or "difference", "lower", "upper"]] = np.exp(jump) if ratio else jump
        table = table.sort_values(["probability", "lower"], ascending=False, ignore_index=True)
        return {"Pairs of neighbours, from the likeliest boundary": table}

    def exposes(self) -> str:
        return ""

    def facts(self) -> dict[str, str]:
        return {"Map": f"{len(self.model.ids):,} areas, and {len(self.model.edges):,} pairs of neighbours"}


ABOUT = AboutBoundaries
