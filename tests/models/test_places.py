"""Attributable cases, places inside and zones, against sums over the draws themselves."""

import functools
import re

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import expit
from support.data import XY, exposed, family_arguments, lattice, scatter, sources
from support.designs import AROUND, NEAR, fitted_design
from support.fits import short_fit

import stancp
from stancp.cli import main
from stancp.core import attributable, caveats

geopandas, shapely = map(pytest.importorskip, ("geopandas", "shapely"))
GRID = pd.DataFrame(np.random.default_rng(3).uniform(-0.2, 1.2, (1500, 2)), columns=["x", "y"]).rename(index=str)
DATED = sources().assign(opened=[0, 5, 50] * 4, closed=[4, 9, 60] * 4, size=[0] + [1] * 11)
BUILDERS = {
    "candidates": lambda: stancp.Spillover(
        "out ~ 1", scatter(effect=0.5), **XY, candidates=sources(5), spatial=False, family="gaussian"
    ),
    "directional": lambda: stancp.Directional("out ~ x1", scatter(rows=60), **XY, source=(0.5, 0.5), knots=6),
    "spatial radius": lambda: stancp.Buffers("out ~ 1", exposed(), **NEAR, radius=(0, 0.4), radius_formula="~ 1"),
    "dates": lambda: stancp.Buffers(
        "out ~ 1", exposed().assign(year=[2, 7, 7] * 20), **XY, sources=DATED, radius=(0, 0.4), weights="size",
        active=("opened", "closed"), window=("year", "year"),
    ),
}  # fmt: skip


@functools.cache
def fitted(name):
    if name in BUILDERS:
        model = BUILDERS[name]()
    else:
        model = stancp.Spillover("out ~ x1", scatter(name, 60), **AROUND, **family_arguments(name))
    return short_fit(model, chains=1, draws=200, warmup=40, max_treedepth=4, cores=1, method="nuts")


@pytest.fixture(autouse=True)
def without_doubts(request, monkeypatch):
    """The checks and the evidence would take most of the time."""
    if "doubts" not in request.node.name:
        monkeypatch.setattr(caveats, "doubts", lambda *_: [])


def step(fit):
    """The step's effect in each draw and row."""
    draws = fit.posterior
    return draws["effect"][:, None] * (fit.model.data["d"].to_numpy() <= draws["radius"][:, None])


def assert_summarises(row, draws):
    expected = [draws.mean(), *np.quantile(draws, [0.025, 0.975])]
    assert row[["mean", "lower", "upper"]].tolist() == pytest.approx(expected, abs=1e-9)


def assert_agrees(zone, places, inside, probability, slack=0.01):
    clear = np.abs(inside - probability) > slack
    assert zone.is_valid and 0 < np.mean(inside[clear] > probability) < 1
    assert np.array_equal(shapely.contains_xy(zone, places.x, places.y)[clear], inside[clear] > probability)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "negative_binomial"])
def test_the_attributable_number_of_each_family(family):
    fit = fitted(family)
    data, draws, effect = fit.model.data, fit.posterior, step(fit)
    rest = data["shift"].to_numpy() + draws["beta"] @ np.vstack([np.ones(len(data)), data["x1"]])
    y, table = data["out"].to_numpy(), fit.attributable()
    if family == "gaussian":
        assert_summarises(table.loc["total_excess"], effect.sum(axis=1))
        return
    if family == "binomial":
        number = (1 - expit(rest) / expit(rest + effect)) @ y
        assert_summarises(fit.attributable(case_control=True).iloc[0], (1 - np.exp(-effect)) @ y)
        assert "rare disease" in fit.attributable(case_control=True).attrs["note"]
    else:
        number = (np.exp(rest + effect) - np.exp(rest)).sum(axis=1) * draws.get("dispersion", 1)
        with pytest.raises(stancp.InputError, match="binary outcome"):
            fit.attributable(case_control=True)
    assert_summarises(table.iloc[0], number)
    assert_summarises(table.iloc[1], number / y.sum())
    said = re.search(r"accounts for ([\d.]+) of the (\d+) cases", fit.attributable_sentence())
    assert [float(said[1]), int(said[2])] == pytest.approx([np.median(number), y.sum()], abs=0.5)


def test_cases_that_were_probably_prevented_are_not_a_negative_share():
    said = attributable.sentence(fitted("poisson").model, np.linspace(-100, 60, 1001))
    assert "prevented 20 cases (95% interval -56 to 96; a negative number is of cases added)" in said


def test_the_attributable_number_of_matched_sets():
    fit = fitted_design("matched")
    assert_summarises(fit.attributable().iloc[0], (1 - np.exp(-step(fit))) @ fit.model.y)


