"""What every model's Fit does."""

import io
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.data import XY, exposed, lattice, panel, scatter, sources
from support.fits import quiet_fit, short_fit

import stancp
from stancp.core.fit import CHECKS
from stancp.core.plan import Plan

FIVE = ["mean", "sd", "median", "lower", "upper"]


@pytest.mark.slow
def test_summary_describes_the_draws(fit):
    summary, draws = fit.summary(0.8), fit.draws()
    assert list(summary.columns) == [*FIVE, "mcse_mean", "ess_bulk", "ess_tail", "r_hat"]
    assert list(summary.index) == list(draws.columns) == fit.model.parameters
    assert set(fit.model.priors) <= set(summary.index)
    np.testing.assert_allclose(summary["mean"], draws.mean())
    np.testing.assert_allclose(summary["upper"].iloc[0], draws.iloc[:, 0].quantile(0.9))
    assert all(name in str(fit) for name in summary.index)
    assert all(
        set(FIVE) <= set(table)
        for name, table in fit.tables().items()
        if name not in ("inside", "change_times", "evidence")
    )


@pytest.mark.arviz
def test_arviz_sees_the_same_draws_and_diagnostics(fit):
    import arviz as az

    data, name = fit.to_arviz(log_likelihood=True), next(iter(fit.model.params))
    np.testing.assert_allclose(
        data.posterior[name].sel({f"{name}_term": "x1"}).values.ravel(), fit.draws()[f"{name}[x1]"]
    )
    assert float(az.rhat(data)[name][1]) == pytest.approx(fit.summary()["r_hat"].iloc[1], abs=0.01)
    assert data.log_likelihood["y"].shape == (2, 60, len(fit.model.y))
    assert int(data.sample_stats["diverging"].sum()) == fit.diagnostics()["divergences"]


def test_fitted_and_predict_have_a_row_for_each_input_row(fit):
    new = fit.model.data.drop(columns="out").iloc[[4, 0, 4]]
    fitted, predicted = fit.fitted(), fit.predict(new)
    assert fitted.index.equals(fit.model.data.index) and predicted.index.equals(new.index)
    assert list(fitted.columns) == list(predicted.columns) == FIVE
    assert fit.predict()["sd"].mean() > fitted["sd"].mean()
    pd.testing.assert_frame_equal(predicted, fit.predict(new))
    with pytest.raises(stancp.InputError, match="x1"):
        fit.predict(new.drop(columns="x1"))


def test_simulate_keeps_given_parameters_and_draws_the_rest(model):
    name = model.parameters[1]
    first, again = (model.simulate({name: 0.25}, seed=1) for _ in range(2))
    pd.testing.assert_frame_equal(first, again)
    assert first.attrs["parameters"][name] == 0.25
    assert list(first.attrs["parameters"]) == model.parameters
    assert not first["out"].equals(model.simulate(seed=2)["out"])
    with pytest.raises(stancp.InputError, match="no parameter 'nonsense'"):
        model.simulate({"nonsense": 1})


@pytest.mark.slow
def test_every_figure_is_drawn(fit):
    for kind in (*fit.figures, *CHECKS):
        figure = fit.plot(kind)
        figure.savefig(io.BytesIO(), format="png", dpi=40)
        assert figure.axes[0].has_data(), kind


def test_a_fit_crosses_processes_with_its_files(fit):
    arrived = pickle.loads(pickle.dumps(fit))
    assert arrived.csv_files != fit.csv_files
    pd.testing.assert_frame_equal(arrived.fitted(), fit.fitted())


@pytest.mark.slow
def test_inits_by_name_or_for_each_chain(model):
    name = next(name for name in model.parameters if "_var" in name)
    fit = short_fit(model, inits=[{name: 0.2}, {"z": 0}], draws=5, warmup=5)
    written = [json.loads(Path(fit.csv_files[0]).with_name(f"inits_{c}.json").read_text()) for c in (1, 2)]
    assert fit.run.settings.method == "nuts" and np.any(written[0]["z"]) and not np.any(written[1]["z"])
    assert not fit.draws().loc[1].equals(short_fit(model, draws=5, warmup=5, method="nuts").draws().loc[1])
    with pytest.raises(stancp.InputError, match="no parameter"):
        short_fit(model, inits={"nonsense": 1})


def test_a_start_is_where_the_user_put_it(simple):
    start = simple.job(Plan.of(simple.settings), {"beta": [1, 2], "effect": 3, "noise_var": 4}).inits[0]
    shift, scale = simple.blocks.main
    np.testing.assert_allclose([*(shift + scale @ start["z"]), *start["noise_var"]], [1, 2, 3, 4])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Spillover", "Directional", "Buffers", "Boundaries", "SpaceTime"])
