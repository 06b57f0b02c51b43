"""Spillover's effect: a kernel of the distance out to one radius, or an effect that fades and has halved there."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._types import Array, Draws, StanData
from ...core.parameters import REAL, Parameter
from ...core.radius import UNIFORM_OVER_BOUNDS, Radius
from ...core.shapes import Shapes, most_shapes
from ...core.terms.base import TRIAL_SHARES, Rows, Simulated, SourceTerm
from ...numerics.cubature import normal_nodes
from ...numerics.draws import count, subset
from ...priors import LogNormal, Uniform

if TYPE_CHECKING:
    from .model import Spillover

KERNELS = ("step", "exponential", "gaussian")  # those with a sharp edge
FADING_PROBABILITY = {"fading": 1.0, "any": 0.5}
SHARP = 1e100  # the steepness that stands for a sharp edge, which is its limit


def fading(distance: Array, radius: Array | float, steepness: Array | float) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(np.exp2(-((distance / np.maximum(radius, 1e-300)) ** steepness)))


class Effect(SourceTerm):
    """Of a known source. `span` is the default prior's range of radii."""

    def __init__(self, model: Spillover, span: tuple[float, float]) -> None:
        self.model, self._span = model, span

    def parameters(self) -> list[Parameter]:
        parameters = [Parameter("effect", self.model.coefficient_prior(), bounds=REAL)]
        if not self.model.fixed_radius:
            parameters.append(Parameter("radius", Uniform(*self._span), draw=self._prior_radii))
        if self.model.fading_probability:
            parameters.append(Parameter("steepness", LogNormal(np.log(1.5), 0.8)))
        return parameters

    @property
    def log_steepness_prior(self) -> list[float]:
        """Its mean and sd."""
        return self.model.params.priors.get("steepness", LogNormal(0, 1)).for_stan()[1:]

    @property
    def radius_priors(self) -> list[Radius]:
        """One for each row of the model's `distances`."""
        return [self.model.radius]

    @property
    def weights(self) -> Array:
        return np.ones(1)

    def usual_sd(self) -> float:
        return 2.5 * self.model.spread

    def stan_data(self) -> StanData:
        model, prior = self.model, self.model.radius.prior
        data: StanData = {"distance": model.distances[0], "radius_bounds": model.radius.bounds}
        if model.candidates or model.is_study:
            data = {
                "S": len(model.distances), "distances": model.distances, "candidate_weight": self.weights,
                "radius_bounds": [radius.bounds for radius in self.radius_priors],
            }  # fmt: skip
        if model.is_study:
            data |= {"fading_probability": model.fading_probability, "steepness_prior": self.log_steepness_prior}
        return data | {
            "kernel": model.kernel_power + 1,
            "distance_scale": model.distance_scale,
            # A uniform's ends are in the bounds, and are stated only there.
            "radius_prior": UNIFORM_OVER_BOUNDS if isinstance(prior, Uniform) else prior.for_stan(),
        }

    def steepness(self, draws: Draws) -> Array:
        """Of each draw: `SHARP` if it has a sharp edge."""
        if not self.model.fading_probability:
            return np.full(len(draws["effect"]), SHARP)
        return np.where(draws["fades"] == 1, draws["steepness"], SHARP)

    def at(self, draws: Draws, distance: Array) -> Array:
        """The effect at these distances, in each draw."""
        exposure = self.exposure(distance, draws["radius"][:, None], self.steepness(draws)[:, None])
        return draws["effect"][:, None] * exposure

    def exposure(self, distance: Array, radius: Array | float, steepness: Array | float = SHARP) -> Array:
        model = self.model
        is_sharp = np.greater_equal(steepness, SHARP)
        within = model.shape(distance) * (distance <= (radius * (1 + 1e-9) if model.fixed_radius else radius))
        if np.all(is_sharp):
            return np.asarray(within)
        return np.where(is_sharp, within, fading(distance, radius, np.where(is_sharp, 1, steepness)))

    def reach(self, draws: Draws, size: float) -> Array:
        """In each draw, the distance beyond which the effect is smaller than this."""
        model, radius, steepness = self.model, draws["radius"], self.steepness(draws)
        excess = np.log(np.maximum(np.abs(draws["effect"]) / size, 1))
        if model.kernel_power:
            return np.minimum(radius, model.distance_scale * excess ** (1 / model.kernel_power))
        return np.where(excess > 0, radius * (excess / np.log(2)) ** (1 / steepness), 0)

    def _distances(self, rows: Rows) -> Array:
        """(1 or candidates, rows)"""
        return self.model.measure(rows.table) if rows.new else self.model.distances[:, rows.positions]

    def values(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        return self.untimed(draws, rows, rng) * self.model.timing.active(draws, rows)

    def untimed(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        return self.at(draws, self._distances(rows))

    def simulate(self, values: dict[str, Any], rows: Rows, rng: np.random.Generator) -> Simulated:
        return self._given_the_source(values, rows, 0, rng)

    def _given_the_source(self, values: dict[str, Any], rows: Rows, source: int, rng: np.random.Generator) -> Simulated:
        radius, steepness = self.model.fixed_radius or values["radius"], values.get("steepness", SHARP)
        active, latent = self.model.timing.simulate(values, rows, rng)
        exposure = self.exposure(self._distances(rows)[source], radius, steepness)
        return (values.get("near", 0) + values["effect"] * active) * exposure, latent

    def _prior_radii(self, _: Draws, size: int, rng: np.random.Generator) -> Array:
        return self.model.radius.quantile(rng.uniform(size=size))

    def trial_exposures(self) -> list[Array]:
        """Around at most 30 candidates."""
        model, steepness = self.model, 1.5 if self.model.fading_probability else SHARP
        found = []
        for s in np.unique(np.linspace(0, len(model.distances) - 1, 30).astype(int)):
            radii = np.unique(np.quantile(model.distances[s], TRIAL_SHARES).clip(*self.radius_priors[s].bounds))
            for radius in radii[:: 3 if model.candidates else 1]:
                found.append(model.timed(self.exposure(model.distances[s], radius, steepness)[:, None]))
        return found

    def nearest(self) -> Array:
        return self.model.distances

    def radius_bounds(self) -> tuple[float, float]:
        lower = self.model.radius.bounds[0]
        return lower, lower if self.model.fixed_radius else self.model.radius.reach

    def step_at(self, distance: float) -> Shapes:
        return Shapes(self.model.distances <= distance * (1 + 1e-9), self.weights)

    def prior_shapes(self, rng: np.random.Generator) -> Shapes:
        model, exposures, chances = self.model, [], []
        kinds = [(SHARP, 1 - model.fading_probability)] if model.fading_probability < 1 else []
        if model.fading_probability:
            (mean, sd), (z, shares) = self.log_steepness_prior, normal_nodes(7)
            kinds += zip(np.exp(mean + sd * z), model.fading_probability * shares, strict=True)
        most = int(np.clip(2e7 / model.distances.size / len(kinds), 20, most_shapes(len(model.y))))
        for distance, prior, weight in zip(model.distances, self.radius_priors, self.weights, strict=True):
            for steepness, share in kinds:
                radii, mass = np.array([model.fixed_radius]), np.ones(1)
                if not model.fixed_radius:
                    fades = steepness < SHARP
                    radii, mass = prior.stretches(distance, min(most, 60) if fades else most, fades)
                exposures.append(self.exposure(distance, radii[:, None], steepness).astype(np.float32))
                chances.append(weight * share * mass)
        return Shapes(np.vstack(exposures), np.concatenate(chances))

    def supposed(self, radius: float, given: dict[str, float], rng: np.random.Generator) -> Array:
        """A candidate is drawn by its weight, unless `candidate` gives its number."""
        source = given["candidate"] - 1 if "candidate" in given else rng.choice(len(self.weights), p=self.weights)
        usual = np.exp(self.log_steepness_prior[0]) if self.model.kernel == "fading" else SHARP
        return self.exposure(self.model.distances[int(source)], radius, given.get("steepness", usual))

    def particles(self, own: Draws, draws: Draws, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        radii, steepness, log_ratio = self._shapes(self.model.radius, own, draws, size, rng)
        return self.exposure(self.model.distances, radii[..., None], steepness[..., None])[:, :, None], log_ratio

    def _shapes(
        self, prior: Radius, own: Draws, draws: Draws, size: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Each draw's radius and steepness and proposed ones, and the log of their prior over the proposal."""
        prior_chance = self.model.fading_probability
        if not prior_chance:
            radii, log_ratio = prior.proposals(own["radius"], prior.ends_between(draws["radius"]), size)
            return radii, np.full(radii.shape, SHARP), log_ratio
        some = subset(
            {name: draws[name] for name in ("radius", "steepness", "fades")}, slice(None, None, count(draws) // 500 + 1)
        )
        sharp, faded = (subset(some, is_so) if is_so.sum() > 10 else some for is_so in some["fades"] == [[0], [1]])
        chance = 0.2 * prior_chance + 0.8 * some["fades"].mean()
        fades = np.c_[own["fades"] == 1, rng.uniform(size=(count(own), size - 1)) < chance]
        ends = np.where(fades, prior.ends_between(faded["radius"]), prior.ends_between(sharp["radius"]))
        radii, log_ratio = prior.proposals(own["radius"], ends, size)
        steepness, steepness_ratio = self._steepnesses(own["steepness"], faded["steepness"], size, rng)
        log_ratio += np.log(np.where(fades, prior_chance, 1 - prior_chance) / np.where(fades, chance, 1 - chance))
        return radii, np.where(fades, steepness, SHARP), log_ratio + np.where(fades, steepness_ratio, 0)

    def _steepnesses(self, own: Array, draws: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """As `Radius.proposals`, from a mixture of the prior and a normal that is fitted to the draws' logs."""
        means, sds = np.transpose([self.log_steepness_prior, [np.log(draws).mean(), np.log(draws).std() + 0.01]])
        shares = np.array([0.3, 0.7])
        part = rng.choice(2, (len(own), size - 1), p=shares)
        logs = np.c_[np.log(own), rng.normal(means[part], sds[part])]
        density = np.exp(-0.5 * ((logs[..., None] - means) / sds) ** 2) / sds + 1e-300
        return np.exp(logs), np.log(density[..., 0] / (density @ shares))


class CandidateEffect(Effect):
    """Of a source that is one of several candidates, each with a prior weight and a prior of its radius."""

    @property
    def radius_priors(self) -> list[Radius]:
        return self.model.candidate_radii

    @property
    def weights(self) -> Array:
        return np.asarray(self.model.candidate_weights)

    def untimed(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        return self.at(draws, self._distances(rows)[draws["candidate"].astype(int) - 1])

    def _prior_radii(self, _: Draws, size: int, rng: np.random.Generator) -> Array:
        radii = self.model.candidate_radii
        chosen, levels = rng.choice(len(radii), size, p=self.model.candidate_weights), rng.uniform(size=size)
        for k in np.unique(chosen):
            levels[chosen == k] = radii[k].quantile(levels[chosen == k])
        return levels

    def simulate(self, values: dict[str, Any], rows: Rows, rng: np.random.Generator) -> Simulated:
        """The candidate is drawn from the prior, given its radius."""
        near = values.get("radius", self.model.fixed_radius) * np.array([1 - 1e-6, 1 + 1e-6])
        density = np.array([one.mass(*near) / one.mass(*np.array(one.bounds)) for one in self.model.candidate_radii])
        chance = self.model.candidate_weights * (density + 1e-200)
        source = int(rng.choice(len(chance), p=chance / chance.sum()))
        effect, latent = self._given_the_source(values, rows, source, rng)
        return effect, latent | {"true_candidate": np.full(len(rows), source + 1)}

    def particles(self, own: Draws, draws: Draws, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The proposed candidates mostly follow the posterior."""
        model, weights = self.model, self.model.candidate_weights
        seen = draws["candidate_probability"][:: count(draws) // 100 + 1].mean(axis=0)
        chance = 0.1 * weights + 0.9 * seen / seen.sum()
        chosen = np.c_[own["candidate"].astype(int) - 1, rng.choice(len(chance), (count(own), size - 1), p=chance)]
        lower, upper = np.transpose([radius.bounds for radius in model.candidate_radii])[:, chosen]
        prior = Radius(model.candidate_radii[0].prior, (lower, upper))
        radii, steepness, log_ratio = self._shapes(prior, own, draws, size, rng)
        exposures = self.exposure(model.distances[chosen], radii[..., None], steepness[..., None])
        return exposures[:, :, None], log_ratio + np.log(weights[chosen] / chance[chosen])
