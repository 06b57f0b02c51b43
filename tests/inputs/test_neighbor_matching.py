"""Neighbours reach the right areas, or the user is told."""

import shutil
import subprocess

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from libpysal import graph, weights
from scipy.spatial import KDTree

from stancp import datasets, notices
from stancp.errors import InputError, InputWarning
from stancp.inputs.areas.neighbors import read_neighbors

pytestmark = pytest.mark.filterwarnings("error::stancp.errors.InputWarning")


@pytest.fixture(scope="module")
def counties():
    return datasets.load("nc_sids")[["fips", "geometry"]].rename(columns={"fips": "id"})


def read(neighbors, table, **options):
    """The pairs of ids, and the notes."""
    ids = table["id"].to_numpy()
    with notices.collecting() as notes:
        pairs = read_neighbors(neighbors, ids, table, area="id", **options)
    return set(map(frozenset, ids[pairs].tolist())), " ".join(notes)


def pairs_of(lists, ids):
    ids = list(ids)
    return {frozenset((ids[i], ids[j])) for i, own in lists.items() for j in own}


def plain(table):
    return pd.DataFrame(table[["id"]])


def tiles(**changed):
    """Three rows of three tiles, 100 wide, named a to i."""
    boxes = {
        name: (k % 3 * 100, k // 3 * 100, k % 3 * 100 + 100, k // 3 * 100 + 100) for k, name in enumerate("abcdefghi")
    }
    shapes = [shapely.box(*box) for box in (boxes | changed).values()]
    return geopandas.GeoDataFrame({"id": list(boxes)}, geometry=shapes)


def test_weights_follow_the_index_through_a_sort(counties):
    true = read(None, counties)[0]
    named = counties.set_axis([f"r{i}" for i in range(100)])
    w, shuffled = weights.Queen.from_dataframe(named, use_index=True), named.sample(frac=1, random_state=0)
    for form in (w, graph.Graph.from_W(w), w.neighbors, pd.DataFrame(w.full()[0], w.id_order, w.id_order)):
        for table in (shuffled, plain(shuffled)):
            pairs, notes = read(form, table)
            assert pairs == true and "index" in notes
    assert read(named.geometry, plain(shuffled))[0] == true
    kept = plain(shuffled).iloc[1:]
    assert read(w, kept, order=shuffled["id"])[0] == {pair for pair in true if shuffled["id"].iloc[0] not in pair}


def test_polygons_settle_row_numbers_from_before_or_after_a_sort(counties):
    true, shuffled = read(None, counties)[0], counties.sample(frac=1, random_state=0)
    before, after = (weights.Queen.from_dataframe(table, use_index=False) for table in (counties, shuffled))
    for w, way in ((before, "index"), (after, "position")):
        for form in (w, w.sparse):
            for pairs, notes in (read(form, shuffled), read(form, plain(shuffled), shapes=counties)):
                assert pairs == true and way in notes
    with pytest.warns(InputWarning, match="could also be matched by position"):
        assert read(before, plain(shuffled))[0] == true
    with pytest.warns(InputWarning, match="could also be matched by the data's index"):
        assert read(after.sparse, plain(shuffled))[0] == true
    assert "by position" in read(before.sparse, plain(counties))[1]


def test_disagreement_with_polygons_warns(counties):
    w = weights.Queen.from_dataframe(counties, use_index=False)
    edges = pd.DataFrame(map(sorted, sorted(read(None, counties)[0], key=sorted)))
    first, last = counties["id"].iloc[[0, -1]]
    shuffled = counties.sample(frac=1, random_state=0, ignore_index=True)
    for form, table, options in [
        (w, shuffled, {}),
        (w.sparse, plain(shuffled), {"shapes": counties}),
        (edges.replace({first: last, last: first}), counties, {}),
        (edges.iloc[:120], counties, {}),
    ]:
        with pytest.warns(InputWarning, match="differ from the polygons|by position") as caught:
            notes = read(form, table, **options)[1]
        assert "differ from the polygons" in str(caught[0].message) and str(caught[0].message) in notes


@pytest.mark.filterwarnings("ignore::UserWarning:libpysal")
def test_deliberate_neighbours_get_at_most_a_note(counties):
    table = counties.set_index("id", drop=False).rename_axis(None)
    queen, flat = weights.Queen.from_dataframe(table, use_index=True), table.to_crs(32119)
    for form in (queen, weights.Rook.from_dataframe(table, use_index=True), None):
        assert read(form, counties)[1] == ""
    for form in (
        *(weights.KNN.from_dataframe(flat, k=k, use_index=True) for k in (1, 3, 8)),
        weights.DistanceBand.from_dataframe(flat, 60_000, use_index=True),
        weights.higher_order(queen, 2, lower_order=True),
    ):
        assert "differ from the polygons" in read(form, counties)[1]
    island = tiles(i=(900, 0, 1000, 100))
    assert "'a' and 'i'" in read([*read(None, island)[0], ("a", "i")], island)[1]


@pytest.mark.parametrize("contiguity, count", [("queen", 20), ("rook", 12)])
def test_tiny_gaps_and_overlaps_are_snapped(contiguity, count):
    true, notes = read(contiguity, tiles())
    assert len(true) == count and not notes
    for flaw, by in (("gap", 0.03), ("overlap", -0.03)):
        pairs, notes = read(contiguity, tiles(e=(100 + by, 100 + by, 200 - by, 200 - by)))
        assert pairs == true and f"tiny {flaw}" in notes
    pairs, notes = read(contiguity, tiles(e=(100.5, 100.5, 199.5, 199.5)))
    assert pairs == {pair for pair in true if "e" not in pair} and "nearly touch" in notes


@pytest.mark.parametrize("seed", range(4))
def test_no_border_is_lost_when_every_area_is_a_little_off(seed):
    table, rng = tiles(), np.random.default_rng(seed)
    moved = table.set_geometry([shapely.affinity.translate(own, *rng.normal(0, 0.001, 2)) for own in table.geometry])
    assert read("rook", moved)[0] == read("rook", table)[0]


def test_a_short_border_is_not_a_gap():
    pairs, notes = read(None, tiles(a=(0, 0, 99.98, 100), b=(99.98, 0, 200, 100)))
    assert frozenset("ae") not in pairs and not notes
    assert frozenset("bd") in read("rook", tiles(a=(0, 0, 99.98, 100), b=(99.98, 0, 200, 100)))[0]


@pytest.mark.parametrize("k", [2, 3, 5])
def test_arrays_of_nearest_neighbours(k):
    points = np.random.default_rng(0).uniform(size=(30, 2))
    found = KDTree(points).query(points, k + 1)[1]
    for ids in (np.arange(1, 31), np.array([f"n{i}" for i in range(30)])):
        table, true = pd.DataFrame({"id": ids}), pairs_of(dict(enumerate(found[:, 1:])), ids)
        for form in (found[:, 1:], found[:, 1:] + 1, ids[found[:, 1:]], pd.DataFrame(found[:, 1:] + 1)):
            if k < 4:
                with pytest.warns(InputWarning, match="nearest neighbours"):
                    assert read(form, table)[0] == true
            else:
                assert read(form, table)[0] == read(found, table)[0] == true


def test_as_many_edges_as_areas_stay_edges():
    ring, table = [(i, i % 12 + 1) for i in range(1, 13)], pd.DataFrame({"id": range(1, 13)})
    for form in (ring, [(*pair, 1) for pair in ring], [(*pair, k % 3 + 1) for k, pair in enumerate(ring)]):
        assert read(form, table) == (set(map(frozenset, ring)), "")


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("Rscript") is None, reason="needs R")
def test_files_that_spdep_writes(tmp_path):
    script = """
        if (!requireNamespace("spdep", quietly = TRUE)) quit(status = 3)
        library(spdep)
        nb <- structure(list(2:3, c(1L, 3L), c(1L, 2L, 5L), 0L, 3L), class = "nb",
                        region.id = c("New Kent", "Kent", "Isle of Wight", "Skye", "York"))
        sn <- listw2sn(nb2listw(nb, zero.policy = TRUE))
        write.nb.gal(nb, "ids.gal", oldstyle = FALSE)
        write.sn2gwt(sn, "ids.gwt", useInd = TRUE)
        write.nb.gal(nb, "rows.gal"); write.nb.gal(nb, "rows_gal.txt")
        write.sn2gwt(sn, "rows.gwt", ind = "id"); write.sn2gwt(sn, "rows_old.gwt", legacy = TRUE)
        nb2INLA("rows.adj", nb); nb2INLA("rows.graph", nb); nb2INLA("rows_inla", nb)
        bugs <- nb2WB(nb)
        dput(bugs, "rows_dput.txt"); dput(bugs, "rows_bare.txt", control = NULL); dump("bugs", "rows.R")
        dump(c("num", "adj"), "rows_apart.R", envir = list2env(bugs))
    """
    run = subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, capture_output=True)
    if run.returncode == 3:
        pytest.skip("needs the R package spdep")
    assert len(list(tmp_path.iterdir())) == 13, run.stderr
    table, lists = pd.DataFrame({"id": ["New Kent", "Kent", "Isle of Wight", "Skye", "York"]}), {0: [1], 2: [0, 1, 4]}
    for path in tmp_path.glob("ids*"):
        assert read(path, table.iloc[::-1]) == (pairs_of(lists, table["id"]), ""), path.name
    for path in tmp_path.glob("rows*"):
        assert read(path, table.assign(id=range(1, 6))) == (pairs_of(lists, range(1, 6)), ""), path.name
        with pytest.warns(InputWarning, match="by position.*row numbers"):
            assert read(path, table)[0] == pairs_of(lists, table["id"]), path.name
        with pytest.warns(InputWarning, match="could also be matched by position"):
            assert read(path, table.assign(id=[5, 3, 1, 2, 4]))[0] == pairs_of(lists, range(1, 6)), path.name


