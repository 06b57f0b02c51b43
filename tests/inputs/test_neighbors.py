import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from libpysal import graph, io, weights
from scipy import sparse

from stancp import datasets
from stancp.errors import InputError, InputWarning
from stancp.inputs.areas.neighbors import area_shapes, read_neighbors

EDGES = [[0, 1], [0, 3], [1, 2], [2, 3]]  # the fifth area is an island
MATRIX = np.zeros((5, 5), dtype=int)
MATRIX[tuple(np.transpose(EDGES))] = 1
MATRIX += MATRIX.T
IDS = {
    "codes": ["01005", "01001", "10003", "01009", "01007"],
    "names": ["Côte Nord", "Bern", "St. Gallen", "Zug", "Île"],
    "from one": [3, 1, 2, 5, 4],
    "from zero": [3, 1, 2, 0, 4],
}
SHUFFLE = [2, 4, 0, 3, 1]
# Ids that are shuffled row numbers make any match by position doubtful. See test_neighbor_matching.py.
pytestmark = pytest.mark.filterwarnings("ignore:.*could also be matched")


@pytest.fixture(params=IDS)
def ids(request):
    return IDS[request.param]


def read(neighbors, ids, **options):
    return read_neighbors(neighbors, ids, pd.DataFrame({"id": ids}), area="id", **options).tolist()


def edge_table(ids):
    return pd.DataFrame([(ids[b], ids[a]) for a, b in EDGES], columns=["one", "other"])


def labelled(ids):
    return pd.DataFrame(MATRIX, ids, ids).iloc[SHUFFLE, SHUFFLE[::-1]]


def lists(ids):
    return {ids[i]: [ids[j] for j in np.flatnonzero(MATRIX[i])] for i in SHUFFLE}


def test_objects(ids):
    edges, w = edge_table(ids), weights.W(lists(ids), silence_warnings=True)
    pairs = edges.to_numpy().tolist()
    forms = [
        edges,
        edges.astype(str),
        edges.assign(weight=1, length=0.3),
        edges.to_numpy(),
        pairs + [pair[::-1] for pair in pairs] + [[ids[4], ids[4]]],
        {frozenset(pair) for pair in pairs},
        MATRIX,
        MATRIX.tolist(),
        MATRIX.astype(bool),
        np.triu(MATRIX) + np.eye(5),
        sparse.csr_matrix(MATRIX / 2),
        sparse.coo_array(MATRIX),
        labelled(ids),
        labelled(ids).replace(0, np.nan),
        labelled(ids).rename_axis("id").reset_index(),
        lists(ids),
        w,
        graph.Graph.from_W(w),
        graph.Graph.from_W(w).adjacency.reset_index(),
    ]
    for number, form in enumerate(forms):
        assert read(form, ids) == EDGES, number


def test_files(ids, tmp_path):
    edges, matrix = edge_table(ids), labelled(ids)
    square = matrix.loc[matrix.index, matrix.index]
    texts = [
        edges.to_csv(index=False),
        edges.to_csv(),
        edges.to_csv(index=False, header=False),
        edges.to_csv(index=False, header=False, sep=" "),
        "Neighbours\n\n" + edges.to_csv(index=False, header=False),
        "Neighbours, by county\n\n" + edges.to_csv(index=False),
        edges.assign(weight=0.5).to_csv(index=False, sep=";", decimal=","),
        matrix.to_csv(),
        matrix.to_csv(index_label="id"),
        matrix.to_csv(index_label=False),
        matrix.assign(id=matrix.index, note="checked").to_csv(index=False),
        "Neighbours\n\n" + (matrix / 2).to_csv(sep=";", decimal=","),
        square.to_csv(index=False),
        pd.DataFrame(MATRIX).to_csv(index=False, header=False),
        pd.DataFrame(MATRIX).to_csv(index=False, header=False, sep=" "),
        pd.DataFrame(MATRIX, columns=[f"V{i}" for i in range(1, 6)]).to_csv(index=False),
    ]
    for text in texts:
        (tmp_path / "n.csv").write_text(text, encoding="utf-16")
        assert read(tmp_path / "n.csv", ids) == EDGES, text
    for table in (edges, matrix):
        table.to_excel(tmp_path / "n.xlsx", startrow=2, startcol=1)
        assert read(tmp_path / "n.xlsx", ids) == EDGES


def test_matrices_of_two_and_three_areas(tmp_path):
    assert read([[0, 1], [1, 0]], ["p", "q"]) == read([(2, 1), (1, 2)], [1, 2]) == [[0, 1]]
    chain = pd.DataFrame([[0, 1, 0], [1, 0, 1], [0, 1, 0]], list("pqr"), list("pqr"))
    assert read(chain.to_numpy(), list("pqr")) == [[0, 1], [1, 2]]
    chain.to_csv(tmp_path / "n.csv")
    assert read(chain, list("qpr")) == read(tmp_path / "n.csv", list("qpr")) == [[0, 1], [0, 2]]


