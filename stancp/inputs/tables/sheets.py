"""From an Excel workbook to rows of cells."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from . import limits
from .cells import is_number, tidy
from .grid import Grid, extent
from .margins import count_filled

Sheet = tuple[str, Iterable[list[str]]]
OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_sheet(raw: bytes, name: str) -> Grid:
    """The first visible sheet that holds a table, passing over covers and notes."""
    grids = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not bear on the values
        for title, content in _xls(raw) if raw.startswith(OLD_EXCEL) else _xlsx(raw, name):
            rows, width = [], 0
            for row in content:
                rows.append(row[: extent(row)])
                width = max(width, len(rows[-1]))
                limits.check_shape(len(rows), width, name)
            rows = [row + [""] * (width - len(row)) if row else row for row in rows]
            facts = {"file": name, "sheet": title, "unit": "row", "marks": ""}
            grid = Grid(rows, list(range(1, len(rows) + 1)), facts)
            if sum(count_filled(row) > 1 and any(map(is_number, row)) for row in rows[:200]) > 2:
                return grid
            grids.append(grid)
    empty = Grid([], [], {"file": name})
    return max(grids, key=lambda grid: sum(count_filled(row) > 1 for row in grid.rows), default=empty)


def _xlsx(raw: bytes, name: str) -> Iterator[Sheet]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        limits.check_bytes(sum(member.file_size for member in archive.infolist()), name)
    for sheet in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
        if sheet.sheet_state == "visible":
            sheet.reset_dimensions()  # some programs record the wrong ones
            yield sheet.title, ([_text(c.value, c.number_format) for c in row] for row in sheet.rows)


def _xls(raw: bytes) -> Iterator[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, formatting_info=True, logfile=io.StringIO())

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return _text(bool(cell.value))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _text(cell.value, style.format_str if style else None)

    for sheet in book.sheets():
        if sheet.visibility == 0:
            yield sheet.name, ([text(cell) for cell in row] for row in sheet.get_rows())


def _text(value: Any, style: str | None = None) -> str:
    """A cell as text that reads back exactly. A style of zeros, as for postcodes, pads the number."""
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool) and value % 1 == 0 and abs(value) < 1e15:
        return str(int(value)).zfill(len(style) if style and re.fullmatch("0+", style) else 0)
    if isinstance(value, float) and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", str(value)):
        return f"{value}0"  # or its point could mark thousands
    return tidy(str(value))