def test_other_layouts_and_faulty_files(tmp_path):
    table, chain = pd.DataFrame({"id": [1, 2, 3]}), {frozenset((1, 2)), frozenset((2, 3))}
    assert read({"adj": [2, 1, 3, 2], "num": [1, 2, 1]}, table)[0] == chain
    for name, text in [
        ("geobugs.txt", "list( num = c(1, 2, 1\n),\nadj = c(\n2,\n3, 1,\n2\n),\nsumNumNeigh = 4)"),
        ("map.graph", "3\n3 1 2\n1 1 2 2 2\n1 3\n"),
        ("bare.gwt", "1 2 1.0\n2 3 1.0\n"),
    ]:
        (tmp_path / name).write_text(text)
        assert read(tmp_path / name, table)[0] == chain
    for name, text, message in [
        ("cut.graph", "3\n1 1 2\n2 2 1", "INLA graph"),
        ("cut.gwt", "0 3 map id\n1 2 1\n2", "Line 3"),
        ("cut.txt", "list(adj = 2:1, num = c(1, 2, 1))", "adds up to 4"),
        ("other.txt", "list(N = 3)", "nb2WB"),
    ]:
        (tmp_path / name).write_text(text)
        with pytest.raises(InputError, match=message):
            read(tmp_path / name, table)


@pytest.mark.parametrize("ids", [list("cadbe"), [3, 1, 4, 2, 5]])
def test_a_matrix_with_row_names_and_no_header(tmp_path, ids):
    chain, path = np.eye(5, k=1, dtype=int) + np.eye(5, k=-1, dtype=int), tmp_path / "matrix.csv"
    pd.DataFrame(chain, index=ids).to_csv(path, header=False)
    for form in (path, pd.read_csv(path, header=None)):
        assert read(form, pd.DataFrame({"id": sorted(ids)}))[0] == set(map(frozenset, zip(ids, ids[1:], strict=False)))
