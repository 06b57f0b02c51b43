"""From the bytes of a text file to rows of cells: compression, encoding and separator."""

import bz2
import codecs
import csv
import gzip
import io
import itertools
import lzma
import re
from collections import Counter
from pathlib import Path
from typing import Any

from ... import notices
from ...errors import InputError
from . import limits
from .cells import tidy
from .grid import Grid
from .margins import count_filled

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY&SY": bz2.open, rb"\xfd7zXZ": lzma.open}
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "mac_roman", "cp850")
_END = "\uffff"  # a last line of our own, which an unclosed quotation mark swallows
_SEPARATORS = "\t;|,"
_DECLARED = re.compile(r'\s*?"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
# Signs of the wrong code page: a symbol inside a word, a capital accent after a small letter,
# a run of Latin accents, Latin beside Cyrillic, or a character that tables hardly ever hold.
_ODD = re.compile(
    r"(?<=[^\W\d])[^\x00-\x7fÀ-ÖØ-öø-žА-џ’´–—\xa0](?=[^\W\d])|[À-ž]{3}"
    r"|(?<=[a-z])[À-ÞŠŽŸŒ]|(?<=[A-Z])[À-Þ](?=[a-z])|[A-Za-z][Ѐ-џ]|[Ѐ-џ][A-Za-z]|[‚ƒ†‡ˆ‹›˜¤¦¨¬¯¸\u2200-\u25ff]|[£¥¢„](?=[a-z]{2})"
)


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is compressed."""
    raw = path.read_bytes()
    unpack = next((unpack for mark, unpack in _PACKED.items() if re.match(mark, raw)), None)
    if unpack is None:
        return raw
    content = io.BytesIO()
    with unpack(io.BytesIO(raw)) as packed:
        while piece := packed.read(2**20):
            content.write(piece)
            limits.check_bytes(content.tell(), path.name)
    return content.getvalue()


def decode(raw: bytes, name: str) -> tuple[str, str]:
    """Text with plain newlines, and the encoding that it was saved in."""
    encoding = _encoding(raw)
    try:
        text = _mended(raw) if encoding == "utf-8" else raw.decode(encoding)
    except UnicodeDecodeError:
        raise InputError(f"{name} is not valid {encoding.upper()}. Save it again as CSV UTF-8.") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\r\n", "\n")
    if "\0" in text and re.search(r"[\x01-\x08]", text):  # NUL alone is the padding of fixed-width exports
        raise InputError(f"{name} is not a text table. Save it as CSV, Excel (.xlsx) or Parquet.")
    return text.replace("\0", "").replace("\r\n", "\n").replace("\r", "\n"), encoding


def _encoding(raw: bytes) -> str:
    for mark, encoding in _BOMS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:2000:2], raw[1:2000:2]
    if odd.count(0) > len(odd) / 4 > 5 * even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 4 > 5 * odd.count(0):
        return "utf-16-be"
    if _decodes(raw, "utf-8") or raw.startswith(codecs.BOM_UTF8):
        return "utf-8"
    accented = (line for line in io.BytesIO(raw) if not line.isascii())
    sample = b"".join(itertools.islice(accented, 2000))
    mixed = sample.decode("utf-8", errors="replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", mixed)) > mixed.count("\ufffd"):
        return "utf-8"
    pages = [page for page in CODE_PAGES if _decodes(raw, page)]
    return min(pages, key=lambda page: len(_ODD.findall(sample.decode(page))))


def _mended(raw: bytes) -> str:
    """UTF-8 text, in which any stray bytes were pasted in from Windows."""
    text = raw.decode("utf-8", errors="surrogateescape")
    return re.sub(r"[\udc80-\udcff]", lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def looks_garbled(text: str) -> bool:
    """Whether text shows signs of having been read in the wrong code page."""
    return not text.isascii() and _ODD.search(text) is not None


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def split(raw: bytes, name: str, pairs: bool = False) -> Grid:
    """The cells of a delimited text file. `pairs` says that it must have at least two columns."""
    text, encoding = decode(raw, name)
    limits.check_shape(text.count("\n") - 1, 1, name)
    if text.lstrip()[:1] in "<{" and re.match(r'\s*(<[!?a-zA-Z][^>]*>\s*<|\{\s*")', text):
        raise InputError(f"{name} holds HTML, XML or JSON, not a table. Save it as CSV.")
    if declared := _DECLARED.match(text):
        separator, text = declared[1], "\n" * declared[0].count("\n") + text[declared.end() :]
    else:
        separator = _separator(text, pairs)
    single = separator in " ," and not declared and _single_spaces(text, separator, name)
    if single:
        separator = " "
    elif separator == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))

    rows, lines, cells = [], [], 0
    reader = csv.reader(io.StringIO(text + "\n" + _END), delimiter=separator, skipinitialspace=not single)
    line = 1
    try:
        for row in reader:
            if row == [_END]:
                break
            if reader.line_num > line and (row[-1].endswith(_END) or _swallows_rows(row, separator)):
                raise csv.Error
            cells += len(row)
            if cells > limits.MAX_CELLS or len(row) > limits.MAX_COLUMNS:
                limits.check_shape(cells // len(row) + 1, len(row), name)
            rows.append([tidy(cell) for cell in row])
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"Line {line} of {name} opens a quotation mark that is not closed, or holds a huge cell. "
            "Remove the stray mark or the cell."
        ) from None
    facts: dict[str, Any] = {"file": name, "unit": "line", "marks": {",": ".", ";": ";"}.get(separator, "")}
    # As R writes them: each row starts with a quoted cell, and numbers are bare.
    starts = len(re.findall(r'^"', text, re.MULTILINE))
    if starts >= sum(map(any, rows)) - 1 and re.search(rf'"{re.escape(separator)}+-?\d', text):
        facts["quoted"] = True
    if encoding in CODE_PAGES:
        facts["encoding"] = encoding
    return Grid(rows, lines, facts)


def _single_spaces(text: str, separator: str, file: str) -> bool:
    """Whether one space parts the cells, so that two in a row enclose an empty cell, as after R's na = ""."""
    if not re.search(r"  | \n", text) or "\t" in text:
        return False
    try:
        header, *rows = filter(None, csv.reader(io.StringIO(text), delimiter=" "))
    except (csv.Error, ValueError):
        return False
    if not all(header[1:]) or len(header) < 2 or (separator == "," and any("," in name for name in header)):
        return False
    if {len(row) for row in rows} not in ({len(header)}, {len(header) + 1}):
        return False
    # Columns that are lined up with spaces hold as many values as names in every row.
    if text.startswith('"') or {count_filled(row) for row in rows} != {count_filled(header)}:
        return True
    if len(rows[0]) > len(header) and all(row[0] for row in rows) and len({row[0] for row in rows}) == len(rows):
        notices.warn(
            f"Each row of {file} has a spare space, which was ignored. If it is an empty cell and the rows start with "
            "R's row names, columns have their neighbours' values: save the file again with write.csv()."
        )
    return False


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds whole rows, as it does after a stray quotation mark."""
    for cell in row:
        later = cell.split("\n")[1:]
        counts = [line.count(separator) for line in later[:-1]]
        if counts and min(counts) >= max(len(row) - 1, 1) and len(set(counts)) == 1:
            return True
    return False


def _separator(text: str, pairs: bool) -> str:
    """The separator that splits the most lines into the same number of cells."""
    filled = (line.strip("\n") for line in io.StringIO(text) if line.strip())
    sample = list(itertools.islice(filled, 200))
    sample = [line for line in sample if not line.startswith("# ")] or sample

    def agreement(separator: str) -> int:
        lines = [" ".join(line.split()) for line in sample] if separator == " " else sample
        try:
            widths = [len(row) for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)]
        except csv.Error:
            return 0
        counts = Counter(width for width in widths if width > 1)
        return max(counts.values()) if counts and 3 * counts.total() > len(widths) else 0

    # One column of decimal commas or of phrases, under its name, is not several columns under a title.
    one_name = not pairs and len(sample) > 1 and not re.search(r"[,;\t|]", sample[0])
    if one_name and all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in sample[1:]):
        return ";"
    if one_name and " " not in sample[0].strip() and not re.search(r"[\d,;\t|]", "".join(sample[1:])):
        return ","
    # A line that is all one quotation is a title or a footnote, of which there may be more than rows.
    sample = [line for line in sample if not re.fullmatch(r'"([^"]|"")*"', line)] or sample
    best = max(_SEPARATORS, key=agreement)
    spaces = agreement(" ")
    if not agreement(best):
        return " " if spaces >= max(2, 0.8 * (len(sample) - 1)) else ","
    return " " if best == "\t" and spaces > agreement(best) + 1 and not _tabs_on_all(sample) else best


def _tabs_on_all(lines: list[str]) -> bool:
    return all("\t" in line for line in lines[len(lines) // 2 :])
