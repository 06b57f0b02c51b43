"""Tables that R and haven write, against the values that went in."""

import shutil
import subprocess
import time
import warnings

import numpy as np
import pandas as pd
import pytest
from support.notes import noted

from stancp.errors import InputError, InputWarning
from stancp.inputs.tables.columns import numbers, times
from stancp.inputs.tables.files import read_table
from stancp.inputs.tables.formulas import Formula
from stancp.inputs.tables.serial import decode_table, encode_table

pytestmark = pytest.mark.filterwarnings("error")

SCRIPT = r"""
d <- data.frame(y = c(3, 1, 4, 2, 9, 6), x = c(.5, NA, 2.25, 1.5, 7.5, 3.5), g = c("a", "b"), z = 11:16)
with_id <- cbind(id = 101:106, d)
rows <- list(plain = d, sorted = d[order(d$y), ],
  id = with_id, subset = with_id[-3, ],
  repeated = d[c(5, 2, 2, 1, 6), ], named = `rownames<-`(d, LETTERS[1:6]))
seps <- c(space = " ", tab = "\t", comma = ",", semicolon = ";", bar = "|")
for (r in names(rows)) for (gaps in c(0, 2, 6)) {
  t <- rows[[r]]; t$z[seq_len(min(gaps, nrow(t)))] <- NA
  write.csv(t, paste(r, gaps, "right"), row.names = FALSE)
  for (na in c("NA", "")) for (q in c(TRUE, FALSE)) {
    name <- function(...) paste(r, gaps, ..., q, nchar(na))
    write.csv(t, name("csv"), quote = q, na = na); write.csv2(t, name("csv2"), quote = q, na = na)
    for (s in names(seps)) {
      write.table(t, name(s), sep = seps[s], quote = q, na = na, dec = if (s == "semicolon") "," else ".")
      write.table(t, name(s, "blank"), sep = seps[s], quote = q, na = na, col.names = NA)
      write.table(t, name(s, "none"), sep = seps[s], quote = q, na = na, row.names = FALSE)
    }
  }
}
library(haven)
d <- data.frame(n = c(1L, NA, 3L, 4L), ok = c(TRUE, NA, FALSE, TRUE), id = c("01", "02", "03", "é"),
  f = factor(c("lo", "hi", NA, "lo"), c("lo", "hi")), day = as.Date("2020-03-01") + c(0, 1, 2, 31),
  at = as.POSIXct("2020-03-01 00:30", tz = "Europe/Berlin") + 86400 * 0:3)
write_xpt(d, "d.xpt")
d$cured <- labelled(c(0, 1, 1, 0), c(cured = 1, relapsed = 0))
d$status <- labelled(c(1, 2, 2, 1), c(case = 1, control = 2))
d$age <- labelled(c(30, 99, 40, 50), c(refused = 99))
d$month <- structure(c(722, 723, 724, 725), format.stata = "%tm"); write_dta(d, "d.dta"); d$month <- NULL
d$pay <- labelled_spss(c(10, -1, 97, 20), c(unsure = 97), na_values = -1, na_range = c(90, 99))
write_sav(d, "d.sav"); saveRDS(tibble::as_tibble(d), "d.rds", compress = "xz"); k <- 1; save(d, k, file = "d.rda")
e <- d; save(d, e, file = "two.rda")
e <- data.frame(x = 1:3, row.names = c("p", "q", "r")); e$s <- scale(e$x); e$shape <- list(1:2, 3, 4)
saveRDS(e, "e.rds")
e <- data.frame(down = 4:1, text = as.character(4:1), id = as.character(c(7L, NA, 8L, 9L)))
e$sex <- labelled(c("M", "F", "F", "M"), c(male = "M", female = "F"))
e$trend <- stats::filter(c(10, 20, 40, 30), c(.5, .5), sides = 1)
e$last <- structure(c(18262, Inf, 2932896, -200000), class = "Date")
e$date <- c(43924, 43925, 43926, 43927); attr(e$date, "maker") <- function(x) x
f <- function(x) x + 1; save(e, f, file = "odd.rda")
m <- glm(down ~ date, poisson, e); save(e, m, file = "glm.rda"); saveRDS(as.data.frame(e), "alone.rds")
Sys.setenv(TZ = "Europe/Berlin")
saveRDS(data.frame(month = as.POSIXct(sprintf("2020-%02d-01", 2:5)),
  hour = as.POSIXct("2020-03-29") + 3600 * 0:3), "local.rds")
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(haven)"]).returncode:
        pytest.skip("R with haven is not installed")
    folder = tmp_path_factory.mktemp("r")
    (folder / "run.R").write_text(SCRIPT, encoding="utf-8")
    subprocess.run(["Rscript", "-e", "source('run.R', encoding = 'UTF-8')"], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("rows", ["plain", "sorted", "repeated", "named", "id", "subset"])
@pytest.mark.parametrize("gaps", [0, 2, 6])
def test_row_names_never_shift_the_columns(folder, rows, gaps):
    right = pd.read_csv(folder / f"{rows} {gaps} right")[["y", "x", "z"]]
    paths = list(folder.glob(f"{rows} {gaps} * [02]"))
    assert len(paths) == 68
    for path in paths:
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                table = read_table(path)
            except InputError as error:  # decimal commas look the same
                assert rows in ("id", "subset") and "comma FALSE" in path.name and "row names" in str(error)
                continue
        assert all("row names" in str(warning.message) for warning in caught)
        assert not caught or gaps == 6 or rows in ("id", "subset"), path.name
        # Nothing in the file tells these from a separator at the end of each row.
        if not (caught and gaps == 6 and path.name.endswith("FALSE 0")):
            found = np.column_stack([numbers(table, name, allow_missing=True) for name in right])
            np.testing.assert_array_equal(found, right, err_msg=path.name)


@pytest.mark.parametrize("suffix", ["dta", "sav", "xpt", "rds", "rda"])
def test_values_and_dates(folder, suffix):
    table = decode_table(encode_table(read_table(folder / f"d.{suffix}")))
    np.testing.assert_array_equal(numbers(table, "n", True), [1, np.nan, 3, 4])
    np.testing.assert_array_equal(numbers(table, "ok", True), [1, np.nan, 0, 1])
    assert list(table["id"]) == ["01", "02", "03", "é"]
    assert times(table, "day")[3] == pd.Timestamp("2020-04-01")
    assert times(table, "at")[0] == pd.Timestamp("2020-03-01 00:30")
    with pytest.raises(InputError, match=f"row 2 of d.{suffix}"):
        numbers(table, "n")


@pytest.mark.parametrize("suffix", ["dta", "sav", "rds", "rda"])
def test_labels_and_missing_codes(folder, suffix):
    table = read_table(folder / f"d.{suffix}")
    assert list(table["f"].cat.categories) == ["lo", "hi"] and list(table["f"].cat.codes) == [0, 1, -1, 0]
    assert list(Formula("cured ~ 1").outcome(table, binary=True)) == [0, 1, 1, 0]
    with pytest.warns(InputWarning, match=r"the event \(1\) is 'case'"):
        assert list(Formula("status ~ 1").outcome(table, binary=True)) == [1, 0, 0, 1]
    with pytest.warns(InputWarning, match="99, labelled 'refused', on row 2"):
        assert list(numbers(table, "age")) == [30, 99, 40, 50]
    if suffix == "dta":
        assert times(table, "month")[1] == pd.Timestamp("2020-04-01")
    else:
        np.testing.assert_array_equal(numbers(table, "pay", True), [10, np.nan, np.nan, 20])


def test_other_r_objects(folder):
    with pytest.raises(InputError, match=r"several data frames \(d, e\)"):
        read_table(folder / "two.rda")
    with pytest.warns(InputWarning, match="Left out 'shape'"):
        table = read_table(folder / "e.rds")
    assert list(table.iloc[:, 0]) == ["p", "q", "r"] and list(table["s"]) == [-1, 0, 1]


@pytest.mark.parametrize("name", ["odd.rda", "alone.rds"])
def test_unusual_columns_keep_their_rows_and_values(folder, name):
    table = decode_table(encode_table(read_table(folder / name)))
    assert list(table["down"]) == [4, 3, 2, 1] and list(table["text"]) == list("4321")
    assert list(table["id"].isna()) == [False, True, False, False]
    assert list(table["sex"]) == ["male", "female", "female", "male"]
    np.testing.assert_array_equal(table["trend"], [np.nan, 15, 30, 35])
    assert list(table["last"].to_numpy("datetime64[D]").astype(str)) == [
        "2020-01-01",
        "NaT",
        "9999-12-31",
        "1422-06-03",
    ]
    assert list(times(table, "date")) == [43924, 43925, 43926, 43927]


def test_a_fitted_model_in_the_file_gets_a_remedy(folder):
    with pytest.raises(InputError, match="fitted model.*saveRDS"):
        read_table(folder / "glm.rda")


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="needs a local zone that can be set")
def test_times_with_no_zone_are_local(folder):
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TZ", "Europe/Berlin")
            time.tzset()
            table, notes = noted(read_table, folder / "local.rds")
    finally:
        time.tzset()
    table = decode_table(encode_table(table))
    assert list(times(table, "month")) == list(pd.date_range("2020-02-01", periods=4, freq="MS"))
    assert set(times(table, "hour").diff().dropna()) == {pd.Timedelta(hours=1)}  # across the start of summer time
    assert "names no time zone" in notes[0]
