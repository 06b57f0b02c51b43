"""The data frame in a file of R's.

rdata parses the file. Its objects are converted one by one, so that what the model does not use cannot spoil the rest.
"""

import io
import warnings
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from dateutil.tz import tzlocal

from ... import notices
from ...errors import InputError
from . import dates, epochs, text
from .labelled import Labelled

_SAVE_ALONE = "In R, save one data frame alone with saveRDS(as.data.frame(x), 'data.rds')"


class _Object:
    """A node of rdata's tree."""

    def __init__(self, node: Any, rdata: Any) -> None:
        self.node, self.rdata = node.referenced_object or node, rdata

    @property
    def is_plain(self) -> bool:
        return self.node.info.type.name in ("LGL", "INT", "REAL", "CPLX", "STR")

    def values(self) -> Any:
        """Its content, without regard to its class, names or shape."""
        bare = replace(self.node, attributes=None)
        with warnings.catch_warnings(action="ignore"):  # of text that is not UTF-8
            return self.rdata.conversion.convert(bare, default_encoding="utf-8")

    def elements(self) -> list["_Object"]:
        return [_Object(node, self.rdata) for node in self.node.value]

    def pairs(self) -> dict[str, "_Object"]:
        """The entries of a pairlist, by name."""
        found, node = {}, self.node
        while node.info.type.name == "LIST":
            found[str(_Object(node.tag, self.rdata).values())] = _Object(node.value[0], self.rdata)
            node = node.value[1]
        return found

    def attributes(self) -> dict[str, "_Object"]:
        return _Object(self.node.attributes, self.rdata).pairs() if self.node.attributes else {}

    def attribute(self, name: str) -> list[Any]:
        found = self.attributes().get(name)
        return found.values().tolist() if found and found.is_plain else []


def read(path: Path, rdata: Any) -> list[tuple[str, pd.Series | Labelled]]:
    """The names and columns of the file's one data frame."""
    frame = _only_frame(path, rdata)
    row_names = frame.attribute("row.names")
    numbered = len(row_names) == 2 and row_names[0] is None  # R's short form of 1 to n is NA and n, or -n
    rows = abs(row_names[1]) if numbered else len(row_names)
    columns: list[tuple[str, pd.Series | Labelled]] = []
    if row_names and isinstance(row_names[0], str):
        columns.append(("Unnamed: 0", pd.Series(row_names)))
    nested = []
    for name, vector in zip(map(str, frame.attribute("names")), frame.elements(), strict=True):
        if not vector.is_plain or len(vector.node.value) != rows:
            nested.append(name)
            continue
        try:
            columns.append((name, _column(vector, name)))
        except (ValueError, LookupError, OverflowError) as error:
            notices.warn(
                f"Left out {name!r} of {path.name}, which cannot be read ({error}). In R, make it numbers or text."
            )
    if nested:
        notices.warn(
            f"Left out {', '.join(map(repr, nested))} of {path.name}, as each cell holds several values. To use a "
            "map's shapes, save it in R with sf::st_write(x, 'map.gpkg')."
        )
    return columns


def _only_frame(path: Path, rdata: Any) -> _Object:
    raw = text.read_bytes(path)
    content = _Object(_parse(raw, path, rdata), rdata)
    objects = content.pairs() if raw.startswith(b"RD") else {path.stem: content}
    frames = {name: value for name, value in objects.items() if "data.frame" in value.attribute("class")}
    if len(frames) != 1:
        held = f"several data frames ({', '.join(frames)})" if frames else "no data frame"
        raise InputError(
            f"{path.name} holds {held}. {_SAVE_ALONE}, or spdep's "
            "neighbours with write.nb.gal(nb, 'map.gal', oldstyle = FALSE)."
        )
    return next(iter(frames.values()))


def _parse(raw: bytes, path: Path, rdata: Any) -> Any:
    usual = rdata.parser.DEFAULT_ALTREP_MAP

    def sequence(state: Any) -> tuple[Any, Any]:
        """R's a:b. rdata's own version ends too soon when it counts down."""
        length, start, step = map(int, state.value)
        return usual[b"compact_intseq"](state)[0], (start + step * np.arange(length)).astype(np.int32)

    def spelled(state: Any) -> tuple[Any, Any]:
        """as.character() of numbers. rdata's own version turns NA into the word nan."""
        info, words = usual[b"deferred_string"](state)
        missing = np.isnan(np.ma.filled(state.value[0].value.astype(float), np.nan))
        return info, [replace(word, value=None) if gap else word for word, gap in zip(words, missing, strict=True)]

    compact = {**usual, b"compact_intseq": sequence, b"deferred_string": spelled, b"wrap_list": usual[b"wrap_real"]}
    try:
        with warnings.catch_warnings(action="ignore"):
            return rdata.parser.parse_file(io.BytesIO(raw), altrep_constructor_dict=compact).object
    except (ValueError, LookupError, TypeError, AssertionError, NotImplementedError, RecursionError) as error:
        raise InputError(
            f"Could not read {path.name}. It holds an object that only R can open, such as a fitted model, or it is "
            f"not a whole R file. {_SAVE_ALONE}, with only the columns that the model uses."
        ) from error


def _column(vector: _Object, name: str) -> pd.Series | Labelled:
    values, classes = vector.values(), vector.attribute("class")
    if "integer64" in classes:
        whole = values.view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
    column = pd.Series(values.astype(float).filled(np.nan) if np.ma.is_masked(values) else np.asarray(values))
    if "factor" in classes:
        levels = np.array([*vector.attribute("levels"), None], dtype=object)
        known = [str(level) for level in levels if level is not None]
        codes = column.fillna(0).to_numpy(dtype=int) - 1
        return pd.Series(pd.Categorical(levels[codes], known, ordered="ordered" in classes))
    if "haven_labelled" in classes:
        return _labelled(column, vector)
    if "Date" in classes:
        return epochs.since("1970-01-01", column.astype(float) * epochs.DAY)
    if "POSIXct" in classes:
        return _clock_times(column, vector.attribute("tzone"), name)
    return column


def _labelled(column: pd.Series, vector: _Object) -> Labelled:
    missing = column.isin(vector.attribute("na_values"))
    if ends := vector.attribute("na_range"):
        missing |= column.between(*ends)
    codes = vector.attribute("labels")
    names = vector.attributes()["labels"].attribute("names") if codes else []
    return Labelled(column.mask(missing), dict(zip(codes, map(str, names), strict=False)))


def _clock_times(seconds: pd.Series, zones: list[str], name: str) -> pd.Series:
    times = epochs.since("1970-01-01", seconds).dt.tz_localize("UTC")
    if zones and zones[0]:
        return times.dt.tz_convert(zones[0])
    notices.note(
        f"Column {name!r} names no time zone, so it was read in this computer's, as R would. If it was made in "
        "another zone, set its tzone attribute in R."
    )
    # The local zone has no name to save, so the clock is settled here.
    local = times.dt.tz_convert(tzlocal())
    stamps = list(local.dropna().unique())
    return times if stamps and dates.clock_of(stamps) is UTC else local.dt.tz_localize(None)
