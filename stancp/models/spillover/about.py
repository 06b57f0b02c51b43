"""Spillover in a report."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...numerics.neighbours import NeighbourField
from ...plotting.style import Figure
from ...priors import Beta, Uniform
from ...report.about import About
from ...report.text import counted
from .integrated import Integrated

if TYPE_CHECKING:
    from .fit import SpilloverFit
    from .model import Spillover

_KERNELS = {
    "step": "is constant",
    "exponential": "falls with the distance d as exp(−d / {:.4g})",
    "gaussian": "falls with the distance d as exp(−(d / {:.4g})²)",
}


class AboutSpillover(About):
    fit: SpilloverFit
    model: Spillover
    question = "How far does the source's effect reach?"
    citation = (
        "Warren, Grandjean, Moore, Lithgow, Coronel, Sheen, Zelner, Andrews and Cohen (2018). BMC Medicine 16:122."
    )
    finding = "the source's effect"
    meanings = {
        "effect": "The source's effect, on the scale of the link. If it fades with distance, this is at the source.",
        "radius": "How far the effect reaches, if there is one.",
        "spatial_var": "The variance of the spatial pattern that the source and the formula leave.",
        "spatial_decay": "That pattern's correlation ends at a distance of 1 / spatial_decay.",
    }

    def words(self) -> str:
        model = self.model
        text = (
            "We fitted the Bayesian spatial change-point model of Warren et al. (2018), in which a source has an "
            f"effect that {_KERNELS[model.kernel].format(model.distance_scale)} up to an unknown radius, and none "
            "beyond it."
        )
        prior = (model.arguments["priors"] or {}).get("radius")
        if model.candidates:
            text += f" We extended it so that the source was an unknown one of {len(model.distances):,} candidates, "
            text += "with given prior weights." if np.ptp(model.candidate_weights) else "equally probable a priori."
        elif model.sources is not None and model.source is None:
            text += " Distances were measured to the nearest point of any source."
        if model.candidates and model.arguments["radius"] is None and not isinstance(prior, Uniform):
            text += " Each candidate's radius was confined to the range of its own distances to the data."
        elif not isinstance(prior, Uniform | None) or (prior and model.arguments["radius"] is not None):
            how = "stretched over" if isinstance(prior, Beta) else "confined to"
            text += " The radius's prior was {} the range {:.4g} to {:.4g}.".format(how, *model.radius.bounds)
        if model.field:
            text += f" A Gaussian process with spherical correlation{self._approximation()} allowed for "
            text += "other spatial variation."
        return text

    def _approximation(self) -> str:
        field, method = self.model.field, self.model.method
        if isinstance(method, Integrated) or isinstance(field, NeighbourField):
            exact = isinstance(method, Integrated) and method.exact
            return "" if exact else ", approximated by nearest neighbours (Vecchia's method),"
        return "" if field is None or field.exact else f", approximated at {field.size} knots,"

    def figure(self) -> Figure:
        return self.fit.plot("effect", locations=self.locations)

    def caption(self) -> str:
        unknowns = "candidates and the radius" if self.model.candidates else "radius"
        return (
            "The figure takes for granted that there is an effect. The effect at each distance is averaged over the "
            f"{unknowns}, so it fades where the radius is uncertain."
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        if not self.model.candidates:
            return {}
        table = self.fit.sources()[["probability", "prior", "radius", "effect"]]
        table = table.round({"probability": 3}).rename(columns={"radius": "mean radius", "effect": "mean effect"})
        table = table.set_axis(pd.Index(np.arange(len(table)) + 1, name="candidate"))
        return {"The candidates, from the likeliest": table.sort_values("probability", ascending=False, kind="stable")}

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