def test_only_the_episode_is_attributable_and_not_the_lasting_difference():
    fit = fitted_design("episode")
    time, draws = fit.model.data["t"].to_numpy() + 1, fit.posterior
    during = (time >= draws["first_time"][:, None]) & (time <= draws["last_time"][:, None])
    assert_summarises(fit.attributable().iloc[0], (step(fit) * during).sum(axis=1))


def test_buffers_attribute_the_change_for_each_source_in_reach():
    fit = fitted_design("buffers_after")
    after, draws = fit.model.data.query("later == 1"), fit.posterior
    pairs = np.sum(cdist(after[["x", "y"]], sources()).ravel() <= draws["radius"][:, None], axis=1)
    assert_summarises(fit.attributable().iloc[0], draws["effect"][:, 0] * pairs)


def test_directional_attributes_the_cases_that_are_inside():
    """Which side of the edge a row lies on is drawn, so the total is right to within that noise."""
    fit = fitted_design("directional_matched")
    outside, inside, effect = fit.model.effect.sides(fit.posterior, slice(None))
    chance, each = expit(inside - outside), fit.model.y * (1 - np.exp(-effect))
    error = np.sqrt(np.sum(chance * (1 - chance) * each**2)) / len(each)
    assert fit.attributable().iloc[0]["mean"] == pytest.approx(np.sum(chance * each) / len(each), abs=4 * error)


def test_a_total_takes_the_field_and_the_fading_of_the_same_draw():
    fit = fitted_design("fading")
    draws, distance = fit.posterior, fit.model.data["d"].to_numpy()
    effect = draws["effect"][:, None] * 0.5 ** ((distance / draws["radius"][:, None]) ** draws["steepness"][:, None])
    rest = draws["beta"] + draws["field"][:, fit.model.location]
    assert_summarises(fit.attributable().iloc[0], (np.exp(rest) * np.expm1(effect)).sum(axis=1))
    assert "at least half" in fit.zone().attrs["note"]


def test_one_source_has_a_circle_at_a_quantile_of_the_radius():
    fit = fitted("poisson")
    radius, inside = fit.posterior["radius"], fit.inside(GRID)
    assert inside.index.equals(GRID.index)
    assert inside["probability"].tolist() == pytest.approx(np.mean(cdist(GRID, [[0.5, 0.5]]) <= radius, axis=1))
    assert fit.inside()["probability"].tolist() == pytest.approx(np.mean(step(fit) != 0, axis=0))
    zone = fit.zone([0.1, 0.9])
    assert zone.crs is None
    assert zone.area.tolist() == pytest.approx(np.pi * np.sort(radius)[[-20, -180]] ** 2, rel=1e-3)


def test_places_in_another_unit_are_not_quietly_outside():
    with pytest.warns(stancp.InputWarning, match="same coordinates"):
        fitted("poisson").inside(1000 * (GRID + 1))


def test_candidates_add_up_their_probabilities():
    fit = fitted("candidates")
    distance = cdist(GRID, sources(5))[:, fit.posterior["candidate"].astype(int) - 1]
    inside = np.mean(distance <= fit.posterior["radius"], axis=1)
    assert fit.inside(GRID)["probability"].tolist() == pytest.approx(inside)
    for probability, zone in zip([0.2, 0.5], fit.zone([0.2, 0.5]).geometry, strict=True):
        assert_agrees(zone, GRID, inside, probability)


def test_a_directional_zone_has_the_median_radius_of_each_direction():
    fit = fitted("directional")
    inside, zone, radii = fit.inside(GRID), fit.zone().geometry[0], fit.radii()
    assert list(inside) == list(fit.inside()) == ["distance", "angle", "probability"]
    assert_agrees(zone, GRID, inside["probability"].to_numpy(), 0.5)
    vertices = shapely.get_coordinates(zone) - 0.5
    edge = np.interp(radii["angle"], np.degrees(np.arctan2(*vertices.T[::-1])), np.hypot(*vertices.T), period=360)
    assert edge == pytest.approx(radii["median"].to_numpy(), rel=0.1)


def test_buffers_count_the_sources_of_a_rows_own_time():
    fit, sources = fitted("dates"), DATED[DATED["size"] > 0]

    def inside(places, active):
        return np.mean(cdist(places[["x", "y"]], active[["x", "y"]]).min(axis=1)[:, None] <= fit.posterior["radius"], 1)

    early, late, data = sources.query("opened == 0"), sources.query("opened == 5"), fit.model.data
    own = np.where(data["year"] == 2, inside(data, early), inside(data, late))
    assert fit.inside()["probability"].tolist() == pytest.approx(own)
    assert fit.inside(GRID.assign(year=2))["probability"].tolist() == pytest.approx(inside(GRID, early))
    ever = inside(GRID, pd.concat([early, late]))
    assert fit.inside(GRID)["probability"].tolist() == pytest.approx(ever)
    assert_agrees(fit.zone().geometry[0], GRID, ever, 0.5)


