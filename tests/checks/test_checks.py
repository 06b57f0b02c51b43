"""Each check fails on the data that it is for, and its remedy, copied from its text, mends that."""

import html
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support.data import XY, lattice, scatter, sources
from support.fits import failed, quiet_fit, remedied, short_fit

import stancp
from stancp.batch import Fits
from stancp.checks.patches import patches
from stancp.checks.working import Refit
from stancp.cli import main

SAVED = Path(__file__).parents[1] / "saved/format-1"
ROWS = scatter(rows=300).drop(columns=["out", "place"])
NOISE = np.random.default_rng(1).normal(size=len(ROWS))


def around(out, formula="out ~ 1", data=ROWS, **own):
    own = XY | {"source": (0.5, 0.5), "spatial": False, "family": "gaussian"} | own
    return short_fit(stancp.Spillover(formula, data.assign(out=out), **own))


@pytest.fixture(scope="module")
def step():
    return around(NOISE + 1.5 * (ROWS.d < 0.3) + ROWS.x1, "out ~ x1")


@pytest.fixture(scope="module")
def two_bad_rows():
    return around(NOISE + 8 * (ROWS.d.rank() <= 2))


def test_data_that_follow_the_model_pass(step):
    table = step.checks()
    assert list(table.index) == ["sharp edge", "clustering", "few rows", "family", "rows outside"]
    assert table["passed"].dtype == bool and table["passed"].all() and (table["remedy"] == "").all()
    assert step.verdict().startswith("There is strong evidence") and "The model passed its checks" in str(step)


def test_the_stand_in_agrees_with_least_squares(step):
    design = np.c_[step.model.X, step.working.effect]
    residual, column = (v - design @ np.linalg.lstsq(design, v, rcond=None)[0] for v in (step.model.y, ROWS.x.values))
    z = residual @ column / np.sqrt(column @ column * step.posterior["noise_var"].mean())
    np.testing.assert_allclose(step.model.y - step.working.with_effect.eta, residual, atol=0.01)
    assert step.working.with_effect.z_scores(ROWS[["x"]].to_numpy()) == pytest.approx(z, abs=0.02)


@pytest.mark.parametrize(
    "check, out, own",
    [
        ("sharp edge", NOISE + 6 * np.exp(-ROWS.d / 0.15), {}),
        ("family", np.exp(NOISE), {}),
        ("family", (NOISE > 0).astype(int), {}),
        ("family", (NOISE > 1.5).astype(int), {}),
        ("family", np.random.default_rng(2).poisson(5 * np.exp(0.7 * NOISE)), {"family": "poisson"}),
        ("few rows", NOISE + 1.2 * (ROWS.d < 0.3) + 300 * (ROWS.d.rank() == 250), {}),
    ],
)
@pytest.mark.filterwarnings("ignore::stancp.InputWarning")
def test_a_remedy_mends_what_failed(check, out, own):
    fit = around(out, **own)
    assert check in failed(fit) and check not in failed(short_fit(remedied(fit, check)))


def test_villages_cluster_until_they_are_in_the_model():
    villages = ROWS.iloc[np.arange(300) % 30].reset_index(drop=True).assign(village=np.arange(300) % 30)
    fit = around(NOISE + np.random.default_rng(2).normal(size=30)[villages.village], data=villages)
    assert "clustering" in failed(fit) and "spatial=True" in fit.verdict()
    assert "clustering" not in failed(short_fit(remedied(fit, "clustering")))


@pytest.mark.parametrize("kind", ["normal", "heavy", "rare"])
def test_independent_residuals_seldom_seem_to_cluster(kind):
    rng, points, found = np.random.default_rng(0), ROWS[["x", "y"]].to_numpy(), 0
    for _ in range(100):
        score = {"normal": rng.normal(size=300), "heavy": rng.standard_t(2, 300), "rare": rng.random(300) < 0.03}[kind]
        found += bool(patches(points, Refit(0, score, score - score.mean(), np.ones(300), None, None)))
    assert found <= 5


def test_a_finding_about_the_few_rows_outside():
    fit = around(NOISE - 2 * (ROWS.d.rank() > 270))
    outside = np.sum(ROWS.d > np.median(fit.posterior["radius"]))
    assert failed(fit) == ["rows outside"] and f"the {outside} outside" in fit.verdict()
    assert remedied(fit, "rows outside").radius.bounds[1] < ROWS.d.quantile(0.6)


def test_extra_zeros_have_no_remedy_and_say_so():
    rng = np.random.default_rng(2)
    fit = around(rng.poisson(12, 300) * (rng.random(300) > 0.3), family="negative_binomial", dispersion="continuous")
    assert failed(fit) == ["family"] and "stancp has no family with extra zeros" in fit.verdict()


def test_buffers_that_fade():
    out = NOISE + 5 * np.exp(-cdist(ROWS[["x", "y"]], sources()) / 0.06).sum(axis=1)
    fit = short_fit(stancp.Buffers("out ~ 1", ROWS.assign(out=out), **XY, sources=sources(), radius=(0, 0.3)))
    assert "sharp edge" in failed(fit) and remedied(fit, "sharp edge").exposure == "spherical"


