"""What reports, figures and the command line say of a background, a fading effect and a fixed radius."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from support.designs import design, fitted_design

import stancp
from stancp.cli import main
from stancp.report.about import about


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("any", ["two shapes", "village (3 levels)", "other spatial correlation in the outcome was ignored"]),
        ("fading", ["halved at the radius", "approximated at 6 knots"]),
        ("matched", ["10 matched sets (set)", "conditional likelihood", "fixed at 0.35 units"]),
        ("fixed", ["up to a radius", "Spatial correlation in the outcome was ignored"]),
        ("buffers_field", ["village (3 levels)", "spherical correlation"]),
        ("directional_matched", ["conditional likelihood", "was ignored"]),
    ],
)
def test_the_methods_describe_the_study(name, words):
    model = design(name)
    description = about(type("Unfitted", (), {"model": model}), True)
    assert [word for word in words if word not in description.words()] == []
    assert set(model.params) - {"beta", "noise_var"} <= set(description.meanings)


@pytest.mark.long
def test_a_fading_effect_is_never_said_to_reach(tmp_path):
    fit = fitted_design("fading")
    text = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    text = html.unescape(re.sub(r'base64,[^"]*', "", text))
    titles = [ax.get_title() for ax in fit.plot().axes]
    assert "at least half the effect" in text and not re.search("(?<!R-hat )reach", " ".join([text, *titles]))


@pytest.mark.long
def test_groups_are_named_only_with_the_locations(tmp_path):
    fit = fitted_design("any")
    private = fit.report(tmp_path / "report.html", locations=False).read_text(encoding="utf-8")
    assert "median effects" in private and "Ashby" not in private
    shapes, spread, levels = about(fit, True).tables().values()
    assert shapes.probability.to_list() == pytest.approx([fit.sharp_edge, 1 - fit.sharp_edge], abs=1e-3)
    medians = dict(zip(fit.groups().level, np.median(fit.posterior["group_effect"], axis=0), strict=True))
    assert levels.loc["village", "median"].to_dict() == pytest.approx(medians)
    assert spread.loc["village", "highest"] == pytest.approx(max(medians.values()))


def test_the_command_line_gives_the_reach(tmp_path, capsys):
    fit = fitted_design("any")
    assert main(["summary", str(fit.save(tmp_path)), "--reach", "0.5", "1e-6"]) == 0
    printed = capsys.readouterr()
    header, *rows = (line.split() for line in printed.out.splitlines()[-3:])
    shown = pd.DataFrame(rows, columns=header)["median"].astype(float)
    with pytest.warns(stancp.FitWarning, match="beyond the data"):
        assert shown.to_list() == pytest.approx(fit.reach([0.5, 1e-6])["median"].to_list(), rel=0.01)
    assert "beyond the data" in printed.err


def test_a_fit_with_no_coefficients_loads(tmp_path, capsys):
    fit = fitted_design("directional_matched")
    pd.testing.assert_frame_equal(stancp.load(fit.save(tmp_path)).fitted(), fit.fitted())
    assert main(["summary", str(tmp_path), "--reach", "1"]) == 2 and "Spillover" in capsys.readouterr().err


def test_predicted_sets_keep_their_one_case(monkeypatch):
    fit = fitted_design("matched")
    monkeypatch.setattr("stancp.core.terms.strata.chunks", lambda rows, _: [slice(i, i + 7) for i in range(0, rows, 7)])
    draws = {name: np.repeat(values[:1], 2000, axis=0) for name, values in fit.posterior.items()} | {
        "effect": np.ones(2000)
    }
    cases = np.hstack([part.observed for part in fit.model.outcomes(draws, None, fit.rng())]).reshape(2000, 10, 4)
    odds = np.exp(fit.model.distance <= 0.35, dtype=float).reshape(10, 4)
    assert np.all(cases.sum(axis=2) == 1)
    assert cases.mean(axis=0) == pytest.approx(odds / odds.sum(axis=1, keepdims=True), abs=4 * 0.5 / np.sqrt(2000))
