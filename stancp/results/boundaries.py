"""The results of Boundaries."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..inputs import arguments
from ..models.boundaries import Boundaries
from ..models.draws import chunks, count
from .fit import Fit
from .tables import describe, describe_parts, with_columns_first


class BoundariesFit(Fit[Boundaries]):
    figures = ("boundaries",)
    _latent = "area_effect"

    def _edge_parts(self) -> list[Array]:
        return [self.model.edges[part].T for part in chunks(len(self.model.edges), count(self._draws))]

    @cached_property
    def _probability(self) -> Array:
        stick = self._draws["allocation"]
        return np.concatenate([np.mean(stick[:, a] != stick[:, b], axis=0) for a, b in self._edge_parts()])

    def boundaries(self, prob: float = 0.95, fdr: float | None = None) -> pd.DataFrame:
        """A row for each pair of neighbours: the probability of a boundary, and the jump in effect from a to b.

        With `fdr`, only the longest list of the most probable boundaries whose expected share of false
        ones is at most that.
        """
        effect, (a, b) = self._draws["area_effect"], self.model.ids[self.model.edges].T
        jumps = describe_parts((effect[:, j] - effect[:, i] for i, j in self._edge_parts()), prob)
        table = with_columns_first(jumps, a=a, b=b, probability=self._probability)
        if fdr is None:
            return table
        ranked = table.sort_values("probability", ascending=False, kind="stable")
        return ranked[(1 - ranked["probability"]).expanding().mean() <= arguments.fraction("fdr", fdr)]

    def effects(self, prob: float = 0.95) -> pd.DataFrame:
        """Each area's effect on the predictor."""
        return with_columns_first(describe(self._draws["area_effect"], prob), area=self.model.ids)

    def diagnostics(self) -> dict[str, Any]:
        """As for any Fit, with `leftover_mass`: the share of stick mass that truncation leaves over."""
        return super().diagnostics() | {"leftover_mass": float(self._draws["leftover"].mean())}

    def tables(self, prob: float = 0.95) -> dict[str, pd.DataFrame]:
        return super().tables(prob) | {"boundaries": self.boundaries(prob), "effects": self.effects(prob)}

    def _answer(self) -> str:
        return (
            f"The {len(self._probability)} pairs of neighbours have boundary probabilities from "
            f"{self._probability.min():.2f} to {self._probability.max():.2f}, and {len(self.boundaries(fdr=0.05))} are "
            f"boundaries at a false discovery rate of 5%. Truncation leaves {self._draws['leftover'].mean():.1%} "
            "of the stick mass over."
        )
