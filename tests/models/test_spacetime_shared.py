"""SpaceTime's terms that do not change, against dense algebra."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp
from support.data import XY, panel
from support.fits import short_fit
from support.panels import BETA, at, covariance, dense_log_likelihoods, design, fields

import stancp
from stancp.cli import main
from stancp.models.spacetime.posterior import Posterior

PRIORS = BETA | {"beta_shared": stancp.Normal(0.3, 0.6), "season": stancp.Normal(0, 0.7)}
SHARED = ["t", "rain"]


def rainy(**options):
    data = panel(**options)
    return data.assign(rain=np.random.default_rng(5).gamma(2, size=len(data)))


def seasonal_model(data):
    return stancp.SpaceTime("out ~ x1", data, **XY, time="t", shared="~ t + rain", season=3, harmonics=1, priors=PRIORS)


def unchanging(rows, data):
    angle = 2 * np.pi * rows.t / 3
    return np.c_[np.cos(angle), np.sin(angle), rows[SHARED] - data[SHARED].mean()]


@pytest.fixture(scope="module")
def fit():
    return short_fit(seasonal_model(rainy(missing=4, shift=3)), draws=10, warmup=20, method="nuts")


def test_the_change_times_and_coefficients_have_the_dense_posterior():
    data = rainy(missing=5)
    model, Z = seasonal_model(data), unchanging(data, data)
    mean, variance = np.array([0, 0, 0.3, 0.3]), np.array([0.7, 0.7, 0.6, 0.6]) ** 2
    z, times = np.random.default_rng(1).normal(0, 0.5, 11), np.unique(data.t)
    given = model.data_for([(0, 6)], [np.zeros(11)], [np.eye(11)])
    values = at(model.density(given, outputs=True), z)[1]
    dense = dense_log_likelihoods(data.assign(out=data.out - Z @ mean), values, "exponential", Z * variance @ Z.T)
    for found in values, Posterior(given).outputs(z, np.random.default_rng(0)):
        assert_allclose(np.log(found["change_probability"]), dense - logsumexp(dense), rtol=0, atol=1e-8)

    outputs = model.density(model.data_for([(3, 3)], [np.zeros(11)], [np.eye(11)]), outputs=True).outputs(z, 500)
    drawn = model.tidy({name: value[None] for name, value in outputs.items()})["beta_shared"][0]
    X = np.c_[design(data, times[3]), Z]
    prior_mean, prior = np.r_[0.2, 0.2, -0.1, -0.1, mean], np.diag(np.r_[1.5**2, 1.5**2, 4, 4, variance])
    gain = prior @ np.linalg.solve(covariance(data, values, times[3], "exponential") + X @ prior @ X.T, X).T
    centre, sd = prior_mean + gain @ (data.out - X @ prior_mean), np.sqrt(np.diag(prior - gain @ X @ prior))
    for column in ((drawn - centre[-2:]) / sd[-2:]).T:
        assert stats.kstest(column, "norm").pvalue > 0.001


def test_predictions_and_leave_one_out_match_dense_kriging(fit):
    data, expected, log_likelihood = fit.model.data, [], []
    new = pd.DataFrame({"x": [0.3, 0.9], "y": [0.5, 0.1], "t": [1.0, 7.0], "x1": [0.0, 2.0], "rain": [4.0, 0.5]})
    for s in range(20):
        values = {name: column[s] for name, column in fit.posterior.items()}
        change = values["change_time"] if values["change_time"] < data.t.max() else np.inf
        beta = np.concatenate([values[name] for name in ("beta_before", "beta_after", "season", "beta_shared")])
        precision = np.linalg.inv(covariance(data, values, change, "exponential"))
        pull = precision @ (data.out - np.c_[design(data, change), unchanging(data, data)] @ beta)
        mean = np.c_[design(new, change), unchanging(new, data)] @ beta
        expected.append(mean + fields(new, data, values, change, "exponential") @ pull)
        log_likelihood.append(stats.norm.logpdf(pull / np.diag(precision), 0, np.diag(precision) ** -0.5))
    assert_allclose(fit.fitted(new)["mean"], np.mean(expected, axis=0), atol=1e-7)
    assert_allclose(fit.log_likelihood().reshape(20, -1), log_likelihood, atol=1e-7)
    with pytest.raises(stancp.InputError, match="rain"):
        fit.predict(new.drop(columns="rain"))


def test_simulation_adds_the_centred_terms():
    model = seasonal_model(data := rainy())
    with_them, without = (model.simulate({"beta_shared": value}, seed=1).out for value in ([2, -1], 0))
    assert_allclose(with_them - without, (data[SHARED] - data[SHARED].mean()) @ [2, -1], atol=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::stancp.FitWarning")
def test_a_fit_is_saved_resumed_drawn_and_reported(fit, tmp_path):
    loaded = stancp.load(fit.save(tmp_path / "fit"))
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    longer = loaded.resume(draws=14, progress=False)
    assert_allclose(longer.stan_variable("beta_shared")[:, :10], fit.stan_variable("beta_shared"))
    dry, wet = (fit.plot("prediction", covariates={"x1": 1, "rain": rain}).axes[0].lines[0] for rain in (0, 10))
    assert_allclose(wet.get_ydata() - dry.get_ydata(), 10 * fit.draws()["beta_shared[rain]"].mean(), atol=0.3)
    assert fit.plot("prediction").axes
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "beta_shared[rain]" in page and "in both periods (~ t + rain)" in page


@pytest.mark.slow
def test_the_flag_exports_a_program_whose_readme_names_only_its_outputs(tmp_path):
    rainy().to_csv(tmp_path / "panel.csv", index=False)
    flags = ["--formula", "out ~ 1", "--coords", "x", "y", "--time", "t", "--shared", "~ t + rain"]
    assert not main(["export", "spacetime", str(tmp_path / "panel.csv"), *flags, "-o", str(tmp_path / "export")])
    readme, code, data = ((tmp_path / "export" / name).read_text() for name in ("README.md", "model.stan", "data.json"))
    assert json.loads(data)["S"] == 2 and "`season`: [1] beta_shared[t], [2] beta_shared[rain]" in readme
    assert all(f" {name};" in code for name in re.findall(r'"(\w+)"', re.search(r"fit\$summary.*", readme)[0]))


@pytest.mark.parametrize("written", [lambda dates: dates, lambda dates: dates.dt.strftime("%Y-%m-%d")])
def test_a_trend_in_dates_counts_days(written):
    data = panel()
    days = 30 * data.t.rank(method="dense") ** 2
    data["day"] = written(pd.Timestamp("2020-01-01") + pd.to_timedelta(days, unit="D"))
    model = stancp.SpaceTime("out ~ 1", data, **XY, time="day", shared="~ day")
    with_it, without = (model.simulate({"beta_shared[day]": value}, seed=1).out for value in (0.01, 0))
    assert_allclose(with_it - without, 0.01 * (days - days.mean()), atol=1e-12)


@pytest.mark.slow
def test_a_trend_in_dates_is_found_and_carried_on_to_later_dates():
    data = panel().assign(days=lambda rows: 10 * rows.t.rank(method="dense"))
    data = data.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(data.days, unit="D"), out=data.out + data.days)
    unchanged = {data.day.max(): 1}
    model = stancp.SpaceTime("out ~ 1", data, **XY, time="day", shared="~ day", change_weights=unchanged)
    fit = short_fit(model, draws=20, warmup=20, method="nuts")
    assert fit.summary().at["beta_shared[day]", "mean"] == pytest.approx(1, abs=0.05)
    later = fit.fitted({"x": [0.5], "y": [0.5], "day": ["2020-04-10"]})  # day 100
    assert later["mean"].item() == pytest.approx(100, abs=3)


@pytest.mark.parametrize(
    ("formula", "shared", "terms"),
    [("out ~ 0 + x1", "~ t", ["Intercept", "t"]), ("out ~ 0 + x1", "~ 0 + t", ["t"]), ("out ~ 0 + wet", "~ t", ["t"])],
)
def test_the_intercept_is_shared_only_if_the_formula_has_none(formula, shared, terms):
    data = rainy().assign(wet=lambda rows: np.where(rows.rain > 2, "wet", "dry"))
    assert stancp.SpaceTime(formula, data, **XY, time="t", shared=shared).params["beta_shared"].terms == terms


@pytest.mark.parametrize(
    ("shared", "message"),
    [
        ("~ t + x1", "'x1' repeats what the formula"),
        ("~ 1", "adds no term"),
        ("out ~ t", "wrong shape"),
        ("~ out", "The outcome 'out' is in shared="),
        ("~ snow", "no column 'snow'"),
        ("~ offset(rain)", "cannot hold offset"),
    ],
)
def test_what_cannot_be_shared_is_refused(shared, message):
    with pytest.raises(stancp.InputError, match=message):
        stancp.SpaceTime("out ~ x1", rainy(), **XY, time="t", shared=shared)


def test_missing_values_and_terms_that_absorb_a_change_are_noticed():
    data = rainy()
    with pytest.warns(stancp.InputWarning, match="can make a step in time"):
        stancp.SpaceTime("out ~ 1", data, **XY, time="t", shared="~ factor(t)")
    data.loc[3, "rain"] = np.nan
    with pytest.raises(stancp.InputError, match="rain"):
        stancp.SpaceTime("out ~ 1", data, **XY, time="t", shared="~ rain")
    with pytest.warns(stancp.InputWarning):
        assert len(stancp.SpaceTime("out ~ 1", data, **XY, time="t", shared="~ rain", dropna=True).y) == 27
