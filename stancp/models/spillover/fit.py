"""The results of Spillover."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._types import Array, Draws
from ...core.evidence import Evidence, from_draws
from ...core.sources import SourceFit
from ...engines.base import one_thread
from ...errors import InputError
from ...inputs import arguments
from ...numerics.draws import chunks, count
from ...numerics.summaries import describe_parts, interval, number, with_columns_first
from . import plots
from .integrated_field import IntegratedField

if TYPE_CHECKING:
    from .model import Spillover  # noqa: F401


class SpilloverFit(SourceFit["Spillover"]):
    plots = {"effect": plots.effect}
    latent = "field"

    def stan_variable(self, name: str) -> Array:
        """As for any Fit. A `field` that was integrated out is drawn here."""
        if name == "field" and isinstance(field := self.model.field_term, IntegratedField):
            with one_thread():
                return field.at_locations(self.posterior, self.rng()).reshape(*self.scalars.shape[:2], -1)
        return super().stan_variable(name)

    def weigh(self) -> dict[str, Evidence]:
        if "log_bayes_factor" in self.posterior:
            return from_draws(np.moveaxis(self.stan_variable("log_bayes_factor"), 2, 0))
        return super().weigh()

    def effect_curve(self, distances: Any = None, prob: float = 0.95) -> pd.DataFrame:
        """The effect on the predictor at each distance, and `p_inside`, the probability that it reaches there."""
        if distances is None:
            distances = np.linspace(0, max(self.model.distances.max(), self.model.radius.bounds[1]), 201)
        at = arguments.finite("distances", distances, 0)
        parts = (self.model.effect.at(self.posterior, at[part]) for part in chunks(len(at), count(self.posterior)))
        radius = np.sort(self.posterior["radius"])
        table = describe_parts(parts, prob).assign(p_inside=1 - np.searchsorted(radius, at) / len(radius))
        return with_columns_first(table, distance=at)

    def sources(self) -> pd.DataFrame:
        """A row for each candidate, in order: the `probability` that it is the source, if any is, and its `prior`.

        `radius` and `effect` are the posterior means given that it is. They are rough where it is very improbable.
        """
        model, draws = self.model, self.posterior
        if not (model.candidates and model.sources):
            raise InputError("This fit has one given source. To compare several, fit Spillover(..., candidates=table).")
        chance, table = draws["candidate_probability"], model.sources.table
        columns = {"probability": chance.sum(axis=0) / chance.sum(), "prior": model.candidate_weights}
        columns |= {name: np.average(draws[f"candidate_{name}"], 0, chance) for name in ("radius", "effect")}
        table = pd.DataFrame(model.sources.points, columns=["x", "y"]) if table is None else table
        return table.rename(columns={name: f"given_{name}" for name in columns}).assign(**columns)

    def tables(self, prob: float = 0.95) -> dict[str, pd.DataFrame]:
        candidates = {"sources": self.sources()} if self.model.candidates else {}
        return super().tables(prob) | {"effect_curve": self.effect_curve(prob=prob)} | candidates

    def _given_the_best(self) -> tuple[str, Draws]:
        """Words for the likeliest candidate, if there are any, and the draws in which it is the source."""
        if not (self.model.candidates and self.model.sources):
            return "", self.posterior
        chance = self.sources()["probability"].to_numpy()
        best = int(chance.argmax())
        is_best = self.posterior["candidate"] == best + 1
        x, y = (f"{value:.8g}" for value in self.model.sources.points[best])
        words = f"its likeliest source is candidate {best + 1} of {len(chance)}, at ({x}, {y}), with probability "
        draws = {name: self.posterior[name][is_best if is_best.any() else slice(None)] for name in ("radius", "effect")}
        doubt = ", so the source is uncertain" if chance[best] < 0.5 else ""
        return f"{words}{number(round(chance[best], 2))}{doubt}. If that is the source, ", draws

    def verdict(self) -> str:
        words, draws = self._given_the_best()
        reach = interval(draws["radius"], self.model.distance_unit or "units")
        return self.if_there(
            f"{words}{'the effect' if words else 'it'} reaches {reach} from {'there' if words else 'the source'}"
        )

    def answer(self) -> str:
        where = "Within that distance" if self.model.kernel == "step" else "At the source"
        return self.size(where, self._given_the_best()[1]["effect"])
