"""Buffers' effect: each location's exposure within its radius, times an effect that may depend on covariates Z."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._types import Array, Draws, Init, StanData
from ...core.parameters import REAL, Parameter
from ...core.shapes import Shapes, most_shapes, sampled_shapes
from ...core.terms.base import TRIAL_SHARES, Rows, Simulated, SourceTerm
from ...core.timing import After
from ...errors import InputError
from ...inputs.space.sites import Sites
from ...numerics.draws import count, subset
from ...numerics.latent import LATTICE, held_out
from ...priors import Uniform, quantile
from .exposure import Pairs
from .radius_field import NO_RADIUS_FIELD
from .sources import pairs_of

if TYPE_CHECKING:
    from .model import Buffers

KINDS = ("fixed", "single", "spatial")
_ALIKE = 40  # of the sampled maps of a spatial radius, so many share an sd and a decay


class Effect(SourceTerm):
    """`span` is the default prior's range of a single radius."""

    def __init__(self, model: Buffers, span: tuple[float, float]) -> None:
        self.model, self._span = model, span

    def parameters(self) -> list[Parameter]:
        model = self.model
        priors = [model.coefficient_prior(size / model.exposure_scale) for size in self._sizes]
        parameters = [Parameter("effect", priors, model.effect_design.terms, REAL, 1 / model.exposure_scale)]
        if model.radius_field:
            parameters += model.radius_field.parameters(self._prior_radius_coef)
        elif model.kind == "single":
            parameters.append(Parameter("radius", Uniform(*self._span), draw=self._prior_radii))
        return parameters

    @cached_property
    def _sizes(self) -> Array:
        """The typical sd of what each effect multiplies."""
        model, rows, (a, b) = self.model, self.model.sites.of_row, self.model.bounds
        # The true radius may be small, where the exposure varies less and its effect may be larger.
        spreads = [model.pairs.exposure_at(a + share * (b - a))[rows].std() for share in (0.125, 0.25, 0.5)]
        one_source = model.pairs.weight.mean()
        exposure = 1.0 if model.exposure == "presence" else min(max(min(spreads), one_source), max(spreads)) or 1.0
        Z = model.Z[rows]
        sizes = np.where(Z.std(axis=0) > 0, Z.std(axis=0), np.abs(Z[0]))
        if np.ptp(Z[:, 0]) == 0:  # the intercept's effect is at covariates of 0, which may be far from the data
            sizes[0] /= np.sqrt(1 + np.sum((Z[:, 1:].mean(axis=0) / sizes[1:]) ** 2))
        return np.asarray(sizes * exposure)

    def usual_sd(self) -> Array:
        return 2.5 * self.model.spread / self._sizes

    def _prior_radii(self, _: Draws, size: int, rng: np.random.Generator) -> Array:
        return self.model.radius.quantile(rng.uniform(size=size))

    def _prior_radius_coef(self, drawn: Draws, size: int, rng: np.random.Generator) -> Array:
        assert self.model.radius_field
        return self.model.radius_field.prior_coefficients(self.model.params.priors, drawn["radius_sd"], rng)

    @cached_property
    def for_stan(self) -> tuple[Pairs, Array, Array]:
        """The pairs, each row's location, and Z. There, a place is one location before and another after."""
        model, timing = self.model, self.model.timing
        if not isinstance(timing, After):
            return model.pairs, model.sites.of_row, model.Z
        codes, location = np.unique(2 * model.sites.of_row + timing.is_after.astype(int), return_inverse=True)
        site, is_after = np.divmod(codes, 2)
        return model.pairs.at(site), location, model.timed(model.Z[site], is_after)

    def stan_data(self) -> StanData:
        model, (pairs, location, Z) = self.model, self.for_stan
        data = {
            "M": len(Z), "location": location + 1, "reach": pairs.reach,
            "pair_distance": pairs.distance, "smooth": int(model.exposure == "spherical"),
            "D": Z.shape[1], "Z": Z, "radius_bounds": model.bounds,
        }  # fmt: skip
        field = model.radius_field.stan_data(model.params.priors) if model.radius_field else NO_RADIUS_FIELD
        field = field | model.params.for_stan("radius_sd", "radius_decay")
        if model.program == "study_spatial_radius":
            return data | field
        if model.program == "study_radius":
            data["near_columns"] = Z.shape[1] - model.Z.shape[1]
            return data | {"radius_prior": self.published_data()["radius_prior"] if model.kind == "single" else []}
        return data | field | self.published_data()

    def published_data(self) -> StanData:
        """The entries by which buffers.stan serves every kind of radius."""
        model = self.model
        if model.kind == "single" and not isinstance(model.radius.prior, Uniform):
            prior = model.radius.prior.for_stan()
        else:  # It then says how far the pairs go, so that buffers.stan can refuse bounds that are later widened.
            prior = Uniform(0, model.bounds[1]).for_stan()
        return {"kind": KINDS.index(model.kind) + 1, "radius_prior": prior}

    def start(self, rng: np.random.Generator) -> Init:
        model = self.model
        smooth, spatial = model.exposure == "spherical", model.radius_field
        near = model.blocks.best_at + rng.uniform(-1, 1) * (model.bounds[1] - model.bounds[0]) / 150
        remainders = len(model.sites) if smooth and spatial and not spatial.field.exact else 0
        single: Init = {"smooth_radius": [near] if smooth and model.kind == "single" else []}
        field: Init = {
            "radius_sd": [model.params.near("radius_sd", 0.55, rng)] if spatial else [],
            "roughness": [model.params.near("radius_decay", 1.5, rng)] if spatial else [],
            "field_x": rng.normal(0, 0.3, len(spatial.names) + spatial.field.size if spatial else 0),
            "remainder_z": rng.normal(0, 0.3, remainders),
        }
        if model.program == "buffers":
            return single | field
        return field if spatial else single

    def radii(self, draws: Draws, locations: Any = slice(None)) -> Array:
        """With shape (draws, locations) for a spatial radius, and otherwise (draws, 1)."""
        if self.model.kind == "fixed":  # not from the CSV, whose rounding could move a source across it
            return np.full((count(draws), 1), self.model.bounds[1])
        return draws["radius"][:, locations] if self.model.radius_field else draws["radius"].reshape(-1, 1)

    def exposures(self, draws: Draws, locations: Array) -> Array:
        return self.model.pairs.at(locations).exposure(self.radii(draws, locations))

    def values(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        return self.untimed(draws, rows, rng) * self.model.timing.active(draws, rows)

    def untimed(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        if rows.new:
            return self._at_new_rows(draws, rows, rng)
        locations, index = np.unique(self.model.sites.of_row[rows.positions], return_inverse=True)
        return (self.exposures(draws, locations) * (draws["effect"] @ self.model.Z[locations].T))[:, index]

    def _at_new_rows(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        model, (sites, radii) = self.model, self.at_new_places(draws, rows.table, rng)
        effects = draws["effect"] @ model.covariates(model.effect_design, sites).T
        return (pairs_of(model, sites, model.exposure).exposure(radii) * effects)[:, sites.of_row]

    def at_new_places(
        self, draws: Draws, table: pd.DataFrame, rng: np.random.Generator, with_windows: bool = True
    ) -> tuple[Sites, Array]:
        """A table's locations, and their `radii`."""
        model, placed = self.model, self.model.sources is not None
        sites = Sites(table, model.space if placed else None, model.arguments["location"], by_place=placed)
        radii = self.radii(draws, [])
        if model.radius_field and model.radius_design:
            known = model.sites.find(sites)
            radii = self.radii(draws, known)
            if np.any(known < 0):
                if sites.points is None:
                    raise InputError("A spatial radius can be predicted at a new location only from coordinates.")
                W = model.covariates(model.radius_design, sites)[known < 0]
                radii[:, known < 0] = model.radius_field.at_new(draws, sites.points[known < 0], W, rng)
        if model.dates and with_windows:
            place, sites = sites.of_row, sites.by_window(model.dates.window.read(table))
            if model.radius_field:
                radii = radii[:, place[sites.first_row]]
        return sites, radii

    def simulate(self, values: dict[str, Any], rows: Rows, rng: np.random.Generator) -> Simulated:
        model = self.model
        if values.get("radius", 0) > model.bounds[1]:
            raise InputError(
                f"radius={values['radius']:g} is beyond the model's upper bound. Build it with a wider one."
            )
        if model.radius_field:
            radius = model.radius_field.simulate(values, rng)
        else:
            radius = np.full(len(model.sites), values.get("radius", model.bounds[1]))
        exposure, location = model.pairs.exposure(radius[None])[0], model.sites.of_row[rows.positions]
        latent = {"true_radius": radius[location], "true_exposure": exposure[location]}
        slope = (model.Z @ values["effect"])[location] * model.timing.simulate(values, rows, rng)[0]
        if model.has_near:
            slope += (model.Z @ values["near"])[location]
        return exposure[location] * slope, latent

    def blend(self) -> Array:
        """A random sum of the exposures at all possible radii, times Z, by row."""
        model, pairs, rng = self.model, self.model.pairs, np.random.default_rng(0)
        exposure: Array
        if model.kind == "fixed" or model.exposure == "spherical":
            exposure = rng.uniform(1, 2, 20) @ pairs.exposure(np.linspace(*model.bounds, 20)[:, None])
        else:
            rings, ring = np.unique(np.maximum(pairs.distance, model.bounds[0]), return_inverse=True)
            exposure = np.bincount(pairs.home, pairs.weight * rng.uniform(1, 2, len(rings))[ring], pairs.size)
        return np.asarray((exposure[:, None] * model.Z)[model.sites.of_row])

    def exposed_at(self, radius: float) -> Array:
        """What the effects and any `near` multiply in each row, with one radius for all."""
        model = self.model
        return model.timed((model.pairs.exposure_at(radius)[:, None] * model.Z)[model.sites.of_row])

    def trial_exposures(self) -> list[Array]:
        lower, upper = self.model.bounds
        return [self.exposed_at(radius) for radius in np.unique(lower + (upper - lower) * TRIAL_SHARES)]

    def nearest(self) -> Array:
        model = self.model
        distance = np.full(len(model.sites), np.inf)
        np.minimum.at(distance, model.pairs.home, model.pairs.distance)
        return distance[None, model.sites.of_row]

    def radius_bounds(self) -> tuple[float, float]:
        model = self.model
        return (model.bounds[0], model.radius.reach) if model.kind == "single" else model.bounds

    @property
    def modifiers(self) -> tuple[Array, Array]:
        return self.model.Z[self.model.sites.of_row], self.model.Z.mean(axis=0)

    def _pairs_within(self, kind: str, reach: float) -> Pairs:
        model = self.model
        return pairs_of(model, model.sites, kind, reach) if reach > model.bounds[1] else replace(model.pairs, kind=kind)

    def step_at(self, distance: float) -> Shapes:
        pairs = self._pairs_within("presence" if self.model.exposure == "presence" else "count", distance)
        return Shapes(pairs.exposure_at(distance)[None, self.model.sites.of_row], np.ones(1))

    def prior_shapes(self, rng: np.random.Generator) -> Shapes:
        model = self.model
        if field := model.radius_field:
            scales = model.params.prior_draws(sampled_shapes(len(model.y)) // _ALIKE, rng, {})
            draws = (subset(scales, [s]) for s in range(len(scales["radius_sd"])))
            radii = np.vstack([field.fresh(model.params.priors, draw, _ALIKE, rng) for draw in draws])
            chance = np.full(len(radii), 1 / len(radii))
        elif model.kind == "single":
            smooth = model.exposure == "spherical"
            radii, chance = model.radius.stretches(model.pairs.distance, most_shapes(len(model.y)), smooth)
        else:
            radii, chance = np.array([model.bounds[1]]), np.ones(1)
        exposures = model.pairs.exposure(radii.reshape(len(radii), -1)).astype(np.float32)
        return Shapes(exposures[:, model.sites.of_row], chance)

    def supposed(self, radius: float, given: dict[str, float], rng: np.random.Generator) -> Array:
        """The same radius everywhere, unless `radius_coef` or `radius_sd` is given to vary it about that."""
        model, radii = self.model, np.array([radius])
        if (field := model.radius_field) and given.keys() & {"radius_sd", *field.names}:
            usual = quantile(model.params.priors["radius_decay"], 0.5) / field.field.scale
            patches = given.get("radius_sd", 0) * field.field.sample(given.get("radius_decay", usual), rng)[0]
            trend = (field.W - field.W.mean(axis=0)) @ [given.get(name, 0) for name in field.names]
            radii = field.radius(field.probit(radius) + trend + patches)
        return np.asarray(self._pairs_within(model.exposure, radius).exposure(radii[None])[0, model.sites.of_row])

    def particles(self, own: Draws, draws: Draws, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        model = self.model
        radii, log_ratio = np.repeat(self.radii(own)[:, None], size, axis=1), np.zeros((count(own), size))
        if model.radius_field:
            for s in range(count(own)):
                radii[s, 1:] = model.radius_field.fresh(model.params.priors, subset(own, [s]), size - 1, rng)
        elif model.kind == "single":
            ends = model.radius.ends_between(draws["radius"])
            radii[..., 0], log_ratio = model.radius.proposals(radii[:, 0, 0], ends, size)
        exposure = model.pairs.exposure(radii.reshape(log_ratio.size, -1)).reshape(*log_ratio.shape, 1, -1)
        return (exposure * model.Z.T).take(model.sites.of_row, axis=-1), log_ratio

    def held_out(self, draws: Draws, spacing: float, rng: np.random.Generator) -> Array:
        """Each row's log density with the radius summed out: its location's, or the single one over a grid.

        The grid has this `spacing`, and is a window through the draw.
        """
        model, location = self.model, self.model.sites.of_row
        if model.radius_field:
            radii, weight = model.radius_field.alternatives(draws)
        elif model.kind == "single":
            steps = np.arange(LATTICE) - rng.integers(LATTICE, size=(count(draws), 1, 1))
            radii = self.radii(draws)[..., None] + spacing * steps
            with np.errstate(divide="ignore"):
                weight = np.log(model.radius.mass(radii - 1e-4 * spacing, radii + 1e-4 * spacing))
        else:
            radii, weight = self.radii(draws)[..., None], np.zeros((count(draws), 1, 1))
        exposure = np.stack([model.pairs.exposure(radii[..., q]) for q in range(radii.shape[2])], axis=2)
        density = model.row_density(draws, (exposure * (draws["effect"] @ model.Z.T)[..., None])[:, location])
        return held_out(weight, density, location if model.radius_field else np.zeros_like(location))
