"""power(), against a closed form; and its Bayes factors, against quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import expit
from support.data import XY, exposed, scatter, small_models, sources
from support.designs import DESIGNS, design, panel

import stancp
from reference import quadrature, studies
from stancp.cli import main
from stancp.core.power import Trial

PLAIN = XY | {"source": (0.5, 0.5), "spatial": False}


def trial(model, **parameters):
    return Trial(model, parameters, np.random.default_rng(1))


def test_a_known_variance_and_radius_give_the_power_of_a_z_test():
    data = scatter(rows=100)
    priors = {"beta": stancp.Normal(0, 100), "effect": stancp.Normal(0, 1), "noise_var": stancp.InverseGamma(1e4, 4e4)}
    model = stancp.Spillover("out ~ 1", data, **PLAIN, family="gaussian", radius=0.35, priors=priors)
    table = model.power([0, 1.2], 0.35, sets=100, seed=1, parameters={"noise_var": 4}, progress=False)
    variance = 4 / (100 * np.var(data.d <= 0.35))
    critical = np.sqrt((1 + variance) * (2 * np.log(10) + np.log(1 + 1 / variance)))
    z = table["effect"] / np.sqrt(variance)
    exact = stats.norm.sf(critical - z) + stats.norm.cdf(-critical - z)
    assert 0.4 < exact[1] < 0.7 and np.all(np.abs(table["power"] - exact) < 3 * np.sqrt(exact * (1 - exact) / 100))
    assert table["mcse"][1] == pytest.approx(np.sqrt(exact[1] * (1 - exact[1]) / 100), rel=0.05)
    wilson = stats.binomtest(round(100 * table["power"][1]), 100).proportion_ci(method="wilson")
    assert (table["lower"][1], table["upper"][1]) == pytest.approx(wilson, abs=1e-4)


def test_a_binary_outcomes_bayes_factor_matches_quadrature():
    data = scatter("bernoulli", 150, effect=1.2)
    model = stancp.Spillover("out ~ 1", data, **PLAIN, priors={"beta": stancp.Normal(0, 2)})

    def log_pmf(eta, _):
        return stats.bernoulli.logpmf(model.y, expit(eta))

    exact = quadrature.counts(log_pmf, np.arange(-3, 3, 0.1), 2, *quadrature.steps(data.d.to_numpy()), 2.5)
    assert trial(model).log_bayes_factor(model.y) == pytest.approx(exact, abs=0.05)


def around(data, model):
    return studies.any_shape(data.d.to_numpy(), model.radius.bounds)


def counted(data, model):
    return studies.steps(cdist(data[["x", "y"]], sources()), model.bounds)


@pytest.mark.parametrize(
    ("build", "shapes"),
    [
        (lambda data: stancp.Spillover("out ~ 1", data, **PLAIN, family="gaussian", kernel="any"), around),
        (lambda data: stancp.Buffers("out ~ 1", data, **XY, sources=sources(), radius=(0, 0.5)), counted),
    ],
    ids=["any kernel", "buffers"],
)
def test_a_sets_bayes_factor_is_under_the_default_priors_of_a_fit_to_it(build, shapes):
    data = scatter(rows=50, effect=0.5)
    found = trial(build(data.assign(out=100 * data.w + 500))).log_bayes_factor(data.out.to_numpy())
    model = build(data)
    intercept, effect, noise = (
        model.priors[name] for name in model.priors if name.startswith(("beta", "eff", "noise"))
    )

    def covariance(at):
        return intercept.sd**2 + at["noise_var"] * np.eye(len(data))

    sd = effect.sd / getattr(model, "exposure_scale", 1)
    exact = studies.gaussian(model.y - intercept.mean, covariance, {"noise_var": noise}, sd, shapes(data, model))
    assert found == pytest.approx(exact.log_bayes_factor, abs=0.05)


def test_directionals_sample_of_boundaries_follows_its_prior():
    data, rng = scatter(rows=30), np.random.default_rng(1)
    model = stancp.Directional("out ~ 1", data, **XY, source=(0.5, 0.5), knots=4)
    own = model.effect.prior_shapes(rng).exposures
    exact = studies.boundaries(data.d.to_numpy(), data.a.to_numpy(), 4, model.priors, 10_000, rng).exposures
    assert own.T @ own / len(own) == pytest.approx(exact.T @ exact / len(exact), abs=0.03)  # that both are inside


def test_a_sample_of_many_episodes_stands_for_them_all(monkeypatch):
    data = panel(lambda data: data.near * (1 + 0.6 * data.t.between(3, 5)))
    model = stancp.Spillover("out ~ 1", data, **PLAIN, family="gaussian", time="t", timing="episode")
    monkeypatch.setattr("stancp.core.refit.most_shapes", lambda _: 100)
    sampled = trial(model).log_bayes_factor(model.y)
    monkeypatch.setattr("stancp.core.refit.thinned", lambda log_prior, *_: (np.arange(len(log_prior)), log_prior))
    assert sampled == pytest.approx(trial(model).log_bayes_factor(model.y), abs=0.05)


def test_the_background_is_estimated_with_no_source_unless_it_is_given():
    data = scatter(rows=300)
    model = stancp.Spillover("out ~ x1", data, **PLAIN, family="gaussian")
    line = stats.linregress(data.x1, data.out)
    noise = np.var(data.out - line.slope * data.x1, ddof=2)
    expected = {"beta[Intercept]": line.intercept, "beta[x1]": line.slope, "noise_var": noise}
    assert trial(model).parameters == pytest.approx(expected, abs=0.005)
    outcome = trial(model, beta=[1, 2], noise_var=1e-12).outcome(3, 0.2, seed=1)
    assert outcome == pytest.approx(1 + 2 * data.x1.to_numpy() + 3 * (data.d <= 0.2).to_numpy(), abs=1e-4)


def test_a_given_dispersion_keeps_the_mean_count():
    data = scatter("negative_binomial", 300, effect=0)
    values = trial(stancp.Spillover("out ~ 1", data, **PLAIN, family="negative_binomial"), dispersion=50).parameters
    assert 50 * np.exp(values["beta[Intercept]"]) == pytest.approx(data.out.mean(), rel=0.02)


def test_the_true_effect_is_the_plainest_that_the_parameters_allow():
    quiet, data = {"beta": 0, "noise_var": 1e-12}, design("episode").data
    episode = trial(design("episode"), **quiet, near=0.5, onset="2021-12-13").outcome(1, 0.4, 1)
    assert episode == pytest.approx((data.near * (0.5 + data.t.between(2, 6))).to_numpy(), abs=1e-4)
    directional, buffers = (small_models()[name] for name in ("directional", "buffers"))
    circle = trial(directional, **quiet).outcome(1, 0.3, 1)
    assert circle == pytest.approx(1.0 * (directional.data.d <= 0.3).to_numpy(), abs=1e-4)
    count = (cdist(exposed()[["x", "y"]], sources()) <= 0.7).sum(axis=1)
    assert trial(buffers, **quiet).outcome(1, 0.7, 1) == pytest.approx(count, abs=1e-4)


def test_strata_keep_their_totals_and_groups_are_drawn_afresh():
    model = design("matched")
    assert np.all(np.bincount(model.design.strata.codes, trial(model).outcome(2, 0.3, 1)) == 1)
    villages = trial(design("any"), beta=0, noise_var=1e-12, group_var=4)
    levels = np.array([villages.outcome(0, 0.3, seed)[:3] for seed in range(300)])
    assert levels.var(axis=0).mean() == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.filterwarnings("ignore::stancp.FitWarning")
def test_every_design_finds_a_large_effect_sooner_than_none(name):
    study = trial(design(name))
    none, large = (study.log_bayes_factor(study.outcome(effect, 0.35, seed=1)) for effect in (0, 5))
    assert none < np.log(10) < large


def test_the_command_gives_the_same_table_and_a_bar_that_can_be_turned_off(simple, tmp_path, capsys):
    table = simple.power([0.2, 0.5], [0.2, 0.4], sets=3, seed=4, parameters={"noise_var": 0.3}, progress=False)
    assert table[["effect", "radius"]].values.tolist() == [[0.2, 0.2], [0.2, 0.4], [0.5, 0.2], [0.5, 0.4]]
    assert not capsys.readouterr().err and "approximation" in table.attrs["note"]
    simple.data.to_csv(tmp_path / "data.csv", index=False)
    command = f"power spillover {tmp_path / 'data.csv'} --formula out~x1 --distance d --no-spatial --family gaussian"
    options = "--effect 0.2 0.5 --true-radius 0.2 0.4 --sets 3 --seed 4 --parameter noise_var=0.3"
    assert main([*command.split(), *options.split(), "-o", str(tmp_path / "power.csv")]) == 0
    assert "12/12" in capsys.readouterr().err
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "power.csv"), table, check_dtype=False)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"radius": 0}, "radius must be"),
        ({"effect": "large"}, "effect must be"),
        ({"sets": 0}, "sets must be"),
        ({"parameters": {"radius": 1}}, "out of parameters"),
        ({"parameters": {"noise": 1}}, "no parameter 'noise'"),
        ({"parameters": {"noise_var": 0}}, "noise_var must be"),
    ],
)
def test_bad_arguments_are_refused(simple, arguments, words):
    with pytest.raises(stancp.InputError, match=words):
        simple.power(**{"effect": 1, "radius": 0.3} | arguments)


def test_it_warns_of_noise_that_the_sets_lack_and_of_a_radius_in_another_unit():
    data, rng = scatter(rows=300, places=30), np.random.default_rng(1)
    data["out"] = rng.poisson(np.exp(1 + data.w))
    model = stancp.Spillover("out ~ 1", data, **PLAIN, unit="km", family="poisson")
    with pytest.warns(stancp.FitWarning, match="(?s)clusters in space.*negative_binomial.*300 km holds every row"):
        assert "Radii are in km." in model.power(0.5, 300, sets=1, progress=False).attrs["note"]
    model = stancp.Spillover("out ~ (1 | place)", data, **PLAIN, family="poisson")
    assert not model.power(0.5, 0.3, sets=1, progress=False).attrs["doubts"]
