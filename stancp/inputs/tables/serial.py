"""Tables as strict JSON and back, for saved fits. Decoding runs no code from its input.

A table is {"format": 1, "index": [column, ...], "columns": [column, ...], "geometry": name, "attrs": {}}.
A column is {"name", "kind", "values"}, where null is a missing value, and the kinds are:

    number     `dtype`; the infinities are "inf" and "-inf"
    text       `dtype`
    datetime   whole `unit`s since 1970 in UTC; `zone`
    timedelta  whole `unit`s
    period     ordinals; `dtype`
    category   positions in `levels`, itself a column; `ordered`
    geometry   WKB in hexadecimal; `crs` as WKT
    object     JSON scalars; {"float": "inf"}, {"date": ISO} or {"datetime": ISO}; anything else as text
    range      an index from `values` = [start, stop, step]
"""

import datetime
import math
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ...errors import InputError
from . import geo

FORMAT = 1


def encode_table(table: pd.DataFrame) -> dict[str, Any]:
    """A table as plain lists and dicts."""
    index = table.index
    if isinstance(index, pd.RangeIndex):
        bounds = [index.start, index.stop, index.step]
        levels = [{"name": _plain(index.name), "kind": "range", "values": bounds}]
    else:
        levels = [_named(name, index.get_level_values(i)) for i, name in enumerate(index.names)]
    return {
        "format": FORMAT,
        "index": levels,
        "columns": [_named(name, column) for name, column in table.items()],
        "geometry": geo.geometry_name(table),
        "attrs": _plain(table.attrs),
    }


def decode_table(encoded: dict[str, Any]) -> pd.DataFrame:
    """The table that `encode_table` was given."""
    try:
        if encoded["format"] != FORMAT:
            raise InputError(f"The saved table has format {encoded['format']!r}. Upgrade stancp to read it.")
        levels = [_index(level) for level in encoded["index"]]
        index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
        table = pd.DataFrame({i: _decode(column) for i, column in enumerate(encoded["columns"])})
        table = table.set_axis(index) if encoded["columns"] else pd.DataFrame(index=index)
        table.columns = [column["name"] for column in encoded["columns"]]
        if encoded["geometry"] is not None:
            table = geo.geopandas("A saved map").GeoDataFrame(table, geometry=encoded["geometry"])
        table.attrs = dict(encoded["attrs"])
    except (InputError, MemoryError):
        raise
    except Exception as error:  # pandas, shapely and pyproj each have their own
        raise InputError(f"The saved table is damaged ({error!r}). Restore it from a copy.") from error
    return table


def _named(name: Any, values: pd.Series | pd.Index) -> dict[str, Any]:
    return {"name": _plain(name), **_encode(pd.Series(values, dtype=values.dtype))}


def _encode(column: pd.Series) -> dict[str, Any]:
    dtype = column.dtype

    def listed(values: Any) -> list[Any]:
        return [None if gap else value for value, gap in zip(values, column.isna(), strict=True)]

    if geo.is_geometry(column):
        shapes = column.array
        crs = shapes.crs.to_wkt() if shapes.crs else None
        return {"kind": "geometry", "crs": crs, "values": [None if s is None else s.wkb_hex for s in shapes]}
    if isinstance(dtype, pd.CategoricalDtype):
        levels, codes = _named(None, dtype.categories), listed(column.cat.codes.tolist())
        return {"kind": "category", "levels": levels, "ordered": bool(dtype.ordered), "values": codes}
    if isinstance(dtype, pd.PeriodDtype):
        return {"kind": "period", "dtype": str(dtype), "values": listed(column.array.asi8.tolist())}
    if isinstance(column.array, pd.arrays.TimedeltaArray):
        return {"kind": "timedelta", "unit": column.dt.unit, "values": listed(column.array.asi8.tolist())}
    if isinstance(column.array, pd.arrays.DatetimeArray):
        ticks = listed(column.array.asi8.tolist())
        return {"kind": "datetime", "unit": column.dt.unit, "zone": _zone(column.dt.tz), "values": ticks}
    if dtype.kind in "biuf" and not isinstance(dtype, pd.SparseDtype):
        return {"kind": "number", "dtype": str(dtype), "values": _plain(listed(column.tolist()))}
    if not types.is_object_dtype(dtype) and types.is_string_dtype(dtype):
        name = "str" if str(dtype) == "str" else "string"
        return {"kind": "text", "dtype": name, "values": listed(column.tolist())}
    return {"kind": "object", "values": listed(map(_encode_cell, column))}


def _decode(column: dict[str, Any]) -> pd.Series:
    kind, values = column["kind"], column["values"]
    if kind == "geometry":
        return geo.geopandas("A saved map").GeoSeries.from_wkb(values, crs=column["crs"])
    if kind == "category":
        codes = [-1 if code is None else code for code in values]
        return pd.Series(pd.Categorical.from_codes(codes, _index(column["levels"]), column["ordered"]))
    if kind in ("period", "timedelta", "datetime"):
        ticks = np.array([pd.NaT.value if tick is None else tick for tick in values], dtype=np.int64)
        if kind == "period":
            return pd.Series(pd.arrays.PeriodArray(ticks, dtype=types.pandas_dtype(column["dtype"])))
        series = pd.Series(ticks.view(f"{kind}64[{column['unit']}]"))
        return series.dt.tz_localize("UTC").dt.tz_convert(column["zone"]) if column.get("zone") else series
    if kind == "number":
        return pd.Series([float(v) if isinstance(v, str) else v for v in values], dtype=column["dtype"])
    if kind == "text":
        # Before pandas 3, "str" would spell a missing value as "None".
        plain = column["dtype"] == "str" and isinstance(types.pandas_dtype("str"), np.dtype)
        return pd.Series(values, dtype=object if plain else column["dtype"])
    if kind == "object":
        return pd.Series([_decode_cell(value) for value in values], dtype=object)
    raise ValueError(f"unknown kind of column {kind!r}")


def _index(level: dict[str, Any]) -> pd.Index:
    if level["kind"] == "range":
        return pd.RangeIndex(*level["values"], name=level["name"])
    values = _decode(level)
    return pd.Index(values, dtype=values.dtype, name=level["name"])


def _zone(zone: Any) -> str | None:
    """A time zone's name, or its offset if it has none."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if name := getattr(zone, "_filename", None):  # dateutil
        return str(name).rpartition("zoneinfo/")[2]
    offset = zone.utcoffset(None)
    return str(datetime.timezone(offset)) if offset else "UTC"


def _encode_cell(value: Any) -> Any:
    if isinstance(value, datetime.date):
        return {"datetime" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
    if isinstance(value, float | np.floating) and math.isinf(value):
        return {"float": str(value)}
    return str(value) if isinstance(value, dict | list | tuple) else _plain(value)


def _decode_cell(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, text),) = value.items()
    return {"float": float, "date": datetime.date.fromisoformat, "datetime": pd.Timestamp}[kind](text)


def _plain(value: Any) -> Any:
    """A value that strict JSON can hold, as text if need be."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value)
