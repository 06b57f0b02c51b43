"""What the models of a source's effect share: a background of a field, groups and strata."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, Draws, Init, StanData
from ..engines.base import Settings
from ..engines.embedded import can_search
from ..errors import InputError
from ..inputs.space.geometry import Space
from ..numerics.draws import thin
from ..numerics.laplace import Laplace
from ..priors import Prior
from ..samplers.metric import by_name
from . import power
from .background import Background
from .model import FitType, Model, Outcomes
from .regression import Regression
from .starts import Starts
from .terms.base import Rows, SourceTerm
from .terms.near import Near
from .terms.study_field import StudyField
from .timing import After, Onset, Timing, is_spanned

WITH_A_BACKGROUND = Settings(draws=1000, warmup=200, adapt_delta=0.85)
FAINT = 10  # the log Bayes factor of the best circle, below which an effect of 0 may keep real mass


class SourceModel(Regression[FitType]):
    """A regression with a source's `effect` among its terms, and perhaps a `background`.

    Attributes:
        timing: when the effect is there.
        blend: with a timing, a random blend of the exposures that the model allows, as (rows, effects).
        has_near: whether a difference that is there at all times is a term beside it.
    """

    takes_background = True
    effect: SourceTerm
    space: Space | None
    timing = Timing()
    has_near = False
    _adds_after = False

    @cached_property
    def background(self) -> Background:
        return Background(self, None)

    def set_timing(self, timing: Timing, exposure: Array) -> None:
        """After `read`. `exposure` is the `blend`."""
        self.timing, self.blend = timing, exposure
        if isinstance(timing, After) and not is_spanned(self, timing.is_after):
            self._adds_after = True
            self.X, self.terms = np.column_stack([self.X, timing.is_after]), [*self.terms, timing.column]
        self.has_near = not all(is_spanned(self, column) for column in exposure.T)

    def require_a_change(self) -> None:
        """Refuse a timing under which the rows or the formula leave nothing to estimate the effect from."""
        if not isinstance(timing := self.timing, After | Onset):
            return
        change = self.blend * timing.blend[:, None]
        if not all(is_spanned(self, column, self.blend) for column in change.T):
            return
        plain = np.column_stack([np.ones(len(change)), timing.blend, self.blend])
        if np.linalg.matrix_rank(np.hstack([plain, change])) == np.linalg.matrix_rank(plain):
            raise InputError(
                f"The rows near the source, or those far from it, all have the same value of {timing.column!r}, so "
                "their changes cannot be compared. Check that column: it must say when each row was observed, "
                "wherever the row is. If it does, choose another radius=."
            )
        raise InputError(
            f"The formula already accounts for any change near the source with {timing.column!r}, so the effect cannot "
            "be estimated. Drop the terms or strata that combine place with time."
        )

    def rows(self, table: pd.DataFrame | None = None) -> Rows:
        rows = super().rows(table)
        if table is not None and self._adds_after and isinstance(self.timing, After):
            return replace(rows, X=np.column_stack([rows.X, self.timing.read(table)]))
        return rows

    def timed(self, exposure: Array, active: Array | float | None = None) -> Array:
        """What `effect` and any `near` multiply, from exposures (rows, effects). By default in a typical window."""
        during = exposure * np.reshape(self.timing.typical if active is None else active, (-1, 1))
        return np.hstack([during, exposure]) if self.has_near else during

    def declare_study(self, field: StudyField | None, samples_strata: bool = True, widen: float = 1) -> None:
        """As `declare`, with the effect, this field, and the formula's groups and strata."""
        self.background = Background(self, field, samples_strata)
        near = [Near(self.effect)] if self.has_near else []
        self.declare(self.effect, *near, *self.background.terms, widen=widen)
        if field:
            field.span_decays()
        if self.background.strata and not self.likelihood.continuous:
            self.left_out = "set"

    @cached_property
    def is_faint(self) -> bool:
        """Whether a study program takes the place of the published one, because there may well be no effect.

        The radius is then free, and with an effect it is pinned. Only a study program's map undoes that funnel.
        """
        has_its_own_program = type(self).stan_code is not Model.stan_code
        return not has_its_own_program and self.has_a_faint_effect()

    def has_a_faint_effect(self) -> bool:
        """For a model whose published program has that funnel."""
        return False

    def restore(self, priors: dict[str, Prior], data: StanData) -> None:
        self.is_faint = "map_score" in data and not (self.background or any(data["parts"]))
        super().restore(priors, data)

    @property
    def is_study(self) -> bool:
        """Whether a study program serves it."""
        return self.program.startswith("study_")

    @property
    def left_out_index(self) -> pd.Index:
        return self.design.strata.levels if self.design.strata and self.left_out == "set" else self.data.index

    def start(self, rng: np.random.Generator, near: Laplace | None = None) -> Init:
        return super().start(rng, near) | (self.background.start(rng) if self.is_study else {})

    def with_background_metric(self, inits: list[Init], **variances: float | Array) -> Starts:
        return Starts(inits, by_name(self.stan_code(), inits[0], self.background.variances() | variances))

    @property
    def follows_the_exposure(self) -> bool:
        return self.program in ("study_directional", "study_spatial_radius")

    def coefficient_map(self, start: Init) -> tuple[Array, Array] | None:
        """A map that follows the exposure is read from the program."""
        if not self.follows_the_exposure:
            return super().coefficient_map(start)
        if not can_search():
            return None
        density, size = self.density(outputs=True), len(start["z"])
        outputs = [density.outputs(density.unconstrain(start | {"z": z})) for z in np.eye(size + 1, size, -1)]
        at = np.array([np.r_[np.ravel(one.get("beta", [])), np.ravel(one["effect"])] for one in outputs])
        if self.family == "negative_binomial" and start["dial"]:  # each output has drawn its own r
            drawn = np.array([one["dispersion"].item() for one in outputs])
            at[:, : len(self.terms)] += np.outer(np.log(drawn / start["dial"][0]), self.intercept)
        return at[0], (at[1:] - at[0]).T

    def place(self, start: Init, values: dict[str, float]) -> list[str]:
        self.background.place(start, values)
        return super().place(start, values)

    def doubts(self, draws: Draws) -> list[str]:
        found, strata = super().doubts(draws), self.design.strata
        if strata:
            exposures, first = np.hstack(self.effect.trial_exposures()), np.unique(strata.codes, return_index=True)[1]
            if np.array_equal(exposures, exposures[first[strata.codes]]):
                found.append(
                    f"The rows of each stratum have the same exposure, so strata({strata.name}) removes any effect and "
                    f"the answer comes from the priors. Give each row its own location, or write (1 | {strata.name})."
                )
        return found

    def power(
        self,
        effect: Any,
        radius: Any,
        sets: int = 100,
        seed: int | None = None,
        parameters: Mapping[str, Any] | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Could this study find such an effect? A row for each combination of `effect` and `radius`.

        `power` is the share of data sets, simulated on these rows, in which the Bayes factor reaches 10. `mcse` is its
        Monte Carlo error, and `lower` and `upper` are its 95% interval. Fields and group effects are drawn afresh, and
        strata keep their totals. Each Bayes factor is approximated as in `effect_within`, under the priors that a fit
        to that set would have.

        Args:
            effect: on the predictor's scale, such as np.log(1.5) for a ratio of 1.5; a number or a list.
            radius: the true one, in the data's unit; a number or a list.
            sets: for each combination.
            parameters: other true values, by their names in the summary. The background's are otherwise estimated
                from the outcome with no source term. The source's are as plain as can be: a circle, of the same size
                everywhere, with no `near`; a step unless the kernel has a shape, and then the prior's median
                `steepness`; an `onset` at the middle time, and the latest `end`; a `candidate` drawn by its weight.
                The result's `attrs["parameters"]` has those that were given or estimated.
            progress: show a bar on standard error.
        """
        return power.table(self, effect, radius, sets, seed, parameters, progress)

    def density_if_moved(self, draws: Draws, change: Array, rng: np.random.Generator) -> Array:
        """Rows' log densities under several changes of their predictor, with shape (draws, rows, changes)."""
        return self.row_density(draws, self.effect.values(draws, self.rows(), rng)[..., None] + change)

    def outcomes(self, draws: Draws, table: pd.DataFrame | None, rng: np.random.Generator) -> Iterator[Outcomes]:
        if not (strata := self.background.strata):
            return super().outcomes(draws, table, rng)
        return (Outcomes(*part) for part in strata.outcomes(thin(draws, 2000), self.rows(table), rng))

    def outcome_given(self, eta: Array, nuisance: float, rng: np.random.Generator) -> Array:
        if strata := self.background.strata:
            return strata.draw_outcome(eta, nuisance, rng)
        return super().outcome_given(eta, nuisance, rng)