def test_a_spatial_radius_is_each_locations_own():
    fit = fitted("spatial radius")
    places = fit.model.data[["x", "y"]]
    inside = np.mean(cdist(places, sources()).min(axis=1) <= fit.posterior["radius"][:, fit.model.sites.of_row], axis=0)
    assert fit.inside()["probability"].tolist() == pytest.approx(inside)
    assert fit.inside(pd.concat([places, GRID[:5]]))["probability"][: len(places)].tolist() == pytest.approx(inside)
    assert_agrees(fit.zone().geometry[0], places, inside, 0.5)


def test_distances_alone_have_places_inside_but_no_map():
    fit = fitted_design("directional_matched")
    assert fit.inside(pd.DataFrame({"d": [0, 1e6], "a": [None, 90]}))["probability"].round(2).tolist() == [1, 0]
    with pytest.raises(stancp.InputError, match=r"only distances.*radii\(\).*coords="):
        fit.zone()


@pytest.mark.parametrize("answer", ["attributable", "inside", "zone"])
def test_each_answer_carries_the_verdicts_doubts(answer):
    fit = fitted_design("fixed")
    with pytest.warns(stancp.FitWarning) as heard:
        table = getattr(fit, answer)()
    assert not fit.support.found and "holds only if there is one" in str(heard[0].message)
    assert fit.all_warnings() and set(fit.all_warnings()) < set(table.attrs["doubts"])
    assert table.attrs["note"].startswith("If there is an effect")


def test_the_commands_answer_from_a_saved_fit(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = fitted("binomial")
    fit.save("fit")
    GRID[:9].assign(address=list("abcdefghi")).to_csv("homes.csv", index=False)
    assert main(["attributable", "fit", "--case-control"]) == 0
    assert f"{fit.attributable(True).at['number', 'median']:.3g}"[:3] in capsys.readouterr().out
    assert main(["inside", "fit", "homes.csv", "-o", "inside.csv"]) == 0
    table = pd.read_csv("inside.csv")
    assert "address" in table and table["probability"].tolist() == pytest.approx(fit.inside(GRID[:9])["probability"])
    assert main(["zone", "fit", "--probability", "0.8", "-o", "zone.gpkg", "--crs", "EPSG:3857"]) == 0
    zone = geopandas.read_file("zone.gpkg")
    assert zone.crs == 3857 and zone.geometry[0].equals(fit.zone(0.8).geometry[0])
    assert main(["zone", "fit", "-o", "zone.gpkg"]) == main(["zone", "fit", "-o", "zone.geojson"]) == 2


@pytest.mark.parametrize("command", ["inside", "within", "compare"])
def test_a_table_takes_neither_another_formats_name_nor_another_files_place(command, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fitted("binomial").save("fit")
    (tmp_path / "mine.csv").write_text("kept")
    assert main([command, "fit", "-o", "table.xlsx"]) == main([command, "fit", "-o", "mine.csv"]) == 2
    assert re.search("(?s)table.csv.*--overwrite", capsys.readouterr().err)
    assert not (tmp_path / "table.xlsx").exists() and (tmp_path / "mine.csv").read_text() == "kept"


def test_boundaries_are_the_sides_that_areas_share(tmp_path):
    areas, edges = lattice()
    column, row = (1000 * (areas["area"].to_numpy() - 1) % 3000), 1000 * ((areas["area"].to_numpy() - 1) // 3)
    squares = shapely.box(4e5 + column, 3e5 + row, 4e5 + column + 1000, 3e5 + row + 1000)
    data = geopandas.GeoDataFrame(areas, geometry=squares, crs=27700)
    fit = short_fit(stancp.Boundaries("out ~ x1", data, area="area", neighbors=edges), chains=1, max_treedepth=3)
    lines = fit.lines()
    assert lines.crs == 27700 and lines["probability"].equals(fit.boundaries()["probability"])
    assert shapely.equals(lines.geometry, shapely.intersection(squares[lines["a"] - 1], squares[lines["b"] - 1])).all()
    assert main(["zone", str(fit.save(tmp_path / "fit")), "-o", str(tmp_path / "lines.geojson")]) == 0
    assert geopandas.read_file(tmp_path / "lines.geojson").to_crs(27700).distance(lines).max() < 1
