import datetime
import gzip
import json
import subprocess
import sys
import unicodedata
import zipfile

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
from pandas.testing import assert_frame_equal

from stancp.errors import InputError, InputWarning
from stancp.inputs.tables import limits
from stancp.inputs.tables.columns import labels, numbers, require, row_name, times
from stancp.inputs.tables.files import read_table
from stancp.inputs.tables.serial import decode_table, encode_table

CLEAN = "id,région,dist km,n\n01001,Île,0.5,3\n01003,Côte Nord,1234.567,0\n10005,Zürich,-2.25,1200\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = pd.DataFrame(
    {
        "id": ["01001", "01003", "10005"],
        "région": ["Île", "Côte Nord", "Zürich"],
        "dist km": [0.5, 1234.567, -2.25],
        "n": [3, 0, 1200],
    }
)
FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "mac roman": CLEAN.encode("mac_roman"),
    "one stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234").replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234").replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1234.567", '"1,234.567"').replace("1200", '"1,200"'),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces as separators": CLEAN.replace("dist km", '"dist km"')
    .replace("Côte Nord", '"Côte Nord"')
    .replace(",", "  "),
    "title": "Wells, by region\n\n" + CLEAN,
    "title as wide as the table": "Wells, by region, Quebec, 2020\n\n" + CLEAN,
    "padded title": "Wells;;;\nExported:;today;;\n;;;\n" + EUROPEAN,
    "comments": "# one, two, three, four\n" + CLEAN + "# end\n",
    "footnote": CLEAN + "\nSource: the survey, 2020\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "stray spaces": CLEAN.replace(",", " ,\xa0 "),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "repeated header": CLEAN.replace("10005", "id,région,dist km,n\n10005"),
    "typographic minus": CLEAN.replace("-", "−"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path)

    return read


@pytest.fixture
def shapes():
    boxes = [shapely.box(i, 0, i + 1, 1) for i in range(3)]
    return geopandas.GeoDataFrame(EXPECTED, geometry=boxes, crs=4326)


@pytest.mark.parametrize("form", FORMS)
def test_text_files_give_the_clean_result(read, form):
    table = read(FORMS[form])
    assert_frame_equal(table, EXPECTED)
    again = read_table(table)
    assert_frame_equal(again, table)
    assert again.attrs == table.attrs


@pytest.mark.parametrize("page, word", [("cp1250", "Łódź żółć"), ("cp1251", "Москва"), ("cp850", "Zürich")])
def test_other_code_pages(read, page, word):
    assert read(f"town,n\n{word},1\n".encode(page))["town"][0] == word


def test_a_doubtful_code_page_still_finds_columns_and_warns_about_labels(read):
    table = read("町,距離\n東京都,1.5\n".encode("cp932"))
    assert numbers(table, "距離") == [1.5]
    with pytest.warns(InputWarning, match="CSV UTF-8"):
        labels(table, "町")


def test_floats_are_read_exactly(read):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.normal(size=300) * 10.0 ** rng.integers(-20, 20, 300), "y": 1})
    for options in ({}, {"sep": ";", "decimal": ","}):
        assert np.array_equal(read(frame.to_csv(index=False, **options))["x"], frame["x"])


def test_ids_that_numbers_would_damage_stay_text(read):
    table = read("plot,cell\n1.1,617700169958293503\n1.10,617700169958293504\n")
    assert list(labels(table, "plot")) == ["1.1", "1.10"]
    assert list(labels(table, "cell")) == ["617700169958293503", "617700169958293504"]


def test_one_column(read):
    assert list(read("d\n1,5\n2\n3,25\n")["d"]) == [1.5, 2, 3.25]
    assert list(read("town\nNew York\nSan Jose\n")["town"]) == ["New York", "San Jose"]


@pytest.mark.parametrize("text", ['"x" "y"\n"1" 5 6\n"2" 7 8\n', '"","x","y"\n"1",5,6\n"2",7,8\n'])
def test_row_names_from_r(read, text):
    assert read(text)[["x", "y"]].to_numpy().tolist() == [[5, 6], [7, 8]]


@pytest.mark.parametrize("text", ["id x z\n1 7 5 \n2 8 6 \n", "id z x\n1 7  5\n2 8  6\n", "id,x,z\n1,7,5,\n2,8,6,\n"])
def test_row_names_that_an_empty_column_may_hide(read, text):
    with pytest.warns(InputWarning, match="row names"):
        assert read(text).shape == (2, 3)


