"""The report's answers for a decision, its names for places and its axes of dates."""

import html
import re

import numpy as np
import pytest
from support.data import XY, lattice, scatter, sources
from support.fits import short_fit

import stancp
from stancp.plotting import style, tips
from stancp.report.about import about

pytestmark = pytest.mark.filterwarnings("ignore::stancp.FitWarning")
PUMPS = ["Broad Street", "Vigo Street", "Dean Street"]


def text_of(path):
    return html.unescape(re.sub(r'base64,[^"]*| d="[^"]*"', "", path.read_text(encoding="utf-8")))


@pytest.fixture(scope="module")
def pumps():
    """Twenty villages of six people, around three named candidates."""
    data = scatter("bernoulli", 120, 20)
    village = [f"Hamlet {code}" for code in data.groupby(["x", "y"]).ngroup()]
    data = data.assign(village=village, name=[f"Patient {row}" for row in range(120)])
    candidates = sources(3).assign(pump=PUMPS)
    return short_fit(stancp.Spillover("out ~ 1", data, **XY, candidates=candidates, spatial=False, unit="km"))


def test_the_answers_are_the_fits_own(pumps):
    cases, places, within = sorted(about(pumps, True).answers(), key=lambda one: one.table.index.name or "")
    for design, case_control in (("a cohort or survey", False), ("a case-control study", True)):
        shown = cases.table.at[f"cases, in {design}", "median"]
        assert float(shown) == pytest.approx(pumps.attributable(case_control).at["number", "median"], rel=0.01)

    chance = pumps.inside()["probability"]
    likely = places.table.loc[["0.9 or more", "0.5 to 0.9"]]
    assert likely["rows"].astype(int).sum() == np.sum(chance >= 0.5) > 0
    assert set(re.findall(r"Hamlet \d+", " ".join(likely["places"]))) == set(pumps.model.data.village[chance >= 0.5])
    drawn = next(patch for patch in places.figure.axes[0].patches if "0.5" in patch.get_label())
    np.testing.assert_allclose(drawn.get_path().get_extents().extents, pumps.zone().total_bounds)

    exact = pumps.effect_within(within.table.index.astype(float))
    assert within.table.index.name == "within (km)"
    np.testing.assert_array_less(abs(np.log(within.table["odds ratio"].to_numpy()) - exact["median"]), exact["sd"] / 3)


@pytest.mark.slow
def test_places_are_named_only_with_the_locations_and_people_never(pumps, tmp_path):
    shown, hidden = (text_of(pumps.report(tmp_path / f"{own}.html", own)) for own in (True, False))
    best = int(pumps.sources()["probability"].argmax())
    assert f"source is {PUMPS[best]} (candidate {best + 1} of 3)" in shown
    assert f"source is candidate {best + 1} of 3" in hidden
    for secret in (*PUMPS, "Hamlet", "The zone"):
        assert secret in shown and secret not in hidden
    assert "Patient" not in shown and "How many cases" in hidden and "correlation in the outcome was ignored" in hidden
    for locations in (True, False):
        ticks = [label.get_text() for ax in pumps.plot(locations=locations).axes for label in ax.get_yticklabels()]
        assert ("Vigo Street (2)" in ticks) == locations


def test_areas_take_their_names_from_the_polygons_and_keep_them(tmp_path):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    areas, names = lattice()[0], [f"{letter}shire" for letter in "ABCDEFGHI"]
    squares = [shapely.box(k % 3, k // 3, k % 3 + 1, k // 3 + 1) for k in range(9)]
    polygons = geopandas.GeoDataFrame({"area": areas.area, "NAME": names}, geometry=squares)[::-1]
    model = stancp.Boundaries("out ~ 1", areas.assign(out=[300] + [20] * 8), area="area", neighbors=polygons)
    fit = stancp.load(short_fit(model).save(tmp_path))
    assert "up to Ashire (1):" in fit.answer() and list(fit.effects()["name"]) == names
    pairs, ax = fit.boundaries(), fit.plot().axes[0]
    assert list(pairs["b_name"]) == [names[area - 1] for area in pairs["b"]]
    assert "Ashire" in [text.get_text() for text in ax.texts] and tips.attached(ax)[0].table["area"][1] == "Bshire (2)"
    assert next(iter(about(fit, True).tables().values()))["higher area"][0] == "Ashire (1)"


def test_dates_do_not_overprint():
    figure, (ax,) = style.panels(1, 1, 5.4, 2)
    for days in np.geomspace(0.1, 40_000, 36):
        times = np.datetime64("2021-02-17T05") + np.array([0, int(days * 1440)], "timedelta64[m]")
        ax.set_xlim(*times)
        style.time_axis(ax, times)
        figure.draw_without_rendering()
        boxes = [label.get_window_extent().padded(2) for label in ax.get_xticklabels()]
        assert len(boxes) > 1 and all(box.count_overlaps(boxes) == 1 for box in boxes), days
