"""Labels, totals and footnotes around the data of a download."""

import pytest
from support.notes import noted

from stancp.inputs.tables.files import read_table

ROWS = [["0101", "12", "3400"], ["0103", "7", "2100"], ["0105", "30", "9000"], ["0107", "1", "800"]]
NAMES = ["code", "deaths", "people"]


def read(folder, lines, separator=","):
    path = folder / "t.txt"
    path.write_text("\n".join(line if isinstance(line, str) else separator.join(line) for line in lines) + "\n")
    return noted(read_table, path)


def is_whole(table):
    return table[NAMES].values.tolist() == [[code, int(deaths), int(people)] for code, deaths, people in ROWS]


@pytest.mark.parametrize("separator", ["\t", ","])
@pytest.mark.parametrize("notes", [1, 80])
@pytest.mark.parametrize("totals", [0, 1, 2])
def test_totals_in_a_column_of_notes_and_a_long_footer(tmp_path, separator, notes, totals):
    body, total = [["", *row] for row in ROWS], ['"Total"', "", "50", "15300"]
    body = [*body[:2], *[total] * (totals == 2), *body[2:], *[total] * (totals > 0)]
    footer = ['"---"', '"Dataset: deaths, 1999-2020"', *['"1. Some rows, though few, are hidden."'] * notes]
    table, said = read(tmp_path, [['"Notes"', *NAMES], *body, *footer], separator)
    assert is_whole(table) and ["Left out the totals" in note for note in said] == [True] * (totals > 0)


def test_a_total_above_the_data(tmp_path):
    table, said = read(tmp_path, [NAMES, ["Total", "50", "15300"], *ROWS])
    assert is_whole(table) and "totals on line 2" in said[0]


@pytest.mark.parametrize(
    "labels",
    [
        [["Geography", "Estimate!!Dead", "Estimate!!All"]],
        [["", "n", "persons"]],
        [["Area", "Dead", "All"], list("-nN")],
    ],
)
def test_rows_of_labels_under_the_header(tmp_path, labels):
    table, said = read(tmp_path, [NAMES, *labels, *ROWS])
    assert is_whole(table) and len(said) == len(labels) and "line 2 of t.txt, as a row of labels" in said[0]


@pytest.mark.parametrize(
    "first", [["A", "ND", "<LOD"], ["NA", "NA", ":"], ["NA", "lost", "lost"], ["A", "1.5*", "3 e"]]
)
def test_a_first_row_with_no_numbers_may_be_data(tmp_path, first):
    table, said = read(tmp_path, [NAMES, first, *ROWS])
    assert len(table) == 5 and not said


def test_a_level_called_total_is_data(tmp_path):
    table, said = read(tmp_path, [["kind", *NAMES], *([["Total", "Part"][i % 2], *row] for i, row in enumerate(ROWS))])
    assert is_whole(table) and not said
