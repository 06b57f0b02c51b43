"""Take checked values out of a table's columns. Every error names the column, the row and a remedy."""

import datetime
import difflib
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ... import notices
from ..._types import Array
from ...errors import InputError
from .. import edition
from . import cells, dates, flags, geo, origin
from .origin import row_name
from .text import CODE_PAGES, looks_garbled

__all__ = ["complete_rows", "id_keys", "labels", "numbers", "predictor", "require", "row_name", "times"]

_WITH_UNIT = re.compile(r"([$€£¥<>~≤≥] ?)?-?\d[\d.,]*( ?(?:[^\W\d]|[$€£¥°])[^\s\d]*)?")
_R_EXPONENT = re.compile(r"-?[1-9](\.\d+)?e\+(0\d|1[0-5])")
_OTHER_PAGES = (*CODE_PAGES, "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp932", "gbk", "cp949")


def require(table: pd.DataFrame, name: Any, role: str = "column") -> str:
    """The table's own name for a column, whatever the spaces, the form of the accents or the letter case."""
    if not isinstance(name, str | int | np.integer):
        raise InputError(f"Give the {role} as a column name, not as {type(name).__name__}.")
    record = origin.recall(table)
    wanted = cells.tidy(str(name))
    if wanted in record.get("duplicates", ()):
        raise InputError(f"Several different columns are named {wanted!r}. Rename all but one.")
    if name in table.columns:
        return name  # type: ignore[return-value]
    known = {cells.tidy(str(column)): column for column in table.columns}
    for spelling in (wanted, *_misdecoded(wanted, record.get("encoding"))):
        if spelling in known:
            return known[spelling]
    alike = [column for column in known if column.casefold() == wanted.casefold()]
    is_logical = wanted in ("T", "F")  # R's TRUE and FALSE, which must not pass for a column t or f
    if len(alike) == 1 and not is_logical:
        return require(table, known[alike[0]], role)

    where = record.get("file", "The table") + (f" (sheet {record['sheet']!r})" if "sheet" in record else "")
    purpose = "" if role == "column" else f" for the {role.removeprefix('the ')}"
    message = f"{where} has no column {wanted!r}{purpose}."
    folded = {column.casefold(): column for column in known}
    if wanted in table.index.names:
        message += " It is the index: pass data.reset_index()."
    elif is_logical:
        message += " For a logical value, write TRUE or FALSE."
    elif near := difflib.get_close_matches(wanted.casefold(), folded, n=1):
        message += f" Did you mean {folded[near[0]]!r}?"
    elif "file" in record and all(map(cells.is_number, known)):
        message += " The file needs a first row of column names."
    shown = ", ".join(list(known)[:20]) + (", ..." if len(known) > 20 else "")
    raise InputError(f"{message} Its columns are: {shown}.")


def _misdecoded(name: str, encoding: str | None) -> list[str]:
    """How a name would look had the file's code page been guessed wrong."""
    spellings = []
    for page in _OTHER_PAGES if encoding else ():
        try:
            spellings.append(cells.tidy(name.encode(page).decode(str(encoding))))
        except UnicodeError:
            continue
    return spellings


def complete_rows(table: pd.DataFrame, names: Iterable[str], dropna: bool) -> tuple[pd.DataFrame, str | None]:
    """The rows with a value in each named column, and a note of any that `dropna` dropped."""
    gaps = {name: _missing(table[name]) for name in (require(table, name) for name in names)}
    gaps = {name: gap for name, gap in gaps.items() if gap.any()}
    if not gaps:
        return table, None
    for name, gap in gaps.items():
        if gap.all():
            raise InputError(f"Column {name!r} has only missing values. Fill it in or use another column.")
    if not dropna:
        name, gap = next(iter(gaps.items()))
        raise _missing_error(table, name, gap, "Fill in the values, or drop such rows with dropna=True.")
    dropped = np.logical_or.reduce(list(gaps.values()))
    counts = ", ".join(f"{name!r} ({gap.sum()})" for name, gap in gaps.items())
    if dropped.all():
        raise InputError(f"No rows are left, as each has a missing value in one of {counts}. Fill them in.")
    rows = [row_name(table, int(position)) for position in np.flatnonzero(dropped)[:5]]
    shown = ", ".join(rows) + (", ..." if dropped.sum() > len(rows) else "")
    note = f"Dropped {dropped.sum()} of {len(table)} rows with missing values in {counts}: {shown}."
    return origin.select(table, ~dropped), note


