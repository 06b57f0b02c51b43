"""The data files of Stata, SPSS, SAS and R, with their labels, missing codes and dates."""

import importlib
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import InputError
from . import epochs, limits, origin, r_files
from .labelled import Labelled, apply_labels, codes_for_missing

_READERS = {
    ".dta": ("read_dta", epochs.from_stata),
    ".sav": ("read_sav", epochs.from_spss),
    ".zsav": ("read_sav", epochs.from_spss),
    ".por": ("read_por", epochs.from_spss),
    ".sas7bdat": ("read_sas7bdat", epochs.from_sas),
    ".xpt": ("read_xport", epochs.from_sas),
}
SUFFIXES = (*_READERS, ".rds", ".rda", ".rdata")


def read(path: Path) -> pd.DataFrame:
    named = _from_readstat(path) if path.suffix.lower() in _READERS else r_files.read(path, _library("rdata", path))
    columns, codes = [], {}
    for name, column in named:
        if isinstance(column, Labelled):
            column, codes[name] = apply_labels(column)
        columns.append(column)
    table = pd.DataFrame(dict(enumerate(columns)))
    table.columns = [name for name, _ in named]
    origin.remember(table, codes={name: found for name, found in codes.items() if found}, package=True)
    return table


def _library(name: str, path: Path) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"Reading {path.name} needs the {name} library. Run: pip install {name}") from None


def _from_readstat(path: Path) -> list[tuple[str, pd.Series | Labelled]]:
    function, as_dates = _READERS[path.suffix.lower()]
    reader = getattr(_library("pyreadstat", path), function)
    _, about = reader(str(path), metadataonly=True)
    limits.check_shape(about.number_rows or 0, about.number_columns, path.name)
    table, about = reader(str(path), disable_datetime_conversion=True, row_limit=limits.MAX_ROWS + 1)
    columns: list[tuple[str, pd.Series | Labelled]] = []
    for name, column in table.items():
        column, style = column.infer_objects(), about.original_variable_types.get(name) or ""
        labels = about.variable_value_labels.get(name, {})
        if column.dtype.kind in "iuf" and (dates := as_dates(column.astype(float), style)) is not None:
            columns.append((name, dates.mask(column.isin(codes_for_missing(labels)))))
        else:
            columns.append((name, Labelled(column, labels) if labels else column))
    return columns
