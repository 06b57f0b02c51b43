"""Small data sets, public or simulated. `data/README.md` gives the source, credit and licence of each."""

from pathlib import Path

import pandas as pd

from .errors import InputError
from .files import ROOT
from .inputs.tables import geo

_FILES = {
    "areas_by_year": "areas_by_year.csv",
    "chorley": "chorley.csv",
    "german_pm10": "german_pm10.csv",
    "incinerator": "incinerator.csv",
    "matched_sets": "matched_sets.csv",
    "nc_sids": "nc_sids.geojson",
    "nc_sids_counts": "nc_sids_counts.csv",
    "nc_sids_edges": "nc_sids_edges.csv",
    "network": "network.csv",
    "snow": "snow.csv",
    "snow_pumps": "snow_pumps.csv",
    "villages": "villages.csv",
}


def names() -> list[str]:
    """The names that `load` and `path` take."""
    return list(_FILES)


def path(name: str) -> Path:
    """The file that holds a data set."""
    if name not in _FILES:
        raise InputError(f"There is no data set {name!r}. Choose from {', '.join(_FILES)}.")
    return ROOT / "data" / _FILES[name]


def load(name: str) -> pd.DataFrame:
    """A data set as a DataFrame, or as a GeoDataFrame if it has polygons, which needs the geo extra."""
    file = path(name)
    if file.suffix == ".geojson":
        return geo.read_layer(file)
    table = pd.read_csv(file, dtype=dict.fromkeys(["fips", "a", "b"], str))
    if "quarter" in table:
        table["quarter"] = pd.to_datetime(table["quarter"])
    return table
