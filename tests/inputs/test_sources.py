"""Distances to points, lines and polygons, against Shapely on the plane and pyproj on the Earth."""

import pickle
import subprocess
import sys

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Geod
from shapely import LineString, MultiLineString, MultiPoint, MultiPolygon, Point, Polygon, box
from support.notes import noted

from stancp.errors import InputError, InputWarning
from stancp.inputs.space.geometry import Space
from stancp.inputs.space.sources import Sources
from stancp.inputs.tables.serial import decode_table, encode_table

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*(mixes|date line|were repaired|no geometry)")
PLANE = Space(["x", "y"])
HOMES = np.random.default_rng(0).uniform(-2, 12, (400, 2))
ROAD = LineString([(0, 5), (4, 5.5), (4, 5.5), (10, 1 / 3)])
SHAPES = [
    ROAD,
    box(1, 1, 6, 4).difference(box(2, 2, 3, 3)),
    Point(8, 8).buffer(2, quad_segs=200),
    MultiLineString([[(0, 9), (1, 9)], [(0, 9.2), (0.001, 9.2)]]),
    MultiPolygon([box(5, 3, 7, 5), box(9, 0, 10, 1)]),
    MultiPoint([(3, 8), (3.2, 8)]),
    shapely.GeometryCollection([Point(11, 11), MultiPolygon([box(-1, -1, 0, 0)])]),
    Point(5, 7),
]


def degrees(points):
    return Space.of(pd.DataFrame(points, columns=["lon", "lat"]), ("lon", "lat"), True)


def mapped(points, crs):
    """The space and the coordinates of longitudes and latitudes, in a reference system."""
    table = geopandas.GeoDataFrame(geometry=shapely.points(points), crs=4326).to_crs(crs)
    space = Space.of(table, None)
    return space, space.points(table)


def geodesic_km(points, line):
    """The least geodesic distance to a line that is straight in degrees, by ever finer steps along each edge."""
    vertices, best = np.array(line, dtype=float), np.full(len(points), np.inf)
    for start, end in zip(vertices[:-1], vertices[1:], strict=True):
        centre, span = np.full(len(points), 0.5), 0.5
        for _ in range(7):
            along = (centre[:, None] + span * np.linspace(-1, 1, 41)).clip(0, 1)
            there = start + along[..., None] * (end - start)
            here = np.broadcast_to(points[:, None], there.shape)
            km = Geod(ellps="WGS84").inv(*here.T, *there.T)[2].T / 1000
            centre, span = along[np.arange(len(points)), km.argmin(axis=1)], span / 20
        best = np.minimum(best, km.min(axis=1))
    return best


def assert_pairs(sources, points, matrix, radius, **tolerance):
    rows, columns, distances = sources.pairs_within(points, radius)
    assert_array_equal([rows, columns], np.nonzero(matrix <= radius))
    assert_allclose(distances, matrix[rows, columns], **tolerance)


def test_the_plane_against_shapely():
    matrix = shapely.distance(shapely.points(HOMES)[:, None], SHAPES)
    for shape, expected in zip(SHAPES, matrix.T, strict=True):
        assert_allclose(Sources.read(shape, PLANE).nearest(HOMES), expected, atol=1e-12)
    sources, notes = noted(Sources.read, SHAPES, PLANE)
    assert len(sources) == 8 and not sources.are_points and "mixes points and lines and polygons" in notes[0]
    assert_allclose(sources.nearest(HOMES), matrix.min(axis=1), atol=1e-12)
    assert_allclose(sources.nearest(sources.points), 0, atol=1e-12)
    for radius in (0, 0.7, 30):
        assert_pairs(sources, HOMES, matrix, radius, atol=1e-12)
    assert sources.nearest([]).shape == sources.pairs_within([(99, 99)], 1)[0].shape == (0,)


