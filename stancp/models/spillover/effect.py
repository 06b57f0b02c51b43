"""Spillover's effect: a kernel of the distance, out to one radius."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._types import Array, Draws, StanData
from ...core.parameters import REAL, Parameter
from ...core.radius import UNIFORM_OVER_BOUNDS, Radius
from ...core.terms.base import Rows, Simulated, SourceTerm
from ...numerics.draws import count
from ...priors import Uniform

if TYPE_CHECKING:
    from .model import Spillover

KERNELS = ("step", "exponential", "gaussian")


class Effect(SourceTerm):
    """Of a known source. `span` is the default prior's range of radii."""

    def __init__(self, model: Spillover, span: tuple[float, float]) -> None:
        self.model, self._span = model, span

    def parameters(self) -> list[Parameter]:
        return [
            Parameter("effect", self.model.coefficient_prior(), bounds=REAL),
            Parameter("radius", Uniform(*self._span), draw=self._prior_radii),
        ]

    def usual_sd(self) -> float:
        return 2.5 * self.model.spread

    def stan_data(self) -> StanData:
        return {"distance": self.model.distances[0], "radius_bounds": self.model.radius.bounds} | self._kernel_data()

    def _kernel_data(self) -> StanData:
        model, prior = self.model, self.model.params.priors["radius"]
        return {
            "kernel": KERNELS.index(model.kernel) + 1,
            "distance_scale": model.distance_scale,
            # A uniform's ends are in the bounds, and are stated only there.
            "radius_prior": UNIFORM_OVER_BOUNDS if isinstance(prior, Uniform) else prior.for_stan(),
        }

    def at(self, draws: Draws, distance: Array) -> Array:
        """The effect at these distances, in each draw."""
        return draws["effect"][:, None] * self._exposure(distance, draws["radius"][:, None])

    def _exposure(self, distance: Array, radius: Array | float) -> Array:
        return self.model.shape(distance) * (distance <= radius)

    def _distances(self, rows: Rows) -> Array:
        """(1 or candidates, rows)"""
        return self.model.measure(rows.table) if rows.new else self.model.distances[:, rows.positions]

    def values(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        return self.at(draws, self._distances(rows))

    def _prior_radii(self, _: Draws, size: int, rng: np.random.Generator) -> Array:
        return self.model.radius.quantile(rng.uniform(size=size))

    def particles(self, draw: Draws, draws: Draws, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        radii, log_ratio = self.model.radius.proposals(draw["radius"][0], draws["radius"], size, rng)
        return self._exposure(self.model.distances, radii[:, None])[:, None], log_ratio


class CandidateEffect(Effect):
    """Of a source that is one of several candidates, each with a prior weight and a prior of its radius."""

    def stan_data(self) -> StanData:
        model = self.model
        return {
            "S": len(model.distances), "distances": model.distances, "candidate_weight": model.candidate_weights,
            "radius_bounds": [radius.bounds for radius in model.candidate_radii],
        } | self._kernel_data()  # fmt: skip

    def values(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        return self.at(draws, self._distances(rows)[draws["candidate"].astype(int) - 1])

    def _prior_radii(self, _: Draws, size: int, rng: np.random.Generator) -> Array:
        radii = self.model.candidate_radii
        chosen, levels = rng.choice(len(radii), size, p=self.model.candidate_weights), rng.uniform(size=size)
        for k in np.unique(chosen):
            levels[chosen == k] = radii[k].quantile(levels[chosen == k])
        return levels

    def simulate(self, values: dict[str, Any], rows: Rows, rng: np.random.Generator) -> Simulated:
        """The candidate is drawn from the prior, given its radius."""
        near = values["radius"] * np.array([1 - 1e-6, 1 + 1e-6])
        density = np.array([one.mass(*near) / one.mass(*np.array(one.bounds)) for one in self.model.candidate_radii])
        chance = self.model.candidate_weights * (density + 1e-200)
        source = int(rng.choice(len(chance), p=chance / chance.sum()))
        effect = values["effect"] * self._exposure(self._distances(rows)[source], values["radius"])
        return effect, {"true_candidate": np.full(len(rows), source + 1)}

    def particles(self, draw: Draws, draws: Draws, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The proposed candidates mostly follow the posterior."""
        model, weights = self.model, self.model.candidate_weights
        seen = draws["candidate_probability"][:: count(draws) // 100 + 1].mean(axis=0)
        chance = 0.1 * weights + 0.9 * seen / seen.sum()
        chosen = np.r_[int(draw["candidate"][0]) - 1, rng.choice(len(chance), size - 1, p=chance)]
        lower, upper = np.transpose([model.candidate_radii[k].bounds for k in chosen])
        prior = Radius(model.candidate_radii[0].prior, (lower, upper))
        radii, log_ratio = prior.proposals(draw["radius"][0], draws["radius"], size, rng)
        exposures = self._exposure(model.distances[chosen], radii[:, None])
        return exposures[:, None], log_ratio + np.log(weights[chosen] / chance[chosen])
