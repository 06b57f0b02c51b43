"""Compares what an example prints with what its page shows. One seed's draws differ between processors.

Words, years and dates must be the same. Other numbers may differ by Monte Carlo error:

    an estimate in a sentence        15% of it, or 0.05
    an end of its interval           a third of the interval's width, since it may lie in a thin tail
    a Bayes factor                   a factor of 2; any two above 100 agree, and a mere bound is not compared
    an estimate in a table           a quarter of its sd, which is five Monte Carlo errors of a mean at an ESS of 400
    an end of its interval           one and a half sds
"""

import re

import pytest

NUMBER = re.compile(r"(?<![\w.\[])(?:\d{4}-\d\d-\d\d|-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)(?![\w\]])")
BOUND = re.compile(r"(?<=Bayes factor )above |(?<=of no effect )below ")
BAYES_FACTOR = re.compile(rf"Bayes factor (above )?({NUMBER.pattern})")
INTERVAL = re.compile(rf"interval ({NUMBER.pattern}) to ({NUMBER.pattern})")
RUN = re.compile(r"chains of [\d,]+|R-hat at most [\d.]+")
TIME = re.compile(r"(19|20)\d\d(-\d\d-\d\d)?")
OF_THE_RUN = {"ess_bulk", "ess_tail", "r_hat", "mcse", "mcse_mean", "unreliable"}


def wording(text):
    return NUMBER.sub("#", text).split()


def value_of(cell):
    return float(cell.replace(",", ""))


def assert_near(cell, shown, tolerance=None):
    if TIME.fullmatch(shown):
        assert cell == shown
    else:
        expected = value_of(shown)
        assert value_of(cell) == pytest.approx(expected, abs=tolerance or max(0.15 * abs(expected), 0.05))


def assert_same_sentences(now, shown):
    now, shown = (RUN.sub("", " ".join(text.split())) for text in (now, shown))
    assert wording(BOUND.sub("", now)) == wording(BOUND.sub("", shown))
    for (bound, own), (shown_bound, expected) in zip(*map(BAYES_FACTOR.findall, (now, shown)), strict=True):
        assert bound or shown_bound or 1 / 2 < min(value_of(own), 100) / min(value_of(expected), 100) < 2
    for own, (lower, upper) in zip(INTERVAL.findall(now), INTERVAL.findall(shown), strict=True):
        tolerance = None if TIME.fullmatch(lower) else (value_of(upper) - value_of(lower)) / 3
        assert_near(own[0], lower, tolerance)
        assert_near(own[1], upper, tolerance)
    now, shown = (INTERVAL.sub("", BAYES_FACTOR.sub("", text)) for text in (now, shown))
    for cell, expected in zip(NUMBER.findall(now), NUMBER.findall(shown), strict=True):
        assert_near(cell, expected)


def assert_same_table(now, shown):
    (header, *rows), (shown_header, *shown_rows) = now.splitlines(), shown.splitlines()
    columns = shown_header.split()
    assert header.split() == columns
    for row, shown_row in zip(rows, shown_rows, strict=True):
        assert wording(row) == wording(shown_row)
        cells, expected = (dict(zip(columns[::-1], NUMBER.findall(r)[::-1], strict=False)) for r in (row, shown_row))
        sd = value_of(expected.get("sd", "0"))
        for column in expected.keys() - OF_THE_RUN:
            assert_near(cells[column], expected[column], sd * (1.5 if column in ("lower", "upper") else 0.25))


def assert_same_output(now, shown):
    for own, expected in zip(now.split("\n\n"), shown.split("\n\n"), strict=True):
        if expected.startswith(" "):
            assert_same_table(own, expected)
        else:
            assert_same_sentences(own, expected)
