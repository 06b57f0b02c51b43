"""Bearings on the ground, and the signs that coordinates are mistakes."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Geod
from support.needs import needs_cases
from support.notes import noted

from reference import cases
from stancp import datasets
from stancp.errors import InputWarning
from stancp.inputs.space.geometry import Space
from stancp.inputs.space.sites import distance_tables

pytestmark = pytest.mark.filterwarnings("error::stancp.errors.InputWarning")
PAIRS = (("x", "y"), ("east", "north"), ("lon", "lat"))


def check(points, lonlat=False):
    table = pd.DataFrame(points, columns=["x", "y"])
    return noted(Space.of(table, ("x", "y"), lonlat).check, table)[1]


def scatter(size, seed=0):
    return np.random.default_rng(seed).uniform(size=(size, 2))


@pytest.mark.parametrize(
    "crs, lon, lat",
    [
        (2053, 29.1, -26),
        (5513, 15, 50),
        (3031, 160, -72),
        (5070, -122, 47),
        (3035, 25, 60),
        (2263, -73, 41),
        (4807, 2, 48),
    ],
)
def test_east_is_east_in_every_reference_system(crs, lon, lat):
    angles = np.array([1.0, 45, 90, 200, 300])
    ends = Geod(ellps="WGS84").fwd([lon] * 5, [lat] * 5, 90 - angles, [5000] * 5)
    table = geopandas.GeoDataFrame(geometry=shapely.points([lon, *ends[0]], [lat, *ends[1]]), crs=4326).to_crs(crs)
    space = Space.of(table, None)
    source, *others = space.points(table)
    assert_allclose(space.bearings(source, others), angles, atol=0.02)
    distances = space.paired(source, others)
    back = space.destination(source, distances, space.bearings(source, others))
    assert space.paired(back, others).max() < 1e-5 * distances.max()
    assert_allclose(space.destination(source, 0, [0, 90]), [source, source])


def test_a_shape_as_one_point_warns():
    space, road = Space(["x", "y"]), shapely.LineString([(0, 0), (4, 2)])
    wkt = pd.DataFrame({"name": ["A1"], "wkt": [road.wkt]})
    for source in (road, wkt, [road.envelope], geopandas.GeoSeries([road]), geopandas.GeoDataFrame(geometry=[road])):
        with pytest.warns(InputWarning, match="Directional measures from one point.*Give a point, or use Spillover"):
            assert space.point(source).tolist() == [2, 1]
    assert space.point(shapely.MultiPoint([(2, 1)])).tolist() == space.point(road, warn=False).tolist() == [2, 1]


def test_far_rows_are_named():
    town = scatter(60) / 5 + (8, 47)
    for rows, place in ([7], (0, 0)), ([7], (47.1, 8.1)), ([7, 20, 31, 32], (0, 0)), ([7], (-8.1, 47.1)):
        points = town.copy()
        points[rows] = place
        for lonlat in (True, False):
            (sentence,) = check(points, lonlat)
            assert all(f"row {row}" in sentence for row in rows) and "far from the rest" in sentence
    continent = np.vstack([scatter(200) * (50, 20) + (-122, 28), [0, 0]])
    assert "row 200" in check(continent, True)[0]
    assert not check(np.vstack([town, town[:15] + 9]))  # a second town


def test_sites_that_differ_by_rounding_are_reported():
    sites = scatter(12) * 3 + (8, 47)
    for copy in (sites + 1e-12, sites.round(4), sites.astype(np.float32), np.nextafter(sites, 0)):
        for lonlat in (True, False):
            (sentence,) = check(np.vstack([sites, sites, copy]), lonlat)
            assert sentence.startswith("12 pair(s) of sites differ only by rounding") and "row 24" in sentence


def test_ordinary_layouts_pass():
    rng = np.random.default_rng(0)
    layouts = [scatter(size, seed) for size in (1, 2, 5, 30, 500) for seed in range(20)]
    layouts += [scatter(100_000), (scatter(20_000) * 300).round(1), scatter(300) * (1, 0), np.ones((9, 2))]
    layouts += [rng.normal(size=(2000, 2)) * rng.exponential(size=(2000, 1)), np.argwhere(np.ones((9, 9)))]
    assert not any(map(check, layouts))


@pytest.mark.parametrize("name", ["chorley", "snow", "snow_pumps", "nc_sids", "german_pm10"])
def test_shipped_data_pass(name):
    table = datasets.load(name)
    coords = next((pair for pair in PAIRS if set(pair) <= set(table)), None)
    assert noted(Space.of(table, coords, "lon" in table or None).check, table)[1] == []


@needs_cases
def test_reference_cases_pass():
    tables = {path.name: pd.read_csv(path) for path in cases.FOLDER.glob("*.csv")}
    found = {
        name: noted(Space.of(table, pair, "lon" in pair).check, table)[1]
        for name, table in tables.items()
        for pair in PAIRS
        if set(pair) <= set(table)
    }
    assert found and {name: said for name, said in found.items() if said} == {}


def test_distances_matched_by_position_are_noted():
    matrix = 1.5 - 1.5 * np.eye(3)
    for ids, how in (list("cab"), "first appear"), ([3, 1, 2], "row numbers"):
        table = pd.DataFrame({"home": ids})
        assert not noted(distance_tables, table, "home", pd.DataFrame(matrix).assign(home=ids), None)[1]
        notes = noted(distance_tables, table, "home", matrix, matrix)[1]
        assert len(notes) == 2 and all("by position" in note and how in note for note in notes)
