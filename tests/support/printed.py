"""Compares what an example prints with what its page shows. One seed's draws differ between processors."""

import re

import pytest

NUMBER = re.compile(r"(?<![\w.\[])(?:\d{4}-\d\d-\d\d|-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)(?![\w\]])")
OF_THE_RUN = {"ess_bulk", "ess_tail", "r_hat", "mcse", "mcse_mean", "unreliable"}


def outline(text):
    """What does not depend on the draws at all: a fit's title, and its tables' columns."""
    lines = text.splitlines()
    return [line.split() for line in lines if line.startswith(" ") or re.fullmatch(r"\w+: .* rows\)", line)]


def wording(text):
    return NUMBER.sub("#", text).split()


def value_of(cell):
    """None for a date."""
    return None if re.match(r"\d{4}-", cell) else float(cell.replace(",", ""))


def assert_near(cell, shown, tolerance=None):
    """With no sd to go by, within a half of the value, or 0.1."""
    if (expected := value_of(shown)) is not None:
        assert value_of(cell) == pytest.approx(expected, abs=tolerance or max(abs(expected) / 2, 0.1))


def assert_same_sentences(now, shown):
    """The ends of intervals are left to the tables, and the length of the run is left out."""
    assert wording(now) == wording(shown)
    now, shown = (re.sub(r"interval\s+\S+\s+to\s+\S+|chains of .*", "", text) for text in (now, shown))
    for cell, expected in zip(NUMBER.findall(now), NUMBER.findall(shown), strict=True):
        assert_near(cell, expected)


def assert_same_table(now, shown):
    """Within a quarter of each row's sd, which is five Monte Carlo errors of a mean at an ESS of 400.

    An interval's end may lie in a thin tail, and gets one and a half sds. Rows may swap, as near ties do.
    """
    (header, *rows), (shown_header, *shown_rows) = now.splitlines(), shown.splitlines()
    columns = shown_header.split()
    assert header.split() == columns
    for row, shown_row in zip(sorted(rows, key=wording), sorted(shown_rows, key=wording), strict=True):
        assert wording(row) == wording(shown_row)
        cells, expected = (dict(zip(columns[::-1], NUMBER.findall(r)[::-1], strict=False)) for r in (row, shown_row))
        sd = value_of(expected.get("sd") or expected.get("se") or "0")
        for column in expected.keys() - OF_THE_RUN:
            assert_near(cells[column], expected[column], sd * (1.5 if column in ("lower", "upper") else 0.25))


def assert_same_output(now, shown):
    for own, expected in zip(now.split("\n\n"), shown.split("\n\n"), strict=True):
        if expected.startswith(" "):
            assert_same_table(own, expected)
        else:
            assert_same_sentences(own, expected)
