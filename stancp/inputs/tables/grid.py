"""From rows of text cells to a table: find the header, drop what is not data, and type the columns."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ... import notices
from ...errors import InputError
from . import cells, margins, origin, row_names
from .margins import count_filled, has_number

_INTEGER = re.compile(r"[+-]?\d+")
_EXACT = 2**53


@dataclass
class Grid:
    """The cells of a text file or a sheet."""

    rows: list[list[str]]
    lines: list[int]  # each row's line in the file, or row in the sheet
    facts: dict[str, Any]  # see `origin`

    def filled(self) -> "Grid":
        """The grid without its empty rows."""
        keep = [i for i, row in enumerate(self.rows) if any(row)]
        return Grid([self.rows[i] for i in keep], [self.lines[i] for i in keep], self.facts)

    def place(self, position: int) -> str:
        """A row as the user knows it."""
        return f"{self.facts['unit']} {self.lines[position]} of {self.facts['file']}"


def extent(row: list[str]) -> int:
    """A row's length without its trailing empty cells."""
    return next((i + 1 for i in range(len(row) - 1, -1, -1) if row[i]), 0)


def header_position(grid: Grid) -> int:
    """The first row of a filled grid that is part of the table, below any titles and comments."""
    rows = grid.rows[:200]
    rows = rows[: _above_long_notes(grid)]
    body = rows[len(rows) // 2 :]
    usual = Counter(map(count_filled, body)).most_common(1)[0][0]
    width = Counter(map(extent, body)).most_common(1)[0][0]
    numeric = any(map(has_number, body))

    def fits(row: list[str]) -> bool:
        # R leaves the column of row names out of the header, and other programs leave it unnamed.
        return count_filled(row) >= max(min(usual, 2), usual // 2 + 1) and extent(row) >= width - 1

    for i, row in enumerate(rows[:-1]):
        if not fits(row):
            continue
        # A title may have as many parts as the table has columns. Then the header is still to come.
        titled = (
            row[0].startswith("#")
            or row[0].endswith(":")
            or grid.lines[i + 1] > grid.lines[i] + 1
            or count_filled(row) < count_filled(rows[i + 1])
            or not fits(rows[i + 1])
        )
        following = next((later for later in rows[i + 1 :] if fits(later)), None)
        if not (titled and numeric and following and not has_number(following) and _names(following)):
            return i
    return 0


def _above_long_notes(grid: Grid) -> int:
    """Where the footnotes start, which may be more than the rows of data."""
    widest = max(range(min(len(grid.rows), 200)), key=lambda i: count_filled(grid.rows[i]))
    return last_position(grid, widest)


def _names(row: list[str]) -> bool:
    return not any(cell and (cells.is_gap(cell) or cells.looks_like_date(cell)) for cell in row)


def last_position(grid: Grid, start: int) -> int:
    """One past the last row of data in a filled grid, above any footnotes."""
    return margins.above_footnotes(grid.rows, grid.lines, start)


def to_table(grid: Grid, start: int | None = None) -> pd.DataFrame:
    """The table that a grid holds. `start` is the header's position among the filled rows, if known."""
    grid = grid.filled()
    if not grid.rows:
        raise InputError(f"{grid.facts['file']} is empty. It needs a row of column names, then the data.")
    start = header_position(grid) if start is None else start
    header = grid.rows[start]
    keep = _data_positions(grid, start)
    if row_names.are_present(header, [grid.rows[i] for i in keep], grid.facts):
        header = ["", *header]
    width = len(header)
    for i in keep:
        row = grid.rows[i]
        if len(row) > width and any(row[width:]):
            raise InputError(
                f"There are {extent(row)} cells on {grid.place(i)}, but {width} column names on "
                f"{grid.place(start)}. Put quotation marks around any value that holds the separator. "
                "If the first cells are R's row names, save the file with write.csv()."
            )
    rows = [grid.rows[i] + [""] * (width - len(grid.rows[i])) for i in keep]
    texts = list(zip(*rows, strict=False)) if rows else [()] * width
    used = [j for j in range(width) if header[j] or any(texts[j])]
    names = [header[j] or f"Unnamed: {j}" for j in used]
    names[0] = names[0].removeprefix("# ")

    columns = [pd.factorize(np.array(texts[j], dtype=object)) for j in used]
    marks = _decimal_marks([list(levels) for _, levels in columns], grid.facts)
    table = pd.DataFrame({j: _typed(codes, list(levels), marks) for j, (codes, levels) in enumerate(columns)})
    table.columns = names
    lines = origin.pack_lines([grid.lines[i] for i in keep])
    origin.remember(table, **{**grid.facts, "marks": marks, "lines": lines})
    return table


def _data_positions(grid: Grid, start: int) -> list[int]:
    """The rows under the header at `start` that hold data."""
    header = grid.rows[start]
    keep = [
        i
        for i in range(start + 1, last_position(grid, start))
        if grid.rows[i] != header and not _is_comment(grid.rows[i], len(header))
    ]
    for _ in range(margins.count_label_rows([grid.rows[i] for i in keep])):
        notices.warn(f"Left out {grid.place(keep.pop(0))}, as a row of labels or units under the header.")
    totals = [keep[i] for i in margins.totals([grid.rows[i] for i in keep])]
    if totals:
        more = f", and on {len(totals) - 1} later rows" if len(totals) > 1 else ""
        notices.warn(f"Left out the totals on {grid.place(totals[0])}{more}.")
    return sorted(set(keep) - set(totals))


def _is_comment(row: list[str], width: int) -> bool:
    return row[0].startswith("# ") and (len(row) != width or not has_number(row))


def _decimal_marks(columns: list[list[str]], facts: dict[str, Any]) -> str:
    """The file's decimal mark, if its columns agree on one. See `cells.read_numbers`."""
    samples = ([text for text in levels[:500] if not cells.is_gap(text)] for levels in columns)
    proven = {cells.read_numbers(sample).decimal for sample in samples} - {None}
    if "sheet" in facts:  # its true numbers have points, whatever its text has
        return ";" if "," in proven else ""
    return str(proven.pop()) if len(proven) == 1 else "" if proven else facts["marks"]


def _typed(codes: np.ndarray, levels: list[str], marks: str) -> pd.Series:
    """A column as numbers where that loses nothing, and otherwise as text to be read when it is used."""
    present = [text for text in levels if not cells.is_gap(text)]
    if present and cells.is_number(present[0]):
        read = cells.read_numbers(present, marks)
        if read.ambiguous is None and None not in read.values and not _are_ids(present, read.values):
            lookup = dict(zip(present, read.values, strict=True))
            values = np.array([lookup.get(text, np.nan) for text in levels], dtype=float)[codes]
            decimal = "," if (read.decimal or marks) in (",", ";") else "."
            whole = not any(decimal in text for text in present) and bool(np.all(values % 1 == 0))
            return pd.Series(values.astype(np.int64) if whole and np.abs(values).max() < _EXACT else values)
    missing = cells.MISSING if "+" in levels else cells.MISSING | {"-", "--", "–", "—"}
    kept = [None if text in missing else text for text in levels]
    return pd.Series(np.array(kept, dtype=object)[codes])


def _are_ids(texts: list[str], values: list[Any]) -> bool:
    """Whether numbers would lose leading zeros or digits, or merge texts such as 1.1 and 1.10."""
    if any(cells.is_code(text) or (len(text) > 15 and _INTEGER.fullmatch(text)) for text in texts):
        return True
    return len(set(values)) < len(texts) or not np.isfinite(values).all()
