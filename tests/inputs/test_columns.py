import datetime

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from stancp.errors import InputError, InputWarning
from stancp.inputs.tables.columns import complete_rows, id_keys, labels, numbers, predictor, require, times
from stancp.inputs.tables.files import read_table


def column(values):
    return pd.DataFrame({"v": values})


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "t.csv")

    return read


def test_require():
    table = pd.DataFrame(columns=["distance", "Région", "ab", "AB"])
    assert require(table, " re\u0301gion") == "Région"
    assert require(table, "AB") == "AB"
    with pytest.raises(InputError, match="'distnace' for the outcome. Did you mean 'distance'"):
        require(table, "distnace", "outcome")
    with pytest.raises(InputError, match="no column 'Ab'"):
        require(table, "Ab")
    with pytest.raises(InputError, match="reset_index"):
        require(table.set_index("distance"), "distance")
    with pytest.raises(InputError, match="as a column name"):
        require(table, np.zeros(3))


@pytest.mark.parametrize("gap", ["", " ", "NA", "n/a", "NaN", "NULL", "None", "#N/A", ".", "-", "?", "missing"])
def test_spellings_of_missing(read, gap):
    table = read(f"x,ok,day,unused\n1,yes,2020-01-01,\n{gap},{gap},{gap},7\n3,no,2020-01-03,\n")
    for name in ("x", "ok", "day"):
        with pytest.raises(InputError, match=f"'{name}' has a missing value on line 3 of t.csv.*dropna=True"):
            complete_rows(table, [name], dropna=False)
    kept, note = complete_rows(table, ["x", "ok"], dropna=True)
    assert list(kept.index) == [0, 2] and list(numbers(kept, "ok")) == [1, 0]
    assert "1 of 3" in note and "line 3" in note


def test_labels_that_resemble_missing_values(read):
    table = read("dose,sign\nNone,+\nLow,-\nHigh,+\n")
    assert complete_rows(table, ["dose", "sign"], dropna=False)[1] is None
    assert list(predictor(table, "dose")) == ["None", "Low", "High"]
    assert list(labels(column(["NA", "ZA"]), "v")) == ["NA", "ZA"]


def test_rows_keep_their_names_after_a_drop(read):
    kept, _ = complete_rows(read("x,y\n,1\n1,2\n2,0.4km\n3,4\n"), ["x", "y"], dropna=True)
    with pytest.raises(InputError, match="'y' has '0.4km' on line 4"):
        numbers(kept, "y")
    with pytest.raises(InputError, match="on row 'q'"):
        numbers(pd.DataFrame({"v": [1, np.inf]}, index=["p", "q"]), "v")


def test_empty_geometries_are_missing():
    table = geopandas.GeoDataFrame(geometry=[shapely.Point(0, 0), None, shapely.Point()])
    assert len(complete_rows(table, ["geometry"], dropna=True)[0]) == 1


def test_dropping_every_row_is_an_error():
    with pytest.raises(InputError, match="No rows are left"):
        complete_rows(pd.DataFrame({"a": [1, None], "b": [None, 1]}), ["a", "b"], dropna=True)


@pytest.mark.parametrize(
    "values, expected",
    [
        (["TRUE", "false"], [1, 0]),
        ([" Yes", "N", 1], [1, 0, 1]),
        (pd.array([True, False]), [1, 0]),
        (["1,5", "1.200,25"], [1.5, 1200.25]),
        (["1,200.5", "2,300"], [1200.5, 2300]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["12.5%", "7 %"], [0.125, 0.07]),
        ([1.5, "2", "1e3"], [1.5, 2, 1000]),
        (pd.Categorical([10, 20]), [10, 20]),
    ],
)
def test_numbers(values, expected):
    assert numbers(column(values), "v").tolist() == expected


@pytest.mark.parametrize(
    "values, message",
    [
        (["1", "inf"], "infinite"),
        (["1.5", "2.5", "3,5"], "same decimal mark"),
        (["1.5", "2.5", "n"], "'n' on row 2"),
        (["1,234", "2,345"], "could be 1234 or 1.234"),
        ([1, "1_000"], "not a number"),
        ([1, None], "missing value on row 1"),
        ([1, [2]], "not a number"),
        (pd.to_datetime(["2020-01-01"]), "not a number"),
    ],
)
def test_faulty_numbers(values, message):
    with pytest.raises(InputError, match=message):
        numbers(column(values), "v")


def test_an_ambiguous_column_is_refused_only_when_used(read):
    table = read("n;pop\n1;1.234\n2;987\n")
    assert list(numbers(table, "n")) == [1, 2]
    with pytest.raises(InputError, match="line 2.*could be 1.234 or 1234"):
        numbers(table, "pop")
    assert list(numbers(read("n;pop\n1,5;1.234\n2;987\n"), "pop")) == [1234, 987]
    assert list(numbers(read("n;pop\n1.5;1.234\n2;987\n"), "pop")) == [1.234, 987]


@pytest.mark.parametrize("values", [["1", "2", "0.4km"], ["1", "x"], ["1 km", "2.5 km"], ["1", "2km", "3km"]])
def test_a_bad_cell_never_makes_categories(values):
    with pytest.raises(InputError, match=r"not a number.*C\(v\)"):
        predictor(column(values), "v")
    assert list(predictor(column(values), "v", categorical=True)) == values


