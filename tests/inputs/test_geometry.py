import warnings

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Geod
from scipy.spatial.distance import cdist

from stancp.errors import InputError, InputWarning
from stancp.inputs.space.geometry import Space, distinct

GEOD = Geod(ellps="WGS84")
PATCHES = {"london": (-0.1, 51.5, 0.01), "fiji": (180, -17, 3), "arctic": (20, 85, 4), "asia": (90, 30, 40)}


def patch(name, n=40):
    x, y, half = PATCHES[name]
    points = np.random.default_rng(1).uniform(-half, half, (n, 2)) + (x, y)
    points[:, 0] = (points[:, 0] + 180) % 360 - 180
    return points


def plain(points, lonlat=None, names=("x", "y")):
    return Space.of(pd.DataFrame(points, columns=list(names)), names, lonlat)


def mapped(points, crs=4326):
    return geopandas.GeoDataFrame(geometry=shapely.points(points), crs=4326).to_crs(crs)


def geodesics(origin, points):
    """Distances in metres, and bearings counterclockwise from east."""
    azimuth, _, metres = GEOD.inv(*np.broadcast_to(origin, points.shape).T, *points.T)
    return metres, (90 - azimuth) % 360


def test_the_plane():
    points = np.random.default_rng(1).uniform(size=(30, 2))
    space = plain(points)
    assert (space.unit, space.aspect, space.axis_labels) == ("", 1, ("x", "y"))
    assert_allclose(space.paired(points[:, None], points), cdist(points, points))
    assert_allclose(space.bearings([1, 0], [[2, 0], [1, 1], [0, 0], [1, -1], [2, -1e-20]]), [0, 90, 180, 270, 0])
    assert_allclose(space.destination([1, 1], 2, [90, 180]), [[1, 3], [-1, 1]])


@pytest.mark.parametrize("name", PATCHES)
def test_degrees_against_geodesics(name):
    points = patch(name)
    space, origin, others = plain(points, True), points[0], points[1:]
    metres, degrees = geodesics(origin, others)
    assert space.unit == "km"
    assert_allclose(space.distances([origin], others)[0], metres / 1000, rtol=1e-5)
    assert_allclose(space.bearings(origin, others), degrees, atol=0.05)
    back = space.destination(origin, space.paired(origin, others), space.bearings(origin, others))
    assert space.paired(back, others).max() < 1e-4
    matrix = space.distances(points, points)
    assert np.array_equal(matrix, matrix.T) and not matrix.diagonal().any()
    chords = cdist(space.embed(points), space.embed(points))
    assert np.array_equal(chords.argsort()[:, :4], matrix.argsort()[:, :4])


def test_antipodes_and_poles():
    space = plain([[0.0, 0.0]], True)
    for a, b in [((0, 90), (0, -90)), ((0, 0), (180, 0)), ((10, 30), (-170, -30)), ((10, 30), (-170.1, -30))]:
        assert space.paired(a, b) == pytest.approx(GEOD.inv(*a, *b)[2] / 1000, rel=2e-3)
    assert space.paired((180, 5), (-180, 5)) == 0
    assert_allclose(space.destination((3, 4), 0, 30), (3, 4))


@pytest.mark.parametrize(
    "crs, unit, size, tolerance", [(3857, "m", 1, 1e-5), (27700, "m", 1, 5e-3), (4326, "km", 1000, 1e-5)]
)
def test_reference_systems_give_ground_distances(crs, unit, size, tolerance):
    lonlat = patch("london")
    table = mapped(lonlat, crs)
    metres, _ = geodesics(lonlat[0], lonlat[1:])
    with_columns = table.assign(e=table.geometry.x, n=table.geometry.y)
    for space in (Space.of(table, None, None), Space.of(with_columns, ("e", "n"), None)):
        points = space.points(with_columns)
        assert space.unit == unit and space.curved == (crs != 27700)
        assert_allclose(space.paired(points[0], points[1:]) * size, metres, rtol=tolerance)
        assert_allclose(space.paired(points[0], space.destination(points[0], 0.5, [0, 200])), 0.5, rtol=1e-6)
        assert space.paired(space.points(mapped(lonlat, 3035)), points).max() * size < 0.1


def test_feet_stay_feet():
    table = mapped(np.array([[-74.0, 40.7], [-73.9, 40.8]]), 2263)
    space = Space.of(table, None, None)
    assert space.unit == "ft"
    assert space.farthest(space.points(table)) == pytest.approx(GEOD.inv(-74, 40.7, -73.9, 40.8)[2] / 0.3048, 1e-3)


def test_unrelated_columns_do_not_take_the_reference_system():
    table = mapped(patch("london"), 3857).assign(u=np.arange(40.0), v=np.arange(40.0))
    assert Space.of(table, ("u", "v"), None).unit == ""


