"""Read a column of dates, in whichever one spelling it uses."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo

from .. import edition

_MONTHS: tuple[str, ...] = ("january", "february", "march", "april", "may", "june")
_MONTHS += ("july", "august", "september", "october", "november", "december")
_CLOCK = re.compile(
    r"(?:T|,? (?:at )?)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?"
    r"(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
ORDERS = ("ymd", "dmy", "mdy")


class DateError(ValueError):
    """The text at a position cannot be read. The message continues a sentence about that text."""

    def __init__(self, position: int, message: str) -> None:
        super().__init__(message)
        self.position = position


def read_dates(texts: Sequence[str], date_format: str | None = None) -> list[datetime]:
    """The dates that texts spell. All must agree on the order of day, month and year."""
    if date_format is not None and date_format not in ORDERS:
        return [_formatted(position, text, date_format) for position, text in enumerate(texts)]
    return _in_one_order(texts, [date_format] if date_format else ORDERS)[1]


def order_of(texts: Sequence[str]) -> str | None:
    """The order of day, month and year, such as "dmy", if the texts show one. It serves as a `date_format`."""
    if not any(re.search(r"(?<!\d)\d\d?[-/. ]+\d\d?[-/. ]+\d\d", _CLOCK.sub("", text)) for text in texts):
        return None
    orders = _in_one_order(texts, ORDERS)[0]
    return orders[0] if len(orders) == 1 else None


def _in_one_order(texts: Sequence[str], orders: Sequence[str]) -> tuple[list[str], list[datetime]]:
    """Those of the orders that fit all the texts, and the dates on which they agree."""
    readings = {order: [_attempt(_date, text, order) for text in texts] for order in orders}
    whole = {order: [d for d in dates if d] for order, dates in readings.items() if None not in dates}
    if not whole:
        best = min(readings.values(), key=lambda dates: dates.count(None))
        raise DateError(
            best.index(None),
            "which is not a date or number like the others. Correct it, write dates as 2020-04-03, or give "
            'their spelling, such as date_format="%d/%m/%Y", or "%V/%G" for a week and its year.',
        )
    if "dmy" in whole and all(re.match(r"\d\d?\. ?\d\d?\.", text) for text in texts):
        return ["dmy"], whole["dmy"]  # nobody puts the month first between dots
    if len(whole) > 1 and not any("-" in text and text[:1].isdigit() and text[3:4].isdigit() for text in texts):
        whole.pop("ymd", None)  # nor a short year first, except as 20-04-03
    first, *others = whole.values()
    for other in others:
        for position, (a, b) in enumerate(zip(first, other, strict=True)):
            if a != b:
                formats = " or ".join(f'date_format="{_format_for(texts, o)}"' for o in whole)
                raise DateError(
                    position,
                    f"which could be {a.day} {a:%B %Y} or {b.day} {b:%B %Y}, and no other date in the "
                    f"column settles it. Give {formats}.",
                )
    return list(whole), first


def compact_dates(values: Sequence[float]) -> list[datetime] | None:
    """The dates that numbers such as 20200403 or 202004 spell, if all of them do."""
    texts = [f"{value:.0f}" if value % 1 == 0 else "" for value in values]
    if len({len(text) for text in texts}) != 1 or not all(text[:2] in ("18", "19", "20") for text in texts):
        return None
    dates = [_attempt(_date, text, "ymd") if len(text) in (6, 8) else None for text in texts]
    return None if None in dates else [date for date in dates if date]


def serial_dates(values: Sequence[float], name: str) -> list[datetime] | None:
    """The dates of a spreadsheet's day numbers from 1954 to 2064, in a column that is named as dates."""
    named = re.search(r"(?<![a-z])(date|day|datum|fecha)(?![a-z])", name.lower())
    if not named or not all(20_000 <= value <= 60_000 for value in values):
        return None
    return [datetime(1899, 12, 30) + timedelta(seconds=round(value * 86_400)) for value in values]


def clock_of(dates: Sequence[datetime]) -> tzinfo | None:
    """The dates' own zone, unless a change of offset would distort the gaps between them: then UTC.

    Daily or monthly readings at one local hour stay local, so summer time does not move their dates.
    None means that each date keeps its own clock.
    """
    if len({date.utcoffset() for date in dates}) > 1 and len({date.time() for date in dates}) > 1:
        return UTC
    return dates[0].tzinfo if len({str(date.tzinfo) for date in dates}) == 1 else None


def on_clock(dates: Sequence[datetime], zone: tzinfo | None) -> list[datetime]:
    """Dates without their zones, as the clock of `zone` shows them."""
    return [(date.astimezone(zone) if zone and date.tzinfo else date).replace(tzinfo=None) for date in dates]


def _attempt(read: Callable[[str, str], datetime], text: str, how: str) -> datetime | None:
    try:
        return read(text, how)
    except (ValueError, OverflowError, re.error):
        return None


def _formatted(position: int, text: str, date_format: str) -> datetime:
    date = _attempt(_strptime if edition.since(3) else datetime.strptime, text, date_format)
    if date is None and re.match(r"\d{4}-\d\d-\d\d", text):
        date = _attempt(_date, text, "ymd")  # a spreadsheet's true dates arrive in this form
    if date is None and re.search("%[UWV]", date_format):
        raise DateError(
            position,
            f"which is no week of date_format={date_format!r}. Correct it, or give the weeks' numbering as "
            'date_format="iso_week" or date_format="cdc_week".',
        )
    if date is None:
        raise DateError(position, f"which does not match date_format={date_format!r}. Correct one of them.")
    return date