def test_totals_are_left_out_with_a_warning(read):
    with pytest.warns(InputWarning, match="line 5"):
        assert_frame_equal(read(CLEAN + "Total,,1232.817,1203\n"), EXPECTED)


def test_rows_are_named_by_their_line(read):
    table = read('Title\n\nx,note\n1,"two\nlines"\n\n2,b\n3,c\n')
    assert [row_name(table, i) for i in range(3)] == ["line 4", "line 7", "line 8"]
    assert row_name(table.iloc[[2]], 0) == "line 8"


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "is empty"),
        ("x,y\n", "no rows"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "3 cells on line 3"),
        ("x,y\n1,5,2\n2,5,3\n", "3 cells on line 2"),
        ('x,y\n1,"a\n2,b\n3,c\n', "Line 2 .* quotation mark"),
        ('x,y\n1,a\n2,"b\n3,c', "Line 3 .* quotation mark"),
        (bytes(range(256)), "not a text table"),
        (b"PK\x03\x04 cut short", "Could not read"),
        pytest.param(gzip.compress(CLEAN.encode())[:-9], "Could not read", id="gzip cut short"),
        ("<html><body>Not found</body></html>", "HTML"),
    ],
)
def test_faulty_files(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_faulty_arguments(tmp_path):
    for data, message in [(tmp_path / "no.csv", "no file"), (tmp_path, "folder"), (3, "must be a DataFrame")]:
        with pytest.raises(InputError, match=message):
            read_table(data)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="limit"):
        read(CLEAN)


def test_the_size_limit_counts_unpacked_bytes(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="limit"):
        read(gzip.compress(b"x,y\n" + b"1,2\n" * 1000))


def test_repeated_names_matter_only_when_used(read):
    table = read("x,x,y,y\n1,2,3,3\n")
    assert numbers(table, "y") == [3]
    with pytest.raises(InputError, match="Several different columns"):
        require(table, "x")


def test_frames_keep_their_index_and_are_not_changed():
    frame = pd.DataFrame({" x ": [1.0, 2.0], 0: [3, 4]}, index=["p", "q"])
    before = frame.copy()
    table = read_table(frame)
    table.iloc[0, 0] = 9
    assert list(table.columns) == ["x", "0"] and list(table.index) == ["p", "q"]
    assert_frame_equal(frame, before)


def test_excel(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "About these data"
    sheet = book.create_sheet("wells")
    for row in [
        ["Wells"],
        [],
        ["zip", "x", "case", "day"],
        [1001, 1.234, True, datetime.date(2020, 4, 3)],
        [20500, 2.345, False, datetime.date(2020, 5, 3)],
    ]:
        sheet.append(row)
    sheet["A4"].number_format = sheet["A5"].number_format = "00000"
    book.save(tmp_path / "wells.xlsx")
    table = read_table(tmp_path / "wells.xlsx")
    assert list(labels(table, "zip")) == ["01001", "20500"]
    assert list(numbers(table, "x")) == [1.234, 2.345] and list(numbers(table, "case")) == [1, 0]
    assert times(table, "day")[0] == pd.Timestamp("2020-04-03")
    assert row_name(table, 1) == "row 5"


def test_parquet_with_a_named_index(tmp_path):
    EXPECTED.set_index("id").to_parquet(tmp_path / "t.parquet")
    assert_frame_equal(read_table(tmp_path / "t.parquet"), EXPECTED)


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp", "zip", "parquet"])
def test_geographic_files(tmp_path, shapes, suffix):
    path = tmp_path / f"my map.{suffix}"
    if suffix == "parquet":
        shapes.to_parquet(path)
    elif suffix == "zip":
        shapes.to_file(tmp_path / "inner.shp")
        with zipfile.ZipFile(path, "w") as archive:
            for part in tmp_path.glob("inner.*"):
                archive.write(part, f"folder/{part.name}")
    else:
        shapes.to_file(path)
    table = read_table(path)
    assert table.crs.is_geographic and table.geom_equals(shapes).all()
    assert_frame_equal(pd.DataFrame(table[EXPECTED.columns]), EXPECTED, check_dtype=False)


def test_faulty_geographic_files(tmp_path, shapes, monkeypatch):
    for layer in ("old", "new"):
        shapes.to_file(tmp_path / "two.gpkg", layer=layer)
    with pytest.raises(InputError, match="several layers"):
        read_table(tmp_path / "two.gpkg")
    shapes.to_file(tmp_path / "part.shp")
    (tmp_path / "part.dbf").unlink()
    with pytest.raises(InputError, match=r"needs its \.dbf"):
        read_table(tmp_path / "part.shp")
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(InputError, match=r"pip install geopandas"):
        read_table(tmp_path / "two.gpkg")


@pytest.mark.slow
def test_optional_libraries_are_not_imported_until_needed():
    code = (
        "import sys, stancp.datasets, stancp.inputs.space.geometry, stancp.inputs.areas.neighbors;"
        "import stancp.inputs.tables.serial;"
        "print({'geopandas', 'shapely', 'pyproj', 'openpyxl', 'libpysal'} & set(sys.modules))"
    )
    root = limits.__file__.rpartition("stancp")[0]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).strip() == "set()"


