"""The results of Spillover."""

from typing import Any

import numpy as np
import pandas as pd

from ..inputs import arguments
from ..models.draws import chunks, count
from ..models.spillover import Spillover
from .fit import Fit
from .tables import describe_parts, with_columns_first


class SpilloverFit(Fit[Spillover]):
    figures = ("effect",)
    _latent = "field"

    def effect_curve(self, distances: Any = None, prob: float = 0.95) -> pd.DataFrame:
        """The effect on the predictor at each distance, and `p_inside`, the probability that it reaches there."""
        if distances is None:
            distances = np.linspace(0, max(self.model.distance.max(), self.model._radius.bounds[1]), 201)
        at = arguments.finite("distances", distances, 0)
        parts = (self.model._effect(self._draws, at[part]) for part in chunks(len(at), count(self._draws)))
        radius = np.sort(self._draws["radius"])
        table = describe_parts(parts, prob).assign(p_inside=1 - np.searchsorted(radius, at) / len(radius))
        return with_columns_first(table, distance=at)

    def tables(self, prob: float = 0.95) -> dict[str, pd.DataFrame]:
        return super().tables(prob) | {"effect_curve": self.effect_curve(prob=prob)}

    def _answer(self) -> str:
        reach = self._estimate("radius", self.model._distance_unit)
        return (
            f"The effect reaches {reach} from the source, and is positive with "
            f"probability {self.probability('effect > 0'):.2f}."
        )
