"""Spillover with no field, or with one that NUTS samples: exactly, through knots or by nearest neighbours."""

from typing import Any

import numpy as np

from ..._types import Array, Draws, StanData
from ...core.guide import NO_GUIDE, Guide, find_guide
from ...core.starts import Starts
from ...engines.embedded import can_search
from ...inputs.space.points import distinct, match
from ...numerics.draws import in_parts
from ...numerics.fields import NO_FIELD, Field
from ...numerics.latent import LATTICE, group_sums, held_out, lattice
from ...numerics.neighbours import NeighbourField


class Sampled:
    """How a Spillover `model` is fitted: its program, data and starts, and its field in the draws."""

    def __init__(self, model: Any, field: Field | NeighbourField | None) -> None:
        self.model, self.field = model, field

    @property
    def program(self) -> str:
        return "spillover_neighbours" if isinstance(self.field, NeighbourField) else "spillover"

    def data_for(self, guide: Guide) -> StanData:
        model, field = self.model, self.field
        data = model.source_data() | model.blocks.stan_data()
        if isinstance(field, NeighbourField):
            return data | self.neighbour_data(field)
        own = field.stan_data() | {"M": len(field.points), "location": model.location + 1} if field else {}
        return data | NO_FIELD | {"M": 0, "location": []} | own | guide.stan_data()

    def neighbour_data(self, field: NeighbourField) -> StanData:
        """With hints from each location's own rows, as if the field were independent between locations."""
        model, hint = self.model, np.zeros(field.size)
        fit, slack = model.blocks.best, 1 / model.residual_var
        eta = model.offset + model.X @ (
            fit.mean[: len(model.terms)] - model.intercept * model.likelihood.gap(fit.nuisance)
        )
        for _ in range(20):
            parts = model.likelihood.slope_and_curvature(
                model.y, eta + hint[model.location], model.trials, fit.nuisance
            )
            slope, precision = (np.bincount(model.location, part) for part in parts)
            hint += np.clip((slope - slack * hint) / (precision + slack), -model.spread, model.spread)
        return field.stan_data(hint * (1 + slack / (precision + 1e-9)), precision) | {"location": model.location + 1}

    def build_data(self) -> StanData:
        if not (isinstance(self.field, Field) and can_search()):
            return self.data_for(NO_GUIDE)
        start = self.starts(1, np.random.default_rng(0)).inits[0]
        factor = np.sqrt(start["spatial_var"][0]) * self.field.factor(start["scaled_decay"][0] / self.field.scale)

        def program(guide: Guide) -> Any:
            return self.model.density(self.data_for(guide), name="spillover")

        return self.data_for(
            find_guide(program, [start], "knot_x", ["spatial_var", "scaled_decay"], factor, _carried)[0]
        )

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        model, field = self.model, self.field
        inits, size = [model.start(rng) for _ in range(chains)], field.size if field else 0
        for init in inits:
            init["spatial_var"] = [model.params.near("spatial_var", 0.5 * model.residual_var, rng)] if field else []
            init["scaled_decay"] = [model.params.near("spatial_decay", 1.5, rng)] if field else []
            if self.program != "spillover":
                init["field_x"] = rng.normal(0, 0.3, size)
                continue
            init["knot_x"] = rng.normal(0, 0.3, size)
            init["remainder_z"] = rng.normal(0, 0.3, len(field.points) if field and not field.exact else 0)
        return Starts(inits) if field else model.with_modes(Starts(inits))

    def field_at(self, draws: Draws, rows: slice, rng: np.random.Generator) -> Array:
        return draws["field"][:, self.model.location[rows]]

    def new_field(self, draws: Draws, points: Array, rng: np.random.Generator) -> Array:
        assert self.field
        points, location = distinct(points)
        known, sd = match(points, self.field.points), np.sqrt(draws["spatial_var"])[:, None]
        field = draws["field"][:, known]
        if np.any(known < 0):
            mean, variance = self.field.krige(draws["spatial_decay"], _carried(draws) / sd, points[known < 0])
            field[:, known < 0] = sd * rng.normal(mean, np.sqrt(variance))
        return field[:, location]

    def log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        return in_parts(self._held_out, draws, len(self.model.y) * (2 * LATTICE if self.field else 2))

    def _field_lattice(self, draws: Draws) -> tuple[Array, Array]:
        """Values that the field might have at each location given the others, and their log weights."""
        assert self.field
        sd = np.sqrt(draws["spatial_var"])[:, None]
        unit = draws["field"] / sd
        mean, variance = self.field.given_the_rest(
            draws["spatial_decay"], _carried(draws) / sd, unit, np.zeros(len(sd))
        )
        return lattice(draws["field"], sd * mean, sd * np.sqrt(variance))

    def given_the_radius(self, draws: Draws) -> Array:
        """Each row's log density given the others, with only the field summed out."""
        model, effect = self.model, self.model.effect_on(draws, self.model.distances)[..., None]
        if not self.field:
            return np.asarray(model.row_density(draws, effect)[..., 0])
        points, weight = self._field_lattice(draws)
        return held_out(weight, model.row_density(draws, effect + points[:, model.location]), model.location)

    def _held_out(self, draws: Draws) -> Array:
        """Sums out whether the row's location is inside, and the field's value there."""
        model, location = self.model, self.model.location
        rings, ring = np.unique(model.distance, return_inverse=True)
        home = ring[np.unique(location, return_index=True)[1]]
        if self.field and np.any(home[location] != ring):  # rows at one location differ in distance
            return self.given_the_radius(draws)
        sides = (draws["effect"][:, None] * model.shape(model.distance))[..., None] * [0, 1]
        density = np.maximum(
            model.row_density(draws, sides + (draws["field"][:, location, None] if self.field else 0)), -1e9
        )
        gain = density[..., 1] - density[..., 0]
        # State c has the first c rings inside. A ring is inside in the later states, outside in the earlier.
        prior = model.radius.mass(np.r_[0, rings], np.r_[rings, np.inf])
        with np.errstate(divide="ignore"):
            states = np.log(prior) + np.pad(np.cumsum(group_sums(gain, ring), axis=1), ((0, 0), (1, 0)))
        outside = np.logaddexp.accumulate(states, axis=1)[:, :-1]
        inside = np.logaddexp.accumulate(states[:, ::-1], axis=1)[:, -2::-1]
        if not self.field:
            return held_out(np.stack([outside, inside - group_sums(gain, ring)], axis=2), density, ring)

        points, weight = self._field_lattice(draws)
        side_prior = np.stack([outside[:, home], inside[:, home] - group_sums(gain, location)], axis=2)
        term = (sides[..., None] + points[:, location, None, :]).reshape(*gain.shape, -1)
        joint_prior = (side_prior[..., None] + weight[:, :, None, :]).reshape(*weight.shape[:2], -1)
        return held_out(joint_prior, model.row_density(draws, term), location)


def _carried(draws: Draws) -> Array:
    """The field at the knots or, with none, at the locations."""
    return draws.get("knot_field", draws["field"])
