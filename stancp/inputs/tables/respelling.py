"""Periods whose digits must be put in order, or filled out, before they can be read."""

import re
from collections.abc import Callable

Respelling = Callable[[list[str]], list[str]]
_YEAR_LAST = re.compile(r"(\d\d?)[-_/. ]?((?:19|20)\d\d)")


def year_first(texts: list[str]) -> list[str]:
    """62019, 06.2019 and 6/2019 become 2019-6. As a number, 1.2020 has become 1.202."""
    respelled = []
    for text in texts:
        whole, point, decimals = text.partition(".")
        found = _YEAR_LAST.fullmatch(f"{whole}.{decimals:0<4}" if point else text)
        respelled.append(f"{found[2]}-{int(found[1])}" if found else text)
    return respelled


def two_years(texts: list[str]) -> list[str]:
    """The financial years 9900, 1 and 102 become 99/00, 00/01 and 01/02, if all the texts are such."""
    if not all(re.fullmatch(r"\d{1,4}", text) for text in texts):
        return texts
    pairs = [divmod(int(text), 100) for text in texts]
    if any((first + 1) % 100 != second for first, second in pairs):
        return texts
    return [f"{first:02}/{second:02}" for first, second in pairs]


def find(texts: list[str]) -> tuple[Respelling, tuple[str, ...]] | None:
    """The respelling that changes every text, and the periods that it may give."""
    if two_years(texts) != texts:
        return two_years, ("financial_year",)
    shows_year = any(_YEAR_LAST.fullmatch(text) for text in texts)
    if shows_year and all(old != new for old, new in zip(texts, year_first(texts), strict=True)):
        return year_first, ("quarter", "month", "iso_week", "cdc_week")
    return None
