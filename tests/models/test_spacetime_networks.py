import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax
from support.data import XY, panel
from support.densities import assert_gradient
from support.fits import quiet_fit, short_fit
from support.panels import BETA, at, covariance, dense_log_likelihoods, design, fields

import stancp
from stancp.engines.embedded import ForwardProgram
from stancp.models.spacetime.posterior import Posterior

SEASONAL = {"site_levels": True, "season": 3.0, "harmonics": 1, "priors": BETA | {"season": stancp.Normal(0, 0.7)}}


def one_block(model):
    size = len(model.sampled)
    return model.data_for([(0, len(model.panel.times) - 1)], [np.zeros(size)], [np.eye(size)])


def stations(shift=0.0, seed=0, sites=16, months=48):
    """Stations that open and close, where the later ones have the higher levels, with a season and noise of sd 1."""
    rng = np.random.default_rng(seed)
    site, month = np.tile(np.arange(sites), months), np.repeat(np.arange(months), sites)
    data = pd.DataFrame(rng.uniform(size=(sites, 2))[site], columns=["x", "y"]).assign(t=month)
    level = np.linspace(-1.5, 1.5, sites) + rng.normal(0, 0.5, sites)
    data["out"] = level[site] + np.cos(2 * np.pi * month / 12) + shift * (month >= 26) + rng.normal(size=len(site))
    return data[np.abs(month - site * months / sites) < 0.6 * months]


def test_levels_and_a_season_give_the_dense_density():
    data = panel(missing=5)
    model = stancp.SpaceTime("out ~ x1", data, **XY, time="t", **SEASONAL)
    density, z = model.density(one_block(model), outputs=True), np.random.default_rng(1).normal(0, 0.5, 12)
    values = at(density, z)[1]
    season = 0.7**2 * np.cos(2 * np.pi / 3 * np.subtract.outer(data.t.to_numpy(), data.t.to_numpy()))
    dense = dense_log_likelihoods(data, values, "exponential", season)
    np.testing.assert_allclose(np.log(values["change_probability"]), dense - logsumexp(dense), rtol=0, atol=1e-8)
    assert_gradient(density, z)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sites", "options"),
    [(4, {}), (4, {"nugget": False, "correlation": "matern32"}), (4, SEASONAL), (60, SEASONAL | {"exact": False})],
)
def test_the_numpy_density_for_large_panels_equals_the_program(sites, options):
    model = stancp.SpaceTime("out ~ x1", panel(sites, 5, missing=3), **XY, time="t", **options)
    rng, size = np.random.default_rng(2), len(model.sampled)
    scales = [np.eye(size), np.tril(np.full((size, size), 0.2))]
    data = model.data_for([(0, 3), (2, 4)], rng.normal(0, 0.3, (2, size)), scales, [1, -1, 0.5])
    program, in_numpy, gaps = model.density(data, outputs=True), Posterior(data), []
    for z in rng.normal(0, 0.4, (3, size)):
        first, second = at(program, z)[1], in_numpy.outputs(z, rng)
        np.testing.assert_allclose(second["change_probability"], first["change_probability"], atol=1e-8)
        gaps.append(second["log_density"][0] - first["log_density"])
    np.testing.assert_allclose(gaps, gaps[0], rtol=0, atol=1e-6)
    forward = ForwardProgram(model.stan_code(), data)
    assert in_numpy.columns == forward.columns
    if sites < 10:
        ours, theirs = (one.evaluate(np.tile(z, (400, 1)), np.arange(400))[1][:, :-1] for one in (in_numpy, forward))
        assert min(stats.ks_2samp(*pair).pvalue for pair in zip(ours.T.round(5), theirs.T.round(5), strict=True)) > 1e-4


def test_groups_multiply_the_dense_conditionals_of_their_sites():
    data = panel(80, 3, missing=20)
    tight = {"beta_before": stancp.Normal(0, 1e-7), "beta_after": stancp.Normal(0, 1e-7)}
    model = stancp.SpaceTime("out ~ x1", data, **XY, time="t", exact=False, priors=tight)
    given = one_block(model)
    values = at(model.density(given, outputs=True), np.full(11, 0.3))[1]

    def dense(sites, change):
        rows = data[np.isin(model.panel.site, sites - 1)]
        return stats.multivariate_normal.logpdf(rows.out, cov=covariance(rows, values, change, "exponential"))

    groups = [own[:size] for own, size in zip(given["member"], given["group_size"], strict=True)]
    assert sorted(np.concatenate([groups[0], *(own[given["Q"] :] for own in groups[1:])])) == list(range(1, 81))
    expected = [
        dense(groups[0], t) + sum(dense(own, t) - dense(own[: given["Q"]], t) for own in groups[1:])
        for t in np.unique(data.t)
    ]
    np.testing.assert_allclose(np.log(values["change_probability"]), expected - logsumexp(expected), atol=1e-5)
    assert any("approximation" in note for note in model.notes)


