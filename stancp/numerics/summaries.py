"""Summaries of draws."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..inputs import arguments


def describe(draws: Array, prob: float, index: Any = None) -> pd.DataFrame:
    """A row for each column of `draws`: mean, sd, median and the central interval that holds `prob`."""
    tail = (1 - arguments.fraction("prob", prob)) / 2
    median, lower, upper = np.quantile(draws, [0.5, tail, 1 - tail], axis=0)
    sd = draws.std(axis=0, ddof=min(1, len(draws) - 1))
    return pd.DataFrame({"mean": draws.mean(axis=0), "sd": sd, "median": median, "lower": lower, "upper": upper}, index)


def describe_parts(parts: Iterable[Array], prob: float, index: Any = None) -> pd.DataFrame:
    """The same for columns that come a few at a time."""
    table = pd.concat([describe(part, prob) for part in parts], ignore_index=True)
    return table if index is None else table.set_axis(index)


def share_reaching(draws: Array, values: Array) -> Array:
    """The share of the draws that are at least each value."""
    return np.asarray((len(draws) - np.searchsorted(np.sort(draws), values)) / len(draws))


def exceeded(draws: Array, probability: float) -> Array:
    """The greatest value that at least this share of the draws reach, along the first axis."""
    return np.asarray(-np.quantile(-draws, probability, axis=0, method="inverted_cdf"))


def describe_weighted(draws: Array, weights: Array, prob: float) -> pd.Series:
    """One such row, from draws whose weights add up to 1."""
    tail, order, mean = (1 - arguments.fraction("prob", prob)) / 2, np.argsort(draws), weights @ draws
    below = np.cumsum(weights[order]) - weights[order] / 2
    median, lower, upper = np.interp([0.5, tail, 1 - tail], below, draws[order])
    sd = np.sqrt(weights @ (draws - mean) ** 2)
    return pd.Series({"mean": mean, "sd": sd, "median": median, "lower": lower, "upper": upper})


def with_columns_first(table: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(columns, index=table.index), table], axis=1)


def number(value: Any) -> str:
    """Three or four significant digits, in fixed notation where that is short."""
    if isinstance(value, pd.Timestamp):
        return str(value.date() if value == value.normalize() else value.round("s"))
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}" if abs(value) >= 10 else f"{value:.3g}"


def interval(draws: Array, unit: str = "") -> str:
    """A median and its 95% interval, in words."""
    median, lower, upper = map(number, np.quantile(draws, [0.5, 0.025, 0.975]))
    return f"{median} {unit}".strip() + f" (95% interval {lower} to {upper})"


def time_label(time: Any) -> str:
    """A time as it was given: a year is 1978."""
    if isinstance(time, pd.Timestamp):
        return number(time)
    return f"{time:.13g}" if time % 1 == 0 or abs(time) > 1e6 else f"{time:.7g}"
