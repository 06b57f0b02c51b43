"""Maps out, for people who open them in a GIS."""

import warnings
from pathlib import Path
from typing import Any

from ... import atomic
from ...errors import InputError
from . import locations, systems, units
from .crs import defined, linear_unit

_LONGEST_EDGE = 1  # km. A longer one would bend when it is moved into longitude and latitude.


def labelled(table: Any, name: str, unit: str) -> Any:
    """A table in plain coordinates, perhaps of a known unit, with the reference system that the user names."""
    from pyproj.exceptions import CRSError

    if table.crs is not None:
        raise InputError(f"The data have a reference system already ({table.crs.name}). Leave out --crs.")
    try:
        table = table.set_crs(name)
    except CRSError:
        raise InputError(f"--crs {name!r} is no known reference system. Give a code such as EPSG:27700.") from None
    crs, points = table.crs, table.get_coordinates().to_numpy()
    own = linear_unit(crs)[0]
    if crs.is_geographic and locations.outside_degrees(points).any():
        raise InputError(f"{crs.name} is in degrees, but the coordinates are not. Give their projected system.")
    if unit and not units.are_the_same(unit, own):
        raise InputError(
            f"The unit of {crs.name} is {own!r}, but the coordinates are in {unit}, so the map would be misplaced. "
            "Give a system in their unit, or convert them and fit again."
        )
    systems.check(crs, points, "the map")
    return table


def write_layer(table: Any, path: Path) -> None:
    """A GeoPackage in the table's reference system, or GeoJSON in WGS 84, as its standard requires.

    Each feature carries the table's `note` and `doubts`, since the file will be read without the fit.
    """
    suffix, crs = path.suffix.lower(), defined(table.crs)
    table = table.assign(note=table.attrs["note"], doubts=" ".join(table.attrs["doubts"]))
    if suffix == ".gpkg":
        options = {"driver": "GPKG", "VERSION": "1.2"}  # which older releases of GDAL read without a warning
    elif suffix in (".geojson", ".json"):
        if crs is None or not (crs.is_geographic or crs.is_projected):
            raise InputError(
                "GeoJSON is always read as longitude and latitude, and these coordinates have no reference system to "
                "convert them from. Write a .gpkg file, which keeps them as they are, or name their system, as in "
                "--crs EPSG:27700."
            )
        if crs.is_projected:
            table = table.set_geometry(table.segmentize(_LONGEST_EDGE / linear_unit(crs)[1]))
        options = {"driver": "GeoJSON", "RFC7946": "YES"}  # GDAL then reprojects, and cuts at the antimeridian
    else:
        raise InputError(f"Cannot tell the format of {path.name}. End its name with .gpkg or .geojson.")
    with atomic.replacing(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        table.to_file(draft, layer=path.stem, index=False, **options)
