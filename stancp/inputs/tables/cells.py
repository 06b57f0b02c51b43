"""What a cell of text means: a number, yes or no, or a missing value."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from .. import edition

# Missing in any column of a file.
MISSING = frozenset(
    {"", "NA", "na", ".", "?", "NaN", "nan", "NAN", "NaT", "<NA>", "NULL", "null", "N/A", "n/a", "N/a"}
    | {"#N/A", "#NA", "#NULL!", "#NV", "N.A.", "n.a.", r"\N"}
)
# Missing among numbers, answers or dates. Among labels, "None" or "-" may well be a level.
_GAPS = frozenset(
    {text.lower() for text in MISSING}
    | {"none", "-", "--", "---", "–", "—", "..", "...", "…", "missing", "unknown", "n.a", "k.a.", "no data"}
)
# The signs of statistical offices. Eurostat's colon may carry a flag.
_OFFICIAL_GAP = re.compile(r":( ?[a-z]{1,3})?|\((na|x)\)|\[[xz]\]", re.IGNORECASE)
_ANSWERS = {
    **dict.fromkeys(["true", "t", "yes", "y", "wahr", "vrai", "verdadero", "ja", "oui", "sí", "si"], 1.0),
    **dict.fromkeys(["false", "f", "no", "n", "falsch", "faux", "falso", "nein", "non"], 0.0),
}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\u00ad"))
_TYPOGRAPHIC = str.maketrans("−–－＋．，０１２３４５６７８９", "---+.,0123456789")
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_MARKUP = re.compile(r"</?[a-z]+\s*/?>|\x1b\[[\d;]*m|\*\*|`")
_PADDED = re.compile(r"0\d+")


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(
        rf"([+-]?)(?=[{decimal}]?\d)({whole})?(?:[{decimal}](\d*))?(?:[eE]([+-]?\d{{1,4}}))?( ?%)?", re.ASCII
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def tidy(text: str) -> str:
    """Text without stray or invisible spaces, and with its accents composed."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return " ".join(text.split())


def bare(text: str) -> str:
    """A label without its case, spacing and punctuation. Signs that bear a meaning stay, as in A- and 1.2."""
    text = _MARKUP.sub("", unicodedata.normalize("NFKC", tidy(text)).casefold())
    text = re.sub(r"(?<=\d)\s*[-–—_/ ]\s*(?=\d)", "~", text)
    return re.sub(r"(?<=\w) ?[-–—] ?(?=\w)|(?<=[^\W\d])[.,]|[.,](?!\d)|[\s_/'’\"():;!]", "", text) or text


def is_gap(text: str) -> bool:
    """Whether text stands for a missing value in a column of numbers, answers or dates."""
    return text.lower() in _GAPS or (_OFFICIAL_GAP.fullmatch(text) is not None and edition.since(3))


def is_code(text: str) -> bool:
    """Whether text is digits with a leading zero, which a number would lose."""
    return _PADDED.fullmatch(text) is not None


def answer(text: str) -> float | None:
    """1 for yes or true, 0 for no or false, and None for anything else."""
    return _ANSWERS.get(text.lower())


def initials_agree(texts: Iterable[str]) -> bool:
    """Whether any one-letter answers are T and F, or Y and N. N and F could be near and far."""
    initials = {text.lower() for text in texts} & set("tfyn")
    return initials <= {"t", "f"} or initials <= {"y", "n"}


def number(text: str, decimal: str = ".") -> float | None:
    """The number that text spells with the given decimal mark, or None."""
    if decimal == "." and _PLAIN.fullmatch(text):
        return float(text)
    if not text.isascii():
        text = text.translate(_TYPOGRAPHIC)
    match = _GRAMMARS[decimal].fullmatch(text)
    if match is None:
        return float(text) if _INFINITE.fullmatch(text) else None
    sign, whole, fraction, exponent, percent = match.groups("")
    digits = whole if whole.isdigit() else re.sub(r"\D", "", whole)
    return float(f"{sign}0{digits}.{fraction}e{int(exponent or 0) - (2 if percent else 0)}")


def is_number(text: str) -> bool:
    """Whether text is a number under either decimal mark."""
    return number(text, ".") is not None or number(text, ",") is not None


@dataclass(frozen=True)
class Numbers:
    """One column's texts read as numbers."""

    values: list[float | None]  # None where the text is not a number
    decimal: str | None = None  # the decimal mark, if these texts prove it
    ambiguous: int | None = None  # the position of a text like 1,234 that nothing settles


def read_numbers(texts: Sequence[str], marks: str = "") -> Numbers:
    """Read texts with the decimal mark that suits most of them.

    `marks` settles a column in which every value reads both ways, like 1,234. "." or "," is the known
    decimal mark. "" trusts points and doubts commas, and ";" (a file of semicolons) does the reverse.
    """
    point = [number(text, ".") for text in texts]
    failed = point.count(None)
    if not failed and not any("," in text for text in texts):
        # Spares the second reading for the usual column, which one value such as 0.25 settles.
        if any("." in text and number(text, ",") is None for text in texts):
            return Numbers(point, ".")
        if marks in ("", "."):
            return Numbers(point)
    comma = [number(text, ",") for text in texts]
    if comma.count(None) != failed:
        values, mark = (point, ".") if failed < comma.count(None) else (comma, ",")
        return Numbers(values, None if None in values else mark)
    usual = comma if marks in (",", ";") else point
    doubted = {"": ",", ";": "."}.get(marks)
    if doubted:
        for position, (text, a, b) in enumerate(zip(texts, point, comma, strict=True)):
            if a is not None and b is not None and a != b and doubted in text:
                return Numbers(usual, ambiguous=position)
    return Numbers(usual)


def mostly(test: Callable[[str], bool], texts: Iterable[str]) -> bool:
    results = [test(text) for text in texts if not is_gap(text)]
    return bool(results) and 2 * sum(results) >= len(results)


def holds_values(texts: Iterable[str]) -> bool:
    """Whether texts are mostly numbers, answers or dates, and so not free labels."""
    return mostly(lambda text: is_number(text) or answer(text) is not None or looks_like_date(text), texts)


_DATE = re.compile(r"\d{1,4}([-/. ])(\d{1,2}|[^\W\d]{3,9})\1\d{1,4}\b|[^\W\d]{3,9}\.? \d{1,2},? \d{4}\b")


def looks_like_date(text: str) -> bool:
    """Whether text starts like a date with a day, a month and a year."""
    return _DATE.match(text.replace("T", " ")) is not None
