"""Directional's search for the modes of its boundary, and the starting points in them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._types import Array, Init, StanData
from ...core.starts import Starts
from ...engines.embedded import can_search
from ...numerics.blocks import Blocks
from ...numerics.laplace import cholesky
from ...numerics.search import covariance_at, optimise
from ...priors import within
from ...samplers.metric import by_name
from . import circle

if TYPE_CHECKING:
    from .model import Directional

_ANNEALING = (0.3, 0.1, 0.03)
REAL_MASS = 4.0  # a mode this many log units below the best gets no chain
_STRONG = 2.0  # log likelihood gained for each knot, above which log R is sampled directly


@dataclass(frozen=True)
class Mode:
    log_density: float
    values: Init  # the centred program's parameters, with `z` the coefficients themselves
    sd: Array  # of log R at the knots


class Search:
    def __init__(self, model: Directional) -> None:
        self.model = model

    def fit_within(self, radius: Any) -> Blocks:
        model = self.model
        return Blocks.single(model.background.solver.solve(np.column_stack([model.X, model.effect.exposed_at(radius)])))

    def _circle(self, radius: float, blocks: Blocks, rng: np.random.Generator) -> Init:
        """The centred program's parameters for the same radius in every direction."""
        model = self.model
        priors, size = model.params.priors, radius / model.distance_scale
        return model.start(rng, blocks.best) | {
            "scaled_base": within(priors["base_radius"], size, 0, 1),
            "radius_var": within(priors["radius_var"], 0.15),
            "radius_decay": within(priors["radius_decay"], 0.7),
            "knot_value": np.full(len(model.knots), np.log(size)),
        }

    @property
    def _sizes(self) -> Array:
        """Of the circles that the search starts from."""
        distance = self.model.distance
        return np.unique(np.quantile(distance[distance > 0], [0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85]))

    @property
    def _softnesses(self) -> tuple[float, ...]:
        model = self.model
        return (model.softness,) if model.kernel == "spherical" else (*_ANNEALING, model.softness)

    @cached_property
    def _modes(self) -> list[Mode]:
        """Optimises from circles of many sizes while the edge sharpens. The best comes first."""
        model = self.model
        sizes = self._sizes
        circles = [self.fit_within(size) for size in sizes]
        frame = max(circles, key=lambda blocks: blocks.best.log_evidence)
        shift, scale = frame.main
        rng = np.random.default_rng(0)
        if not can_search():
            size = sizes[np.argmax([blocks.best.log_evidence for blocks in circles])]
            return [Mode(0, self._circle(size, frame, rng) | {"z": shift}, np.full(len(model.knots), 0.3))]
        densities = [model.density(model.data_for(frame, b, True)) for b in self._softnesses]
        names = np.array(densities[0].names)
        # The joint mode has no variance at all, so the variance and decay stay fixed.
        width = np.select([np.isin(names, ["radius_var", "radius_decay"]), names == "z"], [0, 1], 0.05)
        found = []
        for size, blocks in zip(sizes, circles, strict=True):
            start = self._circle(size, blocks, rng) | {"z": np.linalg.solve(scale, blocks.best.mean - shift)}
            point = densities[0].unconstrain(start)
            for density in densities:
                log_density, point = optimise(density, point, width, 60, 0.02)
            found.append((log_density, point))

        modes: list[Mode] = []
        for log_density, point in sorted(found, key=lambda mode: -mode[0]):
            if not modes or log_density > modes[0].log_density - REAL_MASS:
                values = densities[-1].constrain(point)
                sd = np.sqrt(np.diag(covariance_at(densities[-1], point, 0.3)))[names == "knot_value"]
                modes.append(Mode(log_density, values | {"z": shift + scale @ values["z"]}, sd))
        return modes

    def find_blocks(self) -> Blocks:
        return self.fit_within(self._radii(self._modes[0]))

    def _radii(self, mode: Mode) -> Array:
        """In each row's direction."""
        model = self.model
        best = mode.values
        eta = best["knot_value"] - np.log(best["scaled_base"])
        log_radius = circle.krige(model.knots, eta[None], np.atleast_1d(best["radius_decay"]), model.angle)[0][0]
        return np.asarray(model.distance_scale * best["scaled_base"] * np.exp(log_radius))

    @cached_property
    def _gain(self) -> float:
        """In log evidence, of the best boundary over no effect."""
        return self.model.blocks.best.log_evidence - self._without_an_effect

    def gain_of_a_circle(self) -> float:
        return max(self.fit_within(size).best.log_evidence for size in self._sizes) - self._without_an_effect

    @property
    def _without_an_effect(self) -> float:
        return self.fit_within(1e-30 * self.model.distance_scale).best.log_evidence

    @cached_property
    def centred(self) -> bool:
        return bool(self._gain > _STRONG * len(self.model.knots))

    def build_data(self) -> StanData:
        return self.model.data_for(self.model.blocks, self.model.softness, self.centred)

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        model = self.model
        shift, scale = model.blocks.main
        inits = []
        for chain in range(chains):
            mode = self._modes[chain % len(self._modes)]
            start = model.start(rng)
            start["z"] = 0.5 * start["z"] + np.linalg.solve(scale, mode.values["z"] - shift)
            start["scaled_base"] = model.params.near("base_radius", float(mode.values["scaled_base"]), rng)
            start["radius_var"] = model.params.near("radius_var", 0.15, rng)
            start["radius_decay"] = model.params.near("radius_decay", 0.7, rng)
            start["knot_value"] = rng.normal(mode.values["knot_value"], 0.3 * mode.sd)
            if not self.centred:
                factor = cholesky(
                    start["radius_var"] * np.exp(-start["radius_decay"] * circle.arcs(model.knots, model.knots))
                )
                start["knot_value"] = np.linalg.solve(factor, start["knot_value"] - np.log(start["scaled_base"]))
            inits.append(start)
        variances: dict[str, float | Array] = {
            "noise_var": 2 / len(model.y), "dial": 2 / len(model.y), "scaled_base": 0.2, "radius_var": 0.2,
            "radius_decay": 0.2, "knot_value": self._modes[0].sd ** 2 if self.centred else 0.3,
        }  # fmt: skip
        return Starts(inits, by_name(model.stan_code(), inits[0], variances))

    def place(self, start: Init, values: dict[str, float]) -> None:
        model = self.model
        if "base_radius" in values:
            start["scaled_base"] = values.pop("base_radius") / model.distance_scale
            start["knot_value"] = np.full(len(model.knots), np.log(start["scaled_base"]) if self.centred else 0)
