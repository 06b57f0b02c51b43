"""The terms that every regression has: its offset, and its formula's X beta."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._types import Array, Draws, StanData
from ...numerics.families import NegativeBinomial
from ..parameters import PUBLISHED_COEFFICIENT, Parameter
from .base import LinearTerm, Rows, Term

if TYPE_CHECKING:
    from ..regression import Regression


class Offset(Term):
    name = "offset"

    def __init__(self, model: Regression[Any]) -> None:
        self.model = model

    def stan_data(self) -> StanData:
        return {"offsets": self.model.offset}

    def values(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        return np.broadcast_to(rows.offset, (len(next(iter(draws.values()))), len(rows)))


class Fixed(LinearTerm):
    """`widen` stretches the intercept's prior, for a model whose other terms may be far from 0 on average."""

    name = "fixed"

    def __init__(self, model: Regression[Any], widen: float = 1) -> None:
        self.model, self.widen = model, widen

    def parameters(self) -> list[Parameter]:
        model = self.model
        if not model.terms:  # strata have taken the intercept's place
            return []
        if isinstance(model.likelihood, NegativeBinomial):
            # The logit's intercept is the log mean less log r, which spans 0 to 4.6.
            beta = model.coefficients("beta", model.level - np.log(10), 1, 2 * self.widen)
        else:
            beta = model.coefficients("beta", model.level, model.spread, self.widen)
        return [beta if model.auto else replace(beta, prior=PUBLISHED_COEFFICIENT)]

    def stan_data(self) -> StanData:
        """The programs sample any `effect` together with beta, so these priors cover both."""
        model = self.model
        mean, sd, centre = model.params.normal(*model.joint_coefficients)
        return {
            "P": len(model.terms), "X": model.X, "intercept": model.intercept,
            "coef_mean": mean, "coef_sd": sd, "coef_centre": centre,
        }  # fmt: skip

    def values(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        if not self.model.terms:
            return np.zeros((len(next(iter(draws.values()))), len(rows)))
        return np.asarray(draws["beta"] @ rows.X.T)

    def design(self) -> Array:
        return self.model.X

    @cached_property
    def _prior(self) -> tuple[Array, Array]:
        mean, sd, centre = self.model.params.normal("beta")
        at_centre = np.eye(len(mean))
        at_centre[0] += centre
        return mean / sd, at_centre / sd[:, None]

    def whitened(self, draw: Draws) -> tuple[Array, Array]:
        if not self.model.terms:
            return np.empty(0), np.empty((0, 0))
        shift, whitener = self._prior
        return whitener @ draw["beta"][0] - shift, whitener
