"""Periods written as digits, such as the week 202152 or the financial year 2004/05.

They are read, with a note, where the column's name or values show what they are. Otherwise a warning or an error says
which `date_format=` to give.

    date_format=        such as                              shown by
    "iso_week"          202152, 2021-52, 2025-W53, 522021    a name like epiweek, a W, or week 52 or 53
    "cdc_week"          the same, from Sunday (MMWR)         being the numbering that skips no week
    "month"             202104, 2021.04, 42021, 04.2021      the name, or the year's last one
    "quarter"           20214, 2021.4                        the same
    "day"               20210813                             the digits
    "day_of_year"       2021365                              the name, or a day past 99
    "hour"              2021081323, 202108132330             the digits; midnight may be hour 24
    "financial_year"    2004/05, FY2004/05, 0405             the years' succession
    "number"            any, to be kept as plain numbers

202101 to 202112 are months unless named as weeks. Digits that already count evenly stay numbers, and a financial year
becomes the number of its first year. The others become dates, so that lags, decays and `season=` are in days.
Digits that fit a clock or a date with a short year draw a warning, as do times that start again down each site's rows.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

_YEAR = r"((?:18|19|20)\d\d)"
_MARK = r"[-_/. ]?"

Time = datetime | float


@dataclass(frozen=True)
class Period:
    """A way to write a period.

    Attributes:
        words: what the periods are, for messages.
        pattern: its groups go to `build`, which raises ValueError for a period that does not exist.
        hint: matches the names of columns that hold such periods.
        telling: matches a text that shows the period without such a name, as week 52 does. Empty matches all.
    """

    words: str
    pattern: str
    build: Callable[..., Time]
    hint: str
    telling: str

    def read(self, text: str) -> Time | None:
        found = re.fullmatch(self.pattern, text, re.IGNORECASE)
        try:
            return self.build(*found.groups("")) if found else None
        except ValueError:
            return None

    def is_named(self, column: str) -> bool:
        return is_named(column, self.hint)

    def is_told_by(self, text: str) -> bool:
        return bool(re.search(self.telling, text, re.IGNORECASE))


def is_named(column: str, hint: str) -> bool:
    return bool(re.search(hint, re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column), re.IGNORECASE))


def _iso_week(year: str, week: str) -> datetime:
    return datetime.fromisocalendar(int(year), int(week), 1)


def _cdc_week(year: str, week: str) -> datetime:
    """Weeks run from Sunday, and belong to the year of their Wednesday. So the first holds 4 January."""
    fourth = datetime(int(year), 1, 4)
    sunday = fourth + timedelta(days=-(fourth.isoweekday() % 7), weeks=int(week) - 1)
    if (sunday + timedelta(days=3)).year != int(year):
        raise ValueError(week)
    return sunday


def _month(year: str, month: str) -> datetime:
    return datetime(int(year), int(month), 1)


def _quarter(year: str, quarter: str) -> datetime:
    return datetime(int(year), 3 * int(quarter) - 2, 1)


def _day(year: str, month: str, day: str) -> datetime:
    return datetime(int(year), int(month), int(day))


def _day_of_year(year: str, day: str) -> datetime:
    date = datetime(int(year), 1, 1) + timedelta(days=int(day) - 1)
    if date.year != int(year):
        raise ValueError(day)
    return date


def _hour(year: str, month: str, day: str, hour: str, minute: str, second: str) -> datetime:
    date, minutes, seconds = _day(year, month, day), int(minute or 0), int(second or 0)
    if (int(hour), minutes, seconds) == (24, 0, 0):
        return date + timedelta(days=1)
    return date.replace(hour=int(hour), minute=minutes, second=seconds)


def _financial_year(mark: str, first: str, second: str) -> float:
    """The number of its first year. Its first month differs between countries, and does not matter to the gaps."""
    year = int(first) if len(first) == 4 else datetime.strptime(first, "%y").year
    if not (str(year + 1).endswith(second) if second else mark):
        raise ValueError(second)
    return year


_WEEK = _YEAR + _MARK + r"(?:[ec]?w|wk|week)? ?(\d\d?)"
_WEEK_HINT = r"week|wk|woche|semana|semaine|mmwr|(?<![a-z])(ew|kw|yw|y+ww)(?![a-z])"
_DAY = _YEAR + _MARK + r"(\d{3})"
_HOUR = _YEAR + r"[-/]?(\d\d)[-/]?(\d\d)[t_ -]?(\d\d)(\d\d)?(\d\d)?"
_FINANCIAL = r"(fy)? ?((?:18|19|20)\d\d|\d\d(?!\d))(?: ?[-–_/]? ?((?:18|19|20)?\d\d))?"

# In order of precedence, where a text could be several.
PERIODS = {
    "financial_year": Period("financial years", _FINANCIAL, _financial_year, r"financ|fiscal|^fy", r""),
    "quarter": Period("quarters", _YEAR + _MARK + r"q?(\d)", _quarter, r"quart|qtr|trimest|y+q", r"4$"),
    "month": Period("months", _YEAR + _MARK + r"m?(\d\d?)", _month, r"month|monat|y+mm?$", r"12$"),
    "iso_week": Period("ISO weeks, from Monday", _WEEK, _iso_week, _WEEK_HINT, r"w|5[23]$"),
    "cdc_week": Period("CDC (MMWR) weeks, from Sunday", _WEEK, _cdc_week, _WEEK_HINT, r"w|5[23]$"),
    "day_of_year": Period("days of the year", _DAY, _day_of_year, r"da[yt]|doy|julian", r"[1-3]\d\d$"),
    "day": Period("dates", _YEAR + r"(\d\d)(\d\d)", _day, r"", r""),
    "hour": Period("dates with hours", _HOUR, _hour, r"", r""),
}
WEEKS = ("iso_week", "cdc_week")
