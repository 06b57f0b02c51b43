"""Checks of arguments that are not tables."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._types import Array
from ..errors import InputError


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name}={value!r} is not known. Choose from {', '.join(map(repr, options))}.")
    return value


def whole(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def fraction(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value!r}.")
    return float(value)


def bounds(name: str, value: Any) -> tuple[float, float]:
    try:
        lower, upper = map(float, () if isinstance(value, str) else value)
    except (TypeError, ValueError):
        lower = upper = math.nan
    if not 0 <= lower < upper < math.inf:
        raise InputError(f"{name} must be a pair (least, greatest) with 0 <= least < greatest, not {value!r}.")
    return lower, upper


def limit(what: str, size: int, most: int, advice: str) -> None:
    if size > most:
        raise InputError(f"There are {size:,} {what}, and the limit is {most:,}. {advice}")


def seed(value: Any) -> int | None:
    return None if value is None else whole("seed", value, 0, 2**32 - 1)


def finite(name: str, value: Any, least: float = -math.inf) -> Array:
    """One or more numbers, as a vector."""
    try:
        values = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size or not np.all(np.isfinite(values) & (values >= least)):
        floor = "" if least == -math.inf else f" of at least {least:g}"
        raise InputError(f"{name} must be finite numbers{floor}, not {value!r:.80}.")
    return values


def flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def positive_or_none(name: str, value: Any) -> float | None:
    return None if value is None else positive(name, value)
