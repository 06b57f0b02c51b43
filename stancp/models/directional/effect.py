"""Directional's effect: a kernel of the distance, out to a radius R that varies with the angle."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._types import Array, Draws, StanData
from ...core.parameters import PUBLISHED_VARIANCE, REAL, Parameter
from ...core.radius import Radius
from ...core.shapes import Shapes, sampled_shapes
from ...core.terms.base import TRIAL_SHARES, Rows, Simulated, SourceTerm
from ...numerics.draws import chunks
from ...numerics.families import softplus
from ...numerics.latent import PROBIT_TO_LOGIT
from ...priors import Beta, Gamma, InverseGamma, quantile
from . import circle

if TYPE_CHECKING:
    from .model import Directional

KERNELS = ("step", "linear", "exponential", "gaussian", "spherical")


class Effect(SourceTerm):
    """The program sums out whether each row is inside, so that is drawn here."""

    def __init__(self, model: Directional) -> None:
        self.model = model

    def parameters(self) -> list[Parameter]:
        model = self.model
        return [
            Parameter("effect", model.coefficient_prior(), bounds=REAL),
            Parameter("base_radius", Beta(1, 1), bounds=(0, 1), unit=model.distance_scale),
            Parameter("radius_var", InverseGamma(2, 0.2) if model.auto else PUBLISHED_VARIANCE),
            Parameter("radius_decay", Gamma(2, 2) if model.auto else Gamma(1, 1)),
        ]

    def usual_sd(self) -> float:
        return 2.5 * self.model.spread

    def stan_data(self) -> StanData:
        model = self.model
        return {
            "distance": model.distance, "angle": model.angle, "distance_scale": model.distance_scale,
            "kernel": KERNELS.index(model.kernel) + 1, "J": len(model.knots), "knot_angle": model.knots,
            "remainder": int(model.remainder), "softness": model.softness,
        } | model.params.for_stan("base_radius", "radius_var", "radius_decay")  # fmt: skip

    def log_radius(self, draws: Draws, angles: Array) -> tuple[Array, Array]:
        """The mean and variance of log R at the angles, given each draw of the knots."""
        knots, log_base = self.model.knots, np.log(draws["base_radius"])[:, None]
        at_knots = np.log(draws["knot_radius"].clip(1e-300, 1e300)) - log_base
        mean, left_out = np.empty((2, len(at_knots), len(angles)))
        for part in chunks(len(at_knots), 4 * len(knots) ** 2):
            mean[part], left_out[part] = circle.krige(knots, at_knots[part], draws["radius_decay"][part], angles)
        return log_base + mean, self.model.remainder * draws["radius_var"][:, None] * left_out

    def if_inside(self, draws: Draws, distance: Array, angle: Array) -> tuple[Array, Array]:
        """Each row's log odds of being inside before its outcome is seen, and its effect if it is."""
        odds, shape = self.edge(*self.log_radius(draws, angle), distance)
        return odds, draws["effect"][:, None] * shape

    def edge(self, mean: Array, variance: Array, distance: Array) -> tuple[Array, Array]:
        """The same odds, and the kernel, from the mean and variance of log R."""
        model = self.model
        margin = mean - np.log(np.maximum(distance, 1e-30 * model.distance_scale))
        if model.kernel == "spherical":
            return np.where(margin >= 0, 1e3, -1e3), model.shape(distance, np.exp(mean.clip(-600, 600)))
        return PROBIT_TO_LOGIT * margin / np.sqrt(variance + model.softness**2), model.shape(distance)[None]

    def sides(self, draws: Draws, rows: slice | Array) -> tuple[Array, Array, Array]:
        """The log density of rows' outcomes jointly with being outside and inside, and the effect inside."""
        odds, effect = self.if_inside(draws, self.model.distance[rows], self.model.angle[rows])
        density = self.model.row_density(draws, effect[..., None] * [0, 1], rows)
        return density[..., 0] - softplus(odds), density[..., 1] - softplus(-odds), effect

    def values(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        if rows.new:
            odds, effect = self.if_inside(draws, *self.model.polar(rows.table))
        else:
            outside, inside, effect = self.sides(draws, rows.positions)
            odds = inside - outside
        return effect * (rng.logistic(size=effect.shape) < odds)

    def simulate(self, values: dict[str, Any], rows: Rows, rng: np.random.Generator) -> Simulated:
        distance, angle = self.model.distance[rows.positions], self.model.angle[rows.positions]
        process = np.sqrt(values["radius_var"]) * circle.sample(angle, values["radius_decay"], rng)
        radius = values["base_radius"] * np.exp(process.clip(-300, 300))
        return values["effect"] * self.model.shape(distance, radius) * (distance <= radius), {"true_radius": radius}

    def exposed_at(self, radius: Array | float) -> Array:
        """What the effect multiplies, as a column."""
        model = self.model
        return np.asarray(model.shape(model.distance, radius) * (model.distance <= radius))[:, None]

    def trial_exposures(self) -> list[Array]:
        distance = self.model.distance
        return [self.exposed_at(radius) for radius in np.unique(np.quantile(distance[distance > 0], TRIAL_SHARES))]

    def nearest(self) -> Array:
        return self.model.distance[None]

    def radius_bounds(self) -> tuple[float, float]:
        return 0, self.model.distance_scale * float(quantile(self.model.params.priors["base_radius"], 0.9, 0, 1))

    def step_at(self, distance: float) -> Shapes:
        return Shapes(self.nearest() <= distance * (1 + 1e-9), np.ones(1))

    def prior_shapes(self, rng: np.random.Generator) -> Shapes:
        model, knots = self.model, self.model.knots
        size = sampled_shapes(len(model.y))
        drawn, exposures = model.params.prior_draws(size, rng, {}), np.empty((size, len(model.y)), np.float32)
        for part in chunks(size, max(4 * len(knots) ** 2, len(model.y))):
            decay, variance = drawn["radius_decay"][part], drawn["radius_var"][part, None].clip(max=1e4)
            among = np.exp(-decay[:, None, None] * circle.arcs(knots, knots)) + 1e-10 * np.eye(len(knots))
            at_knots = np.linalg.cholesky(among) @ rng.normal(size=(len(decay), len(knots), 1))
            mean, left_out = circle.krige(knots, np.sqrt(variance) * at_knots[..., 0], decay, model.angle)
            mean += np.log(drawn["base_radius"][part, None])
            odds, shape = self.edge(mean, model.remainder * variance * left_out, model.distance)
            exposures[part] = shape * (rng.logistic(size=odds.shape) < odds)
        return Shapes(exposures, np.full(size, 1 / size))

    def supposed(self, radius: float, given: dict[str, float], rng: np.random.Generator) -> Array:
        """A circle, unless `radius_var` is given."""
        usual = {"radius_var": 0, "radius_decay": quantile(self.model.params.priors["radius_decay"], 0.5)}
        return self.simulate(usual | given | {"effect": 1, "base_radius": radius}, self.model.rows(), rng)[0]

    def particles(self, own: Draws, draws: Draws, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """About a proposed base radius, fresh boundaries come from the prior, at each draw's variance and decay."""
        model, knots, scale = self.model, self.model.knots, self.model.distance_scale
        prior = model.params.priors["base_radius"]
        share = Radius(prior, tuple(np.clip(prior.ppf(np.array([0, 1])), 0, 1)))
        ends = share.ends_between(draws["base_radius"] / scale)
        base, log_ratio = share.proposals(own["base_radius"] / scale, ends, size)
        decay, variance = own["radius_decay"][:, None], own["radius_var"][:, None, None]
        correlation = np.exp(-decay[..., None] * circle.arcs(knots, knots)) + 1e-10 * np.eye(len(knots))
        factor = np.sqrt(variance) * np.linalg.cholesky(correlation)
        at_knots = rng.normal(size=(*base.shape, len(knots))) @ factor.swapaxes(1, 2)
        at_knots[:, 0] = np.log(own["knot_radius"].clip(1e-300, 1e300) / own["base_radius"][:, None])
        mean, left_out = circle.krige(knots, at_knots, decay, model.angle)
        mean += np.log(np.maximum(scale * base, 1e-300))[..., None]
        odds, shape = self.edge(mean, model.remainder * variance * left_out, model.distance)
        effect = own["effect"][:, None] * (shape[:, 0] if model.kernel == "spherical" else shape)
        density = model.row_density(own, effect[..., None] * [0, 1])
        odds[:, 0] += density[..., 1] - density[..., 0]  # the draw's own sides have seen the outcome
        return (shape * (rng.logistic(size=odds.shape) < odds))[:, :, None], log_ratio
