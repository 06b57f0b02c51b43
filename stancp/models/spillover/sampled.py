"""Spillover with no field, or with one that NUTS samples: exactly, through knots or by nearest neighbours."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._types import Array, Init, StanData
from ...core import regression_starts
from ...core.starts import Starts
from ...core.terms.field import SampledField, at_knots
from ...engines.embedded import Density, can_search
from ...numerics.fields import EXACT_UP_TO, NO_FIELD, Field
from ...numerics.neighbours import NeighbourField
from ...samplers.metric import by_name, tune
from ...samplers.preconditioner import NO_PRECONDITIONER, PINNED, Preconditioner, find_preconditioner

if TYPE_CHECKING:
    from .model import Spillover

_PINNED_WITH_A_PILOT = 2.0  # the data's weaker holds on the field are then all that keeps the steps short
_FREER_DECAY = 1.3  # times the pilot's sd, which is nearer to the decay's sd given the field than to its whole one


class Sampled:
    """How a Spillover `model` is fitted: its program, data and starts."""

    def __init__(self, model: Spillover, field: Field | NeighbourField | None) -> None:
        self.model, self.field = model, field
        # A small exact field gets a dense metric, which one pilot run tunes for all the chains.
        self.has_a_pilot = isinstance(field, Field) and field.exact and field.size <= EXACT_UP_TO and can_search()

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

        held, pinned = ["spatial_var", "scaled_decay"], _PINNED_WITH_A_PILOT if self.has_a_pilot else PINNED
        return self.data_for(find_preconditioner(program, [start], "knot_x", held, factor, at_knots, pinned=pinned)[0])

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        inits = [self.model.start(rng) for _ in range(chains)]
        if self.has_a_pilot:
            return Starts(inits, self._piloted_metric(inits[0]))
        if self.field:
            return Starts(inits)
        # stanli wants even a parameter of size 0 to have a start.
        values = ["knot_x", "remainder_z"] if self.program == "spillover" else ["field_x"]
        no_field: Init = {name: [] for name in ["spatial_var", "scaled_decay", *values]}
        return self.model.with_modes(Starts([init | no_field for init in inits]))

    def _piloted_metric(self, start: Init) -> Array:
        model, density = self.model, self.model.density()
        rough = by_name(model.stan_code(), start, {"spatial_var": 0.3, "noise_var": 2 / len(model.y)})
        wider = np.where(np.array(density.names) == "scaled_decay", _FREER_DECAY, 1)
        return np.asarray(tune(density, start, np.diag(rough)).inv_metric * np.outer(wider, wider))
