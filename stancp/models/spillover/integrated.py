"""Spillover with a Gaussian outcome, whose field the program integrates out."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import softmax

from ..._types import Array, Init, StanData
from ...core.starts import Starts
from ...engines.embedded import ForwardProgram, can_search
from ...numerics.mixture import Mode
from ...numerics.neighbours import earlier_neighbours, positions
from ...numerics.search import ByDifferences, laplace, small_gains
from ...priors import quantile, unbounded

if TYPE_CHECKING:
    from .model import Spillover

EXACT_UP_TO = 300
_SAMPLED = ("noise_var", "spatial_var", "spatial_decay")


class Integrated:
    """As `Sampled`. Rows that share a location and a distance form a unit, and units are in order of distance."""

    program = "spillover_gaussian"

    def __init__(self, model: Spillover, scale: float) -> None:
        assert model.space and model.points is not None
        self.model, self.scale = model, scale
        _, self.first, unit = np.unique(
            np.c_[model.distance, model.points], axis=0, return_index=True, return_inverse=True
        )
        self.unit, self.sizes = unit.ravel(), np.bincount(unit.ravel())
        self.position, self.exact = positions(model.space, model.points[self.first]), len(self.first) <= EXACT_UP_TO
        self._count = 15 if len(self.first) <= 5000 else 10  # neighbours; memory grows with their cube

    @property
    def note(self) -> list[str]:
        text = f"each of the {len(self.first):,} locations is tied to its {self._count} nearest neighbours"
        return [] if self.exact else [f"For speed, the spatial pattern is approximated: {text}, not to all."]

    @cached_property
    def neighbour(self) -> Array:
        return np.empty((0, 0), int) if self.exact else earlier_neighbours(self.position, self._count)[1]

    def build_data(self) -> StanData:
        unused = ("family", "trials", "intercept", "dispersion_bounds")
        return {name: value for name, value in self.model.source_data().items() if name not in unused} | {
            "U": len(self.first), "unit": self.unit + 1, "position": self.position, "B": self.neighbour.shape[1],
            "neighbour": self.neighbour.T + 1, "field_scale": self.scale,
        }  # fmt: skip

    def _unbounded(self, name: str, value: float) -> float:
        return unbounded(self.model.params.priors[name], value)

    @cached_property
    def _modes(self) -> list[Mode]:
        """From a long range and, unless that is costly, from a short one."""
        half, levels = self.model.residual_var / 2, [0.5, 0.99] if self.exact else [0.5]
        starts = [
            np.array([self._unbounded(*pair) for pair in zip(_SAMPLED, (half, half, decay), strict=True)])
            for decay in quantile(self.model.params.priors["spatial_decay"], np.array(levels))
        ]
        if not can_search():
            return [(1.0, starts[0], np.eye(3))]
        program = ForwardProgram(self.model.stan_code(), self.model.program_data)
        density = ByDifferences(
            lambda points: np.array([program(point) for point in points]), 3 / len(self.first) ** 0.5
        )
        found = [laplace(density, start, widest=1.0, steps=40, stop=small_gains(0.05)) for start in starts]
        weights = softmax([normal.log_evidence for normal in found])
        return [(w, normal.mean, normal.covariance) for w, normal in zip(weights, found, strict=True) if w > 1e-4]

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        modes = sorted(self._modes, key=lambda mode: -mode[0])
        inits = [{"z": rng.multivariate_normal(*modes[chain % len(modes)][1:])} for chain in range(chains)]
        return Starts(inits, modes[0][2], modes, bulky=len(self.first) > 15_000)

    def place(self, start: Init, values: dict[str, float]) -> list[str]:
        start["z"] = [
            self._unbounded(name, values.pop(name) / self.model.params[name].unit) if name in values else value
            for name, value in zip(_SAMPLED, start["z"], strict=True)
        ]
        return list(values)
