"""Formulas, priors and bad input, as the models see them."""

import numpy as np
import pandas as pd
import pytest
from support.data import XY, panel, scatter
from support.fits import short_fit

import stancp
from stancp.inputs.space.matrices import read_distances
from stancp.inputs.tables.formulas import Formula

BASE = XY | {"source": (0.5, 0.5), "spatial": False, "family": "poisson"}


def put(column, value, row=7):
    return lambda data: data.assign(
        **{column: data[column].astype(object if isinstance(value, str) else float).where(data.index != row, value)}
    )


@pytest.mark.parametrize(
    ("formula", "change", "arguments", "message"),
    [
        ("out ~ plase", None, {}, "'plase'.*mean 'place'"),
        ("out ~ x1", None, {"coords": ("x", "north")}, "'north'"),
        ("out ~ x1", put("x1", np.nan), {}, "'x1'.*row 7.*dropna"),
        ("out ~ x1", put("x1", np.inf), {}, "'x1'.*row 7"),
        ("out ~ x1", put("x1", "0.4km"), {}, "'x1'.*0.4km.*row 7|'x1'.*row 7.*0.4km"),
        ("out ~ x1", put("out", -1), {}, "'out' has -1 in row 7"),
        ("out ~ x1", put("out", 1.5), {}, "'out' has 1.5 in row 7"),
        ("out ~ x1", put("out", 9, 0), {"family": "binomial", "trials": "n"}, "row 0.*its trials"),
        ("out ~ x1", None, {"family": "binomial"}, "needs its trials"),
        ("out ~ log(w)", None, {}, r"'log\(w\)' is nan in row"),
        ("out ~ x1 + w + I(2 * x1 - w)", None, {}, "collinear with 'x1', 'w'"),
        ("out ~ x1.mean()", None, {}, "cannot use"),
        ("out ~ x1 +* 2", None, {}, "cannot be read"),
        ("~ x1", None, {}, "wrong shape"),
        ("out ~ x1", None, {"radius": (5, 9)}, "No observation lies between"),
        ("out ~ x1", None, {"kernel": "linear"}, "Choose from 'step'"),
        ("out ~ x1", None, {"source": None}, "Give either source"),
        ("out ~ x1", None, {"priors": {"efect": stancp.Normal(0, 1)}}, "Did you mean 'effect'"),
        ("out ~ x1", None, {"priors": {"effect": stancp.Gamma(1, 1)}}, "normal priors"),
        ("out ~ x1", None, {"priors": {"radius": stancp.Normal(900, 1)}}, "no mass"),
    ],
)
def test_bad_input_is_named(formula, change, arguments, message):
    with pytest.raises(stancp.InputError, match=message):
        stancp.Spillover(formula, scatter("poisson").pipe(change or pd.DataFrame.copy), **BASE | arguments)


def test_dropna_reports_and_keeps_the_rows_labels():
    with pytest.warns(stancp.InputWarning, match="1 of 40"):
        model = stancp.Spillover("out ~ x1", put("y", np.nan)(scatter("poisson")), **BASE, dropna=True)
    assert list(short_fit(model).fitted().index) == [row for row in range(40) if row != 7]


def test_new_rows_get_the_fitted_levels_and_transformations(tmp_path):
    data = scatter("poisson").rename(columns={"x1": "größe (m)"}).assign(group=list("abcd") * 10)
    formula = "out ~ scale(`größe (m)`) + C(group, contr.treatment('b')) + bs(w, df=3) + np.log(n)"
    fit = stancp.load(short_fit(stancp.Spillover(formula, data, **BASE)).save(tmp_path))
    np.testing.assert_allclose(fit.fitted(data[2:3]), fit.fitted()[2:3])
    with pytest.raises(stancp.InputError, match="'group' has 'z' in row 2"):
        fit.predict(data[2:3].assign(group="z"))


def test_priors_are_the_published_ones_unless_replaced():
    own = BASE | {"spatial": True, "family": "gaussian", "default_priors": "published"}
    model = stancp.Spillover(
        "out ~ x1", scatter(), **own, priors={"beta[x1]": stancp.Normal(1, 2), "beta": stancp.Normal(0, 3)}
    )
    assert model.priors == {
        "beta[Intercept]": stancp.Normal(0, 3),
        "beta[x1]": stancp.Normal(1, 2),
        "effect": stancp.Normal(0, 100),
        "radius": stancp.Uniform(model.distance.min(), model.distance.max()),
        "spatial_var": stancp.InverseGamma(3, 2),
        "spatial_decay": stancp.Gamma(1, 1),
        "noise_var": stancp.InverseGamma(0.01, 0.01),
    }


