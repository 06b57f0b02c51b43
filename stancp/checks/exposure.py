"""Where a fit's rows lie in relation to its sources."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._types import Array

Kernel = Literal["step", "cut off", "fading"]


@dataclass(frozen=True)
class Exposure:
    """Pairs of a location and a source.

    Attributes:
        relative: each pair's distance over the posterior median of its radius.
        home, weight: each pair's location, and how much it counts.
        location: each row's location.
        sign: of the effect, or its relative size in each row.
        kernel: the fitted effect is a "step", is "cut off" at an edge but falls before it, or is "fading".
        circular: if the radius varies around one source, the distances over its typical value.
        expected: if a row's own outcome helps to put it inside, its mean effect before that is seen.
    """

    relative: Array
    home: Array
    weight: Array | float
    location: Array
    sign: Array | float
    kernel: Kernel
    circular: Array | None = None
    expected: Array | None = None

    @classmethod
    def of_rows(cls, distance: Array, radius: Array | float, effect: Array, kernel: Kernel) -> "Exposure":
        """With one source, and draws of its effect."""
        rows = np.arange(len(distance))
        return cls(distance / np.maximum(radius, 1e-100), rows, 1.0, rows, np.copysign(1, effect.mean()), kernel)

    def total(self, kernel: Array) -> Array:
        """For each row, the sum of a value over its pairs."""
        return np.bincount(self.home, self.weight * kernel, self.location.max() + 1)[self.location]