def test_many_segments_of_unlike_lengths():
    rng = np.random.default_rng(1)
    starts = rng.uniform(0, 10, (1500, 2))
    roads = shapely.linestrings(np.stack([starts, starts + rng.normal(size=(1500, 2)) ** 5 / 20], axis=1))
    matrix, sources = shapely.distance(shapely.points(HOMES)[:, None], roads), Sources.read(roads, PLANE)
    assert_allclose(sources.nearest(HOMES), matrix.min(axis=1), atol=1e-12)
    assert_pairs(sources, HOMES, matrix, 0.5, atol=1e-12)


@pytest.mark.parametrize(
    "line, spread",
    [
        ([(-0.12, 51.5), (-0.1, 51.51), (-0.1, 51.53)], 0.01),
        ([(178, -17), (182, -16), (183, -19)], 2),
        ([(-123, 49), (-95, 49)], 3),
        ([(-10, 35), (60, 70)], 15),
        ([(0, 86), (120, 88)], 1.5),
    ],
)
def test_the_earth_against_geodesics(line, spread):
    rng, road = np.random.default_rng(2), LineString(line)
    points = shapely.get_coordinates(shapely.line_interpolate_point(road, rng.uniform(size=90), normalized=True))
    points += rng.uniform(-spread, spread, (90, 2)) * np.repeat([1, 1e-3, 0], 30)[:, None]
    expected = geodesic_km(points, line)
    points[:, 0] = (points[:, 0] + 180) % 360 - 180
    wrapped = LineString([((x + 180) % 360 - 180, y) for x, y in line])
    for shape in (road, wrapped):
        sources = Sources.read(shape, degrees(points))
        assert_allclose(sources.nearest(points), expected, rtol=1e-5, atol=1e-4)
        assert_pairs(sources, points, expected[:, None], 20 * spread, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("crs, km", [(4326, 1), (3857, 1000), (3460, 1000)])
def test_a_polygon_across_the_date_line(crs, km):
    points = np.array([(179.95, -17), (-179.95, -17), (179.5, -17), (-179.6, -17.05), (180, -17.3)])
    ring = [(179.9, -17.1), (180.1, -17.1), (180.1, -16.9), (179.9, -16.9), (179.9, -17.1)]
    expected = geodesic_km(points, ring) * [0, 0, 1, 1, 1]
    space, homes = mapped(points, crs)
    halves = MultiPolygon([box(179.9, -17.1, 180, -16.9), box(-180, -17.1, -179.9, -16.9)])
    for shape in (Polygon(ring), Polygon([(x - 360 * (x > 180), y) for x, y in ring]), halves):
        sources = Sources.read(geopandas.GeoSeries([shape], crs=4326), space)
        assert_allclose(sources.nearest(homes) / km, expected, rtol=1e-3)
        assert np.ptp(np.vstack(sources.outlines())[:, 0]) < 25 * km
        assert_array_equal(Sources.read(sources.plain(), space).nearest(homes), sources.nearest(homes))


def test_a_polygon_round_the_pole():
    points = np.array([(10.0, 85), (-170, 89), (100, 78)])
    expected = geodesic_km(points, [(0, 80), (180, 80)]) * [0, 0, 1]
    for cap in (box(-180, 80, 180, 90), Polygon([(-120, 80), (0, 80), (120, 80)])):
        assert_allclose(Sources.read(cap, degrees(points)).nearest(points), expected, rtol=1e-5)


@pytest.mark.parametrize("crs, km", [(4326, 1), (3857, 1000), (32632, 1000), (2056, 1000)])
def test_reference_systems_are_reconciled(crs, km, tmp_path):
    points, line = HOMES[:40] / 30 + (8, 46.8), [(6, 47), (10.5, 47)]
    space, homes = mapped(points, crs)
    road = geopandas.GeoDataFrame({"cars": [5]}, geometry=[LineString(line)], crs=4326)
    road.to_file(tmp_path / "road.gpkg")
    projected = geopandas.GeoSeries([LineString(line).segmentize(0.01)], crs=4326).to_crs(3035)
    for given in (road, tmp_path / "road.gpkg", projected, projected.array):
        assert_allclose(Sources.read(given, space).nearest(homes) / km, geodesic_km(points, line), 1e-3, 0.06)
    assert_allclose(Sources.read(projected, degrees(points)).nearest(points), geodesic_km(points, line), 1e-4, 1e-3)


@pytest.mark.parametrize("space", [PLANE, Space(["x", "y"], "km", curved=True)])
def test_points(space, tmp_path):
    table = pd.DataFrame({"name": list("abcde"), "y": HOMES[:5, 1] + 0.1, "x": HOMES[:5, 0]})
    places = table[["x", "y"]].to_numpy()
    for given in (tuple(places[0]), Point(places[0]), table[:1], table.iloc[0], table.iloc[0].to_dict(), places[0]):
        source = Sources.read(given, space)
        assert source.are_points and source.outlines() == [] and source.plain().shape == (2,)
        assert_array_equal(source.nearest(HOMES), space.paired(HOMES, places[0]))
    table.to_parquet(tmp_path / "s.parquet")
    shapes, matrix = shapely.points(places), space.distances(HOMES, places)
    other = table.assign(geometry=[f"POINT ({x} 0)" for x in range(5)])
    for given in (
        table,
        other,
        table.to_dict("list"),
        places.tolist(),
        shapes,
        pd.Series(shapes),
        tmp_path / "s.parquet",
    ):
        sources, notes = noted(Sources.read, given, space)
        assert sources.are_points and not notes
        assert_array_equal(sources.plain(), places)
        assert_allclose(sources.nearest(HOMES), matrix.min(axis=1))
        assert_pairs(sources, HOMES, matrix, np.median(matrix) * 1.001)
    assert Sources.read(table, space).table["name"].tolist() == list("abcde")
    assert len(Sources.read(np.vstack([places, places[:1]]), space)) == 6  # a ring of points is no polygon


@pytest.mark.slow
def test_points_need_no_geometry_library():
    code = (
        "import sys; sys.modules.update(shapely=None, geopandas=None, pyproj=None)\n"
        "import pandas; from stancp.inputs.space.sources import Sources, Space\n"
        "s = Sources.read(pandas.DataFrame({'x': [0, 9], 'y': [0, 0], 'name': ['a', 'b']}), Space(['x', 'y']))\n"
        "s.warn_if_far([(3, 4), (9, 9)]); print(s.nearest([3, 4]), s.pairs_within([3, 4], 6)[1], s.plain().shape)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout == "[5.] [0] (2, 2)\n", run.stderr


def test_saved_sources_give_identical_distances(monkeypatch, tmp_path):
    awkward = [shapely.transform(shape, lambda xy: xy / 700) for shape in SHAPES]
    sources, homes = Sources.read(awkward, PLANE), HOMES / 700
    expected, saved = sources.nearest(homes), [decode_table(encode_table(sources.plain()))]
    monkeypatch.setitem(sys.modules, "geopandas", None)
    sources.plain().to_csv(tmp_path / "s.csv", index=False)
    for again in (Sources.read(sources.plain(), PLANE), Sources.read(tmp_path / "s.csv", PLANE)):
        assert_array_equal(again.nearest(homes), expected)
    monkeypatch.undo()
    for again in (Sources.read(saved[0], PLANE), pickle.loads(pickle.dumps(sources))):
        assert_array_equal(again.nearest(homes), expected)


def test_tables_with_both_shapes_and_columns():
    table = geopandas.GeoDataFrame({"x": [5.0], "y": [4.0]}, geometry=[ROAD])
    for given in (table, table.iloc[0], table.to_wkt()):
        assert not Sources.read(given, PLANE).are_points
    elsewhere, notes = noted(Sources.read, table.assign(x=500), PLANE)
    assert elsewhere.plain().tolist() == [500, 4] and "coordinate columns" in notes[0]


def test_repairs_are_noted():
    bow, twice = Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]), MultiPolygon([box(5, 5, 7, 7), box(6, 6, 8, 8)])
    table = geopandas.GeoDataFrame({"tons": [1, 2, 3, 4]}, geometry=[None, bow, Polygon(), shapely.force_3d(twice)])
    sources, notes = noted(Sources.read, table, PLANE, "sources")
    assert np.flatnonzero(sources.kept).tolist() == [1, 3] and sources.table["tons"].tolist() == [2, 4]
    assert "2 row(s) of `sources` have no geometry" in notes[0] and "repaired, the first on row 1" in notes[1]
    assert_allclose(sources.nearest([(0.2, 1), (1.8, 1), (6.5, 6.5), (1, 2)]), [0, 0, 0, np.sqrt(0.5)])
    assert Sources.read(LineString([(0, 0), (0, 0)]), PLANE).nearest([3, 4]) == 5


