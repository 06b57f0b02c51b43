"""Spillover's search over the radii, for the blocks that its programs sum over."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._types import Array
from ...core.radius import Radius
from ...core.timing import Onset
from ...numerics.blocks import MOST_BLOCKS, Blocks, find_blocks, interval_edges
from ...numerics.fields import Field
from ...numerics.laplace import Laplace
from ...numerics.neighbours import NeighbourField
from .window_search import WindowSearch

if TYPE_CHECKING:
    from .model import Spillover


class Search:
    def __init__(self, model: Spillover) -> None:
        self.model = model

    def survey(self, distance: Array, radius: Radius, most: int = MOST_BLOCKS, refinements: int = 80) -> Blocks:
        """The blocks of radii around one source."""
        model = self.model
        shape, size = model.shape(distance), len(model.problem.prior_mean)

        def exposure_at(radius: float) -> Array:
            return np.asarray(shape * (distance <= radius))[:, None]

        def fit_at(radius: float, near: Laplace | None) -> Laplace:
            if isinstance(model.timing, Onset):
                return WindowSearch(model, model.timing, exposure_at(radius), near).fit(6 if most > 1 else 2)
            design = np.column_stack([model.X, model.timed(exposure_at(radius)), self._field_basis])
            if model.background:
                return model.background.solver.solve(design, near)
            return model.problem.solve(design, near, 2 / model.residual_var)

        edges = interval_edges(distance, radius.bounds)
        barrier = model.background.barrier(lambda radius: model.timed(exposure_at(radius)))
        return find_blocks(edges, radius.mass(edges[:-1], edges[1:]), fit_at, size, most, refinements, barrier)

    @cached_property
    def _field_basis(self) -> Array:
        model = self.model
        if model.is_study or not (self.on_knots and model.field):
            return np.empty((len(model.y), 0))
        basis = self.on_knots.basis(2 / model.field.scale, 20)[model.location]
        return np.asarray(basis - basis.mean(axis=0))

    @cached_property
    def on_knots(self) -> Field | None:
        model = self.model
        field = model.field
        return (
            Field("spherical", field.space, field.points, None, field.scale)
            if isinstance(field, NeighbourField)
            else field
        )
