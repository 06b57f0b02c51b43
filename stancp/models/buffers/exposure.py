"""Exposure to the sources around locations, from the pairs that are in reach."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._types import Array
from ...numerics.draws import chunks
from ...numerics.fields import spherical

EXPOSURES = ("count", "presence", "spherical")


@dataclass(frozen=True)
class Pairs:
    """The sources in reach of `size` locations, by location and then by distance."""

    kind: str
    size: int
    home: Array
    distance: Array
    weight: Array

    @classmethod
    def of(cls, kind: str, size: int, home: Array, distance: Array, weight: Array) -> "Pairs":
        order = np.lexsort((distance, home))
        if kind == "presence":  # a count of the nearest source alone
            order = order[np.diff(home[order], prepend=-1) > 0]
        return cls(kind, size, home[order], distance[order], weight[order])

    @property
    def reach(self) -> Array:
        return np.bincount(self.home, minlength=self.size)

    @cached_property
    def _members(self) -> sparse.csr_array:
        index = np.arange(len(self.home))
        return sparse.csr_array((self.weight, (self.home, index)), shape=(self.size, len(index)))

    def at(self, locations: Array) -> "Pairs":
        """The pairs of some distinct locations, in that order."""
        chosen = self._members[locations]
        home = np.repeat(np.arange(len(locations)), np.diff(chosen.indptr))
        return Pairs(self.kind, len(locations), home, self.distance[chosen.indices], chosen.data)

    def exposure(self, radius: Array) -> Array:
        """Exposures (cases, locations) at radii of shape (cases, locations) or (cases, 1)."""
        result = np.empty((len(radius), self.size))
        for part in chunks(len(radius), len(self.home)):
            of_pair = radius[part] if radius.shape[1] == 1 else radius[part][:, self.home]
            smooth = self.kind == "spherical"
            weight = spherical(self.distance / np.maximum(of_pair, 1e-100)) if smooth else self.distance <= of_pair
            result[part] = (self._members @ weight.T).T
        return result

    def exposure_at(self, radius: float) -> Array:
        return np.asarray(self.exposure(np.array([[radius]]))[0])
