"""Where a fit's rows lie in relation to its sources."""

from dataclasses import dataclass

import numpy as np

from .._types import Array


@dataclass(frozen=True)
class Exposure:
    """Pairs of a location and a source.

    Attributes:
        relative: each pair's distance over the posterior median of its radius.
        home, weight: each pair's location, and how much it counts.
        location: each row's location.
        sign: of the effect, or its relative size in each row.
        sharp: whether the model takes the effect to end at an edge.
    """

    relative: Array
    home: Array
    weight: Array | float
    location: Array
    sign: Array | float
    sharp: bool

    @classmethod
    def of_rows(cls, distance: Array, radius: Array | float, effect: Array, sharp: bool) -> "Exposure":
        """With one source, and draws of its effect."""
        rows = np.arange(len(distance))
        return cls(distance / np.maximum(radius, 1e-100), rows, 1.0, rows, np.copysign(1, effect.mean()), sharp)

    def total(self, kernel: Array) -> Array:
        """For each row, the sum of a value over its pairs."""
        return np.bincount(self.home, self.weight * kernel, self.location.max() + 1)[self.location]
