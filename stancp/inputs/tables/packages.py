"""The data files of Stata, SPSS, SAS and R, with their labels, missing codes and dates."""

import importlib
import io
import re
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ... import notices
from ...errors import InputError
from . import limits, origin, text
from .columns import id_keys

_READERS = {
    ".dta": "read_dta", ".sav": "read_sav", ".zsav": "read_sav", ".por": "read_por",
    ".sas7bdat": "read_sas7bdat", ".xpt": "read_xport",
}  # fmt: skip
SUFFIXES = (*_READERS, ".rds", ".rda", ".rdata")
_MISSING_CODE = re.compile(r"-\d+|9+[5-9]|[789]|7{2,}|8{2,}")
_MISSING_LABEL = re.compile(r"miss|refus|know|\b(not?|dk|n/?a)\b", re.IGNORECASE)


@dataclass
class _Labelled:
    values: pd.Series
    labels: dict[Any, str]


def read(path: Path) -> pd.DataFrame:
    columns = _from_readstat(path) if path.suffix.lower() in _READERS else _from_r(path)
    codes = {}
    for name, column in columns.items():
        if isinstance(column, _Labelled):
            columns[name], codes[name] = _apply_labels(column)
    table = pd.DataFrame(columns)
    origin.remember(table, codes={name: found for name, found in codes.items() if found})
    return table


def _library(name: str, path: Path) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"Reading {path.name} needs the {name} library. Run: pip install {name}") from None


def _apply_labels(column: _Labelled) -> tuple[pd.Series, dict[str, str]]:
    """Categories if each value has a label. Otherwise the values, and those that look like codes for missing."""
    values = column.values.replace("", None).infer_objects()
    held = sorted(values.dropna().unique())
    labels = {key: column.labels[code] for key, code in zip(id_keys(held), held, strict=True) if code in column.labels}
    if len(labels) < len(held) or not held:
        return values, {k: v for k, v in labels.items() if _MISSING_CODE.fullmatch(k) or _MISSING_LABEL.search(v)}
    uses = Counter(labels.values())
    names = [label if label and uses[label] == 1 else f"{label} ({key})".strip() for key, label in labels.items()]
    # The order of 0 and 1 is meant, so that 1 stays the event of an outcome.
    levels = pd.CategoricalDtype(names, ordered=list(labels) == ["0", "1"])
    return pd.Series(pd.Categorical.from_codes(pd.Index(held).get_indexer(values), dtype=levels)), {}


def _from_readstat(path: Path) -> dict[str, Any]:
    reader = getattr(_library("pyreadstat", path), _READERS[path.suffix.lower()])
    _, about = reader(str(path), metadataonly=True)
    limits.check_shape(about.number_rows or 0, about.number_columns, path.name)
    table, about = reader(str(path), dates_as_pandas_datetime=True, row_limit=limits.MAX_ROWS + 1)
    columns: dict[str, Any] = {}
    for name, column in table.items():
        column = column.infer_objects()
        if name in about.variable_value_labels:
            columns[name] = _Labelled(column, about.variable_value_labels[name])
        else:
            columns[name] = _stata_dates(column, about.original_variable_types.get(name) or "")
    return columns