def test_faulty_sources():
    with np.errstate(invalid="ignore"):
        gap = LineString([(0, 0), (np.nan, 1)])
    for given, message in [
        ([], "is empty"),
        (LineString(), "only empty"),
        ([ROAD, (1, 2)], "mixes shapes"),
        ([ROAD, gap], "row 1.*missing or infinite"),
        (pd.DataFrame({"wkt": [ROAD.wkt, "LINESTRING (0 0, 1"]}), "'wkt'.*row 1"),
        (LineString([(400_000, 300_000), (400_100, 300_000)]), "not in longitude and latitude"),
        (None, "two numbers"),
    ]:
        with pytest.raises(InputError, match=message):
            Sources.read(given, degrees(HOMES))
    with pytest.raises(InputError, match="unit of radius"):
        Sources.read([ROAD] * 600, PLANE).pairs_within(np.repeat(HOMES, 25, axis=0), 1000)


def test_far_shapes_warn():
    homes = HOMES + (0, 500)
    Sources.read([LineString([(-900, 505), (9000, 505)]), ROAD], PLANE).warn_if_far(homes)
    Sources.read(box(-900, -900, 9000, 9000), PLANE).warn_if_far(homes)
    for given in (LineString([(500, 0), (505, 5)]), [(500, 0), (505, 5)], (500, 0)):
        with pytest.warns(InputWarning, match="far outside.*swapped"):
            Sources.read(given, PLANE).warn_if_far(homes)


