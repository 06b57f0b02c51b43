"""What the distinct texts of a column of times show about their spelling."""

import re
from datetime import datetime

import numpy as np
import pandas as pd
from scipy.special import gammaln

from ..._types import Array
from . import cells, dates
from .periods import PERIODS, WEEKS, is_named

_MOST_SLIPS = 0.1  # the share of times that may fail to be periods, in a column that is still taken for periods
# Spellings that are never taken unasked, and the numbers of digits that they have
_DIGIT_FORMATS = {"%y%m": (4,), "%y%V": (4,), "%y%m%d": (6,), "%d%m%Y": (7, 8), "%m%d%Y": (7, 8)}
# Those that many plain numbers fit too, which must also make the times more regular
_LOOSE_FORMATS = {
    "%H%M": (1, 2, 3, 4), "%H%M%S": (5, 6), "%d%m%y": (5, 6), "%m%d%y": (5, 6), "%m%y": (3, 4), "%m%d": (3, 4),
    "%y%j": (5,),
}  # fmt: skip
# The names of columns that count round a cycle, and its lowest and highest numbers
_CYCLES = {
    PERIODS["iso_week"].hint: ((1,), (52, 53)),
    r"month|monat": ((1,), (12,)),
    r"hour": ((0, 1), (23, 24)),
    r"day|doy|julian": ((1,), (365, 366)),
    r"year|yr": ((0,), (99,)),
}
_CHANCE = 1e-3


def possible_periods(texts: list[str]) -> list[str]:
    """Those that all the texts spell, or else those that all but a few do."""
    if all(len(text) == 5 for text in texts) and all(text.isdigit() for text in texts):
        names = ["quarter"]  # other numbers of five digits are far more often counts of days
    else:
        names = list(PERIODS)
    slips = {name: np.mean([PERIODS[name].read(text) is None for text in texts]) for name in names}
    if any(slips.get(name, 1) == 0 for name in names):
        return [name for name in names if slips[name] == 0]
    shaped = [name for name in names if all(re.fullmatch(PERIODS[name].pattern, text, re.I) for text in texts)]
    return [name for name in shaped if slips[name] <= max(_MOST_SLIPS, 1 / max(len(texts), 5))]


def clear_period(possible: list[str], texts: list[str], column: str) -> str | None:
    """The period that the column's name or its texts point to."""
    named = [name for name in possible if PERIODS[name].is_named(column)]
    told = [name for name in possible if any(PERIODS[name].is_told_by(t) and PERIODS[name].read(t) for t in texts)]
    if len({text[:4] for text in texts}) == 1 and "quarter" in told:
        told.remove("quarter")  # 2020-1 to 2020-4 may as well be months
    chosen = next(iter(named or told), None)
    if chosen and not named and any(re.fullmatch(r"\d+\.\d+", text) for text in texts) and not run_on(chosen, texts):
        return None
    if chosen not in WEEKS:
        return chosen
    # The two numberings give different years a week 53. Data in the one would skip a week in the other.
    weeks = [name for name in WEEKS if name in possible]
    if any("w" in text.lower() for text in texts) and not re.search("epi|cdc|mmwr", column, re.IGNORECASE):
        return weeks[0]
    if re.search("cdc|mmwr|epi", column, re.IGNORECASE) and texts[0].isdigit():
        weeks.reverse()
    return min(weeks, key=lambda name: np.ptp(_days(name, texts)[1]))


def run_on(period: str, texts: list[str]) -> bool:
    """Whether the texts are many periods that mostly follow each other, as decimal years would hardly be."""
    gaps = np.diff(np.sort(_days(period, texts)[1]))
    return len(gaps) >= 5 and bool(np.mean(gaps < 1.2 * gaps.min()) >= 0.8)


