"""A model's term as three methods of the model: `term`, `new_term` and `draw_term`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._types import Array, Draws
from .base import Rows, Simulated, Term

if TYPE_CHECKING:
    from ..regression import Regression


class ByMethods(Term):
    """For an outside model that gives those in place of a `Term`. They stand for all but the offset and X beta."""

    name = "term"
    summed_out = True

    def __init__(self, model: Regression[Any]) -> None:
        self.model = model

    def values(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        if rows.new:
            return self.model.new_term(draws, rows.table, rng)
        first = int(rows.positions.min())
        return self.model.term(draws, slice(first, int(rows.positions.max()) + 1), rng)[:, rows.positions - first]

    def simulate(self, values: dict[str, Any], rows: Rows, rng: np.random.Generator) -> Simulated:
        return self.model.draw_term(values, rng)
