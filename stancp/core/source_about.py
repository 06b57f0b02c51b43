"""A study's background in a report."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..plotting.style import Figure
from ..report.about import About, Answer
from ..report.text import counted, listed
from . import source_answers
from .timing import After, Onset

if TYPE_CHECKING:
    from .source_model import SourceModel
    from .sources import SourceFit

_STRATA = {
    "bernoulli": "The {count} matched sets ({name}), of one case each, were analysed by the conditional likelihood.",
    "poisson": "The {count} strata ({name}) were analysed by the conditional likelihood, given each one's total count.",
    "gaussian": "Each of the {count} strata ({name}) had its own mean, with a flat prior.",
}


class AboutSource(About):
    fit: SourceFit[Any]
    model: SourceModel[Any]
    near_to = "the source"
    meanings = {
        "near": "The difference between near and far that is there at all times, on the effect's scale.",
        "group_var": "The variance between the groups' effects, on the scale of the link.",
        "spatial_var": "The variance of the spatial pattern that the model's other terms leave in the outcome.",
        "spatial_decay": "That pattern's correlation ends at a distance of 1 / spatial_decay.",
    }

    def __init__(self, fit: SourceFit[Any], locations: bool) -> None:
        super().__init__(fit, locations)
        if self.model.timing:
            self.finding = f"the change near {fit.near_what}"
            if self.model.has_near:
                self.finding += ", but with the lasting difference and the radius"

    def timing(self) -> str:
        """Further sentences for a methods section, on any before and after."""
        model, timing = self.model, self.model.timing
        if isinstance(timing, After):
            text = (
                f" The design was a difference in differences: the effect applied only after a known start (where "
                f"{timing.column} was 1), beside a change at that time that all places shared."
            )
        elif isinstance(timing, Onset):
            size = len(timing.times)
            span = "from an unknown start onwards, which was equally likely a priori to be any time but the first"
            if timing.longest:
                span = (
                    f"during an unknown episode, with all runs of at most {counted(timing.longest, 'time')} that start "
                    "after the first equally likely a priori"
                )
            text = (
                f" There were {size:,} times ({timing.column}), and the effect applied only {span}. Only the formula "
                "allowed for changes that all places shared."
            )
        else:
            return ""
        if model.has_near:
            return f"{text} A term of the same shape and radius (near) allowed for a difference at all times."
        return f"{text} The formula absorbed any lasting difference between near and far places."

    def figures(self) -> list[tuple[Figure, str]]:
        if not self.model.timing:
            return super().figures()
        caption = (
            f"Near rows are within the median radius of {self.near_to}. The dots are the data, with 95% intervals, and "
            "the lines are what the fit expects of the same rows. The finding is a change in the gap between near and "
            f"far, on the scale of the {self.model.likelihood.scale}, and not the gap itself."
        )
        if not self.locations:
            caption += " A dot of fewer than 5 rows is left out."
        return [(self.fit.plot("time", locations=self.locations), caption), *super().figures()]

    def answers(self) -> list[Answer]:
        return source_answers.answers(self.fit, self.locations)

    def background(self) -> str:
        """The strata, the groups and the field or its absence, as sentences for a methods section."""
        model, sentences = self.model, []
        if strata := model.design.strata:
            sentences.append(_STRATA[model.family].format(count=f"{len(strata.levels):,}", name=strata.name))
        if model.design.groups:
            groups = [f"{one.name} ({counted(len(one.levels), 'level')})" for one in model.design.groups]
            sentences.append(f"There were normal random intercepts for {listed(groups)}.")
        if "field" in model.predictor_terms:
            how = f", approximated {self.approximation()}," if self.approximation() else ""
            sentences.append(
                f"A Gaussian process with spherical correlation{how} allowed for other spatial variation in "
                "the outcome."
            )
        elif model.background:
            sentences.append("Any other spatial correlation in the outcome was ignored.")
        else:
            sentences.append("Spatial correlation in the outcome was ignored.")
        return " ".join(sentences)

    def approximation(self) -> str:
        """How the field was approximated, or nothing if it is exact."""
        assert self.model.background.field
        process = self.model.background.field.process
        if process.knots is not None:
            return f"at {len(process.knots)} knots"
        return "by nearest neighbours (Vecchia's method)" if process.size > process.neighbours + 1 else ""

    def tables(self) -> dict[str, pd.DataFrame]:
        """A level's name, such as a household's or a village's, may say where people live."""
        if not self.model.background.groups:
            return {}
        levels = self.fit.groups()
        spread = levels.groupby("group", sort=False)["median"].describe()
        spread = pd.DataFrame({
            "levels": spread["count"].astype(int), "lowest": spread["min"], "lower quartile": spread["25%"],
            "upper quartile": spread["75%"], "highest": spread["max"],
        })  # fmt: skip
        tables = {"The groups' median effects": spread}
        if self.locations:
            levels = levels.iloc[np.argsort(-levels["median"].abs().to_numpy(), kind="stable")]
            shown = levels.set_index(["group", "level"])[["rows", "median", "lower", "upper"]]
            tables["Each level's effect, from the largest"] = shown
        return tables
