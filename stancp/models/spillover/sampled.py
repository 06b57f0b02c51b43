"""Spillover with no field, or with one that NUTS samples: exactly, through knots or by nearest neighbours."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._types import Init, StanData
from ...core import regression_starts
from ...core.starts import Starts
from ...core.terms.field import SampledField, at_knots
from ...engines.embedded import Density, can_search
from ...numerics.fields import NO_FIELD, Field
from ...numerics.neighbours import NeighbourField
from ...samplers.preconditioner import NO_PRECONDITIONER, Preconditioner, find_preconditioner

if TYPE_CHECKING:
    from .model import Spillover


class Sampled:
    """How a Spillover `model` is fitted: its program, data and starts."""

    def __init__(self, model: Spillover, field: Field | NeighbourField | None) -> None:
        self.model, self.field = model, field

    @property
    def program(self) -> str:
        return "spillover_neighbours" if isinstance(self.field, NeighbourField) else "spillover"

    def data_for(self, preconditioner: Preconditioner) -> StanData:
        model, field = self.model, self.field
        data = model.source_data() | model.blocks.stan_data()
        if isinstance(field, NeighbourField):
            return data | self.neighbour_data(field)
        on_knots = field.stan_data() | {"M": len(field.points), "location": model.location + 1} if field else {}
        return data | NO_FIELD | {"M": 0, "location": []} | on_knots | preconditioner.stan_data()

    def neighbour_data(self, field: NeighbourField) -> StanData:
        """For partial centring: what each location's rows say of the field there, as if locations were independent."""
        model, fit = self.model, self.model.blocks.best
        beta = fit.mean[: len(model.terms)] - model.intercept * model.likelihood.gap(fit.nuisance)
        eta = model.offset + model.X @ beta
        mode, prior_precision = np.zeros(field.size), 1 / model.residual_var
        for _ in range(20):  # Newton's method
            by_row = model.likelihood.slope_and_curvature(
                model.y, eta + mode[model.location], model.trials, fit.nuisance
            )
            slope, precision = (np.bincount(model.location, part) for part in by_row)
            mode += np.clip(
                (slope - prior_precision * mode) / (precision + prior_precision), -model.spread, model.spread
            )
        unshrunk = mode * (1 + prior_precision / (precision + 1e-9))
        return field.stan_data(unshrunk, precision) | {"location": model.location + 1}

    def build_data(self) -> StanData:
        if not (isinstance(self.field, Field) and can_search()):
            return self.data_for(NO_PRECONDITIONER)
        model, rng = self.model, np.random.default_rng(0)
        assert model.space
        # This field may be on knots where the model's own is not, so it draws its own start.
        field_term = SampledField(model, model.space, self.field, model.location)
        others = [term for term in model.predictor_terms.values() if term.name != field_term.name]
        start = regression_starts.start(model, rng)
        for term in [field_term, *others]:
            start |= term.start(rng)
        factor = np.sqrt(start["spatial_var"][0]) * self.field.factor(start["scaled_decay"][0] / self.field.scale)

        def program(preconditioner: Preconditioner) -> Density:
            return model.density(self.data_for(preconditioner), name="spillover")

        return self.data_for(
            find_preconditioner(program, [start], "knot_x", ["spatial_var", "scaled_decay"], factor, at_knots)[0]
        )

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        inits = [self.model.start(rng) for _ in range(chains)]
        if self.field:
            return Starts(inits)
        # stanli wants even a parameter of size 0 to have a start.
        values = ["knot_x", "remainder_z"] if self.program == "spillover" else ["field_x"]
        no_field: Init = {name: [] for name in ["spatial_var", "scaled_decay", *values]}
        return self.model.with_modes(Starts([init | no_field for init in inits]))
