"""A program's outputs, and ways to work through them in parts that fit in memory."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._types import Array, Draws


def subset(draws: Draws, which: Any) -> Draws:
    return {name: values[which] for name, values in draws.items()}


def count(draws: Draws) -> int:
    return len(draws["lp__"])


def thin(draws: Draws, most: int) -> Draws:
    return subset(draws, slice(None, None, math.ceil(count(draws) / most)))


def chunks(total: int, width: int) -> Iterator[slice]:
    """Slices of `range(total)` short enough that an array `width` wide stays near 16 MB."""
    step = max(1, 2_000_000 // max(width, 1))
    return (slice(start, min(start + step, total)) for start in range(0, total, step))


def in_parts(function: Callable[[Draws], Array], draws: Draws, width: int) -> Array:
    """A function's rows for all draws, when it needs `width` numbers for each."""
    return np.vstack([function(subset(draws, part)) for part in chunks(count(draws), width)])
