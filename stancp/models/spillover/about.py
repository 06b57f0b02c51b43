"""Spillover in a report."""

import numpy as np
import pandas as pd

from ...plotting.style import Figure
from ...report.about import About
from ...report.text import counted

_KERNELS = {
    "step": "is constant",
    "exponential": "falls exponentially with distance",
    "gaussian": "falls with distance as a Gaussian curve",
}


class AboutSpillover(About):
    question = "How far does the source's effect reach?"
    citation = (
        "Warren, Grandjean, Moore, Lithgow, Coronel, Sheen, Zelner, Andrews and Cohen (2018). BMC Medicine 16:122."
    )

    def words(self) -> str:
        model = self.model
        text = (
            "We fitted the Bayesian spatial change-point model of Warren et al. (2018), in which a source has an "
            f"effect that {_KERNELS[model.kernel]} up to an unknown radius, and none beyond it."
        )
        if model.candidates:
            text += f" We extended it so that the source was an unknown one of {len(model.sources):,} candidates."
            if model.arguments["radius"] is None and "radius" not in (model.arguments["priors"] or {}):
                text += " Each candidate's radius was confined to the range of its own distances to the data."
        elif model.sources is not None and model.source is None:
            text += " Distances were measured to the nearest point of any source."
        if "spatial_var" in model.parameters:
            text += " A Gaussian process with spherical correlation allowed for other spatial variation."
        return text

    def figure(self) -> Figure:
        return self.fit.plot("effect", locations=self.locations)

    def caption(self) -> str:
        return "The effect at each distance is averaged over the radius, so it fades where the radius is uncertain."

    def tables(self) -> dict[str, pd.DataFrame]:
        if not self.model.candidates:
            return {}
        table = self.fit.sources()[["probability", "prior", "radius", "effect"]]
        table = table.set_axis(pd.Index(np.arange(len(table)) + 1, name="candidate"))
        return {"The candidates, from the likeliest": table.sort_values("probability", ascending=False)}

    def exposes(self) -> str:
        if self.model.sources is None:
            return "Its figure marks each observation's distance from the source."
        return "Its map has a dot for each observation."

    def revealing(self) -> list[float]:
        return [self.model.distances.min(), self.model.distances.max(), self.model.distance_scale]

    def facts(self) -> dict[str, str]:
        sources = self.model.sources
        if sources is None:
            return {}
        kind = "point" if sources.are_points else "shape"
        return {"Candidates" if self.model.candidates else "Source": counted(len(sources), kind)}


ABOUT = AboutSpillover