def test_predictors():
    assert predictor(column(["yes", "no"]), "v").tolist() == [1.0, 0.0]
    for values in (
        ["M", "F"],
        ["N", "F"],
        ["yes", "no", "maybe"],
        ["18-25", "26-64", "65+"],
        ["01", "02"],
        ["1a", "1b"],
    ):
        assert set(predictor(column(values), "v").cat.categories) == set(values)
    assert list(predictor(column([10.0, 9.0]), "v", categorical=True).cat.categories) == [9, 10]
    ordered = column(pd.Categorical(["hi", "lo"], ["lo", "mid", "hi"]))
    assert list(predictor(ordered, "v").cat.categories) == ["lo", "hi"]
    with pytest.raises(InputError, match="holds dates"):
        predictor(column(["2020-01-01", "2020-01-02"]), "v")


def test_labels_and_keys():
    assert labels(column([7.0, 8.0]), "v").dtype == np.int64
    assert labels(column(pd.array([2**62 + 1, 1])), "v").tolist() == [2**62 + 1, 1]
    assert labels(column(["01001", " 01001 "]), "v").tolist() == ["01001", "01001"]
    assert id_keys([7, 7.0, "7", " 7.0", np.int8(7), np.float32(7)]) == ["7"] * 6
    assert id_keys(["007", "1.10", 1.5, "e\u0301"]) == ["007", "1.10", "1.5", "é"]


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y", "%d.%m.%y", "%d-%m-%Y", "%Y%m%d"]
    + [
        "%d %b %Y",
        "%d-%b-%y",
        "%B %d, %Y",
        "%d%b%Y",
        "%A, %d %B %Y",
        "%Y-%m-%dT%H:%M:%SZ",
        "%m/%d/%Y %I:%M %p",
    ],
)
def test_spellings_of_dates(spelling):
    days = pd.to_datetime(["2020-04-03", "2020-10-25", "2020-04-03"])
    assert list(times(column(days.strftime(spelling)), "v")) == list(days)


@pytest.mark.parametrize("text", ["2020-04", "Apr 2020", "04/2020", "2020Q2", "Apr-20", "2020M04", 202004])
def test_spellings_of_months(text):
    assert times(column([text]), "v")[0] == pd.Timestamp("2020-04-01")


def test_ambiguous_dates():
    table = column(["01/01/2020", "03/04/2020"])
    with pytest.raises(InputError, match='row 1.*3 April 2020 or 4 March 2020.*date_format="%d/%m/%Y"'):
        times(table, "v")
    assert times(table, "v", "%m/%d/%Y")[1] == pd.Timestamp("2020-03-04")
    with pytest.raises(InputError, match="does not match"):
        times(table, "v", "%Y")


@pytest.mark.parametrize("values", [["13/01/2020", "01/13/2020"], ["2020-01-01", "2020-02-30"], ["1", "x", "2"]])
def test_faulty_times(values):
    with pytest.raises(InputError, match="on row 1"):
        times(column(values), "v")


def test_other_times():
    assert times(column([1990, 1991]), "v").dtype == float
    assert times(column([datetime.date(2020, 4, 3)]), "v")[0] == pd.Timestamp("2020-04-03")
    assert times(pd.DataFrame({"date": [43924]}), "date")[0] == pd.Timestamp("2020-04-03")
    assert times(column(pd.period_range("2020-04", periods=1, freq="M")), "v")[0].month == 4


@pytest.mark.parametrize("step", ["1D", "1h"])
def test_summer_time_leaves_regular_times_regular(step):
    stamps = pd.date_range("2020-03-28", periods=50, freq=step, tz="Europe/Berlin")
    for values in (stamps, stamps.astype(str)):
        assert set(times(column(values), "v").diff().dropna()) == {pd.Timedelta(step)}


@pytest.mark.parametrize(
    "usual, odd",
    [
        ("farm", "Farm"),
        ("farm", "<b>farm</b>"),
        ("farm", "ｆarm"),
        ("St Ann", "St. Ann"),
        ("non-user", "non user"),
        ("1-4", "1 - 4"),
    ],
)
def test_labels_that_look_alike_warn(usual, odd):
    for values in ([usual, usual, odd], pd.Categorical([usual, usual, odd])):
        with pytest.warns(InputWarning, match=f"'{odd}' on row 2 and '{usual}'"):
            assert len(predictor(column(values), "v").cat.categories) == 2


@pytest.mark.filterwarnings("error")
def test_signs_keep_labels_apart():
    values = ["A+", "A-", "A", "<5", ">5", "5", "-5", ".5", "1.1", "11", "1-1", "1-11", "11-1", "+", "-"]
    assert list(labels(column(values), "v")) == values


def test_arrow_columns_read_like_the_usual_ones(tmp_path):
    usual = pd.DataFrame({
        "grade": pd.Categorical(["low", "high", "low"], ["low", "high"], ordered=True),
        "text": ["case", "control", None],
        "x": [1.5, np.nan, 2], "day": pd.to_datetime(["2020-01-01"] * 3), "id": pd.array([2**60 + 1, None, 3]),
    }, index=[7, 7, 2])  # fmt: skip
    usual.to_parquet(tmp_path / "t.parquet")
    arrow = pd.read_parquet(tmp_path / "t.parquet", dtype_backend="pyarrow")
    table = read_table(arrow)
    pd.testing.assert_frame_equal(table.drop(columns="id"), usual.drop(columns="id"), check_index_type=False)
    assert table["id"].iloc[0] == 2**60 + 1 and isinstance(arrow["grade"].dtype, pd.ArrowDtype)


def test_ids_with_rs_exponent():
    assert id_keys(["1e+05", "1.2e+07", 1e5, "1E5", "1e05"]) == ["100000", "12000000", "100000", "1E5", "1e05"]
