"""A study's background: its field, groups and strata, as the study programs take them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import minimize

from .._types import Array, Draws, Init, StanData
from ..errors import InputError
from ..numerics.draws import in_parts
from ..numerics.laplace import Laplace, Problem
from ..numerics.latent import LATTICE, held_out
from ..numerics.mixed import MixedModel, Mode
from ..priors import quantile, stem, unbounded, within
from .terms.base import LatentTerm
from .terms.groups import Groups
from .terms.strata import Strata
from .terms.study_field import StudyField

if TYPE_CHECKING:
    from .source_model import SourceModel

_NO_FIELD: StanData = dict.fromkeys("UBVT", 0) | {"spatial_scale": 1}
_NO_FIELD |= {
    name: [] for name in ("place", "row_place", "position", "neighbour", "wave_size", "log_decay_grid", "field_pseudo")
}
SCALES = ("group_var_z", "spatial_var", "scaled_spatial_decay")  # parameters of the programs that have no joint mode
_HYPERPARAMETERS = ("spatial_var", "spatial_decay", "group_var", "noise_var", "dispersion")


class Background:
    """It is false if it has no terms.

    Args:
        samples_strata: whether the model's program samples their levels. If not, it removes them.

    Attributes:
        terms: in the order in which the programs centre them.
    """

    def __init__(self, model: SourceModel[Any], field: StudyField | None, samples_strata: bool = True) -> None:
        self.model, self.field, formula = model, field, model.design
        self.groups = Groups(model, formula.groups) if formula.groups else None
        self.strata = Strata(model, formula.strata, samples_strata) if formula.strata else None
        self.terms: list[LatentTerm] = [term for term in (field, self.groups, self.strata) if term]
        for grouping in formula.groups:
            if len(grouping.levels) == len(model.y) and model.family in ("gaussian", "bernoulli"):
                raise InputError(
                    f"Every row has its own value of {grouping.name}, so (1 | {grouping.name}) cannot be told from the "
                    f"noise of a {model.family} outcome. Drop it, or name the column that a group's rows share."
                )

    def __bool__(self) -> bool:
        return bool(self.terms)

    @property
    def sampled(self) -> list[LatentTerm]:
        return [term for term in self.terms if not isinstance(term, Strata) or term.sampled]

    # A rough fit, which the searches build on

    @property
    def solver(self) -> Problem | MixedModel:
        """What fits the coefficients of a design, with the background integrated out."""
        return self._rough[0] if self else self.model.problem

    @cached_property
    def _rough(self) -> tuple[MixedModel, Draws]:
        """The variances and the decay are at their mode, given the exposure that then fits best."""
        model, priors = self.model, self.model.params.priors
        names = [name for name in priors if stem(name) in _HYPERPARAMETERS]
        design = sparse.csr_array(
            sparse.hstack([sparse.csr_array((len(model.y), 0)), *(t.design() for t in self.terms)])
        )
        latent = first_guess = np.concatenate([[], *(term.first_guess() for term in self.terms)])
        near: Laplace | None = None

        def at(log_values: Array) -> tuple[MixedModel, Draws, float]:
            values = {name: within(priors[name], value) for name, value in zip(names, np.exp(log_values), strict=True)}
            log_prior = sum(priors[name].scipy().logpdf(value) + np.log(value) for name, value in values.items())
            draw = {
                key: np.array([[values[name] * p.unit for name in p.names] if p.terms else values[key] * p.unit])
                for key, p in model.params.items()
                if p.names[0] in values
            }
            whiteners = [sparse.csr_array(term.whitener(draw)) for term in self.terms]
            log_prior += sum(np.log(whitener.diagonal()).sum() for whitener in whiteners)
            whiten = sparse.block_diag([sparse.csr_array((0, 0)), *whiteners], "csr")
            nuisance = values.get(model.likelihood.parameter, float(model.r_bounds[1]))
            mixed = MixedModel(model.problem, design, whiten.T @ whiten, nuisance, first_guess)
            mixed.latent = latent
            return mixed, draw, float(log_prior)

        def loss(log_values: Array, columns: Array) -> float:
            nonlocal latent, near
            mixed, _, log_prior = at(log_values)
            mode = mixed.mode(columns, near)
            latent, near = mode.latent, mode.fit
            return -(mode.fit.log_evidence + log_prior)

        guess = {"spatial_decay": 0, "dispersion": 5, "noise_var": 0.5 * model.residual_var}
        if self.field:
            guess["spatial_decay"] = quantile(priors["spatial_decay"], 0.5)
        point = np.log([within(priors[name], guess.get(name, 0.3 * model.residual_var)) for name in names])
        designs = [np.column_stack([model.X, exposed]) for exposed in model.effect.trial_exposures()]
        mixed = at(point)[0]
        best = max(designs, key=lambda columns: mixed.solve(columns).log_evidence)
        if names:
            simplex = np.vstack([point, point + 0.8 * np.eye(len(point))])
            options = {"initial_simplex": simplex, "xatol": 0.2, "fatol": 0.5, "maxfev": 25 * len(point)}
            point = minimize(loss, point, (best,), "Nelder-Mead", options=options).x
        return at(point)[:2]

    def mode(self, exposed: Array) -> Mode:
        """With these exposures, as (rows, effects)."""
        return self._rough[0].mode(np.column_stack([self.model.X, exposed]))

    def working(self, design: Array, near: Laplace | None) -> tuple[Laplace, Array, Array]:
        """As the solver's fit, with each row's slope and curvature there."""
        if self:
            mode = self._rough[0].mode(design, near)
            return mode.fit, mode.slope, mode.weight
        model, fit = self.model, self.model.problem.solve(design, near)
        coef = fit.mean - model.problem.intercept_direction * model.likelihood.gap(fit.nuisance)
        return fit, *model.likelihood.slope_and_curvature(
            model.y, model.offset + design @ coef, model.trials, fit.nuisance
        )

    def barrier(self, exposed_at: Callable[[float], Array]) -> Callable[[float, float, Laplace], float] | None:
        """For `find_blocks`. A whole village may come inside at once, and its effect must then jump."""

        def between(radius: float, other: float, fit: Laplace) -> float:
            return self._rough[0].absorbed((exposed_at(other) - exposed_at(radius)) @ fit.mean[len(self.model.terms) :])

        return between if self.sampled else None

    # For the study programs

    def exposure_map(self, exposed: Array) -> StanData:
        """By row, for a program whose coefficients follow its expected exposure. It is most accurate near this one."""
        probes = np.hstack(self.model.effect.trial_exposures())
        return self._rough[0].exposure_map(self.model.X, self.mode(exposed), exposed, probes)

    def stan_data(self, exposed: Callable[[], Array]) -> StanData:
        """Those of stan/data/background.stan. `exposed` gives the likeliest exposures, if they are needed."""
        params, memberships = self.model.params, [codes for term in self.sampled for codes in term.memberships]
        pseudo = self._pseudo_observations(exposed())[: len(memberships)] if memberships else []
        data = _NO_FIELD | params.for_stan("spatial_var", "spatial_decay")
        if self.field:
            data |= self.field.place_data(pseudo.pop(0))
            del memberships[0]
        sizes = np.array([codes.max() + 1 for codes in memberships], int)
        variances = params["group_var"].names if self.groups else []
        return data | {
            "A": len(memberships),
            "ends_in_strata": len(memberships) - len(variances),
            "group_levels": sizes,
            "group": np.array(
                [codes + first + 1 for codes, first in zip(memberships, np.cumsum(sizes) - sizes, strict=True)], int
            ).ravel(),
            "group_var_prior": [params.priors[name].for_stan() for name in variances],
            "group_pseudo": np.vstack(pseudo) if pseudo else [],
        }

    def _pseudo_observations(self, exposed: Array) -> list[Array]:
        """For each membership, what its levels' rows say of their mean predictor so far, and with what variance."""
        model, mode = self.model, self.mode(exposed)
        memberships = [codes for term in self.terms for codes in term.memberships]
        sizes = [codes.max() + 1 for codes in memberships]
        if self.field:
            sizes[0] = self.field.process.size
        latent = np.split(mode.latent, np.cumsum(sizes)[:-1])
        so_far, found = np.column_stack([model.X, exposed]) @ mode.fit.mean, []
        if self.strata and not self.strata.sampled:  # the program takes out what they absorb
            codes = self.strata.codes
            so_far -= (np.bincount(codes, so_far) / np.bincount(codes))[codes]
        for m, (codes, size) in enumerate(zip(memberships, sizes, strict=True)):
            variance, per_noise = self._variance(memberships, m, mode.weight, size), np.zeros(size)
            so_far = so_far + latent[m][codes]
            mean = np.bincount(codes, so_far, size) / np.maximum(np.bincount(codes, minlength=size), 1)
            value = mean + np.bincount(codes, mode.slope, size) * variance
            if model.likelihood.continuous:
                from_noise = np.clip(self._variance(memberships, m, mode.weight / 2, size) - variance, 0, variance)
                variance, per_noise = variance - from_noise, from_noise / mode.fit.nuisance
            found.append(np.column_stack([value, variance, per_noise]))
        return found

    def _variance(self, memberships: list[Array], m: int, weight: Array, size: int) -> Array:
        """Of one membership's estimated levels, from rows of these weights, once the later ones take their share."""
        prior_precisions = [0.0] if self.field else []
        if self.groups:
            prior_precisions += list(1 / self._rough[1]["group_var"][0])
        prior_precisions.append(0.0)  # of any strata
        codes, weight = memberships[m], weight + 1e-300
        for later in reversed(range(m + 1, len(memberships))):
            other = memberships[later]
            cell = pd.factorize(codes * (other.max() + 1) + other)[0]
            whole = np.bincount(other, weight) + prior_precisions[later]
            weight = weight * np.maximum(1 - np.bincount(cell, weight)[cell] / whole[other], 1e-9)
        return 1 / (np.bincount(codes, weight, size) + 1e-6 / self.model.residual_var)

    def start(self, rng: np.random.Generator) -> Init:
        """stanli wants even a parameter of size 0 to have a start."""
        start: Init = {name: [] for name in (*SCALES, "place_x")}
        for term in self.terms:
            start |= term.start_at(self._rough[1], rng)
        levels = sum(codes.max() + 1 for term in self.sampled if term is not self.field for codes in term.memberships)
        return start | {"group_x": rng.normal(0, 0.8, levels)}

    def place(self, start: Init, values: dict[str, float]) -> None:
        params = self.model.params
        if self.field and "spatial_decay" in values:
            start["scaled_spatial_decay"] = [values.pop("spatial_decay") / params["spatial_decay"].unit]
        if self.groups:
            start["group_var_z"] = [
                unbounded(params.priors[name], values.pop(name)) if name in values else z
                for name, z in zip(params["group_var"].names, start["group_var_z"], strict=True)
            ]

    def variances(self) -> dict[str, float | Array]:
        """Rough ones of the programs' parameters, for NUTS's first metric."""
        rows = len(self.model.y)
        found: dict[str, float | Array] = {"noise_var": min(8 / rows, 0.3), "dial": 0.3}
        if self.field:
            found |= dict.fromkeys(["spatial_var", "scaled_spatial_decay"], min(20 / self.field.process.size, 0.3))
        if self.groups:
            found["group_var_z"] = np.minimum(8 / self.groups.sizes, 0.5)
        return found

    # From draws

    def log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        """For leave-one-out. Of the groups and the field, the one with more levels is summed out."""
        if self.strata:
            return self.strata.log_likelihood(draws, rng)
        finest = max(self.terms, key=lambda term: term.memberships[-1].max())
        level = finest.memberships[-1]

        def of(some: Draws) -> Array:
            change, weight = finest.changes(some)
            return held_out(
                weight[:, : level.max() + 1], self.model.density_if_moved(some, change[:, level], rng), level
            )

        return in_parts(of, draws, 2 * LATTICE * len(level))
