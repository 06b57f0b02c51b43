"""The results of Spillover."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._types import Array, Draws
from ...core.evidence import Evidence, from_draws
from ...core.sources import SourceFit
from ...core.timing import After, Onset
from ...engines.base import one_thread
from ...errors import FitWarning, InputError
from ...inputs import arguments
from ...numerics.draws import chunks, count, subset
from ...numerics.summaries import describe, describe_parts, interval, number, share_reaching, with_columns_first
from ...plotting.over_time import near_and_far
from . import plots, zone
from .integrated_field import IntegratedField

if TYPE_CHECKING:
    from .model import Spillover  # noqa: F401

_WINDOW = ("first_time", "last_time")
_UNDECIDED = 0.25  # between odds of 1 to 3 and 3 to 1, the verdict names neither shape


class SpilloverFit(SourceFit["Spillover"]):
    plots = {"effect": plots.effect, "time": near_and_far}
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
        """The effect on the predictor at each distance, and `p_inside`: the probability that it reaches there or, if
        it fades, that at least half of it is left."""
        if distances is None:
            distances = np.linspace(0, max(self.model.distances.max(), self.model.radius.bounds[1]), 201)
        at = arguments.finite("distances", distances, 0)
        parts = (self.model.effect.at(self.posterior, at[part]) for part in chunks(len(at), count(self.posterior)))
        table = describe_parts(parts, prob).assign(p_inside=share_reaching(self.posterior["radius"], at))
        return with_columns_first(table, distance=at)

    @property
    def sharp_edge(self) -> float:
        """The probability that the effect ends at a sharp edge, and does not fade, if there is an effect."""
        if self.model.kernel == "any":
            return float(self.posterior["sharp_edge"].mean())
        return 1 - self.model.fading_probability

    @property
    def plateau(self) -> float:
        return float(np.log2(1 / 0.8) ** (1 / np.median(self.model.effect.steepness(self.posterior))))

    def reach(self, size: Any, prob: float = 0.95) -> pd.DataFrame:
        """The distance beyond which the effect is smaller than `size`, on the predictor's scale; a row for each size.

        It is 0 in a draw whose effect is never so large. `p_attained` is the probability that it is, and
        `p_beyond_data` the probability that the distance lies beyond the farthest row.
        """
        model, draws = self.model, self.posterior
        sizes = [arguments.positive("size", one) for one in (size if np.ndim(size) else [size])]
        if not sizes:
            raise InputError("Give a size that matters, on the predictor's scale: np.log(1.2) for a ratio of 1.2.")
        reach = np.column_stack([model.effect.reach(draws, one) for one in sizes])
        farthest = model.distances.max(axis=1)[draws["candidate"].astype(int) - 1 if model.candidates else [0]]
        beyond = np.mean(reach > farthest[:, None], axis=0)
        if beyond.max() > (1 - arguments.fraction("prob", prob)) / 2:
            warnings.warn(
                f"With probability {beyond.max():.2f}, an effect of {sizes[beyond.argmax()]:g} extends beyond the "
                f"data, which end {number(np.median(farthest))} {model.distance_unit or 'units'} from the source. So "
                "far out, the distance is an extrapolation. Choose a larger size, or add data from farther away.",
                FitWarning,
                stacklevel=2,
            )
        table = describe(reach, prob).assign(p_attained=np.mean(reach > 0, axis=0), p_beyond_data=beyond)
        return with_columns_first(table, size=sizes)

    def find_inside(self, table: pd.DataFrame | None) -> pd.DataFrame:
        table = self.model.data if table is None else table
        return pd.DataFrame({"probability": zone.inside(self.model, self.posterior, table)}, table.index)

    def draw_zone(self, probabilities: list[float]) -> Any:
        return zone.zone(self.model, self.posterior, probabilities)

    @property
    def to_be_inside(self) -> str:
        return "have at least half of it" if self.model.fading_probability else super().to_be_inside

    def parameters_of(self, draw: int) -> dict[str, Any]:
        values = super().parameters_of(draw)
        if self.model.fading_probability:
            values["steepness"] = float(self.model.effect.steepness(self.posterior)[draw])
        if isinstance(onset := self.model.timing, Onset):
            values["onset"], values["end"] = (onset.labels[int(self.posterior[end][draw]) - 1] for end in _WINDOW)
        return values

    @property
    def onset(self) -> Onset:
        if not isinstance(self.model.timing, Onset):
            raise InputError("This fit has no unknown start. To look for one, fit Spillover(..., time='column').")
        return self.model.timing

    @property
    def elapsed(self) -> Array:
        """Each row's time since the first, in days if the times are dates."""
        return np.asarray((self.onset.times - self.onset.times[0])[self.onset.when])

    @cached_property
    def likeliest_window(self) -> tuple[int, int]:
        """The positions of its first and last time, given the likeliest candidate."""
        draws = self._given_the_best[1]
        windows, counts = np.unique(np.column_stack([draws[end] for end in _WINDOW]), axis=0, return_counts=True)
        first, last = windows[counts.argmax()]
        return int(first) - 1, int(last) - 1

    @property
    def is_active(self) -> Array:
        if isinstance(self.model.timing, Onset):
            return np.asarray(self.onset.within(*self.likeliest_window) == 1)
        return super().is_active

    def to_let_it_fade(self) -> str:
        if not isinstance(self.model.timing, Onset):
            return super().to_let_it_fade()
        unset = "".join(f"{name}=None, " for name in ("time", "longest", "date_format") if self.model.arguments[name])
        unset += "timing='onset', " if self.onset.longest else ""
        unset += "radius=None, " if self.model.fixed_radius else ""
        return (
            "An unknown start needs a sharp edge. For the shape, though not for the evidence, take the likeliest times "
            f"as known: refit with kernel='any', {unset}after='is_active', "
            "data=fit.model.data.assign(is_active=fit.is_active)."
        )

    def onsets(self) -> pd.DataFrame:
        """A row for each possible start, in order: the `probability` that the effect began at that `time`, if any did.

        For an episode, `p_end` is the probability that the time was its last, and `p_inside` that it was part of it.
        """
        onset = self.onset
        first, last = (self.posterior[f"{end}_probability"].mean(axis=0)[1:] for end in ("onset", "end"))
        first, last = first / first.sum(), last / last.sum()
        table = pd.DataFrame({"time": onset.labels[1:], "probability": first})
        if not onset.longest:
            return table
        return table.assign(p_end=last, p_inside=(np.cumsum(first - last) + last).clip(0, 1))

    def sources(self) -> pd.DataFrame:
        """A row for each candidate, in order: the `probability` that it is the source, if any is, and its `prior`.

        `radius` and `effect` are the posterior means given that it is. They are rough where it is very improbable,
        and missing where it is ruled out.
        """
        model, draws = self.model, self.posterior
        if not (model.candidates and model.sources):
            raise InputError("This fit has one given source. To compare several, fit Spillover(..., candidates=table).")
        chance, table = draws["candidate_probability"], model.sources.table
        columns = {"probability": chance.sum(axis=0) / chance.sum(), "prior": model.candidate_weights}
        total = np.where(chance.any(axis=0), chance.sum(axis=0), np.nan)
        columns |= {name: np.sum(draws[f"candidate_{name}"] * chance, axis=0) / total for name in ("radius", "effect")}
        table = pd.DataFrame(model.sources.points, columns=["x", "y"]) if table is None else table
        return table.rename(columns={name: f"given_{name}" for name in columns}).assign(**columns)

    def tables(self, prob: float = 0.95) -> dict[str, pd.DataFrame]:
        candidates = {"sources": self.sources()} if self.model.candidates else {}
        onsets = {"onsets": self.onsets()} if isinstance(self.model.timing, Onset) else {}
        return super().tables(prob) | {"effect_curve": self.effect_curve(prob=prob)} | candidates | onsets

    @property
    def _shape_draws(self) -> Draws:
        names = ("radius", "effect", "near", "fades", *_WINDOW)
        return {name: self.posterior[name] for name in names if name in self.posterior}

    @property
    def near_what(self) -> str:
        return "one of the candidates" if self.model.candidates else super().near_what

    def averaged_within(self, distance: str) -> tuple[str, str, list[str]]:
        if self.model.candidates:
            return super().averaged_within(f"{distance} of the unknown source")[0], "", ["at a given candidate"]
        return super().averaged_within(distance)

    def candidate_called(self, position: int, by_name: bool = True) -> str:
        """A candidate, in a sentence."""
        assert self.model.sources
        names, numbered = self.model.sources.names, f"candidate {position + 1} of {len(self.model.sources)}"
        return f"{names[position]} ({numbered})" if by_name and names and names[position] else numbered

    @cached_property
    def _given_the_best(self) -> tuple[str, Draws]:
        """Words for the likeliest candidate, if there are any, and the draws in which it is the source."""
        if not (self.model.candidates and self.model.sources):
            return "", self._shape_draws
        chance = self.sources()["probability"].to_numpy()
        best = int(chance.argmax())
        is_best = self.posterior["candidate"] == best + 1
        x, y = (f"{value:.8g}" for value in self.model.sources.points[best])
        words = f"its likeliest source is {self.candidate_called(best)}, at ({x}, {y}), with probability "
        draws = subset(self._shape_draws, is_best if is_best.any() else slice(None))
        doubt = ", so the source is uncertain" if chance[best] < 0.5 else ""
        return f"{words}{number(round(chance[best], 2))}{doubt}. If that is the source, ", draws

    @cached_property
    def _finding(self) -> tuple[str, float, Draws]:
        """Given any likeliest candidate: whether the effect is "sharp", "fading" or "either", the probability that it
        is sharp, and the draws of that kind."""
        draws, sharp = self._given_the_best[1], self.sharp_edge
        if self.model.kernel != "any":
            return "sharp" if sharp else "fading", sharp, draws
        if self.model.candidates:
            sharp = 1 - float(draws["fades"].mean())
        if _UNDECIDED < sharp < 1 - _UNDECIDED:
            return "either", sharp, draws
        is_like = draws["fades"] == (sharp < 0.5)
        return "sharp" if sharp > 0.5 else "fading", sharp, subset(draws, is_like) if is_like.any() else draws

    def verdict(self) -> str:
        model, words, (kind, sharp, draws) = self.model, self._given_the_best[0], self._finding
        unit, origin = model.distance_unit or "units", "the source"
        subject = "it" if not words else "the change" if model.timing else "the effect"
        place = f"{interval(draws['radius'], unit)} from {'there' if words else origin}"
        if model.fixed_radius:
            place = f"{number(model.fixed_radius)} {unit} from {'there' if words else origin}"
        chance = f" (probability {_chance(max(sharp, 1 - sharp))})" if model.kernel == "any" else ""
        if kind == "either":
            clause = (
                f"the data cannot tell whether {subject} ends at a sharp edge (probability {_chance(sharp)}) or "
                f"fades. Either way, it is down to half or less beyond {place}"
            )
        elif kind == "fading":
            clause = f"{subject} fades with distance{chance}, and has halved at {place}"
        elif model.kernel == "any":
            clause = f"{subject} ends at a sharp edge{chance}, and reaches {place}"
        else:
            clause = f"{subject} {'is confined to' if model.fixed_radius else 'reaches'} {place}"
        fixed = ", a distance that was fixed, not estimated" if model.fixed_radius else ""
        return self.if_there(words + clause + fixed + self._when(draws))

    def _when(self, draws: Draws) -> str:
        """A clause on the window, from these draws."""
        if not isinstance(onset := self.model.timing, Onset):
            return ""
        windows = np.column_stack([draws[name] for name in _WINDOW]).astype(int) - 1
        chance = _chance(np.all(windows == self.likeliest_window, axis=1).mean())
        start, end = map(onset.name, self.likeliest_window)
        spreads = ""
        for name, at in zip([" for the start,", " for the end,"] if onset.longest else [""], windows.T, strict=False):
            lower, upper = (onset.name(int(k)) for k in np.quantile(at, [0.025, 0.975], method="nearest"))
            spreads += "" if lower == upper else f";{name} 95% interval {lower} to {upper}"
        if not onset.longest:
            return f". Its likeliest start is {start} (probability {chance}{spreads})"
        span = f"at {start} alone" if start == end else f"from {start} to {end}"
        return f". Its likeliest episode is {span} (probability {chance}{spreads})"

    def answer(self) -> str:
        kind, _, draws = self._finding
        is_constant = kind == "sharp" and not self.model.kernel_power
        # A null verdict ends with another distance, within which it rules out a large effect.
        inside = "Within that distance" if self.support.found else "Within its reach"
        where = inside if is_constant else "At the source"
        if isinstance(self.model.timing, Onset):
            when = "during the episode against other times" if self.onset.longest else "after the start against before"
            where = f"{'Within its reach' if is_constant else where}, {when}"
        elif isinstance(self.model.timing, After):
            where += ", after against before, and net of the change farther away"
        already = self.already(draws["near"]) if self.model.has_near else ""
        return self.size(where, draws["effect"]) + self.cases() + already


def _chance(probability: float) -> str:
    return "above 0.99" if probability > 0.99 else f"{probability:.2f}"
