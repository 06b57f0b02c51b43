"""A column of times: how it is spelled is settled once, and times that are given later are read in that way."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from ... import notices
from ..._types import Array
from ...errors import InputError
from .. import arguments, edition
from . import cells, columns, dates, origin, respelling, spellings
from .periods import PERIODS, WEEKS, Time

DAY = pd.Timedelta(days=1)
_MOST_TIMES = 10_000  # more than any model takes


class TimeColumn:
    """The fitted times, and their spelling.

    Attributes:
        fitted: as floats or as datetime64.
        origin: the first, if they are dates, which count as days since then.
        guessed: the period that they were read as, if `date_format` did not name it.
    """

    def __init__(self, table: pd.DataFrame, name: str, date_format: str | None) -> None:
        self.name, self._format, self._edition = name, date_format, edition.current()
        self.guessed: str | None = None
        self._counted: tuple[str, list[str]] | None = None  # a period and its texts, if they serve as plain numbers
        self._respell: respelling.Respelling = list
        self._order_unchecked = edition.since(3) and (date_format is None or _lacks_year(date_format))
        texts = _texts(table, name)[1] if edition.since(3) else []
        self._two_decimals = any(re.fullmatch(r"\d{4}\.\d\d", text) for text in texts)
        if date_format is not None and "%" not in str(date_format):
            names = [*dates.ORDERS, *PERIODS, "number"]
            arguments.choice("date_format, if it is not a strptime format,", date_format, names)
        if date_format is not None and edition.since(3) and not texts:
            notices.warn(f"date_format= is ignored, as column {name!r} holds times and not text. Leave it out.")
        if date_format in PERIODS and None in map(PERIODS[date_format].read, texts):
            respell, periods = respelling.find(texts) or (list, ())
            if date_format in periods:
                self._respell = respell
        if date_format is None and 1 < len(texts) <= _MOST_TIMES and not self._settle_respelled(texts):
            self._settle(self._in_full(texts))
        self.fitted = self._read(table, None)
        self.origin = self.fitted.min() if self.fitted.dtype.kind == "M" else None

    def distinct(self) -> tuple[Array, Array, Array]:
        """The fitted times in order, as numbers and as the user gave them, and each row's position among them."""
        numbers, first, when = np.unique(self._as_numbers(self.fitted), return_index=True, return_inverse=True)
        labels = self.fitted.iloc[first].to_numpy()
        if self.origin is None and np.all(labels % 1 == 0) and np.abs(labels).max() < 2**53:
            labels = labels.astype(np.int64)
        return numbers, labels, when

    def numbers(self, table: pd.DataFrame) -> Array:
        """The times of other rows, as numbers."""
        return self._as_numbers(self.read(table))

    def _as_numbers(self, times: pd.Series) -> Array:
        return (times if self.origin is None else (times - self.origin) / DAY).to_numpy(dtype=float)

    def read(self, table: pd.DataFrame) -> pd.Series:
        """The times of other rows."""
        with edition.reading_as(self._edition):
            times = self._read(table, self.fitted.iloc[:1])
        if (times.dtype.kind == "M") != (self.fitted.dtype.kind == "M"):
            kind = "dates" if self.fitted.dtype.kind == "M" else "numbers"
            raise InputError(f"Give times as {kind}, like column {self.name!r}.")
        if self._counted:
            period, fitted = self._counted
            written = fitted + _texts(table, self.name)[1]
            if not spellings.count_evenly(period, written, self._in_full(written)):
                raise InputError(
                    f"Column {self.name!r} was fitted as plain numbers, which do not run on evenly to these times. If "
                    f'they are {PERIODS[period].words}, fit again with date_format="{period}".'
                )
        return times

    def check_order(self, site: Array) -> None:
        """Warn of times with no year that start again down the rows of each `site`."""
        times = self.fitted
        if times.dtype.kind == "M":  # strptime puts those with no year in 1900
            times = (times - pd.Timestamp(1900, 1, 1)).dt.total_seconds() if (times.dt.year == 1900).all() else None
        if self._order_unchecked and times is not None and spellings.start_again(times.to_numpy(), site):
            self._warn_of_a_cycle("rises down the rows, and then starts again from its lowest", "sort the rows by it")

    def _warn_of_a_cycle(self, sign: str, otherwise: str) -> None:
        self._order_unchecked = False
        notices.warn(
            f"Column {self.name!r} {sign}. If the times run over New Year, midnight or the like, they are read in the "
            "wrong order: write each in full, as 202152 for a week, 202112 for a month or 2021123123 for an hour. If "
            f"the lowest do come first, {otherwise}."
        )

    def _in_full(self, texts: list[str]) -> list[str]:
        """As a number, October's 2020.10 has become 2020.1."""
        texts = self._respell(texts)
        return [text + "0" if self._two_decimals and re.fullmatch(r"\d{4}\.\d", text) else text for text in texts]

    def _settle_respelled(self, texts: list[str]) -> bool:
        """As `_settle`, for periods such as 62019 that do not start with a full year. False if they are none."""
        found = respelling.find(texts)
        if found is None or len(texts) < 3 or spellings.possible_periods(texts):
            return False
        respell, periods = found
        respelled, numeric = respell(texts), all(map(cells.is_number, texts))
        possible = [name for name in periods if None not in map(PERIODS[name].read, respelled)]
        if not possible:
            return False
        clear = spellings.clear_period(possible, respelled, self.name)
        if (
            clear
            and len(periods) > 1
            and not (PERIODS[clear].is_named(self.name) or spellings.run_on(clear, respelled))
        ):
            clear = None
        if clear in (None, "month") and spellings.are_dates(texts, self.name):
            return False
        if numeric and spellings.count_evenly(clear or possible[0], texts, respelled):
            if clear:
                self._respell, self._counted = respell, (clear, texts)
            return True
        if clear:
            self._respell = respell
            self._take_as(clear)
        else:
            self._ask_for(possible, numeric)
        return True

    def _settle(self, texts: list[str]) -> None:
        """Choose the spelling where the column shows it, and otherwise say what to give."""
        numeric = all(map(cells.is_number, texts))
        possible = spellings.possible_periods(texts)
        clear = spellings.clear_period(possible, texts, self.name)
        as_dates = spellings.are_dates(texts, self.name)
        lettered = all(re.search("[qw]", text, re.IGNORECASE) for text in texts)
        if as_dates and (clear in (None, "month", "day") or (lettered and clear != "cdc_week")):
            self._format = dates.order_of(texts)
            in_one_year = len({text[:4] for text in texts}) == 1
            if numeric and in_one_year and "month" in possible and not PERIODS["month"].is_named(self.name):
                notices.note(f'Column {self.name!r} was read as months. For weeks, give date_format="iso_week".')
        elif numeric and not as_dates and possible and spellings.count_evenly(clear or possible[0], texts):
            self._counted = (clear, texts) if clear else None
        elif clear:
            self._take_as(clear)
        elif spellings.are_ends_of_a_cycle(texts, self.name):
            self._warn_of_a_cycle(
                "has the first and last numbers of a cycle, and none from between", 'give date_format="number"'
            )
        elif not numeric or all(text.isdigit() for text in texts):
            self._ask_for(spellings.date_formats(possible, texts), numeric)

    def _take_as(self, period: str) -> None:
        self._format = self.guessed = period
        unit = "Each stands as its first year" if period == "financial_year" else "Lags and decays are in days"
        notices.note(
            f"Column {self.name!r} was read as {PERIODS[period].words}. {unit}. If that is wrong, give date_format=."
        )

    def _ask_for(self, options: list[str], numeric: bool) -> None:
        if not options:
            return
        self._order_unchecked = all(map(_lacks_year, options))
        choices = " or ".join(f'date_format="{option}"' for option in options)
        if not numeric:
            raise InputError(
                f"Column {self.name!r} does not show whether it holds weeks or other periods. Give {choices}."
            )
        notices.warn(
            f"Column {self.name!r} is read as plain numbers, but may be weeks, dates or clock times in digits, whose "
            f'gaps or order would then be wrong. Give {choices}, or date_format="number" if they are numbers.'
        )

    def _read(self, table: pd.DataFrame, like: pd.Series | None) -> pd.Series:
        name = columns.require(table, self.name)
        if self._format != "number" and self._format not in PERIODS:
            return columns.times(table, name, self._format, like)
        codes, texts = _texts(table, name)
        if not texts:
            return columns.times(table, name, None, like)
        if self._format == "number":
            return pd.Series(columns.numbers(table, name), index=table.index)
        found = [_period(self._format, text) for text in self._in_full(texts)]
        if None in found:
            row = int(np.argmax(codes == found.index(None)))
            raise InputError(
                f"Column {name!r} has {texts[codes[row]]!r} on {origin.place(table, row)}, which is not one of the "
                f"{PERIODS[self._format].words}. {_remedy(self._format, self._in_full(texts))}"
            )
        kind = float if self._format == "financial_year" else "datetime64[us]"
        return pd.Series(np.array(found, dtype=kind)[codes], index=table.index)


