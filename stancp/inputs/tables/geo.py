"""The optional geometry libraries, and the files that need them."""

import re
import sys
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._types import Array
from ...errors import InputError
from . import limits, origin

SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".dbf", ".fgb")
_WKT = re.compile(r"\s*((multi)?(point|linestring|polygon)|linearring|geometrycollection)[ zm]*(\(|empty)", re.I)


def geopandas(purpose: str) -> Any:
    """The geopandas module, or an error that says how to get it."""
    try:
        import geopandas
    except ImportError:
        raise InputError(f"{purpose} needs the geopandas library. Run: pip install geopandas") from None
    return geopandas


def geometry_name(table: Any) -> str | None:
    """The name of a GeoDataFrame's geometry column, or None for any other table."""
    module = sys.modules.get("geopandas")
    if module is None or not isinstance(table, module.GeoDataFrame):
        return None
    name = table.active_geometry_name
    return name if name in table.columns else None


def is_geometry(column: Any) -> bool:
    """Whether a column holds geometries."""
    return str(getattr(column, "dtype", "")) == "geometry"


def read_layer(path: Path, member: str | None = None) -> Any:
    """The one layer of a GIS file, or of a member of a zip archive."""
    module = geopandas(f"Reading {path.name}")
    source = str(path.resolve())
    if member is not None:
        with zipfile.ZipFile(path) as archive:
            limits.check_bytes(sum(item.file_size for item in archive.infolist()), path.name)
        source = f"/vsizip/{{{source}}}/{member}"
    elif path.suffix.lower() == ".shp":
        beside = {other.name.lower() for other in path.parent.iterdir()}
        for suffix in (".shx", ".dbf"):
            if path.with_suffix(suffix).name.lower() not in beside:
                raise InputError(
                    f"{path.name} needs its {suffix} file in the same folder. A shapefile is several files: "
                    "copy them all."
                )
    layers = module.list_layers(source)
    if layers["geometry_type"].notna().any():
        layers = layers[layers["geometry_type"].notna()]
    if len(layers) > 1:
        raise InputError(
            f"{path.name} has several layers: {', '.join(layers['name'])}. Save the one that you want in "
            "its own file, or pass geopandas.read_file(path, layer=...)."
        )
    return module.read_file(source, layer=layers["name"].iloc[0])


def shape_column(table: pd.DataFrame) -> str | None:
    """The column that holds geometries, as objects or as WKT."""
    if (name := geometry_name(table)) is not None:
        return name
    for name in sorted(table.columns, key=lambda name: name.lower() not in ("wkt", "geometry")):
        cells = table[name].dropna().iloc[:20] if table[name].dtype.kind == "O" else []
        if any(hasattr(cell, "geom_type") or (isinstance(cell, str) and _WKT.match(cell)) for cell in cells):
            return str(name)
    return None


def read_shapes(table: pd.DataFrame, name: str) -> Array:
    """A column's geometries, with None for gaps."""
    try:
        import shapely
    except ImportError:
        raise InputError(f"The shapes in column {name!r} need Shapely. Run: pip install shapely") from None
    cells = table[name].to_numpy(dtype=object, na_value=None).copy()
    text = np.array([isinstance(cell, str) and bool(cell.strip()) for cell in cells])
    shapes = np.where(shapely.is_geometry(cells), cells, np.array(None))
    shapes[text] = shapely.from_wkt(cells[text], on_invalid="ignore")
    is_broken = text & shapely.is_missing(shapes)
    if is_broken.any():
        row = int(np.argmax(is_broken))
        raise InputError(
            f"Column {name!r} has {cells[row]!r:.60} on {origin.place(table, row)}, which is not a whole shape in WKT, "
            "such as LINESTRING (0 0, 1 2). Correct or remove it. A spreadsheet cuts long shapes short."
        )
    return np.asarray(shapely.force_2d(shapes))