def _stata_dates(column: pd.Series, style: str) -> pd.Series:
    """Stata's counts of periods since 1960 as dates, for the formats that pyreadstat leaves as numbers."""
    match = re.match(r"%-?(?:t([cdwmqh])|d)", style)
    if not match or column.dtype.kind not in "iuf":
        return column
    unit, start = match[1] or "d", pd.Timestamp("1960-01-01")
    if unit in "cd":
        return start + pd.to_timedelta(column, unit="ms" if unit == "c" else "D")

    def first_day(count: float) -> pd.Timestamp:
        if unit == "w":
            return start + pd.DateOffset(years=int(count // 52), weeks=int(count % 52))
        return start + pd.DateOffset(months=int(count) * {"m": 1, "q": 3, "h": 6}[unit])

    return pd.to_datetime(column.map({count: first_day(count) for count in column.dropna().unique()}))


def _from_r(path: Path) -> dict[str, Any]:
    rdata = _library("rdata", path)
    raw = text.read_bytes(path)
    saved_alone = not raw.startswith(b"RD")
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **_R_CLASSES}
    with warnings.catch_warnings(action="ignore"):  # of classes that are read as their parents, such as tibbles
        parsed = rdata.parser.parse_file(io.BytesIO(raw))
        content = rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
    objects = {path.stem: content} if saved_alone else content
    tables = {name: value for name, value in objects.items() if isinstance(value, _Frame)}
    if len(tables) != 1:
        held = f"several data frames ({', '.join(tables)})" if tables else "no data frame"
        raise InputError(
            f"{path.name} holds {held}. In R, save one with saveRDS(as.data.frame(x), 'data.rds'), or spdep's "
            "neighbours with write.nb.gal(nb, 'map.gal', oldstyle = FALSE)."
        )
    (frame,) = tables.values()
    if nested := [name for name, column in frame.items() if column is None]:
        notices.warn(
            f"Left out {', '.join(map(repr, nested))} of {path.name}, as each cell holds several values. To use a "
            "map's shapes, save it in R with sf::st_write(x, 'map.gpkg')."
        )
    return {name: column for name, column in frame.items() if column is not None}


class _Frame(dict[str, Any]):
    """The columns of an R data frame, with None for those that are not plain."""


def _frame(columns: Any, attributes: Any) -> _Frame:
    frame = _Frame({str(name): _vector(values) for name, values in columns.items()})
    if len(frame) < len(attributes["names"]):
        raise ValueError("several of its columns have the same name")
    names = np.asarray(attributes["row.names"])
    return _Frame({"Unnamed: 0": pd.Series(names), **frame}) if names.dtype.kind in "UO" else frame


def _vector(values: Any) -> Any:
    if isinstance(values, _Labelled | pd.Series):
        return values
    if isinstance(values, pd.Categorical):
        return pd.Series(values)
    if not hasattr(values, "shape") or values.shape[1:] not in ((), (1,)):  # scale() gives a matrix of one column
        return None
    if np.ma.is_masked(values):
        return pd.Series(values.astype(float).filled(np.nan).ravel())
    return pd.Series(np.asarray(values).ravel())


def _labelled(values: Any, attributes: Any) -> _Labelled:
    column, labels = _vector(values), attributes.get("labels")
    missing = column.isin(np.asarray(attributes.get("na_values", [])))
    if "na_range" in attributes:
        missing |= column.between(*np.asarray(attributes["na_range"]))
    names = [] if labels is None else map(str, labels.coords[labels.dims[0]].values)
    return _Labelled(column.mask(missing), dict(zip(np.atleast_1d(labels).tolist(), names, strict=False)))


def _clock_times(values: Any, attributes: Any) -> pd.Series:
    zone = str(attributes.get("tzone", [""])[0])
    return pd.to_datetime(_vector(values), unit="s", utc=True).dt.tz_convert(zone or "UTC")


def _long_integers(values: Any, attributes: Any) -> pd.Series:
    whole = np.asarray(values, dtype=np.float64).view(np.int64)
    return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))


def _factor(values: Any, attributes: Any) -> pd.Series:
    levels = np.array([*attributes["levels"], None], dtype=object)
    codes = _vector(values).fillna(0).to_numpy(dtype=int) - 1
    known = [str(level) for level in levels if level is not None]
    return pd.Series(pd.Categorical(levels[codes], known, ordered="ordered" in attributes["class"]))


_R_CLASSES = {
    "data.frame": _frame,
    "factor": _factor,
    "ordered": _factor,
    "haven_labelled": _labelled,
    "Date": lambda values, attributes: pd.to_datetime(_vector(values), unit="D"),
    "POSIXct": _clock_times,
    "integer64": _long_integers,
}