def test_units_do_not_change_an_automatic_fit(kind):
    """The program sees the same posterior, so each draw maps to the same answer in the other units."""

    def build(length, size, width):
        areas, edges = lattice("gaussian")
        data = {"Buffers": exposed(), "Boundaries": areas, "SpaceTime": panel(shift=3)}.get(
            kind, scatter(rows=60, places=20)
        )
        factors = {"x": length, "y": length, "out": size, "x1": width, "w": width}
        data = data.assign(**{name: data[name] * factor for name, factor in factors.items() if name in data})
        centre = XY | {"source": (0.5 * length, 0.5 * length), "family": "gaussian"}
        own = {
            "Spillover": centre | {"kernel": "exponential", "knots": 8},
            "Directional": centre | {"kernel": "gaussian", "knots": 6},
            "Buffers": XY | {"sources": sources() * length, "radius": (0, 0.5 * length), "effect_formula": "~ w"},
            "Boundaries": {"area": "area", "neighbors": edges, "family": "gaussian"},
            "SpaceTime": XY | {"time": "t"},
        }
        return quiet_fit(getattr(stancp, kind)("out ~ x1", data, **own[kind]), draws=500).summary()

    plain, scaled = build(1, 1, 1), build(1000, 1e-5, 300)
    for name in plain.index:
        factor = 1e-5 if name.startswith(("beta", "effect")) else 1
        factor *= 1 / 300 if name.endswith(("[x1]", "[w]")) else 1
        factor = 1e-10 if "_var" in name and name != "radius_var" else factor
        factor = {"radius": 1000, "base_radius": 1000, "spatial_decay": 1e-3, "space_decay": 1e-3}.get(
            name.split("[")[0], factor
        )
        error = np.hypot(plain["mcse_mean"].fillna(0)[name], scaled["mcse_mean"].fillna(0)[name] / factor)
        assert abs(scaled["mean"][name] / factor - plain["mean"][name]) <= 4 * error + 1e-9, name


def test_probability(simple):
    fit = short_fit(simple)
    draws = fit.draws()
    expected = np.mean((draws["beta[x1]"] > 0.3) & (draws.effect / 2 < draws.radius + 0.15) | (draws.noise_var > 0.35))
    assert fit.probability("beta[x1] > 0.3 and effect / 2 < radius + 0.15 or not noise_var <= 0.35") == expected
    assert fit.probability("beta[x1] > 0.3 & effect / 2 < radius + 0.15 | !(noise_var <= 0.35)") == expected
    assert fit.probability("~(effect != effect) && effect > 1") == np.mean(draws.effect > 1)
    assert fit.probability("0.9 < effect < 1.1") == draws.effect.between(0.9, 1.1).mean()
    for statement in ("effect", "efect > 0", "__import__('os').getpid() > 0", "effect >"):
        with pytest.raises(stancp.InputError, match="Write a comparison"):
            fit.probability(statement)


def test_fitted_and_log_likelihood_match_a_direct_calculation():
    data = scatter("binomial", 40)
    model = stancp.Buffers(
        "out ~ x1", data, **XY, sources=[(0.5, 0.5)], radius=0.35, family="binomial", trials="n", offset="shift"
    )
    fit = short_fit(model)
    p = stats.logistic.cdf(
        fit.draws().to_numpy() @ np.c_[np.ones(40), data.x1, data.d <= 0.35].T + data["shift"].to_numpy()
    )
    np.testing.assert_allclose(fit.fitted()["mean"], data.n * p.mean(axis=0))
    np.testing.assert_allclose(fit.log_likelihood().reshape(p.shape), stats.binom.logpmf(data.out, data.n, p))


@pytest.mark.slow
def test_compare_ranks_fits_and_refuses_other_data(simple):
    def fit_to(formula, data):
        return quiet_fit(stancp.Spillover(formula, data, distance="d", spatial=False, family="gaussian"), draws=300)

    right, poor = fit_to("out ~ x1", simple.data), fit_to("out ~ 1", simple.data)
    table = stancp.compare({"poor": poor, "right": right})
    assert list(table.index) == ["right", "poor"]
    assert table["elpd_diff"]["poor"] == pytest.approx(right.loo().elpd - poor.loo().elpd)
    with warnings.catch_warnings(action="ignore"):
        assert right.waic().elpd == pytest.approx(right.loo().elpd, abs=0.5)
    with pytest.raises(stancp.InputError, match="different data"):
        stancp.compare({"all": right, "fewer": fit_to("out ~ x1", simple.data[1:])})


def test_poor_sampling_warns_with_a_remedy(simple):
    with pytest.warns(stancp.FitWarning) as caught:
        fit = simple.fit(
            draws=30, warmup=2, seed=1, engine="embedded", progress=False, inits={"z": 30}, adapt_delta=0.01
        )
    said = " ".join(str(warning.message) for warning in caught)
    assert "R-hat" in said and "ESS" in said and "adapt_delta" in said and "fit.resume(draws=" in said
    assert not fit.diagnostics()["ok"]


def test_simulate_replaces_the_real_outcome_or_refuses():
    own = {"distance": "d", "spatial": False, "family": "gaussian"}
    data = scatter().rename(columns={"out": "Out"})
    simulated = stancp.Spillover("out ~ 1", data, **own).simulate(seed=1)
    assert list(simulated) == list(data) and not simulated["Out"].equals(data["Out"])
    with pytest.raises(stancp.InputError, match="Cannot simulate"):
        stancp.Spillover("log(Out + 9) ~ 1", data, **own).simulate()


@pytest.mark.arviz
def test_arviz_gets_the_labels_of_rows_areas_and_dates():
    areas, edges = lattice()
    areas = areas.assign(area=[f"a{number}" for number in areas.area]).set_axis(range(100, 109))
    fit = short_fit(stancp.Boundaries("out ~ 1", areas, area="area", neighbors="a" + edges.astype(str)), draws=10)
    data = fit.to_arviz(log_likelihood=True)
    assert data.log_likelihood["row"].values.tolist() == list(range(100, 109))
    assert float(data.posterior["area_effect"].sel(area_effect_dim_0="a4").mean()) == pytest.approx(
        fit.effects().set_index("area")["mean"]["a4"]
    )
    dated = panel().assign(t=lambda t: pd.Timestamp("2020-03-01") + pd.to_timedelta(t.t.rank(method="dense"), "D"))
    fit = short_fit(stancp.SpaceTime("out ~ 1", dated, **XY, time="t"), draws=10, method="nuts")
    assert fit.to_arviz().posterior["change_time"].attrs["units"].startswith("days since 2020-03-02")