def missing(table: pd.DataFrame, name: str) -> Array:
    """Which rows have no value in a column."""
    return _missing(table[require(table, name)])


def numbers(table: pd.DataFrame, name: str, allow_missing: bool = False) -> Array:
    """A column as finite floats, with TRUE/FALSE and yes/no as 1/0, and NaN for any allowed gaps."""
    name = require(table, name)
    column = table[name]
    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True) if _is_numeric(column) else _parse(table, name)
    if np.isinf(values).any():
        position = int(np.argmax(np.isinf(values)))
        raise _cell_error(table, name, position, "which is infinite. Correct it or remove the row.")
    if not allow_missing:
        _refuse_missing(table, name, np.isnan(values))
    for code, label in origin.recall(table).get("codes", {}).get(name, {}).items():
        if (found := values == cells.number(code)).any():
            notices.warn(
                f"Column {name!r} has {code}, labelled {label!r}, on {origin.place(table, int(np.argmax(found)))}. "
                "It is used as a number. If it stands for no answer, declare it missing and save the file again."
            )
    return values


def refuse(table: pd.DataFrame, name: str, values: Array, bad: Array, advice: str) -> None:
    """Raise for the first bad value in a column."""
    if bad.any():
        row = int(np.argmax(bad))
        raise InputError(f"Column {name!r} has {values[row]:g} in {row_name(table, row)}. {advice}")


def distances_from(table: pd.DataFrame, name: str) -> Array:
    values = numbers(table, require(table, name))
    refuse(table, name, values, values < 0, "A distance cannot be negative: correct it, or remove the row.")
    return values


def predictor(table: pd.DataFrame, name: str, categorical: bool = False) -> pd.Series:
    """A column as floats if it holds numbers or yes/no answers, and otherwise as a Categorical."""
    name = require(table, name)
    column = table[name]
    if geo.is_geometry(column):
        raise InputError(f"Column {name!r} holds geometries, so it cannot be a predictor.")
    _refuse_missing(table, name, _missing(column))
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
        _warn_of_lookalikes(table, name, column.cat.codes.to_numpy(), list(map(str, column.cat.categories)))
        return column
    if categorical or not _is_quantity(table, name):
        if not categorical and edition.since(3):
            _warn_of_flags(table, name)
        return pd.Series(pd.Categorical(labels(table, name)), index=table.index, name=name)
    try:
        return pd.Series(numbers(table, name), index=table.index, name=name)
    except InputError as error:
        if _is_numeric(column):
            raise
        raise InputError(
            f"{error} If the values are categories, write {_as_categories(name)} in the formula."
        ) from None


def labels(table: pd.DataFrame, name: str) -> Array:
    """A column of ids: integers if they all are, floats if the column is, and otherwise text."""
    name = require(table, name)
    column = table[name]
    _refuse_missing(table, name, _missing(column))
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.cat.categories.dtype)
    column = column.infer_objects()
    if _is_numeric(column):
        values = np.array(column.tolist())
        if values.dtype.kind == "f" and np.all((np.abs(values) < 2**53) & (values == np.round(values))):
            return values.astype(np.int64)
        return values
    codes, texts = _texts(column)
    record = origin.recall(table)
    if "encoding" in record and (garbled := next(filter(looks_garbled, texts), None)):
        notices.warn(
            f"Column {name!r} has labels such as {garbled!r}, perhaps because {record['file']} is not in the "
            f"code page {record['encoding']}. If they look wrong, save the file again as CSV UTF-8."
        )
    _warn_of_lookalikes(table, name, codes, texts)
    return np.array(texts, dtype=object)[codes]


def _warn_of_flags(table: pd.DataFrame, name: str) -> None:
    codes, texts = _texts(table[name])
    level = flags.first_in_measurements(texts, np.bincount(codes).tolist())
    if level is not None:
        notices.warn(
            f"Column {name!r} looks like measurements, but is fitted as categories, since {texts[level]!r} on "
            f"{origin.place(table, int(np.argmax(codes == level)))} is not a number. {flags.remedy(texts[level])} "
            f"If categories are meant, write {_as_categories(name)} in the formula."
        )


