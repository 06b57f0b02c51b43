"""The results of Buffers."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from .._types import Array
from ..models.buffers import Buffers
from ..models.draws import chunks, count
from .fit import Fit
from .tables import describe_parts, number, with_columns_first


class BuffersFit(Fit[Buffers]):
    """Its tables have a row for each location, in order of first appearance."""

    figures = ("radius",)
    _latent = "radius"

    @property
    def exposure_scale(self) -> float:
        """Multiply an effect by this to get it per sd of the count, as the priors are stated."""
        return self.model.exposure_scale

    def _by_location(self, values: Callable[[Array], Array], prob: float) -> pd.DataFrame:
        sites, space, size = self.model._sites, self.model.space, count(self._draws)
        parts = (np.arange(len(sites))[part] for part in chunks(len(sites), size))
        table = describe_parts((np.broadcast_to(values(part), (size, len(part))) for part in parts), prob)
        columns = {} if sites.ids is None else {"location": sites.ids}
        if space and sites.points is not None:
            names = space.columns if len(space.columns) == 2 else ["x", "y"]
            columns |= dict(zip(names, sites.points.T, strict=True))
        return with_columns_first(table, **columns)

    def radii(self, prob: float = 0.95) -> pd.DataFrame:
        """Each location's radius."""
        return self._by_location(lambda part: self.model._radii(self._draws, part), prob)

    def effects(self, prob: float = 0.95) -> pd.DataFrame:
        """Each location's effect on the predictor, per unit of exposure."""
        return self._by_location(lambda part: self._draws["effect"] @ self.model._Z[part].T, prob)

    def exposures(self, prob: float = 0.95) -> pd.DataFrame:
        """Each location's exposure."""
        return self._by_location(lambda part: self.model._exposures(self._draws, part), prob)

    def tables(self, prob: float = 0.95) -> dict[str, pd.DataFrame]:
        own = {"radii": self.radii(prob), "effects": self.effects(prob), "exposures": self.exposures(prob)}
        return super().tables(prob) | own

    def _answer(self) -> str:
        model, unit = self.model, self.model._distance_unit
        if model.kind == "single":
            radius = f"The radius is {self._estimate('radius', unit)}."
        elif model.kind == "fixed":
            radius = f"The radius is fixed at {number(model._bounds[1])} {unit}".strip() + "."
        else:
            low, high = (number(value) for value in self.radii()["median"].agg(["min", "max"]))
            radius = f"Median radii run from {low} to {high} {unit}".strip() + "."
        if model._effect_formula.terms != ["Intercept"]:
            return radius + " effects() gives each location's effect."
        return f"{radius} A unit of exposure changes the predictor by {self._estimate('effect[Intercept]')}."