def test_the_sampler_and_the_simulator_agree_on_the_priors():
    """With no trials the data say nothing, so the posterior is the prior."""
    data = scatter(rows=12).assign(out=0, n=0)
    priors = {"spatial_var": stancp.Uniform(1, 2), "spatial_decay": stancp.Normal(1, 2), "radius": stancp.Beta(2, 3)}
    model = stancp.Spillover(
        "out ~ x1", data, **BASE | {"spatial": True, "family": "binomial", "trials": "n"}, priors=priors
    )
    sampled = short_fit(model, draws=1500, warmup=300).draws()
    simulated = pd.DataFrame(model.params.prior_draws(50_000, np.random.default_rng(0), {}))
    np.testing.assert_allclose((sampled.mean() - simulated.mean()) / simulated.std(), 0, atol=0.1)
    np.testing.assert_allclose(sampled.std() / simulated.std(), 1, atol=0.1)
    assert simulated["beta[x1]"].std() == pytest.approx(2.5 / data.x1.std(ddof=0), rel=0.02)


def test_a_prior_needs_valid_parameters():
    with pytest.raises(stancp.InputError, match="sd must be a positive"):
        stancp.Normal(0, -1)


def test_degrees_and_web_mercator_give_distances_on_the_ground():
    import geopandas

    data = stancp.datasets.load("snow")
    grid = geopandas.GeoDataFrame(data, geometry=geopandas.points_from_xy(data.east, data.north), crs=27700)
    metres, mercator, degrees = (
        stancp.Spillover("deaths ~ 1", table, source=table[:1], spatial=False, family="poisson").distance
        for table in (grid, grid.to_crs(3857), grid.to_crs(4326))
    )
    np.testing.assert_allclose([mercator, 1000 * degrees], [metres, metres], rtol=1e-3, atol=1e-6)


HOMES = scatter(rows=6).round(3)
ROADS = pd.DataFrame(np.random.default_rng(0).uniform(size=(6, 3)).round(3))


def read_roads(given, ids, square=False):
    return read_distances(given, np.array(ids), "distances", "place", square)


@pytest.mark.parametrize("ids", [range(1, 7), range(101, 107), list("abcdef")])
def test_distance_files_keep_their_first_row_and_lose_their_row_names(tmp_path, ids):
    path, roads = tmp_path / "roads.csv", ROADS.mask(ROADS > 0.9, np.inf)
    for table, options in [
        (roads, {}),
        (roads, {"index": False}),
        (roads, {"index": False, "header": False}),
        (roads.set_axis(range(1, 7)), {}),
        (roads.set_axis(ids)[::-1], {"header": False}),
        (roads.assign(Place=ids)[::-1], {}),
        (roads.assign(home_id=ids)[::-1], {}),
    ]:
        table.to_csv(path, **options)
        np.testing.assert_array_equal(read_roads(path, ids), roads)


def test_ids_of_distances_are_matched_or_refused():
    padded = [f"0{number}" for number in range(1001, 1007)]
    np.testing.assert_array_equal(read_roads(ROADS.set_axis(range(1001, 1007))[::-1], padded), ROADS)
    square = np.abs(np.subtract.outer(*[ROADS[0].to_numpy()] * 2))
    np.testing.assert_array_equal(
        read_roads(pd.DataFrame(square, columns=padded), padded[::-1], True), square[::-1, ::-1]
    )
    with pytest.raises(stancp.InputError, match="no row for location '106'"):
        read_roads(ROADS.set_axis(pd.Index([101, 102, 103, 104, 105, 107], name="home")).reset_index(), range(101, 107))
    with pytest.raises(stancp.InputError, match="from 0 or from 1"):
        read_roads(ROADS, [1, 2, 3])


def test_new_times_are_read_on_the_clock_of_the_data():
    data = panel(2, 5)
    hours = pd.date_range("2020-03-29", periods=5, freq="h", tz="Europe/Berlin")  # summer time starts
    data["t"] = hours[data.t.rank(method="dense").astype(int) - 1]
    model = stancp.SpaceTime("out ~ 1", data, **XY, time="t", change_weights={hours[3]: 1})
    assert model.change_weights.tolist() == [0, 0, 0, 1, 0]
    assert model.panel.times_of(data[data.t == hours[4]])[0] == model.panel.times[4]


def test_formulas_compare_labels_and_refuse_what_they_would_misread():
    data = HOMES.assign(smokes=["yes", "no"] * 3, status=["case"] * 2 + ["control"] * 4)
    formula = Formula('I(status == "case") ~ where(smokes == "yes", x1, 0)')
    assert formula.outcome(data).tolist() == [1, 1, 0, 0, 0, 0]
    np.testing.assert_array_equal(formula.design(data)[:, 1], data.x1 * ([1, 0] * 3))
    for text, message in [
        ("1 ~ x1", "wrong shape"),
        ("x:y ~ x1", "wrong shape"),
        ("x ~ C(place, levels=[1, 2])", "levels"),
    ]:
        with pytest.raises(stancp.InputError, match=message):
            Formula(text).design(data)


def test_a_repair_to_the_file_stays_in_the_notes(tmp_path):
    rows = "".join(f"r{i},{i},{i % 3}\n" for i in range(1, 9))
    (tmp_path / "a.csv").write_text(f"name,d,out\n{rows}Total,36,9\n")
    with pytest.warns(stancp.InputWarning, match="totals"):
        model = stancp.Spillover("out ~ 1", tmp_path / "a.csv", distance="d", spatial=False, family="poisson")
    assert len(model.y) == 8 and "totals" in model.notes[0]
