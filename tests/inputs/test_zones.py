"""Zones and borders as shapes, against closed forms and PROJ's geodesics, and as files that GDAL reads."""

import json
import re
import shutil
import subprocess

import numpy as np
import pytest

from stancp import InputError
from stancp.inputs.areas.borders import borders
from stancp.inputs.space.geometry import Space
from stancp.inputs.space.layers import labelled, write_layer
from stancp.inputs.space.sources import Sources
from stancp.inputs.space.zones import Zones

geopandas, shapely, pyproj = map(pytest.importorskip, ("geopandas", "shapely", "pyproj"))
EARTH = pyproj.Geod(ellps="WGS84")
PLACES = {  # a reference system, and a longitude and latitude
    "grid": (27700, -2.7, 53.6),
    "feet": (2263, -73.9, 40.7),
    "degrees": (4326, 20, 69),
    "mercator": (3857, -0.14, 51.5),
    "date line": (4326, 179.9, -17),
    "mercator at the date line": (3857, -179.9, 52),
    "pacific": (3460, 179.95, -17),
    "pole": (4326, 10, 89.9),
}


def drawing(name, shape=None):
    """Zones, one source, points scattered within 60 km of it, and the length of a km in their unit."""
    crs, lon, lat = PLACES[name]
    rng = np.random.default_rng(0)
    lons, lats, _ = EARTH.fwd([lon] * 500, [lat] * 500, rng.uniform(0, 360, 500), rng.uniform(0, 6e4, 500))
    data = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(lons, lats), crs=4326).to_crs(crs)
    space = Space.of(data, None)
    source = geopandas.GeoDataFrame(geometry=[shape or shapely.Point(lon, lat)], crs=4326)
    points = space.points(data)
    return Zones(space, points), Sources.read(source, space), points, 1 / space.km_per_unit


def assert_holds(shape, points, margin):
    """The points with a margin above 0, but for those at the very edge."""
    clear = np.abs(margin) > 1e-3
    assert shape.is_valid and 0.05 < np.mean(margin > 0) < 0.95
    assert np.array_equal(shapely.contains_xy(shape, *points[clear].T), margin[clear] > 0)


@pytest.mark.parametrize("name", PLACES)
def test_a_circle_is_round_on_the_ground_and_in_its_files(name, tmp_path):
    zones, source, points, km = drawing(name)
    table = zones.table([zones.around(source, 30 * km)], probability=[0.5])
    assert_holds(table.geometry[0], points, 1 - source.nearest(points) / (30 * km))
    table.attrs = {"note": "If there is an effect.", "doubts": ["One.", "Two."]}
    for suffix, crs in (("gpkg", PLACES[name][0]), ("geojson", 4326)):
        write_layer(table, tmp_path / f"zone.{suffix}")
        back = geopandas.read_file(tmp_path / f"zone.{suffix}")
        assert back.crs.to_epsg() == crs and back["doubts"][0] == "One. Two."
    assert "crs" not in json.loads((tmp_path / "zone.geojson").read_text())
    assert np.abs(back.total_bounds).max() <= 180
    assert EARTH.geometry_area_perimeter(back.geometry[0])[0] == pytest.approx(np.pi * 3e4**2, rel=0.003)
    lonlat = geopandas.GeoSeries.from_xy(*points.T, crs=PLACES[name][0]).to_crs(4326).get_coordinates().to_numpy()
    assert_holds(back.geometry[0], lonlat, 1 - source.nearest(points) / (30 * km))


@pytest.mark.parametrize("name", ["grid", "degrees", "mercator", "date line"])
@pytest.mark.parametrize("kind", ["line", "outline"])
def test_a_zone_follows_lines_and_outlines(name, kind):
    centre = np.array(PLACES[name][1:])
    shape = shapely.LineString(centre + [[-9, -3], [0, 0.1], [0.2, -0.2], [8, 5]])
    if kind == "outline":
        shape = shapely.box(*centre - 0.15, *centre + 0.15)
    zones, source, points, km = drawing(name, shape)
    assert_holds(zones.around(source, 12 * km), points, 1 - source.nearest(points) / (12 * km))


@pytest.mark.parametrize("name", ["grid", "degrees", "date line"])
def test_each_place_keeps_its_own_radius(name):
    zones, _, points, km = drawing(name)
    sources, points = Sources.read(points[:6], zones.space), points[6:100]
    radii = np.random.default_rng(1).uniform(2, 30, len(points)) * km
    assert_holds(zones.around_nearest(sources, points, radii), points, 1 - sources.nearest(points) / radii)


def test_plain_coordinates_are_never_passed_off_as_degrees(tmp_path):
    zones = Zones(Space(["x", "y"]), np.zeros((1, 2)))
    table = zones.table([zones.around(Sources.read((354.5, 413.6), zones.space), 2)], probability=[0.5])
    table.attrs = {"note": "", "doubts": []}
    with pytest.raises(InputError, match="GeoJSON is always read as longitude and latitude.*gpkg"):
        write_layer(table, tmp_path / "zone.geojson")
    with pytest.raises(InputError, match="is 'm', but the coordinates are in km"):
        labelled(table, "EPSG:27700", "km")
    with pytest.raises(InputError, match="in degrees, but the coordinates are not"):
        labelled(table, "EPSG:4326", "")
    write_layer(table, tmp_path / "zone.gpkg")
    assert geopandas.read_file(tmp_path / "zone.gpkg").crs is None
    if shutil.which("ogrinfo"):
        said = subprocess.run(["ogrinfo", "-so", "-al", tmp_path / "zone.gpkg"], capture_output=True, text=True)
        extent = re.findall(r"[\d.]+", re.search("Extent:.*", said.stdout)[0])
        assert list(map(float, extent)) == [352.5, 411.6, 356.5, 415.6]
        assert "GEOGCRS" not in said.stdout and not said.stderr


def test_borders_are_shared_sides_even_across_a_sliver():
    squares = shapely.box([0, 1, 1, 0, 5], [0, 0, 1, 1.0001, 5], [1, 2, 2, 1, 6], [1, 1, 2, 2, 6])
    side, corner, sliver, apart = borders(squares, np.array([[0, 1], [0, 2], [0, 3], [0, 4]]))
    assert side.equals(shapely.LineString([(1, 0), (1, 1)]))
    assert corner.is_empty and apart.is_empty
    assert sliver.hausdorff_distance(shapely.LineString([(0, 1), (1, 1)])) < 0.002
