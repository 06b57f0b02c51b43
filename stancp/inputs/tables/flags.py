"""Measurements that are written as more than a number: with a flag, a limit of detection or a hemisphere."""

import re
from collections.abc import Sequence

from . import cells

_NUMBER = r"[-+−]?(?:\d+(?:[.,]\d+)*|[.,]\d+)(?:[eE][-+]?\d+)?"
_WITHHELD = re.compile(
    r"[<>] ?=? ?[a-z]{2,5}|n[./]? ?[dq]\.?|b\.?d\.?l?\.?|b?l?lo[dq]|b[lq][lqd]|mdl|tr(ace)?\.?|tntc|suppressed"
    r"|(no[nt]|un)[- ]?detect\w*|(below|under) .*(detect|limit|lo[dq]|dl).*",
    re.IGNORECASE,
)
_LIMIT = re.compile(rf"(?:[<>≤≥]=?|less than|(?:nd|bdl) ?[(<]+) ?{_NUMBER}\D*|{_NUMBER} ?\+\D*", re.IGNORECASE)
_FLAGGED = re.compile(
    rf"(?:[~≈*(\[$€£¥]|ca?\.|approx\.?)? ?(?P<number>{_NUMBER})"
    rf"(?:\D{{0,20}}|\D{{0,5}}(?:±|\+/-) ?{_NUMBER}\D{{0,8}}| ?[(\[].{{1,20}}[)\]]\W*)"
)
_ANGLE = re.compile(
    r"(?P<before>[NSEW])? ?(?P<sign>[-−])?(?P<degrees>\d{1,3}(?:[.,]\d+)?)"
    r"(?:(?:[°º˚d:-] ?| )(?P<minutes>[0-5]?\d(?:[.,]\d+)?)(?:(?:['′’m:-] ?| )(?P<seconds>[0-5]?\d(?:[.,]\d+)?))?)?"
    r"[°º˚'′’\"″”ms]{0,2} ?(?P<after>[NSEW]|(?i:north|south|east|west))?"
)
_FRACTION = re.compile(r"[.,]\d")
_FEW, _MANY = 3, 6  # different numbers that it takes, with fractions and without


def degrees(text: str) -> float | None:
    """The decimal degrees of an angle that is written with a hemisphere, or in degrees and minutes."""
    match = _ANGLE.fullmatch(text)
    if match is None:
        return None
    side = (match["before"] or match["after"] or "")[:1].upper()
    if not side and not (match["minutes"] and re.search("[°º˚d]", text)):
        return None
    whole, minutes, seconds = (float((match[p] or "0").replace(",", ".")) for p in ("degrees", "minutes", "seconds"))
    size = whole + minutes / 60 + seconds / 3600
    return -size if match["sign"] or side in ("S", "W") else size


def is_measurement(text: str) -> bool:
    """Whether text could stand for a measured value."""
    return _is_limit(text) or _number_and_flag(text) is not None


def remedy(text: str) -> str:
    """What to do about a cell that should be a number and is not."""
    if (angle := degrees(text)) is not None:
        return f"If it is an angle, write decimal degrees, with a minus sign for west and south: here {angle:.8g}."
    if _is_limit(text):
        return (
            "stancp has no model for values beyond a limit, and dropping them would bias the fit. Put a number in "
            "their place, such as half a limit of detection, and check that another choice gives the same answer."
        )
    if negative := re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", text):
        return f"If it is negative, write -{negative[1] or negative[2]}. Otherwise write the plain number."
    return "Write a plain number, in the same unit as the others and with no flag, or leave the cell empty."


def first_in_measurements(texts: Sequence[str], rows: Sequence[int]) -> int | None:
    """The position of the first text that is no plain number, if a column looks like measurements.

    `texts` are its distinct cells, and `rows` their counts. Classes such as 18-24, codes such as 2b and ids such as
    P100 do not look so.
    """
    texts, rows = texts[:1000], rows[:1000]
    limits = set(filter(_is_limit, texts))
    others = set(texts) - limits
    parts = {text: found for text in others if (found := _number_and_flag(text))}
    if 2 * len(parts) <= len(others):
        return None
    numbers, flags = {number for number, _ in parts.values()}, {flag for _, flag in parts.values()}
    only_numbers, fractional = len(parts) == len(others), any(map(_FRACTION.search, numbers))
    # Whole numbers up to 3+ are classes, and not values beyond a limit.
    top_coded = not fractional and any("+" in text or text[0] in ">≥" for text in limits)
    censored = any(map(_WITHHELD.fullmatch, limits)) or (bool(limits) and only_numbers and not top_coded)
    # The numbers vary, while what is written around them repeats.
    enough = _FEW if fractional and only_numbers else max(_MANY, 2 * len(flags))
    flagged = len(numbers) >= enough and len(numbers) > len(flags)
    # Doses and grades recur from row to row, and readings do not.
    lone = [text for text, count in zip(texts, rows, strict=True) if count == 1 and cells.is_number(text)]
    if censored or flagged or len(list(filter(_FRACTION.search, lone))) >= _FEW:
        return next((i for i, text in enumerate(texts) if not cells.is_number(text)), None)
    return None


def _is_limit(text: str) -> bool:
    return bool(_WITHHELD.fullmatch(text) or _LIMIT.fullmatch(text))


def _number_and_flag(text: str) -> tuple[str, str] | None:
    """A measurement's number and what is written around it, or None for any other text."""
    # N1 and E11.9 are codes.
    if (angle := degrees(text)) is not None and not re.fullmatch(r"[NSEW]\d+(\.\d)?|\d+[NSEW]", text):
        return str(angle), ""
    match = _FLAGGED.fullmatch(text)
    if match is None:
        return None
    flag = text.replace(match["number"], "", 1)
    if match["number"].isdigit() and re.match(r"[^\W\d]|[ -]+[^\W\d]{4}", flag):  # 2b, or 2019 spring
        return None
    return match["number"], re.sub(_NUMBER, "", flag).strip()
