"""Read a table from a data frame or a file."""

import io
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from ...errors import InputError
from . import geo, limits, origin, packages, sheets, text
from .cells import tidy
from .grid import Grid, to_table

_OTHER_FORMATS = (".ods", ".xlsb", ".numbers", ".pdf")


def read_table(data: Any, what: str = "data") -> pd.DataFrame:
    """A table with tidy, unique column names, from a DataFrame, a GeoDataFrame or a path.

    A frame keeps its index and is never changed. `what` names the argument in messages.
    """
    if isinstance(data, str | os.PathLike):
        path = existing_file(data, what)
        content = read_file(path)
        table = to_table(content) if isinstance(content, Grid) else content
        name = path.name
    else:
        table, name = _frame(data, what), f"`{what}`"
    limits.check_shape(len(table), len(table.columns), name)
    if table.empty:
        raise InputError(f"{name} has no rows of data. It needs column names and at least one row.")
    return _without_arrow(_tidy_names(table))


def existing_file(source: str | os.PathLike[str], what: str) -> Path:
    """The path of a file that exists and is within the size limit."""
    path = Path(source).expanduser()
    with reading(path):
        if path.is_dir():
            raise InputError(f"`{what}` is the folder {path}. Give the path of a file in it.")
        if not path.exists():
            raise InputError(f"There is no file {str(source)!r} for `{what}`. Check the path.")
        limits.check_bytes(path.stat().st_size, path.name)
    return path


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report the many exceptions of the format libraries as one InputError."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        raise InputError(
            f"Could not read {path.name}: {str(error).rstrip('.')}. Check that the file is whole, readable "
            "and has no password, or save it again."
        ) from error


def read_file(path: Path, pairs: bool = False) -> Grid | pd.DataFrame:
    """A file's cells, or its table if the format has named and typed columns. See `text.split`."""
    suffix = path.suffix.lower()
    if suffix in _OTHER_FORMATS:
        raise InputError(f"stancp does not read {suffix} files. Save {path.name} as CSV, .xlsx or Parquet.")
    with reading(path):
        if suffix in geo.SUFFIXES:
            return _numbered(geo.read_layer(path), path.name, "feature")
        if suffix in packages.SUFFIXES:
            return _numbered(packages.read(path), path.name, "row")
        raw = text.read_bytes(path)
        # The content decides, since a ".xls" is often text and a ".csv" is sometimes a workbook.
        if raw.startswith(b"PK\x03\x04"):
            return _archive(raw, path)
        if raw.startswith(sheets.OLD_EXCEL):
            return sheets.read_sheet(raw, path.name)
        if raw.startswith(b"PAR1") and (raw.endswith(b"PAR1") or suffix == ".parquet"):
            return _parquet(raw, path.name)
        return text.split(raw, path.name, pairs)


def _archive(raw: bytes, path: Path) -> Grid | pd.DataFrame:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "[Content_Types].xml" in archive.namelist():
            return sheets.read_sheet(raw, path.name)
        names = [name for name in archive.namelist() if not PurePosixPath(name).name.startswith("._")]
        layers = [name for name in names if name.lower().endswith((".shp", ".gpkg", ".geojson"))]
        found = layers or [name for name in names if name.lower().endswith((".csv", ".tsv"))]
        if len(found) != 1:
            held = f"several tables ({', '.join(found)})" if found else "no shapefile or CSV file"
            raise InputError(f"{path.name} holds {held}. Unpack it and give the path of one table.")
        if layers:
            return _numbered(geo.read_layer(path, found[0]), path.name, "feature")
        limits.check_bytes(archive.getinfo(found[0]).file_size, path.name)
        return text.split(archive.read(found[0]), path.name)


def _parquet(raw: bytes, name: str) -> pd.DataFrame:
    import pyarrow.parquet

    metadata = pyarrow.parquet.read_metadata(io.BytesIO(raw))
    limits.check_shape(metadata.num_rows, metadata.num_columns, name)
    size = 0  # counted, since repeated values are stored once
    for batch in pyarrow.parquet.ParquetFile(io.BytesIO(raw)).iter_batches(batch_size=1024):
        size += sum(getattr(column, "indices", column).nbytes for column in batch.columns)
        limits.check_bytes(size, name)
    reader = geo.geopandas(f"Reading {name}") if b"geo" in (metadata.metadata or {}) else pd
    table = reader.read_parquet(io.BytesIO(raw))
    table.attrs = {}
    named = [level for level in table.index.names if level is not None and level not in table.columns]
    return _numbered((table.reset_index(named) if named else table).reset_index(drop=True), name, "row")


def _numbered(table: pd.DataFrame, name: str, unit: str) -> pd.DataFrame:
    origin.remember(table, file=name, unit=unit, lines="0:1")
    return table


def _frame(data: Any, what: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series) and geo.is_geometry(data):
        return geo.geopandas("A column of geometries").GeoDataFrame(geometry=data.rename("geometry"))
    if hasattr(data, "to_pandas"):
        return _frame(data.to_pandas(), what)
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"`{what}` is not a table: {error}. Give columns of equal length.") from None
    raise InputError(f"`{what}` must be a DataFrame, a GeoDataFrame or a path, not {type(data).__name__}.")


def _without_arrow(table: pd.DataFrame) -> pd.DataFrame:
    """Give Arrow's columns pandas' usual types, in place. Integers stay, as a gap would make them floats."""
    for name, dtype in table.dtypes.items():
        if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "iu":
            import pyarrow

            table[name] = pyarrow.array(table[name]).to_pandas().set_axis(table.index)
    return table


def _tidy_names(table: pd.DataFrame) -> pd.DataFrame:
    """A copy with unique text names. Columns that shared a name are refused only if they are used."""
    table = table.copy()
    active = geo.geometry_name(table)
    given = [name if name == active else tidy(str(name)) for name in table.columns]
    first: dict[str, int] = {}
    names, duplicates, taken = [], set(), set(given)
    for position, name in enumerate(given):
        if first.setdefault(name, position) != position:
            if not table.iloc[:, position].equals(table.iloc[:, first[name]]):
                duplicates.add(name)
            while name in taken:
                name += "_"
            taken.add(name)
        names.append(name)
    if names != list(table.columns):
        table.columns = names
    if duplicates:
        origin.remember(table, duplicates=sorted(duplicates))
    return table