def _texts(table: pd.DataFrame, name: str) -> tuple[Array, list[str]]:
    """Each row's position among the distinct texts, and those texts. A column that is typed as times has none."""
    column = table[columns.require(table, name)]
    columns.complete_rows(table, [name], dropna=False)
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return np.empty(0, int), []
    codes, levels = pd.factorize(column.astype(str) if column.dtype == object else column)
    texts = [text.removesuffix(" 00:00:00") for text in columns.id_keys(levels)]
    return codes, texts


def _lacks_year(date_format: str) -> bool:
    return "%" in str(date_format) and not re.search("%[yYG]", date_format)


def _period(name: str, text: str) -> Time | None:
    """A period, or a time as the fit's tables give it back."""
    if (found := PERIODS[name].read(text)) is not None:
        return found
    if name == "financial_year":
        return float(text) if re.fullmatch(r"\d{4}(\.\d+)?", text) else None
    if re.match(r"\d{4}-\d\d-\d\d", text):
        with suppress(dates.DateError):
            return dates.read_dates([text])[0].replace(tzinfo=None)
    return None


def _remedy(period: str, texts: list[str]) -> str:
    if period not in WEEKS:
        return "Correct it."
    for other in WEEKS:
        if None not in map(PERIODS[other].read, texts):
            return f'Correct it, or give date_format="{other}".'
    return "Correct it. If the weeks are numbered in another way, give the date of each one's first day."
