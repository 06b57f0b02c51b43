"""The difference near a source that is there at all times, beside an effect that is there only at some."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._types import Array, Draws
from ..parameters import Parameter
from .base import Rows, Simulated, SourceTerm, Term


class Near(Term):
    """It has the effect's shape, radius and default prior."""

    name = "near"

    def __init__(self, effect: SourceTerm) -> None:
        self.effect = effect

    def of(self, model: Any) -> Near:
        return Near(self.effect.of(model))

    def parameters(self) -> list[Parameter]:
        return [replace(self.effect.parameters()[0], name=self.name)]

    def values(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        return self.effect.untimed(draws | {"effect": draws["near"]}, rows, rng)

    def simulate(self, values: dict[str, Any], rows: Rows, rng: np.random.Generator) -> Simulated:
        """The effect's own simulation includes it, since they share what is drawn."""
        return np.zeros(len(rows)), {}