def round_trip(table):
    return decode_table(json.loads(json.dumps(encode_table(table), allow_nan=False)))


DAYS = pd.to_datetime(["2020-03-01 10:00:00.000000001", None, "2020-07-01 00:00:00.000000000"])
COLUMNS = {
    "float": [0.1, np.nan, -np.inf],
    "float32": np.array([0.1, 2, 3], dtype="float32"),
    "integer": [2**62 + 1, 0, -1],
    "nullable": pd.array([2**62 + 1, None, 3], dtype="Int64"),
    "bool": [True, False, True],
    "boolean": pd.array([True, None, False]),
    "text": ["01", None, "=é"],
    "string": pd.array(["a", None, "nan"], dtype="string"),
    "ordered": pd.Categorical(["lo", None, "hi"], ["lo", "mid", "hi"], ordered=True),
    "coded": pd.Categorical([3, 1, 3]),
    "naive": DAYS,
    "seconds": DAYS.as_unit("s"),
    "zoned": DAYS.tz_localize("Europe/Berlin"),
    "offset": DAYS.tz_localize(datetime.timezone(-datetime.timedelta(hours=3.5))),
    "duration": DAYS - DAYS[0],
    "period": DAYS.to_period("M"),
    "mixed": [1, "a", datetime.date(2020, 1, 2)],
}


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(2, 8, 2),
        pd.Index([5, 5, 1], name="k"),
        pd.Index(["p", "q", "r"]),
        DAYS,
        pd.MultiIndex.from_arrays([["a", "a", "b"], [1, 2, 1]], names=["site", None]),
    ],
)
def test_saved_tables_come_back_the_same(index):
    table = pd.DataFrame(COLUMNS).set_axis(index)
    assert_frame_equal(round_trip(table), table, check_exact=True)


def test_saved_tables_keep_their_lines_and_geometry(read, shapes):
    assert row_name(round_trip(read(FORMS["title"]).iloc[1:]), 0) == "line 5"
    shapes = shapes.to_crs(3857).rename_geometry("outline").set_axis([7, 8, 9])
    shapes.loc[8, "outline"] = None
    back = round_trip(shapes)
    assert back.crs == shapes.crs and back.geometry.name == "outline"
    assert back.geometry.to_wkb().equals(shapes.geometry.to_wkb())


def test_unusual_cells_are_saved_as_text():
    table = pd.DataFrame({"cell": [[1, 2], 1j], "band": pd.cut([1, 3], [0, 2, 4])})
    assert round_trip(table).to_numpy().tolist() == [["[1, 2]", "(0, 2]"], ["1j", "(2, 4]"]]


def test_the_saved_format_is_stable():
    saved = {
        "format": 1,
        "index": [{"name": None, "kind": "range", "values": [0, 2, 1]}],
        "columns": [{"name": "x", "kind": "number", "dtype": "float64", "values": [1.5, None]}],
        "geometry": None,
        "attrs": {},
    }
    assert encode_table(pd.DataFrame({"x": [1.5, np.nan]})) == saved
    with pytest.raises(InputError, match="Upgrade"):
        decode_table({**saved, "format": 2})
    with pytest.raises(InputError, match="damaged"):
        decode_table({**saved, "columns": [{"name": "x"}]})


def test_points_in_a_sheet_of_decimal_commas(tmp_path):
    columns = {"x": ["1,5", "2,25"], "income": ["78.529", "1.200"], "true": [78.529, 1.234]}
    pd.DataFrame(columns).to_excel(tmp_path / "t.xlsx", index=False)
    table = read_table(tmp_path / "t.xlsx")
    assert list(numbers(table, "x")) == [1.5, 2.25] and list(numbers(table, "true")) == [78.529, 1.234]
    with pytest.raises(InputError, match="'income' has '78.529' on row 2 .* could be 78.529 or 78529"):
        numbers(table, "income")