def are_ends_of_a_cycle(texts: list[str], column: str) -> bool:
    """Whether the texts are like a winter's weeks without their years: 40 to 52 and 1 to 20, with none between."""
    if not all(text.isdecimal() for text in texts):
        return False
    numbers = np.sort([float(text) for text in texts])
    gaps = np.diff(numbers)
    if gaps.max() <= 5 * np.median(gaps) or max(gaps[0], gaps[-1]) > np.median(gaps):
        return False
    return any(
        is_named(column, hint) and numbers[0] in lowest and numbers[-1] in highest
        for hint, (lowest, highest) in _CYCLES.items()
    )


def start_again(times: Array, site: Array) -> bool:
    """Whether whole numbers rise down each site's rows, but for one fall to near 0, as 10, 11, 12, 1, 2, 3 do."""
    levels = np.unique(times)
    if len(levels) < 3 or (levels % 1).any():
        return False
    if not 0 <= levels[0] <= max(3 * np.median(np.diff(levels)), levels[-1] / 10):
        return False
    order = np.argsort(site, kind="stable")
    times, same_site = times[order], np.diff(site[order]) == 0
    falls = same_site & (np.diff(times) < 0)
    if not falls.any() or gammaln(np.bincount(site) + 1).sum() < np.log(len(levels) / _CHANCE):
        return False  # so few rows could be in this order by chance
    last = times[np.r_[~same_site, True]][np.unique(site[order][1:][falls])].max()
    unwound = np.where(times <= last, times + levels[-1] + 1, times)
    return bool(np.all(np.diff(unwound)[same_site] > 0))


def are_dates(texts: list[str], name: str) -> bool:
    """Whether the texts are dates in one of the common spellings."""
    if all(map(cells.is_number, texts)):
        values = [cells.number(text) or 0.0 for text in texts]
        return bool(dates.compact_dates(values) or dates.serial_dates(values, name))
    try:
        dates.read_dates(texts)
    except dates.DateError:
        return False
    return True


def _days(period: str, texts: list[str]) -> tuple[list[str], Array]:
    """The texts that spell such a period, and their times as numbers."""
    found = {text: time for text in texts if (time := PERIODS[period].read(text)) is not None}
    days = [
        (t - datetime(2000, 1, 1)).total_seconds() / 86400 if isinstance(t, datetime) else t for t in found.values()
    ]
    return list(found), np.array(days)


def count_evenly(period: str, texts: list[str], respelled: list[str] | None = None) -> bool:
    """Whether the digits, as plain numbers, have the periods' own gaps, as the weeks of one year do."""
    written = dict(zip(respelled or texts, texts, strict=True))
    found, days = _days(period, list(written))
    return _keep_pace(days, np.array([cells.number(written[text]) or 0.0 for text in found]))


def _keep_pace(days: Array, values: Array) -> bool:
    order = np.argsort(values)
    pace = np.diff(days[order]) / np.diff(values[order])
    return bool(np.allclose(pace, pace[:1], rtol=0.15) and np.all(pace > 0))


def _regular_gaps(times: Array) -> int:
    """How many gaps are of about the smallest size."""
    gaps = np.diff(np.sort(times))
    return int(np.sum(gaps < 1.15 * gaps.min()))


def date_formats(possible: list[str], texts: list[str]) -> list[str]:
    """The periods that all the texts spell, and other times in digits whose gaps are not those of the numbers."""
    found = [name for name in possible if None not in map(PERIODS[name].read, texts)]
    if not all(text.isdecimal() for text in texts):
        return found
    values, regular = np.array([float(text) for text in texts]), {}
    for date_format, lengths in (_DIGIT_FORMATS | _LOOSE_FORMATS).items():
        if any(len(text) not in lengths for text in texts):
            continue
        try:
            days = pd.DatetimeIndex(dates.read_dates(texts, date_format)).to_julian_date().to_numpy()
        except dates.DateError:
            continue
        if _keep_pace(days, values):
            continue
        enough = len(texts) >= 6
        if date_format in _DIGIT_FORMATS and enough:
            found.append(date_format)
        elif _regular_gaps(days) > max(_regular_gaps(values), len(texts) / 2) and (enough or values.min() >= 100):
            regular[date_format] = _regular_gaps(days)
    return found + [date_format for date_format, count in regular.items() if count == max(regular.values())]