def test_ids_damaged_by_other_programs():
    ids = IDS["codes"]
    assert read(edge_table(ids).astype(int), ids) == EDGES
    assert read(labelled(ids).add_prefix("X"), ids) == EDGES


def test_gal(tmp_path):
    path, ids = tmp_path / "n.gal", IDS["codes"]
    file = io.open(str(path), "w")
    file.write(weights.W(lists(ids), silence_warnings=True))
    file.close()
    assert read(path, ids) == EDGES
    path.write_text("0 3 map ID\n1 1\n3\n2 0\n\n3 1\n1\n")
    assert read(path, [3, 1, 2]) == [[0, 1]]
    with pytest.warns(InputWarning, match="row numbers"):
        assert read(path, list("pqr")) == [[0, 2]]
    for text, message in [
        ("3\n1 1\n2\n2 1\n1\n", "announces 3"),
        ("3\n1 1\n2 3\n", "Line 2"),
        ("", "not a GAL"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            read(path, [1, 2, 3])


def test_unknown_ids_are_named(ids, tmp_path):
    other = [*ids[:1], 77 if isinstance(ids[0], int) else "77", *ids[2:]]
    edge_table(other).to_csv(tmp_path / "n.csv", index=False, header=False)
    w = weights.W(lists(other), silence_warnings=True)
    for form in (edge_table(other), labelled(other), lists(other), w, tmp_path / "n.csv"):
        with pytest.raises(InputError, match="'77'"):
            read(form, ids)


def test_dropped_areas_lose_their_edges(ids):
    kept = ids[1:]
    for form in (edge_table(ids), labelled(ids), lists(ids), MATRIX):
        assert read(form, kept, order=ids) == [[0, 1], [1, 2]]
    with pytest.raises(InputError, match="5 unlabelled areas"):
        read(MATRIX, kept)


def test_faulty_neighbours(tmp_path):
    ids = IDS["names"]
    for form, message in [
        (None, "no polygons"),
        (3, "of type int"),
        (MATRIX[:4], "not square"),
        (-MATRIX, "positive weight"),
        (labelled(ids).iloc[:4], "4 rows and 5 columns"),
        (labelled(ids).drop(index="Zug", columns="Zug"), "'Zug'"),
        ([("Bern", None)], "two area ids"),
        ([("Bern", "Zug"), ("Bern",)], "one length"),
    ]:
        with pytest.raises(InputError, match=message):
            read(form, ids)
    with pytest.warns(InputWarning, match="distances"):
        read(MATRIX + 2, ids)
    (tmp_path / "n.csv").write_text("a,b\nb,c\nc,d\n")
    with pytest.raises(InputError, match="header or two areas"):
        read(tmp_path / "n.csv", list("abcd"))


@pytest.mark.parametrize("contiguity, reference", [("queen", weights.Queen), ("rook", weights.Rook)])
def test_polygons_against_libpysal(contiguity, reference):
    counties = datasets.load("nc_sids")
    ids, w = list(counties["fips"]), reference.from_dataframe(counties, use_index=False)
    expected = np.argwhere(np.triu(w.full()[0])).tolist()
    shuffled = counties.sample(frac=1, random_state=1)
    for form in (contiguity, w):
        assert read_neighbors(form, ids, counties, area="fips").tolist() == expected
    for form in (shuffled, shuffled.set_index("fips").geometry, datasets.path("nc_sids")):
        assert read(form, ids, contiguity=contiguity) == expected
    assert area_shapes(shuffled, ids, pd.DataFrame(), "fips").geom_equals(counties).all()


def test_polygons_with_rounding_gaps_and_several_rows():
    boxes = [shapely.box(i * 0.1, j * 0.1, i * 0.1 + 0.1, j * 0.1 + 0.1) for i in range(10) for j in range(10)]
    table = geopandas.GeoDataFrame({"id": np.repeat(np.arange(100), 2)}, geometry=np.repeat(boxes, 2))
    assert len(read_neighbors("rook", range(100), table, area="id")) == 180
    assert len(read_neighbors(None, range(100), table, area="id")) == 342
    assert len(area_shapes(None, range(100), table, "id")) == 100
    assert area_shapes(MATRIX, range(5), pd.DataFrame({"id": range(5)}), "id") is None
    with pytest.raises(InputError, match="'99'"):
        read(table, list(range(99)))
    with pytest.raises(InputError, match="not in the polygons: '100'"):
        read(table, list(range(101)))
