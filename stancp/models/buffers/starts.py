"""How Buffers is sampled: its settings, blocks of radii and starting points."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ..._types import Array, Draws, Init, StanData
from ...core.background import SCALES
from ...core.no_effect import normal_near_prior
from ...core.source_model import FAINT, WITH_A_BACKGROUND
from ...core.starts import Starts
from ...engines.base import Settings
from ...engines.embedded import can_search
from ...numerics.blocks import MOST_BLOCKS, Blocks, find_blocks, interval_edges
from ...numerics.laplace import Laplace
from ...numerics.latent import group_sums
from ...numerics.search import laplace, optimise
from ...priors import Beta, Uniform
from ...samplers.metric import by_name, tune
from ...samplers.preconditioner import NO_PRECONDITIONER, Preconditioner, find_preconditioner

if TYPE_CHECKING:
    from .model import Buffers

_LEAST_ACCEPTANCE = 0.02  # high, since NUTS does well here too
_CLEAR = 14  # a gain in log density that the best radii do not reach by chance


class Search:
    def __init__(self, model: Buffers) -> None:
        self.model = model
        # A Gaussian outcome's coefficients are whitened so well that only the step size needs tuning.
        self._whitened = (
            model.family == "gaussian"
            and model.kind != "spatial"
            and model.exposure != "spherical"
            and len(model.y) >= 100
        )
        few = model.radius_field is not None and model.radius_field.field.size <= 300 and model.exposure != "spherical"
        self._has_few_knots = few and can_search() and not model.background
        # Many locations make the posterior of a few knots nearly normal, so its mode is a typical point. With more
        # still, the curvature there is as good a metric as a pilot run's, and far cheaper.
        self._nearly_normal = self._has_few_knots and len(model.sites) > 1000
        self._needs_no_pilot = self._nearly_normal and len(model.sites) > 5000

    def settings(self) -> Settings:
        model = self.model
        if model.background:
            return WITH_A_BACKGROUND
        if self._needs_no_pilot:
            return Settings(draws=1500, warmup=50, adapt_delta=0.85, dense=True)
        if self._has_few_knots:
            return Settings(draws=1500, warmup=60, adapt_delta=0.8, dense=True)
        if model.radius_field:
            return Settings(draws=1500, warmup=300, adapt_delta=0.8)
        if self._whitened:
            return Settings(draws=2000, warmup=140, adapt_delta=0.75)
        if model.kind == "single" and model.exposure != "spherical":
            model.offer_proposal(int(model.pairs.reach[model.sites.of_row].sum()))
        return model.settings

    def find_blocks(self) -> Blocks:
        model = self.model

        def fit_at(radius: float, near: Laplace | None) -> Laplace:
            return model.background.solver.solve(np.column_stack([model.X, model.effect.exposed_at(radius)]), near)

        if model.kind == "fixed":
            return Blocks.single(fit_at(model.bounds[1], None))
        summed = model.kind == "single" and model.exposure != "spherical"
        edges = interval_edges(model.pairs.distance, model.bounds) if summed else np.linspace(*model.bounds, 65)
        prior = model.radius.mass(edges[:-1], edges[1:]) if model.kind == "single" else np.diff(edges)
        size, barrier = len(model.problem.prior_mean), model.background.barrier(model.effect.exposed_at)
        return find_blocks(edges, prior, fit_at, size, MOST_BLOCKS if summed else 1, barrier=barrier)

    @cached_property
    def gain_of_one_radius(self) -> float:
        """In log evidence, of the best radius for all locations over no effect."""
        model = self.model
        unexposed = np.column_stack([model.X, np.zeros_like(model.effect.exposed_at(model.bounds[1]))])
        return model.blocks.best.log_evidence - model.background.solver.solve(unexposed).log_evidence

    @cached_property
    def background_data(self) -> StanData:
        """For a study program: the background, and what ties it and the coefficients to the exposure."""
        model, blocks = self.model, self.model.blocks
        exposed = model.effect.exposed_at(model.bounds[1] if model.kind == "fixed" else blocks.best_at)
        data = model.background.stan_data(lambda: exposed)
        if model.radius_field:
            data |= model.background.exposure_map(exposed)
            for name in ("map_score", "map_weight", "map_absorbed"):
                data[name] = group_sums(data[name][None], model.sites.of_row)[0]
            if model.terms:
                data["map_response"] = group_sums(data["map_response"], model.sites.of_row)
            return data
        data |= blocks.stan_data() | {
            "Q": blocks.shifts.shape[1],
            "block_score": [],
            "block_follows": [0] * len(blocks.shifts),
        }
        if model.background and model.kind == "single" and model.exposure != "spherical":
            shifts, scales = map(np.array, zip(*(members.tracked() for members in blocks.members), strict=True))
            scores = np.array([members.scores(model.effect.for_stan[0].distance) for members in blocks.members])
            data |= {"Q": shifts.shape[1], "block_shift": shifts, "block_scale": scales, "block_score": scores}
            data["block_follows"] = [
                int(members.is_unclear(slice(len(model.terms), None))) for members in blocks.members
            ]
        return data

    @cached_property
    def _first_guesses(self) -> list[Init]:
        """Of a spatial radius: the best radius for all locations, and then others with either sign of the effect."""
        model, spatial = self.model, self.model.radius_field
        assert spatial
        start = model.start(np.random.default_rng(0))
        mean, sd, _, _ = spatial.coefficient_priors(model.params.priors)
        at_best = start["field_x"].copy()
        at_best[0] += np.clip((spatial.probit(model.blocks.best_at) - mean[0]) / sd[0], -2, 2)
        return [start | {"field_x": at_best}, *self._of_each_sign(start)]

    @cached_property
    def _is_unclear(self) -> bool:
        """Whether the best radii may be chance. A preconditioner for those would only hold the chains back."""
        model = self.model
        if not (model.is_study and can_search() and self.gain_of_one_radius < FAINT):
            return False
        density = model.density(model.data_for(NO_PRECONDITIONER))
        points = [density.unconstrain(guess) for guess in self._first_guesses]
        is_field = np.isin(density.names, ["field_x", "remainder_z"])
        scale = np.where(np.isin(density.names, self._held), 0, 0.3)
        level = points[0] * (~is_field | (np.cumsum(is_field) == 1))
        one_radius = optimise(density, level, scale * ~is_field, 20, 0.05)[0]
        best = max(optimise(density, point, scale, 60, 0.02)[0] for point in points)
        return self.gain_of_one_radius + best - one_radius < _CLEAR

    @property
    def _held(self) -> list[str]:
        """In a search, since the joint mode would have no variance at all."""
        return ["radius_sd", "roughness", *((*SCALES, "noise_var", "dial") if self.model.background else ())]

    @cached_property
    def _field_search(self) -> tuple[Preconditioner, Array]:
        """A spatial radius's preconditioner, and the coefficients' `z` at its best mode."""
        model, spatial, starts = self.model, self.model.radius_field, self._first_guesses
        assert spatial
        start = model.start(np.random.default_rng(0))
        if not can_search() or self._is_unclear:
            return NO_PRECONDITIONER, np.zeros_like(start["z"])
        mean, _, _, centre = spatial.coefficient_priors(model.params.priors)
        factor = spatial.factor(model.params.priors, start["radius_sd"][0], start["roughness"][0] / spatial.field.scale)

        def field_of(draws: Draws) -> Array:
            coef = draws["radius_coef"]
            return np.hstack([coef + np.outer(coef @ centre, np.eye(len(mean))[0]) - mean, draws["knot_field"]])

        preconditioner, z = find_preconditioner(
            lambda preconditioner: model.density(model.data_for(preconditioner)),
            starts,
            "field_x",
            self._held,
            factor,
            field_of,
            large=self._nearly_normal,
        )
        if not (self._nearly_normal and preconditioner.rank):
            return preconditioner, z
        # With the sd and decay set free, the mode moves by many sds. A centre so far off would tie the field to its sd.
        density = model.density(model.data_for(preconditioner))
        at = density.outputs(optimise(density, density.unconstrain(start | {"z": z}), steps=80, tolerance=0.05)[1])
        factor = spatial.factor(
            model.params.priors, at["radius_sd"].item(), at["scaled_decay"].item() / spatial.field.scale
        )
        return preconditioner.centred_at(field_of(at)[0], factor), at["z"][0]

    def _of_each_sign(self, start: Init) -> list[Init]:
        """One radius for all can get the effect's sign wrong, so the search also starts from each sign."""
        model, found = self.model, []
        if model.is_study:  # whose effect follows the radii
            return [start | {"z": np.full_like(start["z"], side)} for side in (-2, 2)]
        shift, scale = model.blocks.main
        exposed = model.effect.exposed_at(sum(model.bounds) / 2)[:, 0]
        for effect in np.array([0.5, -0.5]) * model.spread / (exposed.std() or 1):
            coef = model.problem.intercept_direction * (model.level - effect * exposed.mean())
            coef[len(model.terms)] = effect
            found.append(start | {"z": np.linalg.solve(scale, coef - shift)})
        return found

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        model = self.model
        inits = [model.start(rng) for _ in range(chains)]
        if model.radius_field:
            for init in inits:
                init["z"] = self._field_search[1] + 0.5 * init["z"]
        if model.program == "study_radius" and model.background:
            inits = [init | {"z": rng.normal(size=self.background_data["Q"])} for init in inits]
        if model.background:
            return model.with_background_metric(inits)
        if model.radius_field and self._is_unclear:
            return self._near_prior_starts(inits)
        if self._needs_no_pilot:
            return self._laplace_starts(inits, rng)
        if model.radius_field:
            return self._field_starts(inits, {"radius_sd": 0.8, "roughness": 0.15, "z": 0.3})
        # The log of the noise variance has a variance of 2 / n. Under a bounded prior a logit is sampled instead.
        if self._whitened and not isinstance(model.params.priors["noise_var"], Uniform | Beta):
            return Starts(inits, by_name(model.stan_code(), inits[0], {"noise_var": 2 / len(model.y)}))
        return model.with_modes(Starts(inits))

    def _field_starts(self, inits: list[Init], variances: dict[str, float]) -> Starts:
        """From these rough variances. A few knots get a dense metric, which one pilot run tunes for all the chains."""
        model = self.model
        metric = by_name(model.stan_code(), inits[0], {"noise_var": 2 / len(model.y)} | variances)
        if self._has_few_knots:
            metric = tune(model.density(), inits[0], np.diag(metric)).inv_metric
        return Starts(inits, metric)

    def _near_prior_starts(self, inits: list[Init]) -> Starts:
        priors = self.model.params.priors
        scalars = {"radius_sd": (priors["radius_sd"], 1.0), "roughness": (priors["radius_decay"], np.inf)}
        normal = partial(normal_near_prior, self.model, inits[0], scalars, _LEAST_ACCEPTANCE)
        return Starts(inits, near_prior=normal, for_nuts=partial(self._field_starts, inits, {}))

    def _laplace_starts(self, inits: list[Init], rng: np.random.Generator) -> Starts:
        model = self.model
        density = model.density()
        normal = laplace(density, density.unconstrain(inits[0]), widest=3.0, tolerance=0.05)
        metric, sd = normal.covariance, density.names.index("radius_sd")
        starts = [init | density.constrain(rng.multivariate_normal(normal.mean, metric)) for init in inits]
        ridge = metric[sd] / metric[sd, sd]  # along which the sd is far freer than it looks from the mode
        return Starts(starts, metric + 0.15 * np.outer(ridge, ridge))

    def place(self, start: Init, values: dict[str, float]) -> None:
        model = self.model
        if "radius" in values and len(start.get("smooth_radius", [])):
            start["smooth_radius"] = [values.pop("radius")]
        if "radius_decay" in values:
            decay = values.pop("radius_decay") / model.params["radius_decay"].unit
            start["roughness"] = [decay]
            if model.program_data["H"] and not isinstance(model.params.priors["radius_decay"], Uniform | Beta):
                start["roughness"] = decay * np.square(start["radius_sd"])

    @property
    def preconditioner(self) -> Preconditioner:
        return self._field_search[0] if self.model.radius_field else NO_PRECONDITIONER
