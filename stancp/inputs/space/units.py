"""Names of units of length: the user's, and those of reference systems."""

import re
from typing import Any

from ...errors import InputError

_SPELLINGS = {
    "m": r"m|met(re|er)s?",
    "km": r"kms?|kilomet(re|er)s?",
    "ft": r"ft|(us survey )?f(oo|ee)t",
}


def symbol(name: str) -> str:
    """The short form of a unit that reference systems use. Any other stays as it is."""
    return next((short for short, spelling in _SPELLINGS.items() if re.fullmatch(spelling, name, re.I)), name)


def are_the_same(a: str, b: str) -> bool:
    return symbol(a).casefold().removesuffix("s") == symbol(b).casefold().removesuffix("s")


def named(unit: Any) -> str:
    """The argument `unit`, or nothing if it was not given."""
    if unit is None:
        return ""
    if not isinstance(unit, str) or not re.fullmatch(r"[\w .µ°'/-]{1,30}", unit) or not re.search(r"[^\d\s.]", unit):
        raise InputError(f"unit must be the name of a unit of length, such as 'km', 'm' or 'miles', not {unit!r:.60}.")
    return unit.strip()


def require_the_same(unit: str, own: str, crs: Any) -> None:
    """Refuse a name that contradicts coordinates whose unit is known."""
    if are_the_same(unit, own):
        return
    is_plane = crs is not None and not crs.is_geographic
    origin = f"in the data's reference system ({crs.name})" if is_plane else "from longitude and latitude"
    raise InputError(
        f"unit={unit!r}, but distances {origin} are in {own}. unit= only names the unit of plain coordinates, and "
        f"converts nothing. Leave it out, and give any radius in {own}."
    )