def _warn_of_lookalikes(table: pd.DataFrame, name: str, codes: Array, texts: list[str]) -> None:
    first: dict[str, int] = {}
    for level, text in enumerate(texts):
        other = first.setdefault(cells.bare(text), level)
        if other != level:
            rare, usual = sorted((level, other), key=lambda code: np.sum(codes == code))
            notices.warn(
                f"Column {name!r} has {texts[rare]!r} on {origin.place(table, int(np.argmax(codes == rare)))} and "
                f"{texts[usual]!r} elsewhere, which count as different labels. If they are one, spell them alike."
            )
            return


def id_keys(values: Iterable[Any]) -> list[str]:
    """Ids as text that matches across tables: 7, 7.0 and "7" are one, as are 100000 and R's 1e+05. "007" stays."""
    keys = [re.sub(r"^(-?(?:0|[1-9]\d*))\.0+$", r"\1", _text(value)) for value in values]
    if not edition.since(3):
        return keys
    return [_text(float(key)) if _R_EXPONENT.fullmatch(key) else key for key in keys]


def times(table: pd.DataFrame, name: str, date_format: str | None = None, like: pd.Series | None = None) -> pd.Series:
    """A column of times, as floats or as datetime64 without a time zone.

    `like` is an earlier result. These times are then read on its clock, and stay numbers if it is numbers.
    """
    name = require(table, name)
    column = table[name]
    _refuse_missing(table, name, _missing(column))
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if types.is_timedelta64_dtype(column.dtype):
        return (column / pd.Timedelta(days=1)).astype(float)
    if types.is_datetime64_any_dtype(column.dtype):
        codes, stamps = pd.factorize(column)
        found = list(stamps)
    else:
        codes, texts = _texts(column)
        if date_format is None and 2 * sum(map(cells.is_number, texts)) > len(texts):
            values = numbers(table, name)
            codes, distinct = pd.factorize(values)
            found = dates.compact_dates(distinct) or []
            if not found and "package" not in origin.recall(table):  # whose days do not count from a spreadsheet's
                found = dates.serial_dates(distinct, name) or []
            if not found or (like is not None and like.dtype.kind != "M"):
                return pd.Series(values, index=table.index, name=name)
        else:
            try:
                found = dates.read_dates(texts, date_format)
            except dates.DateError as error:
                raise _cell_error(table, name, int(np.argmax(codes == error.position)), str(error)) from None
    zone = dates.clock_of(found) if like is None else like.attrs.get("zone")
    local = np.array(dates.on_clock(found, zone), dtype="datetime64[us]")
    result = pd.Series(local[codes], index=table.index, name=name)
    result.attrs["zone"] = zone
    return result


def _as_categories(name: str) -> str:
    return f"C({name})" if name.isidentifier() else f"C(`{name}`)"


def _is_numeric(column: pd.Series) -> bool:
    return types.is_numeric_dtype(column.dtype) and not types.is_complex_dtype(column.dtype)