@pytest.mark.slow
def test_doubt_comes_first_everywhere_and_names_the_rows(two_bad_rows, tmp_path, capsys):
    fit, (a, b) = two_bad_rows, sorted(ROWS.d.nsmallest(2).index)
    assert f"without row {a} and row {b}" in fit.verdict() and len(remedied(fit, "few rows").y) == 298
    assert main(["summary", str(fit.save(tmp_path / "fit"))]) == 0
    hidden = html.unescape(fit.report(tmp_path / "report.html", locations=False).read_text(encoding="utf-8"))
    for text in (fit.verdict(), str(fit), capsys.readouterr().out, fit._repr_html_(), hidden):
        assert text.index("in doubt") < text.index("strong evidence") and "passed its checks" not in text
    assert f"row {a}" not in hidden and f"{a}, {b}" not in hidden
    assert Fits([fit]).table()["in_doubt"].all()


def test_a_verdict_from_outside_is_printed_after_the_doubt(two_bad_rows):
    class Mine(type(two_bad_rows)):
        def verdict(self):
            return "Mine."

    fit = Mine(two_bad_rows.model, two_bad_rows.run, two_bad_rows.folder)
    assert str(fit).startswith("The finding is in doubt") and "As fitted: Mine." in str(fit)
    assert str(two_bad_rows).count("in doubt") == 1


def test_a_check_that_cannot_be_made_has_a_note_and_no_row(simple):
    fit = short_fit(simple)
    assert "clustering" not in fit.checks().index
    assert any("clustering in space was not made" in note for note in fit.diagnostics()["notes"])


def test_evidence_against_comes_with_no_probability():
    verdict = around(NOISE).verdict()
    assert "evidence against" in verdict and "probability" not in verdict


@pytest.mark.parametrize("name", stancp.models.MODELS)
def test_the_first_releases_fits_are_checked(name):
    fit = stancp.load(SAVED / name)
    assert {"few rows"} <= set(fit.checks().index) and fit.plot("data").axes[0].has_data()


def test_the_figure_shows_rates_in_bands():
    size = np.random.default_rng(2).integers(50, 5000, 300)
    data = ROWS.assign(size=size)
    out = np.random.default_rng(3).poisson(size * np.where(data.d < 0.3, 0.03, 0.01))
    ax = around(out, "out ~ offset(log(size))", data, family="poisson").plot("data").axes[0]
    fitted, seen = (line.get_ydata() for line in ax.lines)
    nearest = data.assign(out=out).nsmallest(ax.stancp_tips[0].table["rows"][0], "d")
    assert seen[0] == pytest.approx(nearest["out"].sum() / nearest["size"].sum())
    assert fitted[[0, -1]] == pytest.approx([0.03, 0.01], rel=0.05) and ax.stancp_tips[0].table["rows"].min() >= 5


@pytest.mark.slow
@pytest.mark.parametrize("shape, check", [("slope", "steps"), ("halves", None), ("one area", "few rows")])
def test_maps(shape, check):
    areas, edges = lattice(side=6)
    column = np.arange(36) % 6
    effect = {"slope": 0.25 * column, "halves": 0.7 * (column > 2), "one area": 1.0 * (areas.area == 15)}[shape]
    areas["out"] = np.random.default_rng(0).poisson(50 * np.exp(effect))
    fit = short_fit(stancp.Boundaries("out ~ 1", areas, area="area", neighbors=edges))
    assert failed(fit) == ([check] if check else [])
    if check:
        assert not short_fit(remedied(fit, check)).support.found


@pytest.mark.long
@pytest.mark.parametrize("lobe", [0, 0.5])
def test_only_a_reach_that_differs_gets_a_direction(lobe):
    out = NOISE + 2.5 * (ROWS.d < 0.3 * np.exp(lobe * np.sin(np.radians(ROWS.a))))
    fit = quiet_fit(stancp.Directional("out ~ 1", ROWS.assign(out=out), **XY, source=(0.5, 0.5)), chains=2, draws=200)
    assert fit.differs_by_direction == ("longest to the north" in fit.verdict()) == bool(lobe)
    assert ("may be a circle" in fit.verdict()) != bool(lobe)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::stancp.InputWarning")
@pytest.mark.parametrize(
    "shape, words", [("step", None), ("trend", "shared='~ t'"), ("episode", "from 6 to 11"), ("reading", "row 130")]
)
def test_panels(shape, words):
    data = ROWS.iloc[np.arange(144) % 8].reset_index(drop=True).assign(t=np.arange(144) // 8)
    mean = {"step": 3 * (data.t > 8), "trend": 0.3 * data.t, "episode": 3 * data.t.between(6, 11)}
    data["out"] = NOISE[:144] + mean.get(shape, 15 * (data.index == 130))
    fit = quiet_fit(stancp.SpaceTime("out ~ 1", data, **XY, time="t"), chains=2, draws=100)
    assert "single lasting change" in fit.verdict() and fit.in_doubt == bool(words)
    if words:
        assert (
            words in fit.verdict()
            and len(remedied(fit, failed(fit)[0]).y) == {"trend": 144, "episode": 96, "reading": 143}[shape]
        )
