"""Times that are written as digits."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import stancp
from stancp.inputs import edition

pytestmark = pytest.mark.filterwarnings("error::stancp.InputWarning")

MONDAYS = pd.date_range("2020-11-02", periods=14, freq="7D")  # ISO gives 2020 a week 53
HOURS = pd.date_range("2020-08-31 18:00", periods=14, freq="h")
DAYS = pd.date_range("2020-12-25", periods=14)
QUARTERS = pd.date_range("2019-01-01", periods=14, freq="QS")
MONTHS = pd.date_range("2019-10-01", periods=14, freq="MS")
CDC_2025 = [202550, 202551, 202552, 202553, 202601, 202602]


def build(times, name="t", **options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame([(x, x**2, time) for time in times for x in range(3)], columns=["x", "y", name])
    return stancp.SpaceTime("v ~ 1", data.assign(v=rng.normal(size=len(data))), coords=("x", "y"), time=name, **options)


def digits(times, spelling):
    return times.strftime(spelling).astype("int64")


SPELLINGS = {
    "yyyyww": (digits(MONDAYS, "%G%V"), MONDAYS),
    "yyyyw": ([int(f"{day:%G}{day.week}") for day in MONDAYS], MONDAYS),
    "yyyy-ww": (MONDAYS.strftime("%G-%V"), MONDAYS),
    "yyyy.ww": (MONDAYS.strftime("%G.%V").astype(float), MONDAYS),
    "yyyy week ww": (MONDAYS.strftime("%G week %V"), MONDAYS),
    "cdc": (CDC_2025, pd.date_range("2025-12-07", periods=6, freq="7D")),
    "cdc with W": ([f"{w // 100}-W{w % 100:02}" for w in CDC_2025], pd.date_range("2025-12-07", periods=6, freq="7D")),
    "yyyymmddhh": (digits(HOURS, "%Y%m%d%H"), HOURS),
    "yyyymmddhhmm": (digits(HOURS, "%Y%m%d%H%M"), HOURS),
    "yyyymmddhhmmss": (digits(HOURS, "%Y%m%d%H%M%S").astype(float), HOURS),
    "yyyymmddThh": (HOURS.strftime("%Y%m%dT%H"), HOURS),
    "hours 1 to 24": (digits(HOURS - pd.Timedelta(hours=1), "%Y%m%d%H") + 1, HOURS),
    "24:00": ([f"{t:%d/%m/%Y} {t.hour + 1}:00" for t in HOURS - pd.Timedelta(hours=1)], HOURS),
    "yyyyddd": (digits(DAYS, "%Y%j"), DAYS),
    "yyyyq": (QUARTERS.year * 10 + QUARTERS.quarter, QUARTERS),
    "yyyy.q": (QUARTERS.year + QUARTERS.quarter / 10, QUARTERS),
    "yyyymm": (digits(MONTHS, "%Y%m"), MONTHS),
    "yyyy.mm": (MONTHS.strftime("%Y.%m").astype(float), MONTHS),
    "mmyyyy": (MONTHS.strftime("%m%Y"), MONTHS),
    "myyyy": (digits(MONTHS, "%m%Y"), MONTHS),
    "mm.yyyy": (MONTHS.strftime("%m.%Y"), MONTHS),
    "m.yyyy": (MONTHS.strftime("%m.%Y").astype(float), MONTHS),
    "wyyyy": (digits(MONDAYS, "%V%G"), MONDAYS),
    "ww/yyyy": (MONDAYS.strftime("%V/%G"), MONDAYS),
    "qyyyy": (QUARTERS.quarter * 10_000 + QUARTERS.year, QUARTERS),
    "mm/dd/yyyy": (pd.date_range("2020-02-24", periods=9).strftime("%m/%d/%Y"), pd.date_range("2020-02-24", periods=9)),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_periods_are_read_and_later_ones_alike(spelling):
    written, true = (list(times) for times in SPELLINGS[spelling])
    panel = build(written).panel
    assert list(pd.DatetimeIndex(panel.labels)) == true
    for one, stamp, number in zip(written, true, panel.times, strict=True):  # alone, each could be something else
        assert panel.to_numbers(one) == panel.to_numbers(stamp) == panel.times_of(pd.DataFrame({"t": [one]})) == number


@pytest.mark.parametrize("spelling", ["{0}/{2:02}", "{0}-{2:02}", "{0}–{2:02}", "FY{0}/{2:02}", "{0}/{1}", "FY {0}"])
def test_financial_years(spelling):
    written = [spelling.format(year, year + 1, (year + 1) % 100) for year in range(2004, 2013)]
    model = build(written[:-1], change_weights={written[2]: 1, 2011: 3})
    assert list(model.panel.times) == list(range(2004, 2012))
    assert list(model.change_weights) == [0, 0, 0.25, 0, 0, 0, 0, 0.75]
    assert model.panel.to_numbers(written[-1]) == 2012


def test_a_name_tells_weeks_from_months():
    first = range(202201, 202213)
    assert set(np.diff(build(first, "epiweek").panel.times)) == {7}
    assert set(np.diff(build(first, "month").panel.times)) == {28, 30, 31}
    (note,) = build(first).notes
    assert set(np.diff(build(first, date_format=re.search('"(.*)"', note)[1]).panel.times)) == {7}


def test_the_numbering_of_weeks_is_the_one_that_skips_none():
    for weeks in ([201551, 201552, 201601, 201602], [201451, 201452, 201501, 201502]):  # CDC's, and then ISO's
        assert set(np.diff(build(weeks, "week").panel.times)) == {7}


@pytest.mark.parametrize(
    "times",
    [
        range(1990, 2010),
        range(200001, 200161),
        range(19001, 19400, 7),
        2019 + np.arange(30) / 12,
        2019 + np.arange(30) / 4,
        2019 + np.arange(30) / 10,
        range(1_900_000_000, 1_900_100_000, 3600),
        range(202220, 202240),
        range(41950, 42050),
        range(42000, 42040),
        range(0, 400, 10),
        np.arange(12) + 0.2,
        [0, 1, 2, 3, 7, 14, 28, 56, 112],
        [1901, 1911, 1921, 1931, 1951, 1961],
        [2019.1, 2019.2, 2019.4, 2020.3, 2021.2, 2022.4],
    ],
)
def test_plain_numbers_stay(times):
    model = build(times)
    assert list(model.panel.times) == list(times) and not model.notes


def test_weeks_of_one_year_stay_numbers_and_do_not_run_into_the_next():
    panel = build(range(202230, 202250), "week").panel
    assert panel.to_numbers(202252) == 202252
    with pytest.raises(stancp.InputError, match='date_format="iso_week"'):
        panel.to_numbers(202301)
    assert build(range(202230, 202250), "week", date_format="iso_week").panel.to_numbers(202301) == 23 * 7


@pytest.mark.parametrize(
    ("spelling", "times"),
    [
        ("%G%V", MONDAYS[:3].append(MONDAYS[:3] + pd.Timedelta(weeks=53))),
        ("%y%m%d", pd.date_range("2021-03-25", periods=14)),
        ("%d%m%Y", pd.date_range("2021-03-25", periods=14)),
        ("%y%m", MONTHS),
        ("%m%y", MONTHS),
        ("%d%m%y", pd.date_range("2019-12-25", periods=14)),
        ("%y%j", DAYS),
        ("%H%M", pd.date_range("1900-01-01 08:00", periods=3, freq="30min")),
        ("%H%M", pd.date_range("1900-01-01", periods=14, freq="15min")),
        ("%y%V", pd.date_range("2021-11-01", periods=14, freq="7D").drop(["2022-01-03"])),
    ],
)
def test_unclear_digits_are_warned_of_with_a_format_that_works(spelling, times):
    with pytest.warns(stancp.InputWarning, match="plain numbers") as heard:
        build(digits(times, spelling))
    first, *_, last = re.findall('date_format="(.*?)"', str(heard[0].message))
    assert list(pd.DatetimeIndex(build(digits(times, spelling), date_format=first).panel.labels)) == list(times)
    assert list(build(digits(times, spelling), date_format=last).panel.times) == sorted(digits(times, spelling))


@pytest.mark.parametrize("date_format", ["%Y-%W", "%Y-%U", "%Y-%V", "%G-%V", "iso_week", "cdc_week"])
def test_a_format_of_weeks_needs_no_weekday(date_format):
    weeks = [f"2022-{week:02}" for week in range(1, 21)]
    assert set(np.diff(build(weeks, date_format=date_format).panel.times)) == {7}


@pytest.mark.parametrize(
    "spelling",
    ["%d/%m/%Y", "%d/%m/%y %H:%M", "%a %d/%m/%Y", "%d/%m/%YT%H:%M:%S.%f", "%d/%m/%Y, %I:%M%p", "%d/%m/%Y %H:%M UTC"],
)
def test_the_formats_that_are_offered_for_ambiguous_dates_work(spelling):
    days = pd.date_range("2020-04-01", periods=5)
    with pytest.raises(stancp.InputError, match="settles") as refusal:
        build(days.strftime(spelling))
    day_first, month_first = re.findall('date_format="(.*?)"', str(refusal.value))
    assert list(pd.DatetimeIndex(build(days.strftime(spelling), date_format=day_first).panel.labels)) == list(days)
    assert list(build(days.strftime(spelling), date_format=month_first).panel.times) == [0, 31, 60, 91, 121]


def test_a_format_takes_midnight_as_24_00():
    hours = ["24.01.2024 23:00", "24.01.2024 24:00", "25.01.2024 01:00"]
    np.testing.assert_allclose(build(hours, date_format="%d.%m.%Y %H:%M").panel.times * 24, [0, 1, 2])


@pytest.mark.parametrize(
    ("times", "date_format", "message"),
    [
        ([*range(202140, 202153), 202160, 202201], None, "'202160' on row 39.*weeks"),
        (CDC_2025, "iso_week", "'202553' on row 9.*cdc_week"),
        (CDC_2025, "%Y%W", "'202553' on row 9.*cdc_week"),
        ([f"2022-{week}" for week in range(10, 20)], None, 'date_format="iso_week"'),
        ([20200130, 20200131, 20200132, 20200201, 20200202], None, "'20200132' on row 6"),
        (["53/2021", "01/2022", "02/2022"], "%V/%G", "'53/2021' on row 0.*no week"),
        (CDC_2025, "weeks", "iso_week"),
    ],
)
def test_faulty_periods(times, date_format, message):
    with pytest.raises(stancp.InputError, match=message):
        build(times, date_format=date_format)


def test_a_winters_weeks_without_their_years():
    with pytest.warns(stancp.InputWarning, match="New Year"):
        build([49, 50, 51, 52, 1, 2, 3], "week")
    assert not build(range(1, 53), "week").notes


def test_financial_years_in_four_digits():
    for date_format in (None, "financial_year"):
        panel = build([9798, 9899, 9900, 1, 102], date_format=date_format).panel
        assert list(panel.times) == [1997, 1998, 1999, 2000, 2001] and panel.to_numbers(203) == 2002


def test_unclear_periods_with_the_year_last():
    written = [32019, 72019, 22020, 92020]
    with pytest.warns(stancp.InputWarning, match='date_format="month"'):
        build(written)
    assert list(build(written, date_format="month").panel.times) == [0, 122, 337, 550]
    with pytest.raises(stancp.InputError, match='date_format="month"'):
        build(range(12021, 132021, 10_000)).panel.to_numbers(12022)


@pytest.mark.parametrize(
    ("times", "date_format"),
    [
        ([10, 11, 12, 1, 2, 3], None),
        ([*range(7, 13), *range(1, 7)], None),
        ([21, 22, 23, 0, 1], None),
        ([1229, 1230, 1231, 101, 102], None),
        ([2230, 2300, 2330, 0, 30], "%H%M"),
        (["30/12", "31/12", "01/01", "02/01", "03/01"], "%d/%m"),
    ],
)
def test_times_that_start_again(times, date_format):
    with pytest.warns(stancp.InputWarning, match="starts again"):
        data = build(times, date_format=date_format).data
    with pytest.warns(stancp.InputWarning, match="starts again"):
        by_site = data.sort_values("x", kind="stable")
        stancp.SpaceTime("v ~ 1", by_site, coords=("x", "y"), time="t", date_format=date_format)


def test_other_orders_of_the_rows_are_ordinary():
    data = build(range(1, 13)).data
    opens_late = data[(data.x > 0) | (data.t > 6)].sort_values(["x", "t"])
    for table in (
        opens_late,
        data[::-1],
        data.sample(frac=1, random_state=0),
        data.sort_values("t", key=np.vectorize(str)),
    ):
        assert not stancp.SpaceTime("v ~ 1", table, coords=("x", "y"), time="t").notes
    assert not build([2015, 2016, 2017, 2012, 2013, 2014]).notes


def test_a_season_counted_in_weeks_is_warned_of():
    with pytest.warns(stancp.InputWarning, match="season=52 is in days"):
        build(digits(MONDAYS, "%G%V"), season=52)


def test_an_earlier_edition_keeps_its_reading():
    with edition.reading_as(2):
        numbers, months = build(CDC_2025, "epiweek"), build(range(202201, 202213), "epiweek")
        assert list(build([112019, 122019, 12020], "month").panel.times) == [12020, 112019, 122019]
        assert list(build([9899, 9900, 1]).panel.times) == [1, 9899, 9900]
        weekless = build(["2020-10", "2021-10", "2022-10"], date_format="%Y-%W")
    assert list(numbers.panel.times) == CDC_2025 and numbers.panel.to_numbers(202603) == 202603
    assert months.panel.to_numbers(202302) == 365 + 31
    assert weekless.panel.to_numbers("2023-10") == 366 + 2 * 365


@pytest.mark.parametrize(
    ("name", "times", "first"),
    [
        ("date", 44197 + 7 * np.arange(6), np.datetime64("2021-01-01", "us")),  # a spreadsheet's days
        ("week", digits(MONDAYS, "%G%V"), np.datetime64("2020-11-02", "us")),
        ("year", [2001.0, 2002, 2003, 2004, 2005, 9999], np.int64(2001)),
        ("t", [0.5, 1, 2], np.float64(0.5)),
    ],
)
def test_spillover_reads_times_as_spacetime_does(name, times, first):
    with warnings.catch_warnings(action="ignore", category=stancp.InputWarning):
        whole = build(times, name)
        near = stancp.Spillover("v ~ 1", whole.data, distance="x", time=name, family="gaussian", spatial=False)
    np.testing.assert_array_equal(near.timing.times, whole.panel.times)
    for labels in (near.timing.labels.to_numpy(), whole.panel.labels):
        assert labels[0] == first and labels.dtype == first.dtype
    assert set(whole.notes) <= set(near.notes)
