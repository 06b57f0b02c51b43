"""Boundaries in a report."""

import pandas as pd

from ...numerics.summaries import number
from ...plotting.style import Figure
from ...report.about import About
from ...report.text import counted


class AboutBoundaries(About):
    question = "Where do neighbouring areas differ?"
    citation = "Warren, Cai, Johnson and Deziel (2022). Journal of the Royal Statistical Society C 71:175–193."

    def words(self) -> str:
        model, expected = self.model, self.model.arguments["expected"]
        return (
            "We fitted the boundary detection model of Warren et al. (2022), in which neighbouring areas may share an "
            f"effect through a kernel stick-breaking process, approximated by {counted(model.sticks, 'stick')} an area"
            + (f", with the concentration fixed at {model.concentration:g}" if model.concentration else "")
            + f". A boundary was a difference between neighbours of more than {number(self.fit.default_jump)} in the "
            f"{model.likelihood.scale}, and boundaries were selected at a Bayesian false discovery rate of 5%."
            + f" The logarithm of the expected count ({expected}) was an offset."
            * bool(expected)
        )

    def figure(self) -> Figure:
        return self.fit.plot("boundaries")

    def caption(self) -> str:
        drawn = " No polygons were given, so the layout shows only who neighbours whom." * (self.model.shapes is None)
        return f"An area's effect is what the predictors leave unexplained.{drawn}"

    def tables(self) -> dict[str, pd.DataFrame]:
        table = self.fit.boundaries(min_jump=self.fit.default_jump)
        table = table.sort_values("probability", ascending=False, ignore_index=True)
        table = table[["a", "b", "probability", "median", "lower", "upper"]].astype({"a": str, "b": str})
        names = {"a": "from", "b": "to", "median": "median jump"}
        return {"Pairs of neighbours, from the likeliest boundary, with 95% intervals": table.rename(columns=names)}

    def exposes(self) -> str:
        return ""

    def facts(self) -> dict[str, str]:
        return {"Map": f"{len(self.model.ids):,} areas, and {len(self.model.edges):,} pairs of neighbours"}


ABOUT = AboutBoundaries