@pytest.mark.slow
def test_site_changes_match_dense_kriging():
    data = panel(missing=4, shift=3)
    times = np.unique(data.t)
    model = stancp.SpaceTime("out ~ x1", data, **XY, time="t", site_levels=True, change_weights={times[3]: 1})
    fit, expected = short_fit(model, draws=10, method="nuts"), []
    table = fit.site_changes()
    cells = (
        table[["x", "y"]]
        .merge(data.groupby(["x", "y"]).x1.mean().reset_index())
        .merge(pd.Series(times, name="t"), how="cross")
    )
    for s in range(20):
        values = {name: column[s] for name, column in fit.posterior.items()}
        beta = np.r_[values["beta_before"], values["beta_after"]]
        pull = np.linalg.solve(
            covariance(data, values, times[3], "exponential"), data.out - design(data, times[3]) @ beta
        )
        mean = (design(cells, times[3]) @ beta + fields(cells, data, values, times[3], "exponential") @ pull).reshape(
            4, 7
        )
        expected.append(mean[:, 4:].mean(axis=1) - mean[:, :4].mean(axis=1))
    np.testing.assert_allclose(table["mean"], np.mean(expected, axis=0), atol=1e-7)


@pytest.mark.parametrize(
    ("options", "remedies"),
    [
        ({}, ["site_levels=True", "season="]),
        ({"site_levels": True}, ["season="]),
        ({"site_levels": True, "season": 12}, []),
    ],
)
def test_levels_or_a_season_left_out_are_named(options, remedies):
    found = stancp.SpaceTime("out ~ 1", stations(), **XY, time="t", **options).doubts({})
    assert all(remedy in text for remedy, text in zip(remedies, found, strict=True))


def test_a_plain_shift_is_not_taken_for_levels_or_a_season():
    for seed in range(10):
        assert not stancp.SpaceTime("out ~ 1", panel(10, 40, seed, shift=seed / 3), **XY, time="t").doubts({})


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("shift", [0, 0.5])
def test_opening_and_closing_stations_pass_for_no_change_and_hide_none(shift):
    data = stations(shift, sites=36) if shift else stations(sites=16, months=36)  # finding a shift takes more data
    own = {"site_levels": True, "season": 12, "harmonics": 1}
    fit = quiet_fit(stancp.SpaceTime("out ~ 1", data, **XY, time="t", **own), chains=2, draws=60)
    factor, chances = fit.evidence()["bayes_factor"].iloc[0], fit.change_times()["probability"]
    assert factor > 10 and chances[20:31].sum() > 0.8 if shift else factor < 3


@pytest.mark.slow
def test_the_probabilities_of_the_times_match_dense_importance_sampling_from_the_prior():
    """With two fields that differ, the mirror modes near either end hold half of those times' mass."""
    priors = BETA | {"field_var": stancp.InverseGamma(3, 1), "noise_var": stancp.InverseGamma(4, 1)}
    priors |= {"time_decay": stancp.Gamma(1, 0.5), "space_decay": stancp.Gamma(1, 0.3)}
    truth = {"beta_before": 0, "beta_after": 0, "field_var": 1.5, "noise_var": 0.2}
    truth |= {"time_decay": [0.05, 6, 6], "space_decay": [12, 0.3, 0.3]}
    data = panel(4, 6)
    data = stancp.SpaceTime("out ~ x1", data, **XY, time="t").simulate(truth | {"change_time": data.t.max()}, seed=1)
    model = stancp.SpaceTime("out ~ x1", data, **XY, time="t", priors=priors, distance_scale=1)
    rng, count, y = np.random.default_rng(0), 60_000, data.out.to_numpy()
    variance, slow, far = (
        priors[name].scipy().rvs((3, count, 1, 1), rng) for name in ("field_var", "time_decay", "space_decay")
    )
    noise = priors["noise_var"].scipy().rvs((count, 2), rng)
    apart, lag = (
        np.linalg.norm(own[:, None] - own, axis=2) for own in (data[["x", "y"]].to_numpy(), data[["t"]].to_numpy())
    )
    heights = np.empty((6, count))
    for part in np.array_split(np.arange(count), 30):
        shared, before, after = variance[:, part] * np.exp(-far[:, part] * apart - slow[:, part] * lag)
        for t, change in enumerate(np.unique(data.t)):
            late, X = (data.t > change).to_numpy(), design(data, change)
            total = shared + np.outer(~late, ~late) * before + np.outer(late, late) * after
            total += noise[part][:, late * 1, None] * np.eye(len(y)) + X * np.repeat([1.5, 2], 2) ** 2 @ X.T
            gap = y - X @ np.repeat([0.2, -0.1], 2)
            heights[t, part] = -0.5 * (
                np.linalg.slogdet(total)[1] + np.linalg.solve(total, gap[None, :, None])[..., 0] @ gap
            )
    exact, fit = softmax(logsumexp(heights, axis=1)), quiet_fit(model, draws=1500)
    np.testing.assert_allclose(fit.change_times()["probability"], exact, rtol=0.15, atol=0.005)
    assert np.log(fit.evidence()["bayes_factor"].iloc[0]) == pytest.approx(
        np.log(exact[:-1].mean() / exact[-1]), abs=0.15
    )


@pytest.mark.slow
def test_the_search_finds_the_same_peak_with_stans_gradient_as_by_differences(monkeypatch):
    def best_peak():
        model = stancp.SpaceTime("out ~ x1", panel(times=16, shift=3), **XY, time="t")
        return max(model.search._peaks_and_fold[0], key=lambda peak: peak.log_density)

    with_gradient = best_peak()
    monkeypatch.setattr("stancp.models.spacetime.starts.suits_stan", lambda _: False)
    by_differences = best_peak()
    assert with_gradient.best_time == by_differences.best_time == 8
    assert with_gradient.log_density == pytest.approx(by_differences.log_density, abs=0.3)
