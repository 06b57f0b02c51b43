"""A Gaussian process over the rows' locations, with spherical correlation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._types import Array, Draws, Init, StanData
from ...inputs.space.geometry import Space
from ...inputs.space.points import distinct, match
from ...numerics.fields import EXACT_UP_TO, Field
from ...numerics.latent import lattice
from ...numerics.neighbours import NeighbourField
from ...priors import Gamma, InverseGamma, quantile
from ..parameters import Parameter
from .base import LinearTerm, Matrix, Rows, Simulated, Term, indicators

if TYPE_CHECKING:
    from ..regression import Regression

MOST_SAMPLED = 10_000  # locations
FEWER_LOCATIONS = "Round the coordinates, so that near rows share a location, or use spatial=False."


class FieldTerm(Term):
    """The prior of a field, whether it is sampled or integrated out.

    Attributes:
        process: its correlations, exact or approximated.
        location: each row's place among the process's points.
    """

    name = "field"
    summed_out = True

    def __init__(self, model: Regression[Any], space: Space, process: Field | NeighbourField, location: Array) -> None:
        self.model, self.space, self.process, self.location = model, space, process, location

    def parameters(self) -> list[Parameter]:
        variance, decay = InverseGamma(3, 2), Gamma(1, 1)
        if self.model.auto:
            # More locations can show a shorter range, so the prior allows for it.
            many = max((self.location.max() + 1) / EXACT_UP_TO, 1)
            variance, decay = InverseGamma(2, 0.3 * self.model.residual_var), Gamma(2, 0.5 / np.sqrt(many))
        return [Parameter("spatial_var", variance), Parameter("spatial_decay", decay, unit=1 / self.process.scale)]

    def span_decays(self) -> None:
        """Once the priors are known, lay the grid of decays of a field by nearest neighbours."""
        if isinstance(self.process, NeighbourField):
            self.process.span(*quantile(self.model.params.priors["spatial_decay"], np.array([1e-3, 1 - 1e-6])))

    def stan_data(self) -> StanData:
        return self.model.params.for_stan("spatial_var", "spatial_decay")

    def simulate(self, values: dict[str, Any], rows: Rows, rng: np.random.Generator) -> Simulated:
        unit = self.process.sample(values["spatial_decay"], rng)[0, self.location[rows.positions]]
        field = np.sqrt(values["spatial_var"]) * unit
        return field, {"true_field": field}


class SampledField(FieldTerm, LinearTerm):
    """A field whose values are among the program's outputs. Each new location is kriged on its own."""

    def start(self, rng: np.random.Generator) -> Init:
        params, process = self.model.params, self.process
        start: Init = {
            "spatial_var": [params.near("spatial_var", 0.5 * self.model.residual_var, rng)],
            "scaled_decay": [params.near("spatial_decay", 1.5, rng)],
        }
        if isinstance(process, NeighbourField):
            return start | {"field_x": rng.normal(0, 0.3, process.size)}
        remainders = 0 if process.exact else len(process.points)
        return start | {"knot_x": rng.normal(0, 0.3, process.size), "remainder_z": rng.normal(0, 0.3, remainders)}

    def locate(self, table: pd.DataFrame) -> Array:
        return self.space.points(table)

    def _at_knots(self, draws: Draws) -> Array:
        return at_knots(draws)

    def values(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        if not rows.new:
            return draws["field"][:, self.location[rows.positions]]
        points, location = distinct(self.locate(rows.table))
        known, sd = match(points, self.process.points), np.sqrt(draws["spatial_var"])[:, None]
        field = draws["field"][:, known]
        if np.any(known < 0):
            mean, variance = self.process.krige(draws["spatial_decay"], self._at_knots(draws) / sd, points[known < 0])
            field[:, known < 0] = sd * rng.normal(mean, np.sqrt(variance))
        return field[:, location]

    def alternatives(self, draws: Draws) -> tuple[Array, Array]:
        """Values that the field might have at each location given the others, and their log weights."""
        sd = np.sqrt(draws["spatial_var"])[:, None]
        mean, variance = self.process.given_the_rest(
            draws["spatial_decay"], self._at_knots(draws) / sd, draws["field"] / sd, np.zeros(len(sd))
        )
        return lattice(draws["field"], sd * mean, sd * np.sqrt(variance))

    def design(self) -> Matrix:
        """The coefficients are the values at any knots, and then at the locations."""
        knots = self.process.size if isinstance(self.process, Field) and not self.process.exact else 0
        return indicators(knots + self.location, knots + len(self.process.points))

    def whitener(self, draw: Draws) -> Matrix:
        return self.process.whitener(draw["spatial_decay"][0]) / np.sqrt(draw["spatial_var"][0])

    def whitened(self, draw: Draws) -> tuple[Array, Matrix]:
        whitener = self.whitener(draw)
        at_knots = self._at_knots(draw)[0, : whitener.shape[1] - len(self.process.points)]
        return whitener @ np.r_[at_knots, draw["field"][0]], whitener


def at_knots(draws: Draws) -> Array:
    """The field at the knots or, with none, at the locations."""
    return draws.get("knot_field", draws["field"])