def _text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() and abs(float(value)) < 2**63 else str(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return cells.tidy(str(value))


def _texts(column: pd.Series) -> tuple[Array, list[str]]:
    """Each row's position among the column's distinct texts, and those texts. A missing value is ""."""
    try:
        codes, levels = pd.factorize(column)
    except TypeError:  # cells that hold lists
        codes, levels = pd.factorize(column.map(str, na_action="ignore"))
    texts = [_text(level) for level in levels] + ([""] if (codes < 0).any() else [])
    merged, distinct = pd.factorize(np.array(texts, dtype=object))
    return merged[codes], list(distinct)


def _missing(column: pd.Series) -> Array:
    if geo.is_geometry(column):
        return np.asarray(column.array.isna() | column.array.is_empty)
    if _is_numeric(column) or column.dtype.kind in "mM":
        return np.asarray(column.isna().to_numpy())
    codes, texts = _texts(column)
    gaps = np.array([cells.is_gap(text) for text in texts], dtype=bool)
    chosen = isinstance(column.dtype, pd.CategoricalDtype)
    if gaps.any() and (chosen or not cells.holds_values(texts)):
        gaps = np.array([not text for text in texts])
    return gaps[codes]


def _is_quantity(table: pd.DataFrame, name: str) -> bool:
    """Whether a column is meant as numbers, even if some cells are faulty."""
    column = table[name]
    if _is_numeric(column):
        return True
    codes, texts = _texts(column)
    if all(map(cells.looks_like_date, texts)) or column.dtype.kind == "m":
        raise InputError(
            f"Column {name!r} holds dates or durations. Use a column of numbers, such as days since the "
            f"start, or write {_as_categories(name)} in the formula for one category each."
        )
    if all(text.isdigit() for text in texts) and any(map(cells.is_code, texts)):
        return False
    rows = np.bincount(codes)
    numeric = np.array([cells.is_number(text) for text in texts])
    answers = np.array([cells.answer(text) is not None for text in texts]) & cells.initials_agree(texts)
    if (numeric | answers).all() and (numeric.any() or len(texts) > 1 or len(texts[0]) > 1):
        return True
    if 2 * rows[numeric].sum() >= len(column) or (numeric.sum() > 5 and numeric.mean() > 0.5):
        return True
    units = {match.groups() if (match := _WITH_UNIT.fullmatch(text)) else None for text in texts}
    return None not in units and len(units - {(None, None)}) == 1 and len(texts) > 1


def _parse(table: pd.DataFrame, name: str) -> Array:
    """A column of text or mixed cells as floats, with NaN for the missing ones."""
    column = table[name]
    codes, texts = _texts(column)
    read = cells.read_numbers(texts, origin.recall(table).get("marks", ""))
    if read.ambiguous is not None:
        text = texts[read.ambiguous]
        raise _cell_error(
            table,
            name,
            int(np.argmax(codes == read.ambiguous)),
            f"which could be {_text(cells.number(text, '.'))} or {_text(cells.number(text, ','))}. Save the "
            "numbers without thousands separators, in a comma-separated file with decimal points.",
        )
    # Among measurements, a lone "n" or "F" is a slip and not a zero.
    binary = cells.initials_agree(texts) and all(value in (None, 0, 1) for value in read.values)
    values = []
    for level, (text, value) in enumerate(zip(texts, read.values, strict=True)):
        if value is None:
            value = np.nan if cells.is_gap(text) else cells.answer(text) if binary else None
        if value is None:
            remedy = "Write it with the same decimal mark as the others."
            if not cells.is_number(text):
                remedy = flags.remedy(text)
            position = int(np.argmax(codes == level))
            if position == 0 and not flags.is_measurement(text) and read.values.count(None) == 1:
                remedy += " If that row is a second header, of labels or units, remove it."
            raise _cell_error(table, name, position, f"which is not a number. {remedy}")
        values.append(value)
    parsed = np.array(values, dtype=float)[codes]
    percent = np.array([text.endswith("%") for text in texts], dtype=bool)[codes]
    if percent.any() and (np.abs(parsed[~percent]) > 1).any():
        row = int(percent.argmax())
        notices.warn(
            f"Column {name!r} has {texts[codes[row]]!r} on {origin.place(table, row)}, which is read as "
            f"{parsed[row]:g}, while numbers with no % are read as they are. Write % on all of them or on none."
        )
    return parsed


def _cell_error(table: pd.DataFrame, name: str, position: int, problem: str) -> InputError:
    text = _text(table[name].iloc[position])
    shown = text if len(text) <= 60 else text[:57] + "..."
    return InputError(f"Column {name!r} has {shown!r} on {origin.place(table, position)}, {problem}")


def _missing_error(table: pd.DataFrame, name: str, gap: Array, remedy: str) -> InputError:
    count = int(gap.sum())
    what = "a missing value" if count == 1 else f"{count} missing values, the first"
    return InputError(f"Column {name!r} has {what} on {origin.place(table, int(np.argmax(gap)))}. {remedy}")


def _refuse_missing(table: pd.DataFrame, name: str, gap: Array) -> None:
    if gap.any():
        raise _missing_error(table, name, gap, "Fill in the values or remove such rows.")
