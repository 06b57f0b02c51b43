"""Spillover with no field, or with one that NUTS samples: exactly, through knots or by nearest neighbours."""

from typing import Any

import numpy as np

from ..._types import StanData
from ...core.guide import NO_GUIDE, Guide, find_guide
from ...core.starts import Starts
from ...core.terms.field import at_knots
from ...engines.embedded import can_search
from ...numerics.fields import NO_FIELD, Field
from ...numerics.neighbours import NeighbourField


class Sampled:
    """How a Spillover `model` is fitted: its program, data and starts."""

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
            find_guide(program, [start], "knot_x", ["spatial_var", "scaled_decay"], factor, at_knots)[0]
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
