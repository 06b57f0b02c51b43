"""Spillover in a report."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...core.source_about import AboutSource
from ...core.timing import Onset
from ...numerics.neighbours import NeighbourField
from ...numerics.summaries import interval, number
from ...plotting.style import Figure
from ...priors import Beta, Uniform
from ...report.text import counted, listed
from .integrated import Integrated
from .plots import candidate_labels

if TYPE_CHECKING:
    from .fit import SpilloverFit
    from .model import Spillover

_KERNELS = {
    "step": "is constant",
    "exponential": "falls with the distance d as exp(−d / {:.4g})",
    "gaussian": "falls with the distance d as exp(−(d / {:.4g})²)",
}
_FADING = "falls with the distance d as 2^(−(d / radius)^steepness), with no edge, so that it has halved at the radius"
_FEWEST_DRAWS = 40  # for a 95% interval
_RADIUS = {
    "fading": "The distance at which the effect has halved, if there is one.",
    "any": "Where a sharp edge is, or where a fading effect has halved. It mixes the two shapes.",
}


class AboutSpillover(AboutSource):
    fit: SpilloverFit
    model: Spillover
    question = "How far does the source's effect reach?"
    citation = (
        "Warren, Grandjean, Moore, Lithgow, Coronel, Sheen, Zelner, Andrews and Cohen (2018). BMC Medicine 16:122."
    )
    finding = "the source's effect"
    meanings = AboutSource.meanings | {
        "effect": "The source's effect, on the scale of the link. If it fades with distance, this is at the source.",
        "radius": "How far the effect reaches, if there is one.",
        "steepness": "How abruptly it fades: 1 is exponential, 2 is a bell, and a large value is nearly a step.",
    }

    def __init__(self, fit: SpilloverFit, locations: bool) -> None:
        super().__init__(fit, locations)
        kernel = self.model.kernel
        if self.model.fading_probability:
            self.question = "How does the source's effect change with distance?"
            self.meanings = self.meanings | {"radius": _RADIUS[kernel]}
        elif self.model.fixed_radius:
            self.question = f"What is the source's effect within {self._fixed_radius()}?"
        if self.model.candidates:
            self.question = f"Which candidate is the source, if any? {self.question}"
        if kernel == "any":
            self.meanings["steepness"] += " In the draws with a sharp edge it only follows its prior."
        if self.model.timing:
            self._ask_about_a_change()

    def _ask_about_a_change(self) -> None:
        model = self.model
        self.near_to = "the likeliest candidate" if model.candidates else "the source"
        asked = ["where"] * model.candidates + ["when"] * isinstance(model.timing, Onset)
        asked += [] if model.fixed_radius else ["how far out"]
        self.question = f"Did the outcome change near {'a' if model.candidates else 'the'} source?"
        if asked:
            self.question += f" If so, {listed(asked)}?"
        self.meanings = self.meanings | {
            "effect": "The change near the source, beyond what all places share, on the scale of the link. If it fades "
            "with distance, this is at the source.",
        }
        if model.has_near:
            self.meanings["radius"] += " The lasting difference (near) has the same radius, and may be what decides it."

    def _fixed_radius(self) -> str:
        return f"{number(self.model.radius.bounds[0])} {self.model.distance_unit or 'units'}"

    def _shape(self) -> str:
        model = self.model
        published = "the Bayesian spatial change-point model of Warren et al. (2018)"
        if model.kernel == "fading":
            return f"We adapted {published}, so that a source has an effect that {_FADING}."
        if model.kernel == "any":
            return (
                f"We extended {published} to average over two shapes of a source's effect, equally probable a priori. "
                f"One is constant up to a radius, and zero beyond it. The other {_FADING}."
            )
        return (
            f"We {'adapted' if model.timing else 'fitted'} {published}, in which a source has an effect that "
            f"{_KERNELS[model.kernel].format(model.distance_scale)} up to "
            f"{'a' if model.fixed_radius else 'an unknown'} radius, and none beyond it."
        )

    def words(self) -> str:
        model, text = self.model, self._shape()
        prior = (model.arguments["priors"] or {}).get("radius")
        if model.candidates:
            text += f" The source was an unknown one of {len(model.distances):,} candidates, "
            text += "with given prior weights." if np.ptp(model.candidate_weights) else "equally probable a priori."
        elif model.sources is not None and model.source is None:
            text += " Distances were measured to the nearest point of any source."
        if model.fixed_radius:
            text += f" The radius was fixed at {self._fixed_radius()}."
        elif model.candidates and model.arguments["radius"] is None and not isinstance(prior, Uniform):
            text += " Each candidate's radius was confined to the range of its own distances to the data."
        elif not isinstance(prior, Uniform | None) or (prior and model.arguments["radius"] is not None):
            how = "stretched over" if isinstance(prior, Beta) else "confined to"
            text += " The radius's prior was {} the range {:.4g} to {:.4g}.".format(how, *model.radius.bounds)
        return f"{text}{self.timing()} {self.background()}"

    def approximation(self) -> str:
        field, method = self.model.field, self.model.method
        if self.model.is_study:
            return super().approximation()
        if isinstance(method, Integrated) or isinstance(field, NeighbourField):
            exact = isinstance(method, Integrated) and method.exact
            return "" if exact else "by nearest neighbours (Vecchia's method)"
        return "" if field is None or field.exact else f"at {field.size} knots"

    def figure(self) -> Figure:
        return self.fit.plot("effect", locations=self.locations)

    def caption(self) -> str:
        model, text = self.model, "The figure takes for granted that there is an effect."
        unknowns = ["the candidates"] if model.candidates else []
        if not model.fixed_radius:
            unknowns.append("the radius")
        if model.fading_probability:
            unknowns.append("the shape")
        if not unknowns:
            return text
        blurred = "" if model.kernel == "fading" or model.fixed_radius else ", so an uncertain edge looks gradual"
        return f"{text} The effect at each distance is averaged over {listed(unknowns)}{blurred}."

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"The two shapes, with medians given each": self._shapes()} if self.model.kernel == "any" else {}
        if self.model.candidates:
            tables["The candidates, from the likeliest"] = self._candidates()
        if isinstance(self.model.timing, Onset):
            tables["The starts, from the likeliest, if there was a change"] = self._starts()
        return tables | super().tables()

    def _starts(self) -> pd.DataFrame:
        table, onset = self.fit.onsets().drop(columns="time"), self.fit.onset
        table = table.set_axis(pd.Index([onset.name(k + 1) for k in range(len(table))], name=onset.column))
        table = table.sort_values("probability", ascending=False, kind="stable").round(3)
        table = table[table.max(axis=1) >= 0.001]
        return table.rename(
            columns={"probability": "first time", "p_end": "last time", "p_inside": "in the episode"}
        ).add_prefix("probability: ")

    def _shapes(self) -> pd.DataFrame:
        draws, rows = self.fit.posterior, {}
        for fades, name in enumerate(["ends at the radius", "fades, and has halved at the radius"]):
            chosen = draws["fades"] == fades
            row: dict[str, float | str] = {"probability": round(abs(fades - self.fit.sharp_edge), 3)}
            for column in ["effect"] if self.model.fixed_radius else ["effect", "radius"]:
                row[column] = interval(draws[column][chosen]) if chosen.sum() >= _FEWEST_DRAWS else "too few draws"
            rows[name] = row
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("the effect")

    def _candidates(self) -> pd.DataFrame:
        table = self.fit.sources()[["probability", "prior", "radius", "effect"]]
        table = table.round({"probability": 3}).rename(columns={"radius": "mean radius", "effect": "mean effect"})
        table = table.set_axis(pd.Index(candidate_labels(self.model, self.locations), name="candidate"))
        return table.sort_values("probability", ascending=False, kind="stable")

    def exposes(self) -> str:
        if self.model.sources is None:
            return "Its figure marks each observation's distance from the source."
        named = ", and the candidates are named" if self.model.candidates and self.model.sources.names else ""
        return f"Its maps have a dot for each observation{named}."

    def aliases(self) -> dict[str, str]:
        """A candidate's name may be an address."""
        called, count = self.fit.candidate_called, len(self.model.distances) * self.model.candidates
        return {called(k): called(k, by_name=False) for k in range(count)}

    def revealing(self) -> list[float]:
        return [self.model.distances.min(), self.model.distances.max(), self.model.distance_scale]

    def facts(self) -> dict[str, str]:
        sources, facts = self.model.sources, {}
        if isinstance(onset := self.model.timing, Onset):
            facts["Times"] = f"{len(onset.times):,} in {onset.column}, from {onset.name(0)} to {onset.name(-1)}"
        if sources is None:
            return facts
        kind = "point" if sources.are_points else "shape"
        return facts | {"Candidates" if self.model.candidates else "Source": counted(len(sources), kind)}


ABOUT = AboutSpillover
