"""Values far from the rest of their column, as a code for a missing value is."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ... import notices
from ..._types import Array
from ...errors import InputError
from ..tables.columns import numbers, require
from .wording import rows_named

# 9, 99.9, 998, 9999; 77, 888, 666666666; and the ends of the integer types, which rasters use
_CODE = re.compile(r"9+|9+[6-8]|777?|888?|([1-8])\1{3,}|3276[78]|65535|214748364[78]")
_LEAST_RATIO = 5  # of the column's range with the value to its range without
_FILL_RATIO = 100  # from which a value is no group of its own, however many rows have it
_TAIL_STEPS = 10  # that ratio's logarithm, in units of the tail's own scale
_REMEDY = "If it stands for a missing value, empty those cells and give dropna=True. If it is a slip, correct it."


def check(table: pd.DataFrame, names: Iterable[str]) -> None:
    """Warn of far values in those of the columns that hold numbers."""
    for name in dict.fromkeys(require(table, name) for name in names):
        if isinstance(table[name].dtype, pd.CategoricalDtype):
            continue
        try:
            values = numbers(table, name)
        except InputError:  # labels
            continue
        warn(table, name, values, find(values))


def warn(table: pd.DataFrame, name: str, values: Array, far: Array, remedy: str = _REMEDY) -> None:
    """Name the rows that are marked as `far`, if there are any."""
    if not far.any():
        return
    distinct, rest = pd.unique(values[far]), values[~far]
    shown = ", ".join(f"{value:.10g}" for value in distinct[:3])
    if len(distinct) > 3:
        shown += " and the like"
    notices.warn(
        f"Column {name!r} has {shown} on {rows_named(table, np.flatnonzero(far))}, far from the rest, which run from "
        f"{rest.min():.6g} to {rest.max():.6g}. It is used as it is, and may decide the answer. {remedy}"
    )


def find(values: Array) -> Array:
    """Which values are far from the rest."""
    levels, counts = np.unique(values, return_counts=True)
    far = _far_codes(levels, counts)
    rest = np.flatnonzero(~far)
    far[rest] = _beyond_the_tail(levels[rest], counts[rest])
    far[rest[::-1]] |= _beyond_the_tail(-levels[rest[::-1]], counts[rest[::-1]])
    return np.isin(values, levels[far])


def find_codes(values: Array) -> Array:
    """Which values are far from the rest, and are spelled like codes."""
    levels, counts = np.unique(values, return_counts=True)
    return np.isin(values, levels[_far_codes(levels, counts)])


def _code_length(value: float) -> int:
    """The number of digits, if the value is spelled like a code, and otherwise 0."""
    if abs(value) >= 1e30 or np.float32(abs(value)) == np.float32(1e20):  # the fill values of grids
        return 20
    digits = re.sub(r"[-.]", "", f"{value:.7g}" if value % 1 else f"{value:.12g}")  # single precision keeps 7
    if value in (-1, -7, -8, -111, -222, -333, -444, -555, -666) or (abs(value) >= 9 and _CODE.fullmatch(digits)):
        return len(digits)
    return 0


def _far_codes(levels: Array, counts: Array) -> Array:
    """Codes at either end of the sorted, distinct values. The longer a code is, the less of a gap it needs."""
    far = np.zeros(len(levels), dtype=bool)
    low, high = 0, len(levels) - 1
    while low < high and _code_length(levels[low]):
        low += 1
    while low < high and _code_length(levels[high]):
        high -= 1
    width, size = levels[high] - levels[low], high - low + 1
    if width == 0:  # an indicator has two values, however far apart
        return (levels <= -99) & (levels[low] >= 0)
    for level in [*range(low), *range(high + 1, len(levels))]:
        value, digits = levels[level], _code_length(levels[level])
        gap = max(levels[low] - value, value - levels[high])
        if digits == 1 and counts[level] == 1 and counts.sum() < 50:
            continue  # among so few rows, a lone 9 or -1 is well within chance
        if digits >= 3:
            striking = digits > 3 or counts[level] >= 3 * np.median(counts[low : high + 1])
            far[level] = gap > 0.5 * width or (striking and gap > 3 * width / size)
        else:
            far[level] = gap > (1.5 if digits == 2 else 3) * width and (size > 2 or width == 1)
        if value < 0 <= levels[low]:  # the column's only negative numbers
            far[level] |= value <= -99 or (gap > 3 * width / size and _starts_abruptly(levels[low:], gap))
    return far


def _starts_abruptly(levels: Array, gap: float) -> bool:
    """Whether the lowest values lie much closer to each other than a gap."""
    return bool(gap > 2 * np.ptp(levels[:4]))


def _beyond_the_tail(levels: Array, counts: Array) -> Array:
    """The few highest of the sorted, distinct values, if they lie beyond a gap that the tail below does not explain.

    Values are measured from the column's other end, on a log scale. Hill's estimator gives the scale of the tail
    there, which is large for incomes and populations, so that they may have far larger gaps.
    """
    far = np.zeros(len(levels), dtype=bool)
    if len(levels) < 4:
        return far
    start = min(3, len(levels) // 10)  # past any far values at the other end
    reach = levels - levels[start]
    share_above = 1 - counts.cumsum() / counts.sum()
    lasts = np.arange(max(2, (2 * len(levels) - 1) // 3), len(levels) - 1)  # where the rest may end
    for last in lasts[reach[lasts + 1] > _LEAST_RATIO * reach[lasts]]:
        beyond = levels[last + 1 :]
        most = 1 / 3 if len(beyond) <= 3 else 0.05  # of the rows; more are a group of their own
        if len(beyond) <= 3 and (last >= 10 or reach[last + 1] > _FILL_RATIO * reach[last]):
            most = 1  # a real group would vary as the rest do
        if 0 in beyond:  # many zeros are ordinary
            most = 0.02
        size = int(np.clip((last + 1) // 3, 1, 10))
        scale = np.mean(np.log(reach[last - size + 1 : last + 1] / reach[last - size]))
        if share_above[last] <= most and np.log(reach[last + 1] / reach[last]) > _TAIL_STEPS * scale:
            far[last + 1 :] = True
            break
    return far