def _strptime(text: str, date_format: str) -> datetime:
    """As strptime, which also takes a week with no weekday, midnight as 24:00, and a number's lost leading 0."""
    if text.isdigit() and date_format in ("%H%M", "%H%M%S"):
        text = text.zfill(len(date_format))
    if text.isdigit() and len(text) % 2 and re.fullmatch(r"%[dmy](%[dmyYHMS])+", date_format):
        text = "0" + text
    if re.search("%[UWV]", date_format) and not re.search("%[aAuwdj]", date_format):
        return _week(text, date_format)
    try:
        return datetime.strptime(text, date_format)
    except ValueError:
        for found in re.finditer("(?=24)", text if "%H" in date_format else ""):
            date = _attempt(datetime.strptime, f"{text[: found.start()]}00{text[found.start() + 2 :]}", date_format)
            if date and date.time() == time():
                return date + timedelta(days=1)
        raise


def _week(text: str, date_format: str) -> datetime:
    """The first day of a week. strptime ignores a week that comes with no weekday."""
    if "%V" in date_format:  # which goes only with ISO's year, in full
        if date_format.startswith("%y"):
            text, date_format = f"{_year(text[:2])}{text[2:]}", "%G" + date_format[2:]
        date_format = date_format.replace("%Y", "%G")
    first = datetime.strptime(f"{text} {0 if '%U' in date_format else 1}", f"{date_format} %w")
    # A week 53 that the year lacks would silently become the next year's first.
    spellings = [(first + timedelta(days)).strftime(date_format) for days in (0, 6)]
    if re.search(r"53(?!\d)", text) and not any(re.search(r"53(?!\d)", spelling) for spelling in spellings):
        raise ValueError(text)
    return first


def _format_for(texts: Sequence[str], order: str) -> str:
    """A `date_format` for texts in this order: strptime's if one fits them all, and otherwise the order itself."""
    date_format = _format(texts[0], order)
    return date_format if all(_attempt(_strptime, text, date_format) for text in texts) else order


def _format(text: str, order: str) -> str:
    """The strptime format of a text whose numbers come in the given order."""
    clock = _CLOCK.search(text)
    fields = iter(order)
    year = "%Y" if re.search(r"\d{4}", text) else "%y"

    def code(match: re.Match[str]) -> str:
        field = next(fields, "")
        return "%b" if match[0].isalpha() else {"y": year, "m": "%m", "d": "%d"}.get(field, match[0])

    date = re.sub(r"\d+|[A-Za-z]+", code, text[: clock.start()] if clock else text)
    if not clock:
        return date
    seconds = ":%S" if clock[3] else ""
    return date + (f" %I:%M{seconds} %p" if clock[4] else f" %H:%M{seconds}")


def _date(text: str, order: str) -> datetime:
    text = _WEEKDAY.sub("", text)
    clock = _CLOCK.search(text)
    if clock is None:
        return _day(text, order)
    hour, minute, second, half, zone = clock.groups("")
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    date = _day(text[: clock.start()], order)
    if (hours, minute) == (24, "00"):  # the end of that day
        date += timedelta(days=1)
    else:
        date = date.replace(hour=hours, minute=int(minute))
    date += timedelta(seconds=float(second.replace(",", ".") or 0))
    if not zone:
        return date
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    return date.replace(tzinfo=timezone(-offset if zone[0] == "-" else offset))


def _day(text: str, order: str) -> datetime:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b( of)?", "", text.lower())
    if match := re.fullmatch(r"(\d{4})[-/ ]?q([1-4])|q([1-4])[-/ ]?(\d{4})", text):
        return datetime(int(match[1] or match[4]), 3 * int(match[2] or match[3]) - 2, 1)
    if match := re.fullmatch(r"(\d{4})[- ]?w(\d\d?)(?:-(\d))?", text):
        return datetime.fromisocalendar(int(match[1]), int(match[2]), int(match[3] or 1))
    if match := re.fullmatch(r"(\d{4})m?(\d\d)(\d\d)?", text):
        return datetime(int(match[1]), int(match[2]), int(match[3] or 1))

    parts = re.findall(r"\d+|[^\d\s/.,'年月日-]+", text)
    words = [part for part in parts if not part.isdigit()]
    digits = [part for part in parts if part.isdigit()]
    if len(words) == 1 and len(digits) in (1, 2):
        month = next((i for i, name in enumerate(_MONTHS, 1) if name.startswith(words[0])), 0)
        if len(words[0]) < 3:
            raise ValueError(text)
        if len(digits) == 1:
            if len(digits[0]) < 4 and parts[0].isdigit():
                raise ValueError(text)  # 3-Apr is a day with no year
            return datetime(_year(digits[0]), month, 1)
        year, day = digits if len(digits[0]) == 4 else digits[::-1]
        return datetime(_year(year), month, int(day))
    if words or len(digits) not in (2, 3):
        raise ValueError(text)
    if len(digits) == 2:
        months, year = sorted(digits, key=len)
        if len(year) != 4:
            raise ValueError(text)
        return datetime(int(year), int(months), 1)
    fields = dict(zip("ymd" if len(digits[0]) == 4 else order, digits, strict=True))
    return datetime(_year(fields["y"]), int(fields["m"]), int(fields["d"]))


def _year(text: str) -> int:
    """A year of four digits, or of two from 1969 to 2068 as strptime has it."""
    if len(text) not in (2, 4):
        raise ValueError(text)
    return int(text) if len(text) == 4 else datetime.strptime(text, "%y").year