@pytest.mark.parametrize("crs", [4230, 4807, 28992])
def test_plain_degrees_are_wgs_84(crs):
    homes, road = np.array([[5.7, 50.9], [5.8, 51.0]]), LineString([(5.75, 50.9), (5.75, 51.0)])
    space, moved = degrees(homes), geopandas.GeoSeries([road], crs=4326).to_crs(crs)
    assert_allclose(Sources.read(moved, space).nearest(homes), Sources.read(road, space).nearest(homes), atol=1e-4)


def test_weights_stay_with_their_sources():
    table = pd.DataFrame({"shape": [ROAD, ROAD.reverse(), None], "traffic": [5, 1, 3]})
    sources = Sources.read(table, PLANE)
    for given in ("traffic", table["traffic"], [5, 1, 3], [5, 1]):
        assert sources.weights(given).tolist() == [5, 1]
    with pytest.raises(InputError, match="another order"):
        sources.weights(table["traffic"].sort_values())


def test_a_source_whose_geocode_failed():
    plants = pd.DataFrame({"lon": [8.5, 0, 8.2], "lat": [48.5, 0, 48.1]})
    assert "on row 1 is at (0, 0)" in noted(Sources.read, plants, degrees([[8, 48]]))[1][0]
    assert not noted(Sources.read, plants.to_numpy(), PLANE)[1]
