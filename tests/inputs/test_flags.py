"""Measurements with flags, limits and hemispheres, and the honest categories that look a little like them."""

import pandas as pd
import pytest
from support.notes import noted

from stancp.errors import InputError
from stancp.inputs import edition
from stancp.inputs.tables.columns import complete_rows, numbers, predictor
from stancp.inputs.tables.formulas import Formula

pytestmark = pytest.mark.filterwarnings("error")

VALUES = [0.7, 1.25, 3.4, 12.5, 2.2, 8.1, 9.9, 74.36]
LIMITS = [
    "ND",
    "n.d.",
    "<LOD",
    "< LOQ",
    "BDL",
    "not detected",
    "Non-detect",
    "trace",
    "<0.5",
    "ND (<0.5)",
    "Suppressed",
]
FLAGS = [
    ("{}*", "{}**"),
    ("{} (e)", "{} (p)"),
    ("{} p", "{}e"),
    ("{}J", "{} U"),
    ("{} ± 0.2", "{} ± 1"),
    ("~{}", "{}†"),
]
FLAGS += [("{} kg", "{} lb"), ("{} W", "{} E"), ("W{:.2f}", "E{:.2f}"), ("{} (0.3)", "{} (1.1)"), ("{}°W", "{}°E")]
ANGLES = ["74°{}'36\"W", "74° {}′ 36.5″ W", "W 74 {} 36", "74:{}:36W", "-74°{}'", "74d{}m36s", "74-{}-36N", "74°{}.5'S"]
MEASUREMENTS = [
    *([limit] * 20 + ["0.7", "3"] for limit in LIMITS),
    *([pair[i % 2].format(value) for i, value in enumerate(VALUES)] for pair in FLAGS),
    *([style.format(minutes) for minutes in range(10, 18)] for style in ANGLES),
    ["ND"] * 20 + ["3", "40", ">100", "lost", "7"],
    ["neg"] * 20 + ["0.7", "1.2", "3.4"],
    [f"{count} {'ep'[count % 2]}" for count in range(100, 110)],
]
CATEGORIES = [
    ["1a", "1b", "2a", "2b", "3a", "3b", "4a", "5a", "6a", "7a", "8b"],
    ["<18", "18-24", "25-34", "35-44", "45-54", "55-64", "65-74", "75+"],
    ["0", "1-4", "5-9", "10-14", "15-19", "20+", "20+"],
    ["0", "1", "2+", "2+", "2+"],
    ["<2.5", "2.5-5.0", "5.0-7.5", "7.5-9.9", ">=10"],
    ["<5", ">=5"],
    ["control"] * 9 + ["0.5", "1.5", "2.5"] * 2,
    ["(0.5, 1.5]", "(1.5, 2.5]", "(2.5, 3.5]", "(3.5, 4.5]"],
    ["ND", "SD", "MN", "TR"],
    ["detected", "not detected"],
    ["1 None", "2 Some", "3 More", "4 Most", "5 All", "6 Own", "7 NK"],
    ["1.1 Crops", "1.2 Livestock", "2.1 Mining"],
    ["E11.9", "E10.1", "N18.3", "S72.0", "W19.0"],
    ["placebo", "0.5 mg", "1.0 mg", "2.5 mg"],
    ["1st", "2nd", "3rd", "4th", "5th", "6th", "7th", "8th"],
    *([style.format(i) for i in range(1, 13)] for style in ("P10{}", "W{}", "Site {}", "20{:02} Q1", "{}-07", "{}:30")),
    [f"{year} {season}" for year in range(2010, 2020) for season in ("spring", "fall")],
]


def table(values):
    return pd.DataFrame({"v": values})


@pytest.mark.parametrize("values", MEASUREMENTS, ids=lambda values: values[0])
def test_measurements_never_become_categories_in_silence(values):
    try:
        (said,) = noted(predictor, table(values), "v")[1]
    except InputError as error:
        said = str(error)
    assert f"{values[0]!r} on row 0" in said and "not a number" in said and "C(v)" in said
    assert len(predictor(table(values), "v", categorical=True).cat.categories) == len(set(values))


@pytest.mark.parametrize("values", CATEGORIES, ids=lambda values: values[0])
def test_honest_categories_are_quiet(values):
    assert set(predictor(table(values), "v").cat.categories) == set(values)


def test_chosen_categories_and_earlier_editions_are_quiet():
    data = table(["ND"] * 5 + ["0.7", "1.2"])
    assert Formula("~ factor(v)", "effect_formula").design(data).shape == (7, 3)
    assert Formula("~ I(v != 'ND')", "effect_formula").design(data)[:, 1].sum() == 2
    with edition.reading_as(2):
        assert Formula("~ v", "effect_formula").design(data).shape == (7, 3)


@pytest.mark.parametrize(
    "text, remedy",
    [
        *((text, "here -74.36") for text in ("74.36W", "74,36 S", "W74.36", "74°21'36\"W", "-74°21.6'", "74.36° west")),
        ("40 30 00 N", "here 40.5"),
        ("<0.5", "dropping them would bias"),
        ("0.4km", "same unit"),
        ("(7.5)", "negative, write -7.5"),
        ("metres", "second header"),
    ],
)
def test_the_remedy_suits_the_cell(text, remedy):
    with pytest.raises(InputError, match=remedy):
        numbers(table([text, "1", "2"]), "v")


@pytest.mark.parametrize("sign", [":", ": c", "(X)", "(NA)", "[x]"])
def test_official_signs_for_not_available(sign):
    data = table([sign, sign, sign, "1.5", "2"])
    assert list(numbers(complete_rows(data, ["v"], dropna=True)[0], "v")) == [1.5, 2]
    assert len(complete_rows(table([sign, "a", "b"]), ["v"], dropna=False)[0]) == 3
    with edition.reading_as(2):
        assert len(complete_rows(data, ["v"], dropna=False)[0]) == 5
