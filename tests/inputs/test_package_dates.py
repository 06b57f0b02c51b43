"""Dates in the files of SAS, SPSS and Stata, against counts made with Python's calendar."""

from datetime import date, time

import pandas as pd
import pytest

from stancp.inputs.tables.columns import times
from stancp.inputs.tables.files import read_table

pyreadstat = pytest.importorskip("pyreadstat")
pytestmark = pytest.mark.filterwarnings("error")

DAYS = [date(1959, 10, 1), date(2020, 4, 1), date(9999, 10, 1)]
FROM_1960 = [(day - date(1960, 1, 1)).days for day in DAYS]
FROM_1582 = [86_400 * (day - date(1582, 10, 14)).days for day in DAYS]
WRITERS = {"xpt": "write_xport", "sav": "write_sav", "dta": "write_dta"}


def written(folder, suffix, values, style, **options):
    path, table = folder / f"t.{suffix}", pd.DataFrame({"date": values}, dtype=float)
    getattr(pyreadstat, WRITERS[suffix])(table, str(path), variable_format={"date": style}, **options)
    return read_table(path)


@pytest.mark.parametrize(
    "suffix, styles, counts",
    [
        ("xpt", "DATE9. MONYY7. YYMMN6. YYQ6. WORDDATE18. NLDATE20. EURDFDD10. E8601DA10. YYMMDDD10.", FROM_1960),
        ("xpt", "DATETIME20.3 DTMONYY7. NLDATM30. E8601DN10.", [86_400 * days for days in FROM_1960]),
        ("sav", "DATE11 MOYR8 QYR8 WKYR10 EDATE10 DATETIME20", FROM_1582),
        ("dta", "%td %tdnn/dd/CCYY %d", FROM_1960),
        ("dta", "%tc", [86_400_000 * days for days in FROM_1960]),
        ("dta", "%tm %tmMon_CCYY", [12 * (day.year - 1960) + day.month - 1 for day in DAYS]),
        ("dta", "%tq", [4 * (day.year - 1960) + day.month // 3 for day in DAYS]),
    ],
)
def test_formats_of_dates(tmp_path, suffix, styles, counts):
    for style in styles.split():
        column = written(tmp_path, suffix, [*counts, None], style)["date"]
        assert column.to_numpy("datetime64[D]").tolist() == [*DAYS, None], style


def test_stata_weeks_start_again_each_year(tmp_path):
    found = times(written(tmp_path, "dta", [3171, 3172, 3173], "%tw"), "date")
    assert list(found.dt.date) == [date(2020, 12, 23), date(2021, 1, 1), date(2021, 1, 8)]


def test_labelled_months_are_still_dates(tmp_path):
    labels = {"date": {723: "lockdown", 9999: "not known"}}
    column = written(tmp_path, "dta", [722, 723, 9999], "%tm", variable_value_labels=labels)["date"]
    assert column.to_numpy("datetime64[D]").tolist() == [date(2020, 3, 1), date(2020, 4, 1), None]


@pytest.mark.parametrize("suffix, style", [("xpt", "BEST12."), ("sav", "F8.0"), ("dta", "%9.0g")])
def test_plain_numbers_are_never_a_spreadsheets_days(tmp_path, suffix, style):
    assert list(times(written(tmp_path, suffix, [22006, 22036], style), "date")) == [22006, 22036]


def test_times_of_day_and_months_of_the_year_are_not_dates(tmp_path):
    assert list(written(tmp_path, "xpt", [3600, 45_000], "TIME8.")["date"]) == [time(1), time(12, 30)]
    assert list(written(tmp_path, "sav", [1, 12], "MONTH3")["date"]) == [1, 12]
