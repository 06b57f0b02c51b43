"""A study's background in a report."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..report.about import About
from ..report.text import counted, listed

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
    meanings = {
        "group_var": "The variance between the groups' effects, on the scale of the link.",
        "spatial_var": "The variance of the spatial pattern that the model's other terms leave in the outcome.",
        "spatial_decay": "That pattern's correlation ends at a distance of 1 / spatial_decay.",
    }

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
