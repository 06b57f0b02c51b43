"""Groups, strata and a study's field, in prediction, leave-one-out, simulation and saving."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax
from support.data import XY, scatter, sources
from support.densities import spherical
from support.fits import quiet_fit, short_fit
from support.programs import STUDIES, case
from support.studies import grouped, matched

import stancp
from stancp.core.plan import Plan

pytestmark = pytest.mark.filterwarnings("ignore::stancp.FitWarning")

FIXED = {"distance": "d", "radius": 0.35, "spatial": False}
NORMAL = {"beta": stancp.Normal(0, 2), "effect": stancp.Normal(0, 2)}
SETS = matched(grouped(scatter(rows=70)), 0.5 * scatter(rows=70).x1)
COUNTS = grouped(scatter("poisson", 70)).assign(out=lambda t: t.out + t.k)
VILLAGES = scatter(rows=36).assign(village=[f"v{n}" for n in (10, 2, 7, 1, 30, 4)] * 6, s=np.arange(36) // 4)
VILLAGES["out"] += np.tile([1, -1, 0, 0.5, -0.5, 0.2], 6)


def pinned(value):
    return stancp.Uniform(0.999 * value, 1.001 * value)


@functools.cache
def fit_of_sets(family):
    data = SETS if family == "bernoulli" else COUNTS
    model = stancp.Spillover("out ~ x1 + strata(s) + offset(shift)", data, **FIXED, family=family, priors=NORMAL)
    return quiet_fit(model, chains=1, draws=1500, warmup=100)


@functools.cache
def gaussian_fit(term):
    """Its variances are known, so its posterior is normal. `covariance` is that of the prior."""
    priors, own = NORMAL | {"noise_var": pinned(0.25)}, FIXED | {"family": "gaussian"}
    if term != "strata(s)":
        priors |= {"group_var": pinned(0.5)}
    if term == "field":
        priors |= {"spatial_var": pinned(0.3), "spatial_decay": pinned(2)}
        own |= XY | {"spatial": True, "distance_scale": 1}
    formula = "out ~ x1 + " + ("(1 | village)" if term == "field" else term)
    return quiet_fit(stancp.Spillover(formula, VILLAGES, **own, priors=priors), chains=1, draws=2000, warmup=150)


def covariance(term, data):
    design = np.c_[data.x1, data.d <= 0.35, np.ones(len(data))]
    total = 4 * design @ design.T + 1e6 * ("strata" in term) * np.equal.outer(*[data.s.to_numpy()] * 2)
    total += 0.5 * (term != "strata(s)") * np.equal.outer(*[data.village.to_numpy()] * 2)
    return total + 0.3 * (term == "field") * spherical(2 * cdist(data[["x", "y"]], data[["x", "y"]]))


TERMS = ["(1 | village)", "strata(s)"]
TERMS += [pytest.param(term, marks=pytest.mark.long) for term in ("strata(s) + (1 | village)", "field")]


@pytest.mark.parametrize("term", TERMS)
def test_gaussian_predictions_are_those_of_the_closed_form(term):
    """For old rows, and for new ones in old villages and new."""
    new = VILLAGES[::7].assign(x=lambda t: 1 - t.x, x1=0.3, village=["v2", "v30", "new", "new", "other", "v1"])
    prior = covariance(term, pd.concat([VILLAGES, new]))
    weights = np.linalg.solve(prior[:36, :36] + 0.25 * np.eye(36), prior[:36])
    mean, variance = VILLAGES.out.to_numpy() @ weights, np.diag(prior) - np.sum(weights * prior[:36], axis=0)
    fit = gaussian_fit(term)
    for method, sd in ((fit.fitted, np.sqrt(variance)), (fit.predict, np.sqrt(variance + 0.25))):
        found = pd.concat([method(), method(new)])
        assert np.abs((found["mean"] - mean) / sd).max() < 0.15
        np.testing.assert_allclose(found["sd"], sd, rtol=0.1)


@pytest.mark.parametrize("term", TERMS)
def test_gaussian_leave_one_out_is_that_of_the_closed_form(term):
    precision = np.linalg.inv(covariance(term, VILLAGES) + 0.25 * np.eye(36))
    variance = 1 / np.diag(precision)
    exact = stats.norm.logpdf(precision @ VILLAGES.out * variance, 0, np.sqrt(variance))
    score = gaussian_fit(term).loo()
    reliable = (score.pareto_k < 0.7).to_numpy()
    assert reliable.mean() > 0.9
    np.testing.assert_allclose(score.pointwise[reliable], exact[reliable], atol=0.2)


def test_each_level_has_its_own_effect_and_a_new_one_is_shared_by_its_rows():
    fit = gaussian_fit("(1 | village)")
    table = fit.groups()
    assert table.level.tolist() == ["v1", "v2", "v4", "v7", "v10", "v30"] and (table.rows == 6).all()
    link = 0.5 * np.equal.outer(table.level.to_numpy(), VILLAGES.village.to_numpy())
    exact = link @ np.linalg.solve(covariance("(1 | village)", VILLAGES) + 0.25 * np.eye(36), VILLAGES.out)
    assert np.abs((table["mean"] - exact) / table["sd"]).max() < 0.15

    new = VILLAGES.iloc[[0, 0, 0]].assign(village=["a", "b", "a"])
    a, b, again = fit.model.predictor(fit.posterior, new, without=["fixed", "effect"]).T
    assert np.array_equal(a, again) and abs(np.corrcoef(a, b)[0, 1]) < 0.1
    with pytest.raises(stancp.InputError, match=r"no groups.*\(1 \| village\)"):
        gaussian_fit("strata(s)").groups()


def test_the_variance_of_groups_has_a_prior_on_the_scale_of_the_residuals():
    residual = np.polyfit(VILLAGES.x1, VILLAGES.out, 1, full=True)[1][0] / 36
    for preset in ("auto", "published"):
        model = stancp.Spillover(
            "out ~ x1 + (1 | village)", VILLAGES, **FIXED, family="gaussian", default_priors=preset
        )
        prior = model.priors["group_var[village]"]
        assert prior == stancp.InverseGamma(2, prior.scale) and prior.scale == pytest.approx(0.3 * residual)


def test_a_new_gaussian_stratum_is_refused():
    with pytest.raises(stancp.InputError, match=r"row 1, s is '99', a new stratum"):
        gaussian_fit("strata(s)").predict(VILLAGES[:2].assign(s=[0, 99]))


def shares(coefficients, data):
    """Of each row within its set, for each row of coefficients."""
    eta = coefficients @ np.array([data.x1, data.d <= 0.35]) + data["shift"].to_numpy()
    return np.exp(eta) / (np.exp(eta) @ np.equal.outer(*[data.s.to_numpy()] * 2))


@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
def test_prediction_is_within_a_set_given_its_total(family):
    fit = fit_of_sets(family)
    data, coefficients = fit.model.data, fit.draws()[["beta[x1]", "effect"]].to_numpy()
    new = data[:9].assign(s=list("abcabcaba"), out=[1, 0, 1, 0, 1, 0, 0, 0, 0] if family == "bernoulli" else range(9))
    for table, given in ((data, None), (data, data[::-1].drop(columns="out")), (new, new)):
        total = table.groupby("s").out.transform("sum").to_numpy()
        share = shares(coefficients, table)
        np.testing.assert_allclose(fit.fitted(given)["mean"].sort_index(), total * share.mean(axis=0), rtol=1e-6)
        variance = np.mean(total * share * (1 - share), axis=0) + np.var(total * share, axis=0)
        np.testing.assert_allclose(fit.predict(given)["sd"].sort_index() ** 2, variance, rtol=0.15, atol=0.03)


def test_counts_cannot_be_shared_out_without_their_total():
    fit, rows = fit_of_sets("poisson"), COUNTS.drop(columns="out")
    with pytest.raises(stancp.InputError, match="a new stratum.*give their total in a column 'out'"):
        fit.fitted(rows.assign(s=rows.s + 100))
    with pytest.raises(stancp.InputError, match="row 0 has another number of rows.*give their total"):
        fit.fitted(rows[:2])


@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
def test_leave_one_out_leaves_out_a_set(family):
    fit = fit_of_sets(family)
    data, grid = fit.model.data, np.stack(np.meshgrid(*[np.linspace(-4, 4, 81)] * 2), axis=-1).reshape(-1, 2)
    share, sets = shares(grid, data), [(data.s == s).to_numpy() for s in data.s.unique()]
    y = data.out.to_numpy()
    by_set = np.array([stats.multinomial.logpmf(y[own], y[own].sum(), share[:, own]) for own in sets])
    joint = by_set.sum(axis=0) + stats.norm.logpdf(grid, 0, 2).sum(axis=1)
    score = fit.loo()
    assert score.pointwise.index.tolist() == data.s.unique().tolist()
    np.testing.assert_allclose(score.pointwise, logsumexp(joint) - logsumexp(joint - by_set, axis=1), atol=0.15)
    assert np.abs((fit.summary()["mean"] - softmax(joint) @ grid) / fit.summary()["sd"]).max() < 0.15


@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
def test_simulated_sets_keep_their_totals(family):
    model = fit_of_sets(family).model
    data = model.data
    drawn = np.array([model.simulate({"beta": 0.7, "effect": 1}, seed).out for seed in range(150)])
    same = np.equal.outer(*[data.s.to_numpy()] * 2)
    total, share = data.out.to_numpy() @ same, shares(np.array([0.7, 1]), data)
    assert (drawn @ same == total).all()
    z = (drawn.mean(axis=0) - total * share) / np.sqrt(total * share * (1 - share) / len(drawn))
    assert np.mean(z**2) < 1.6


def test_simulated_groups_are_fresh_and_gaussian_strata_keep_their_means():
    model = stancp.Spillover("out ~ x1 + strata(s) + (1 | village)", VILLAGES, **FIXED, family="gaussian")
    values = {"beta": 0.7, "effect": 1, "group_var": 4, "noise_var": 1e-12}
    tables = [model.simulate(values, seed) for seed in range(40)]
    effects = np.array([table["true_group_effect[village]"] for table in tables])
    assert np.array_equal(effects[:, :6], effects[:, 6:12])
    assert stats.kstest(effects[:, :6].ravel(), "norm", (0, 2)).pvalue > 0.001
    table = tables[0]
    level = table.out - 0.7 * table.x1 - (table.d <= 0.35) - effects[0]
    assert level.groupby(table.s).std().max() < 1e-5
    np.testing.assert_allclose(table.groupby("s").out.mean(), VILLAGES.groupby("s").out.mean(), atol=1e-5)


@pytest.mark.parametrize("name", [STUDIES[0], *(pytest.param(name, marks=pytest.mark.long) for name in STUDIES[1:])])
def test_a_study_is_saved_pickled_and_resumed(name, tmp_path):
    fit = short_fit(case(name), draws=20, warmup=20, max_treedepth=4, cores=1)
    new = fit.model.data.assign(x=lambda t: 1 - t.x, g=lambda t: t.g + 1)
    loaded = stancp.load(fit.save(tmp_path))
    for other in (loaded, pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(other.summary(), fit.summary())
        pd.testing.assert_frame_equal(other.predict(new), fit.predict(new))
        pd.testing.assert_frame_equal(other.simulate(seed=1), fit.simulate(seed=1))
        np.testing.assert_array_equal(other.log_likelihood(), fit.log_likelihood())
    longer = loaded.resume(draws=25, progress=False, cores=1)
    assert longer.scalars.shape[1] == 25 and np.array_equal(longer.scalars[:, :20], fit.scalars)


def started_at(model, inits):
    density = model.density(outputs=True)
    start = model.job(Plan.of(model.settings, chains=1, seed=1, method="nuts"), inits).inits[0]
    return density.outputs(density.unconstrain(start))


def test_chains_start_where_they_are_asked_to():
    priors = {"group_var[h]": stancp.Uniform(0.1, 2)}
    own = XY | {"sources": sources(), "radius": 0.3, "spatial": True, "priors": priors}
    model = stancp.Buffers("out ~ x1 + (1 | g) + (1 | h)", grouped(scatter(rows=24, places=8)), **own)
    inits = {
        "beta": [1, -2],
        "effect": 0.3,
        "group_var": [0.4, 1.5],
        "spatial_var": 0.7,
        "spatial_decay": 3,
        "noise_var": 2,
    }
    start = started_at(model, inits)
    for name, value in inits.items():
        np.testing.assert_allclose(start[name].ravel(), value, err_msg=name)


@pytest.mark.parametrize(
    ("data", "own", "message"),
    [
        (COUNTS, {"family": "negative_binomial"}, r"not negative_binomial. Use family='poisson', or write \(1 \| s\)"),
        (SETS, {"family": "binomial", "trials": "n"}, r"not binomial.*offset\(log\(trials\)\)"),
        (SETS.assign(s=range(70)), {}, "Every row has its own value of s"),
        (SETS.assign(s=range(70)), {"family": "gaussian"}, "Every row has its own value of s"),
        (SETS.assign(s=SETS.s.replace(2, 1)), {}, r"Set '1' of s, from row 3, has 2 cases, and 1 of the 19 sets"),
        (SETS.assign(s=SETS.out), {}, "No set of s has both a case and a control"),
        (SETS.assign(out=SETS.out + 2 * (SETS.index == 5)), {}, "row 5"),
        (COUNTS.assign(out=COUNTS.out - 9 * (COUNTS.index == 5)), {"family": "poisson"}, "row 5"),
    ],
)
def test_strata_that_cannot_be_fitted_are_refused(data, own, message):
    with pytest.raises(stancp.InputError, match=message):
        stancp.Spillover("out ~ x1 + strata(s)", data, **FIXED, **own)


@pytest.mark.parametrize("family", ["gaussian", "bernoulli"])
def test_a_group_for_each_row_is_refused_where_it_is_noise(family):
    with pytest.raises(stancp.InputError, match="Every row has its own value of place"):
        stancp.Spillover("out ~ x1 + (1 | place)", SETS, **FIXED, family=family)


@pytest.mark.parametrize(("family", "lacking"), [("bernoulli", "2 with no control"), ("poisson", "1 with one row")])
def test_sets_that_compare_nothing_are_left_out_with_a_notice(family, lacking):
    data = SETS.assign(out=SETS.out.mask(SETS.s == 1, 0).mask(SETS.s == 2, 1))
    data = pd.concat([data, data[:1].assign(s=99, out=1, x1=0)], ignore_index=True)
    useless = [1, 2, 99] if family == "bernoulli" else [1, 99]
    message = (
        f"{len(useless)} of the 21 sets of s are left out.*1 with no case and {lacking}. The first is '1', from row 3"
    )
    with pytest.warns(UserWarning, match=message):
        model = stancp.Spillover("out ~ x1 + strata(s)", data, **FIXED, family=family)
    assert model.data.index.equals(data.index[~data.s.isin(useless)])


@pytest.mark.parametrize("term", ["strata(s)", "strata(s) + (1 | village)", "(1 | village)"])
def test_the_search_is_the_same_for_an_outcome_in_dollars(term):
    plain, dollars = (
        stancp.Spillover(f"out ~ x1 + {term}", VILLAGES.assign(out=out), **FIXED, family="gaussian").blocks.best
        for out in (VILLAGES.out, 1e5 * (VILLAGES.out + 50))
    )
    np.testing.assert_allclose(dollars.mean[-2:], 1e5 * plain.mean[-2:], rtol=0.01)
    np.testing.assert_allclose(dollars.covariance[-1, -1], 1e10 * plain.covariance[-1, -1], rtol=0.01)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_search_recovers_from_a_radius_at_which_the_effect_runs_away():
    data = matched(grouped(scatter()), 1.0 * (scatter().d < 0.35))
    model = stancp.Spillover("out ~ strata(s)", data, **XY, source=(0.5, 0.5), kernel="any", default_priors="published")
    assert np.abs(model.program_data["block_shift"]).max() < 300


def test_a_fit_says_when_the_strata_remove_the_effect():
    def warned(fit):
        return any("removes any effect" in text for text in fit.diagnostics()["warnings"])

    data = VILLAGES.assign(d=VILLAGES.groupby("s").d.transform("first"))
    assert warned(short_fit(stancp.Spillover("out ~ x1 + strata(s)", data, **FIXED, family="gaussian"), cores=1))
    assert not warned(gaussian_fit("strata(s)"))
