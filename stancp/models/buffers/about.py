"""Buffers in a report."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...core.source_about import AboutSource
from ...numerics.summaries import number
from ...plotting.style import Figure

if TYPE_CHECKING:
    from .fit import BuffersFit
    from .model import Buffers

_EXPOSURES = {
    "count": "the number of sources",
    "presence": "the presence of any source",
    "spherical": "a sum, weighted by a spherical kernel of distance, over the sources",
}


class AboutBuffers(AboutSource):
    fit: BuffersFit
    model: Buffers
    question = "How wide is the buffer, and what does exposure within it do?"
    citation = "Warren and co-authors. EpiBuffer, an R package."
    finding = "the exposure"
    meanings = AboutSource.meanings | {
        "effect": "The effect of one unit of exposure, on the scale of the link.",
        "radius": "The distance within which a source counts, if there is an effect.",
        "radius_coef": "How the radius depends on its predictors, on the probit scale. Positive means wider.",
        "radius_sd": "How much the radius varies between locations beyond that, on the same scale.",
        "radius_decay": "That variation's correlation falls to 0.05 at a distance of 3 / radius_decay.",
    }
    near_to = "any source"

    def __init__(self, fit: BuffersFit, locations: bool) -> None:
        super().__init__(fit, locations)
        if self.model.timing:
            self.question = "Did the outcome change near the sources, and within what distance?"
            self.meanings = self.meanings | {
                "effect": "The change from before to after that one unit of exposure adds, on the scale of the link.",
                "radius": "The distance within which a source counts, for the change and any lasting difference alike.",
            }

    def words(self) -> str:
        model, field = self.model, self.model.radius_field and self.model.radius_field.field
        low, high = (f"{number(bound)} {model.distance_unit}".strip() for bound in model.bounds)
        radius = {
            "fixed": f"The radius was fixed at {high}.",
            "single": f"One radius, between {low} and {high}, was estimated for all locations.",
            "spatial": f"Each location had its own radius between {low} and {high}, through a probit link to "
            f"a regression ({model.arguments['radius_formula']}) and a Gaussian process with exponential correlation"
            f"{f', approximated at {field.size} knots' if field and not field.exact else ''}.",
        }[model.kind]
        varies = f" The exposure's effect followed a regression of its own ({model.arguments['effect_formula']})."
        weighted = " Each source counted by its given weight." if model.arguments["weights"] is not None else ""
        dated = " A source counted only if it was active at some time in the row's window." if model.dates else ""
        text = (
            "We fitted the Bayesian buffer model of the R package EpiBuffer (Warren and co-authors), in which a "
            f"location's exposure is {_EXPOSURES[model.exposure]} within a radius of it.{weighted}{dated} {radius}"
        ) + varies * (model.effect_design.terms != ["Intercept"])
        return f"{text}{self.timing()} {self.background()}"

    def figure(self) -> Figure:
        return self.fit.plot("radius", locations=self.locations)

    def caption(self) -> str:
        text = "What varies between locations is shown by its posterior mean at each"
        return f"{text}, which a map averages over the location's windows." if self.model.dates else f"{text}."

    def exposes(self) -> str:
        if self.model.sites.points is None:
            return "Its figure names each location by its id."
        return "Its maps have a dot for each location."

    def facts(self) -> dict[str, str]:
        sources = {} if self.model.sources is None else {"Sources": f"{len(self.model.sources):,}"}
        if not (dates := self.model.dates):
            return {"Locations": f"{len(self.model.sites):,}"} | sources
        periods = {}
        for name, spans in (("Active", dates.active), ("Windows", dates.window)):
            periods[name] = " to ".join(spans.names) + (f", in all {spans.extent()}" if self.locations else "")
        return {"Pairs of a location and a window": f"{len(self.model.sites):,}"} | sources | periods


ABOUT = AboutBuffers
