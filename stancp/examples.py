"""A real example for each model."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import stancp


def chorley() -> Any:
    """Spillover: larynx cancer around an incinerator in Lancashire (km)"""
    data = stancp.datasets.load("chorley")
    return stancp.Spillover("larynx ~ 1", data, coords=("x", "y"), source=(354.5, 413.6), spatial=False)


def snow() -> Any:
    """Directional: cholera deaths around the Broad Street pump in 1854 (m)"""
    data, pump = stancp.datasets.load("snow"), stancp.datasets.load("snow_pumps").query("broad_street == 1")
    own: dict[str, Any] = {"kernel": "spherical", "family": "negative_binomial", "dispersion": 1}
    return stancp.Directional("deaths ~ 1", data, coords=("east", "north"), source=pump, **own)


def pumps() -> Any:
    """Buffers: the same deaths, and having one of the thirteen pumps nearby (m)"""
    from scipy.spatial import KDTree

    data, sources = stancp.datasets.load("snow"), stancp.datasets.load("snow_pumps")
    nearest = KDTree(sources[["east", "north"]]).query(data[["east", "north"]])[1]
    data["broad_street"] = sources["broad_street"].to_numpy()[nearest]
    return stancp.Buffers(
        "deaths ~ 1", data, coords=("east", "north"), sources=sources, radius=(0, 250), exposure="presence",
        effect_formula="~ broad_street", family="negative_binomial", dispersion=1,
    )  # fmt: skip


def sids() -> Any:
    """Boundaries: sudden infant deaths in North Carolina's counties, 1974-78"""
    has_polygons = find_spec("geopandas") is not None
    data = stancp.datasets.load("nc_sids" if has_polygons else "nc_sids_counts")
    neighbors = None if has_polygons else stancp.datasets.load("nc_sids_edges")
    return stancp.Boundaries("deaths ~ 1", data, area="fips", neighbors=neighbors, expected="expected")


def pm10() -> Any:
    """SpaceTime: particulate matter at twelve rural German stations, 2002-09"""
    data = stancp.datasets.load("german_pm10")
    return stancp.SpaceTime("log_pm10 ~ 1", data, coords=("lon", "lat"), lonlat=True, time="quarter")


EXAMPLES: dict[str, Callable[[], Any]] = {make.__name__: make for make in (chorley, snow, pumps, sids, pm10)}
