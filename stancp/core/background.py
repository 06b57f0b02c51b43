"""A study's background: its field, groups and strata, as the study programs take them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array, Draws, Init, StanData
from ..errors import InputError
from ..numerics.draws import in_parts
from ..numerics.laplace import Laplace, Problem
from ..numerics.latent import LATTICE, held_out
from ..numerics.mixed import MixedModel, Mode
from ..priors import unbounded
from .background_search import pseudo_observations, rough_fit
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
        return rough_fit(self.model, self.terms)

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
        pseudo = pseudo_observations(self, self._rough[1], exposed())[: len(memberships)] if memberships else []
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
