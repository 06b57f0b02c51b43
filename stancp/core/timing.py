"""When a source's effect is there: always, after a known time, or in an unknown window of times."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._types import Array, Draws, StanData
from ..errors import InputError
from ..inputs import arguments
from ..inputs.tables.columns import numbers, refuse, require
from ..inputs.tables.time_column import TimeColumn
from ..numerics.draws import count
from ..numerics.summaries import time_label
from .terms.base import Rows, Simulated

if TYPE_CHECKING:
    from .regression import Regression

MOST_TIMES = 1000
_WORDS = {"before": 0, "after": 1, "pre": 0, "post": 1}


class Timing:
    """An effect that is always there. It is false, and the others are true."""

    def __bool__(self) -> bool:
        return type(self) is not Timing

    @property
    def typical(self) -> Array | float:
        """Whether each row is active, in a plausible case."""
        return 1.0

    def active(self, draws: Draws, rows: Rows) -> Array | float:
        """0 or 1, in a shape that broadcasts to (draws, rows)."""
        return 1.0

    def simulate(self, values: dict[str, Any], rows: Rows, rng: np.random.Generator) -> Simulated:
        return np.broadcast_to(self.active({}, rows), len(rows)), {}

    def particles(self, own: Draws, draws: Draws, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """As `SourceTerm.particles`: whether the rows are active, in a shape that broadcasts to (draws, size, rows)."""
        return np.reshape(self.typical, (1, 1, -1)), np.zeros(size)


class After(Timing):
    """A known start. It has one window, which is therefore its `blend`."""

    def __init__(self, table: pd.DataFrame, column: str) -> None:
        self.column = column
        self.is_after = self.blend = self.read(table)
        if np.ptp(self.is_after) == 0:
            raise InputError(
                f"Column {column!r} is {self.is_after[0]:g} in every row, so there is no change to measure. after= "
                "needs rows from before (0) and after (1)."
            )

    def read(self, table: pd.DataFrame) -> Array:
        name = require(table, self.column)
        words = table[name].astype(str).str.strip().str.lower()
        values = words.map(_WORDS).to_numpy(float) if words.isin(_WORDS).all() else numbers(table, name)
        advice = "after= takes 0 or no for before, and 1 or yes for after. For a column of times, use time=."
        refuse(table, name, values, ~np.isin(values, [0, 1]), advice)
        return values

    @property
    def typical(self) -> Array:
        return self.is_after

    def active(self, draws: Draws, rows: Rows) -> Array:
        return self.read(rows.table) if rows.new else self.is_after[rows.positions]


class Onset(Timing):
    """The window is uniform over those that start after the first time.

    Attributes:
        labels: the distinct times in order, as the user gave them, and `times` as numbers.
        when: each row's position among them.
        longest: the most times in an episode, or 0 if the effect lasts to the end.
        first, last: each window's, as positions.
        blend: by row, a random sum of the windows.
    """

    def __init__(self, table: pd.DataFrame, column: str, date_format: str | None, timing: str, longest: Any) -> None:
        self._column = TimeColumn(table, column, date_format)
        self.times, labels, self.when = self._column.distinct()
        self.column, self.labels, size = column, pd.Index(labels), len(self.times)
        if size < 2:
            raise InputError(f"Column {column!r} has one time in every row, so nothing can start. Leave time= out.")
        arguments.limit("distinct times", size, MOST_TIMES, "Round them, to weeks or months for example.")
        self.blend = np.r_[0, np.random.default_rng(1).uniform(1, 2, size - 1)][self.when]
        self.longest = 0
        self.first, self.last = np.arange(1, size), np.full(size - 1, size - 1)
        if timing == "episode":
            self.longest = size // 2 if longest is None else min(arguments.whole("longest", longest), size - 1)
            first, last = np.triu_indices(size)
            is_window = (first > 0) & (last - first < self.longest)
            self.first, self.last = first[is_window], last[is_window]

    def check_order(self, place: Array) -> None:
        self._column.check_order(place)

    def position(self, name: str, time: Any) -> int:
        """Of a time that the user gives."""
        with suppress(InputError):
            wanted = self._column.numbers(pd.DataFrame({self.column: [time]}))[0]
            if wanted in self.times:
                return int(np.searchsorted(self.times, wanted))
        raise InputError(f"{name} is {time!r}, which is no time in column {self.column!r}. Give one that is.")

    def name(self, position: int) -> str:
        """A time, as text."""
        return time_label(self.labels[position])

    def within(self, first: Array | int, last: Array | int) -> Array:
        """Whether each of the data's rows is in these windows, in the last axis."""
        return np.asarray((self.when >= np.expand_dims(first, -1)) & (self.when <= np.expand_dims(last, -1)), float)

    @cached_property
    def typical(self) -> Array:
        size = len(self.times)
        return self.within(size // 2, min(size // 2 + (self.longest or size), size) - 1)

    def active(self, draws: Draws, rows: Rows) -> Array:
        """An onset's effect goes on beyond the data. An episode ends with its last time."""
        times = self._column.numbers(rows.table) if rows.new else self.times[self.when[rows.positions]]
        first, last = (self.times[draws[name].astype(int) - 1].reshape(-1, 1) for name in ("first_time", "last_time"))
        return np.asarray((times >= first) & (times <= (last if self.longest else np.inf)), float)

    def simulate(self, values: dict[str, Any], rows: Rows, rng: np.random.Generator) -> Simulated:
        """The window is drawn from its prior, given any `onset` and `end` among the values."""
        possible = np.ones(len(self.first), bool)
        for name, ends in (("onset", self.first), ("end", self.last)):
            if name in values:
                possible &= ends == self.position(name, values[name])
        if not possible.any():
            length = "lasts to the last. For one that ends, build the model with timing='episode'"
            if self.longest:
                length = f"holds from 1 to {self.longest} times, as set by longest="
            raise InputError(
                f"The model has no such onset and end. An effect starts after the first time, and {length}."
            )
        chosen = rng.choice(np.flatnonzero(possible))
        active = self.within(self.first[chosen], self.last[chosen])[rows.positions]
        return active, {"true_active": active}

    def particles(self, own: Draws, draws: Draws, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The proposed windows mostly follow the posterior of their two ends."""
        step = count(draws) // 200 + 1
        seen = draws["onset_probability"][::step].mean(axis=0)[self.first]
        seen = seen * draws["end_probability"][::step].mean(axis=0)[self.last]
        chance = 0.3 / len(seen) + 0.7 * seen / seen.sum()
        first, last = (own[name].reshape(-1, 1) - 1 for name in ("first_time", "last_time"))
        is_own = (self.first == first) & (self.last == last)
        chosen = np.c_[is_own.argmax(axis=1), rng.choice(len(chance), (count(own), size - 1), p=chance)]
        return self.within(self.first[chosen], self.last[chosen]), -np.log(len(chance) * chance[chosen])

    def stan_data(self) -> StanData:
        return {"W": len(self.times), "when": self.when + 1, "longest": self.longest}


def is_spanned(model: Regression[Any], column: Array, others: Array | None = None) -> bool:
    """Whether the formula's fixed terms and strata, with any other columns, can give this column."""
    left = model.unexplained(column)
    if others is not None:
        rest = np.column_stack([model.unexplained(other) for other in others.T])
        left -= rest @ np.linalg.lstsq(rest, left, rcond=None)[0]
    return bool(left @ left <= 1e-14 * (column @ column))
