"""What the models of a source's effect share: a background of a field, groups and strata."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from .._types import Array, Draws, Init
from ..engines.base import Settings
from ..numerics.draws import thin
from ..numerics.laplace import Laplace
from ..samplers.metric import by_name
from .background import Background
from .model import FitType, Outcomes
from .regression import Regression
from .starts import Starts
from .terms.base import SourceTerm
from .terms.study_field import StudyField

WITH_A_BACKGROUND = Settings(draws=1000, warmup=200, adapt_delta=0.85)


class SourceModel(Regression[FitType]):
    """A regression with a source's `effect` among its terms, and perhaps a `background`."""

    takes_background = True
    effect: SourceTerm

    @cached_property
    def background(self) -> Background:
        return Background(self, None)

    def declare_study(self, field: StudyField | None, samples_strata: bool = True, widen: float = 1) -> None:
        """As `declare`, with the effect, this field, and the formula's groups and strata."""
        self.background = Background(self, field, samples_strata)
        self.declare(self.effect, *self.background.terms, widen=widen)
        if field:
            field.span_decays()
        if self.background.strata and not self.likelihood.continuous:
            self.left_out = "set"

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

    def place(self, start: Init, values: dict[str, float]) -> list[str]:
        self.background.place(start, values)
        return super().place(start, values)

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
