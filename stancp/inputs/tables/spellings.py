"""What the distinct texts of a column of times show about their spelling."""

import re
from contextlib import suppress
from datetime import datetime

import numpy as np
import pandas as pd

from ..._types import Array
from . import cells, dates
from .periods import PERIODS, WEEKS

_MOST_SLIPS = 0.1  # the share of times that may fail to be periods, in a column that is still taken for periods
# Spellings that are never taken unasked, and the numbers of digits that they have
_DIGIT_FORMATS = {"%y%m": (4,), "%y%V": (4,), "%y%m%d": (6,), "%d%m%Y": (7, 8), "%m%d%Y": (7, 8)}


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
    if chosen and not named and any(re.fullmatch(r"\d+\.\d+", text) for text in texts) and not _run_on(chosen, texts):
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


def _run_on(period: str, texts: list[str]) -> bool:
    """Whether the texts are many periods that mostly follow each other, as decimal years would hardly be."""
    gaps = np.diff(np.sort(_days(period, texts)[1]))
    return len(gaps) >= 5 and bool(np.mean(gaps < 1.2 * gaps.min()) >= 0.8)


def wraps_round_the_year(texts: list[str], column: str) -> bool:
    """Whether the texts are the numbers of a winter's weeks, such as 40 to 52 and 1 to 20, without their years."""
    if not (PERIODS["iso_week"].is_named(column) and all(text.isdigit() for text in texts)):
        return False
    weeks = np.sort([int(text) for text in texts])
    gaps = np.diff(weeks)
    return bool(weeks[0] == 1 and weeks[-1] in (52, 53) and gaps.max() > 5 * np.median(gaps))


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


def count_evenly(period: str, texts: list[str]) -> bool:
    """Whether the digits, as plain numbers, have the periods' own gaps, as the weeks of one year do."""
    texts, days = _days(period, list(dict.fromkeys(texts)))
    values = np.array([cells.number(text) or 0.0 for text in texts])
    order = np.argsort(values)
    pace = np.diff(days[order]) / np.diff(values[order])
    return bool(np.allclose(pace, pace[:1], rtol=0.15))


def date_formats(possible: list[str], texts: list[str]) -> list[str]:
    """The periods that all the texts spell, and other dates in digits whose gaps are not those of the numbers."""
    found = [name for name in possible if None not in map(PERIODS[name].read, texts)]
    for date_format, lengths in _DIGIT_FORMATS.items():
        if len(texts) >= 6 and all(text.isdigit() and len(text) in lengths for text in texts):
            with suppress(dates.DateError):
                times = pd.Series(dates.read_dates(texts, date_format), [int(text) for text in texts]).sort_index()
                pace = times.diff().dt.days.to_numpy()[1:] / np.diff(times.index)
                if not np.allclose(pace, pace[0], rtol=0.15):
                    found.append(date_format)
    return found
