"""Directional in a report."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...core.source_about import AboutSource
from ...plotting.style import Figure

if TYPE_CHECKING:
    from .fit import DirectionalFit
    from .model import Directional


class AboutDirectional(AboutSource):
    fit: DirectionalFit
    model: Directional
    question = "How far does the source's effect reach in each direction?"
    citation = "Song and Warren (2022). Journal of Agricultural, Biological and Environmental Statistics 27:46–62."
    finding = "the source's effect"
    meanings = AboutSource.meanings | {
        "effect": "The source's effect, on the scale of the link, before the kernel scales it.",
        "base_radius": "The typical radius, around which the directions vary.",
        "radius_var": "The variance of the log radius between directions.",
        "radius_decay": "The larger it is, the more quickly the radius changes with direction.",
    }

    def words(self) -> str:
        model = self.model
        remainder = model.remainder and model.kernel != "spherical"
        return (
            "We fitted the directionally varying change-point model of Song and Warren (2022), in which a source has "
            f"an effect, with the {model.kernel} kernel, up to a radius that depends on the direction. The log radius "
            f"was a Gaussian process on the circle with exponential correlation, approximated at {len(model.knots)} "
            f"knots{', with the variation between knots integrated out' if remainder else ''}. "
            f"{self.background()}"
        )

    def figure(self) -> Figure:
        return self.fit.plot("boundary", locations=self.locations)

    def caption(self) -> str:
        return (
            "The figure takes for granted that there is an effect. Angles run counterclockwise from east. Beyond the "
            "data, a radius is only an extrapolation."
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        table = self.fit.radii(np.arange(0.0, 360, 45))
        names = ["east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east"]
        columns = ["median", "lower", "upper"]
        if self.locations:
            columns.append("farthest")
        table = table[columns].set_axis(names).rename(columns={"farthest": "farthest observation"})
        return {"The radius by direction": table} | super().tables()

    def exposes(self) -> str:
        return "Its map has a dot for each observation."

    def revealing(self) -> list[float]:
        return [self.model.distance.max()]


ABOUT = AboutDirectional