def test_polygons_stand_for_their_centroids_across_the_date_line():
    halves = shapely.MultiPolygon([shapely.box(178, 0, 180, 2), shapely.box(-180, 0, -179, 2)])
    table = geopandas.GeoDataFrame(geometry=[halves, shapely.box(170, 0, 172, 4)], crs=4326)
    assert_allclose(Space.of(table, None, None).points(table), [[179.5, 1], [171, 2]])


@pytest.mark.parametrize("crs, width", [(4326, 6), (3857, 7e5)])
def test_maps_are_contiguous_across_the_date_line(crs, width):
    table = mapped(patch("fiji"), crs)
    space = Space.of(table, None, None)
    assert np.ptp(space.drawable(space.points(table))[:, 0]) < width


def test_forms_of_a_source(tmp_path):
    table = mapped(patch("london"), 3857)
    space, (x, y) = Space.of(table, None, None), table.geometry[0].coords[0]
    lon, lat = patch("london")[0]
    (tmp_path / "s.csv").write_text(f"name,Y,X\npump,{y},{x}\n")
    row = table.iloc[:1]
    for source in [
        (x, y),
        shapely.Point(x, y),
        row,
        row.geometry.to_crs(4326),
        table.iloc[0],
        tmp_path / "s.csv",
    ]:
        assert_allclose(space.point(source), (x, y))
    assert_allclose(space.point({"lat": lat, "lon": lon}), (x, y))
    assert_allclose(plain([[0, 0]]).point(pd.Series({"name": "pump", "y": 2, "x": 1})), (1, 2))
    for source in [table, (1, 2, 3), (1, np.nan), None, "nowhere.csv", ("a", "b")]:
        with pytest.raises(InputError):
            space.point(source)


@pytest.mark.parametrize("lonlat, radius", [(False, 1.0), (True, 100.0)])
def test_pairs_within(lonlat, radius):
    a, b = patch("fiji", 200)[:120], patch("fiji", 200)[100:]
    space = plain(a, lonlat)
    full = space.distances(a, b)
    for limit in (0, radius, space.paired(a[3], b[4])):
        i, j, d = space.pairs_within(a, b, limit)
        assert np.array_equal([i, j], np.nonzero(full <= limit))
        assert_allclose(d, full[i, j])


@pytest.mark.parametrize("name, lonlat", [("asia", False), ("asia", True), ("fiji", True), ("london", True)])
def test_farthest(name, lonlat):
    points = patch(name, 600)
    space = plain(points, lonlat)
    full = space.distances(points, points)
    assert space.farthest(points) == pytest.approx(full.max(), rel=1e-9)
    assert space.farthest(points[:1]) == 0


def test_farthest_of_many_collinear_points():
    line = np.linspace(0, 1, 100_000)[:, None] * [3, 4]
    assert plain(line).farthest(line) == pytest.approx(5)


@pytest.mark.parametrize("name", ["london", "fiji"])
def test_degrees_draw_a_warning(name):
    with pytest.warns(InputWarning, match="lonlat=True"):
        assert plain(patch(name)).unit == ""


@pytest.mark.parametrize("low, high", [(0, 1), (-1, 1), (1, 2), (0, 10), (0, 80), (0, 100), (20, 80), (350, 430)])
def test_simulations_draw_no_warning(low, high):
    points = np.random.default_rng(1).uniform(low, high, (30, 2))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert plain(points).unit == plain(patch("london"), False).unit == ""


def test_faulty_coordinates():
    with pytest.raises(InputError, match="row 1.*not a longitude"):
        plain([[10, 50], [10, 95]], True)
    with pytest.raises(InputError, match="Longitude comes first"):
        plain([[50, 10]], True, ("lat", "lon"))
    with pytest.raises(InputError, match="projected"):
        Space.of(mapped(patch("london"), 3857), None, True)
    for coords in (None, "xy", ("x",), ("x", "x")):
        with pytest.raises(InputError, match="coords"):
            Space.of(pd.DataFrame({"x": [1], "y": [2]}), coords, None)


def test_missing_coordinates_wait_for_dropna():
    assert plain([[10, 50], [np.nan, 51]], True).aspect == pytest.approx(1 / np.cos(np.radians(50)))


def test_a_far_source_draws_a_warning():
    points = patch("london")
    space = plain(points, True)
    with pytest.warns(InputWarning, match="far outside.*swapped"):
        space.warn_if_far((51.5, -0.1), points)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        space.warn_if_far((-0.1, 51.515), points)


def test_distinct():
    points, index = distinct([[2, 1], [0.0, 0], [2, 1], [-0.0, 0], [1, 1]])
    assert points.tolist() == [[2, 1], [0, 0], [1, 1]] and index.tolist() == [0, 1, 0, 1, 2]
