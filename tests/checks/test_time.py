"""What a user sees of a fit with after= or time=: its checks, words, figures, report and export."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from support.designs import AROUND, changing, design, panel
from support.fits import failed, remedied, short_fit

import stancp
from stancp.cli import main


def over_time(data, formula="out ~ 1", **own):
    return fitted(stancp.Spillover(formula, data, **AROUND | {"family": "gaussian", "time": "t"} | own))


def fitted(model):
    return short_fit(model, chains=1, draws=100, cores=1, method="nuts", max_treedepth=4)


@pytest.fixture(scope="module")
def start():
    return over_time(changing(), time="week")


@pytest.fixture(scope="module")
def known():
    return over_time(changing(), time=None, after="later")


def test_a_real_start_passes_and_is_worded_as_a_change(start):
    assert list(start.checks().index[:2]) == ["shared change", "drift"] and not failed(start)
    assert "evidence of a change near the source" in start.verdict() and "start is 2022-01-03" in start.verdict()
    assert "about the change alone" in start.verdict() and "already differed" in start.answer()


def test_after_says_that_a_drift_cannot_be_checked(known):
    assert not {"shared change", "drift"} & set(known.checks().index) and not failed(known)
    assert [note for note in known.diagnostics()["notes"] if "drift" in note and "rows from before" in note]


def test_the_stand_in_refits_the_lasting_difference(known):
    data = known.model.data
    columns = np.c_[np.ones(len(data)), data.later, data.near]
    expected = columns @ np.linalg.lstsq(columns, data.out, rcond=None)[0]
    np.testing.assert_allclose(known.working.without_effect.eta, expected, atol=0.01)


def test_the_figures_show_the_means_near_and_far(start, known):
    for fit, period in ((start, "t"), (known, "later")):
        means = fit.model.data.groupby(["near", period]).out.mean()
        lines = {line.get_label(): line.get_ydata() for line in fit.plot("time").axes[0].lines}
        np.testing.assert_allclose([lines["far, observed"], lines["near, observed"]], means.unstack())
    before, after = (ax.lines[1].get_ydata()[0] for ax in known.plot("data").axes)
    assert (before, after) == pytest.approx((1, 3), abs=0.5)


def test_a_fit_with_no_time_has_no_such_figure(simple):
    fit = short_fit(simple)
    assert "time" not in fit.figures and not [note for note in fit.diagnostics()["notes"] if "drift" in note]
    with pytest.raises(stancp.InputError, match="after="):
        fit.plot("time")


def test_the_command_prints_the_starts(start, known, tmp_path, capsys):
    assert main(["summary", str(start.save(tmp_path / "start")), "--onsets"]) == 0
    assert re.search(r"\n2022-01-03 +1\.0", capsys.readouterr().out)
    assert main(["summary", str(known.save(tmp_path / "known")), "--onsets"]) != 0


def test_an_export_names_the_times(start, tmp_path):
    folder = start.model.export(tmp_path)
    when = np.array(json.loads((folder / "data.json").read_text())["when"])
    assert list(pd.read_csv(folder / "times.csv").label[when - 1]) == list(start.model.data.week.astype(str))


@pytest.mark.long
def test_the_reports(start, tmp_path):
    text = html.unescape(start.report(tmp_path / "start.html", locations=False).read_text(encoding="utf-8"))
    assert all(words in text for words in ("from an unknown start", "The starts, from the", "Near and far over time"))
    assert min(map(int, re.findall(r"near, rows: (\d+)", text))) >= 5 and "Near the source" not in text
    text = fitted(design("buffers_after")).report(tmp_path / "after.html").read_text(encoding="utf-8")
    assert "difference in differences" in text and "Near and far, before and after" in text


@pytest.mark.long
@pytest.mark.parametrize(
    "check, mean, own, words",
    [
        ("shared change", lambda data: 2.0 * data.later, {}, "Refit with formula='out ~ 1 + factor(t)'"),
        ("shared change", lambda data: 0.3 * data.t, {}, "a trend, formula='out ~ 1 + t'"),
        ("shared change", lambda data: 0.3 * data.t, {"time": "week"}, "Refit with formula='out ~ 1 + factor(week)'"),
        ("drift", lambda data: 0.4 * data.t * data.near, {}, "near_drift"),
    ],
)
def test_a_false_start_fails_and_its_remedy_removes_it(check, mean, own, words):
    fit = over_time(panel(mean), **own)
    assert fit.support.found and failed(fit)[0] == check and words in fit.verdict()
    again = fitted(remedied(fit, check))
    assert not again.support.found and check not in failed(again)


@pytest.mark.long
@pytest.mark.parametrize("timing", ["onset", "episode"])
def test_a_change_that_fades_gets_a_remedy_that_can_be_fitted(timing):
    fit = over_time(panel(lambda data: 12 * np.exp(-data.d / 0.2) * data.later), time="week", timing=timing)
    assert {"onset": "start is 2022-01-03 (", "episode": "from 2022-01-03 to 2022-01-31 ("}[timing] in fit.verdict()
    again = fitted(remedied(fit, "sharp edge"))
    assert again.sharp_edge < 0.5 and list(again.model.timing.is_after) == list(fit.model.data.later)
