"""Spillover with a Gaussian outcome, whose field the program integrates out."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import logit, softmax

from ..._types import Array, Init, StanData
from ...core.starts import Starts
from ...engines.embedded import ForwardProgram, can_search
from ...numerics.neighbours import earlier_neighbours, positions
from ...numerics.search import covariance_from_values
from ...priors import Beta, Uniform, quantile, within

EXACT_UP_TO = 300
_SAMPLED = ("noise_var", "spatial_var", "spatial_decay")


class Integrated:
    """As `Sampled`. Rows that share a location and a distance form a unit, and units are in order of distance."""

    program = "spillover_gaussian"

    def __init__(self, model: Any, scale: float) -> None:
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
        prior = self.model.params.priors[name]
        if not isinstance(prior, Uniform | Beta):
            return float(np.log(value))
        lower, upper = np.clip(prior.scipy().support(), 0, None)
        return float(logit((within(prior, value) - lower) / (upper - lower)))

    @cached_property
    def _modes(self) -> list[tuple[float, Array, Array]]:
        """From a long range and, unless that is costly, from a short one. The searches need no gradient."""
        half, starts = self.model.residual_var / 2, []
        for decay in quantile(self.model.params.priors["spatial_decay"], np.array([0.5, 0.99][: 1 + self.exact])):
            starts.append([self._unbounded(*pair) for pair in zip(_SAMPLED, (half, half, decay), strict=True)])
        if not can_search():
            return [(1.0, np.array(starts[0]), np.eye(3))]
        height, found = ForwardProgram(self.model.stan_code(), self.model.program_data), []
        for start in starts:
            options = {"initial_tr_radius": 1.0, "final_tr_radius": min(0.05, len(self.first) ** -0.5), "maxfev": 150}
            mode = minimize(lambda z: min(-height(z), 1e30), start, method="COBYQA", options=options).x
            spread = covariance_from_values(height, mode, 3 * len(self.first) ** -0.5, 1.0)
            found.append((height(mode) + 0.5 * np.linalg.slogdet(spread)[1], mode, spread))
        weights = softmax([mass for mass, _, _ in found])
        return [(weight, *own[1:]) for weight, own in zip(weights, found, strict=True) if weight > 1e-4]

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
