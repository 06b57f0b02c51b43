"""The field of a study's background, which is always by nearest neighbours."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ... import notices
from ..._types import Array, Draws, Init, StanData
from ...inputs import arguments
from ...inputs.space.geometry import Space
from ...inputs.space.points import distinct, match
from ...numerics.fields import EXACT_UP_TO, Field
from ...numerics.neighbours import NEIGHBOURS, NeighbourField
from .base import LatentTerm
from .field import FEWER_LOCATIONS, MOST_SAMPLED, SampledField

if TYPE_CHECKING:
    from ..regression import Regression

_NEIGHBOURS_OF_FEW = 16  # where Spillover's own field is exact


class StudyField(SampledField, LatentTerm):
    """Args:
    knots: None, a count or points. Knots that are not locations come last among the process's points.
    locate: the points of a table's rows; by default its coordinates.
    """

    summed_out = False
    process: NeighbourField

    def __init__(
        self,
        model: Regression[Any],
        space: Space,
        knots: Any,
        scale: float | None,
        locate: Callable[[pd.DataFrame], Array] | None = None,
    ) -> None:
        self._locate = locate or space.points
        points, location = distinct(self._locate(model.data))
        arguments.limit("locations", len(points), MOST_SAMPLED, FEWER_LOCATIONS)
        plain, carriers = Field("spherical", space, points, knots, scale), None
        if knots is not None and not plain.exact:
            points = distinct(np.vstack([points, plain.knots]))[0]
            carriers = match(plain.knots, points)
        neighbours = min(len(points) - 1, _NEIGHBOURS_OF_FEW if len(points) <= EXACT_UP_TO else NEIGHBOURS)
        process = NeighbourField(space, points, plain.scale, max(neighbours, 2), carriers)
        super().__init__(model, space, process, location)
        notices.repeat(process.note(takes_knots=False))

    def locate(self, table: pd.DataFrame) -> Array:
        return self._locate(table)

    def _at_knots(self, draws: Draws) -> Array:
        """Any `knot_field` is that of Buffers' radius."""
        return draws["field"]

    @property
    def memberships(self) -> list[Array]:
        return [self.location]

    def place_data(self, pseudo: Array) -> StanData:
        """Its part of stan/data/background.stan, with a row of `field_pseudo` for each point."""
        data = self.process.graph_data()
        shared = ("place", "position", "B", "neighbour", "V", "wave_size", "T", "log_decay_grid")
        return {name: data[name] for name in shared} | {
            "U": self.process.size,
            "row_place": data["place"][self.location],
            "spatial_scale": self.process.scale,
            "field_pseudo": pseudo[np.argsort(data["place"])],
        }

    def start(self, rng: np.random.Generator) -> Init:
        """`start_at` gives it."""
        return {}

    def start_at(self, typical: Draws, rng: np.random.Generator) -> Init:
        params = self.model.params
        return {
            "spatial_var": [params.near("spatial_var", typical["spatial_var"][0], rng)],
            "scaled_spatial_decay": [
                params.near("spatial_decay", typical["spatial_decay"][0] * self.process.scale, rng)
            ],
            "place_x": rng.normal(0, 0.8, self.process.size),
        }

    def changes(self, draws: Draws) -> tuple[Array, Array]:
        points, weight = self.alternatives(draws)
        return points - draws["field"][..., None], weight
