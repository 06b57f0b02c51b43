"""The programs for an integrated field, a field by neighbours and candidate sources, against dense calculations."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax
from support.data import XY, family_arguments, scatter
from support.densities import assert_same_density, log_pmf, spherical, sum_over_nuisance
from support.fits import quiet_fit, short_fit

import stancp
from reference import quadrature
from stancp.files import stan_code
from stancp.models.spillover import integrated

CENTRE = XY | {"source": (0.5, 0.5)}


def vecchia(covariance, neighbour):
    """The covariance implied by conditioning each variable on its neighbours, numbered from 1, alone."""
    whiten = np.eye(len(covariance))
    for i, own in enumerate(np.transpose(neighbour)):
        near = own[own > 0] - 1
        whiten[i, near] = -np.linalg.solve(covariance[np.ix_(near, near)], covariance[near, i])
        whiten[i] /= np.sqrt(whiten[i] @ covariance[:, i])
    return np.linalg.inv(whiten.T @ whiten)


def gaussian_model(**own):
    data = scatter(rows=50, places=35)
    priors = {"beta": stancp.Normal(0.2, 2), "effect": stancp.Normal(0.3, 1), "noise_var": stancp.Uniform(0.01, 3)}
    own = CENTRE | family_arguments("gaussian") | {"kernel": "exponential", "priors": priors} | own
    return data, stancp.Spillover("out ~ x1", data, **own)


def row_covariance(model, data, noise, variance, decay):
    stan, points = model.program_data, data[["x", "y"]].to_numpy()
    field = variance * spherical(decay * cdist(points, points))
    if not stan["B"]:
        return field + noise * np.eye(len(data))
    _, first, sizes = np.unique(stan["unit"], return_index=True, return_counts=True)
    unit = stan["unit"] - 1
    means = vecchia(field[np.ix_(first, first)] + np.diag(noise / sizes), stan["neighbour"])
    return (means - np.diag(noise / sizes))[np.ix_(unit, unit)] + noise * np.eye(len(data))


@pytest.mark.slow
@pytest.mark.parametrize("exact_up_to", [300, 10])
def test_an_integrated_field_has_the_dense_density(exact_up_to, monkeypatch):
    monkeypatch.setattr(integrated, "EXACT_UP_TO", exact_up_to)
    data, model = gaussian_model()
    inside, log_prior = quadrature.steps(model.distance)
    X, kernel = np.c_[np.ones(50), data.x1], np.exp(-model.distance / model.distance.max())
    density, gaps, priors = model.density(outputs=True), [], model.priors
    for z in np.random.default_rng(0).normal(size=(3, 3)):
        drawn = density.outputs(z, 3000)
        noise, variance, decay = (drawn[name][0] for name in ("noise_var", "spatial_var", "spatial_decay"))
        rest, r = (
            row_covariance(model, data, noise, variance, decay) + 4 * X @ X.T,
            data.out - data["shift"] - 0.2 * X.sum(1),
        )
        joint = log_prior + [
            stats.multivariate_normal(0.3 * k, rest + np.outer(k, k)).logpdf(r) for k in kernel * inside
        ]
        scaled = decay * model.field.scale
        prior = priors["spatial_var"].scipy().logpdf(variance) + priors["spatial_decay"].scipy().logpdf(scaled)
        prior += np.log(variance * scaled * (noise - 0.01) * (3 - noise))
        gaps += [value - logsumexp(joint) - prior for value in (density(z)[0], drawn["log_density"][0])]
        null = stats.multivariate_normal(np.zeros(50), rest).logpdf(r)
        assert drawn["log_bayes_factor"][0, 0] == pytest.approx(logsumexp(joint) - null, abs=1e-6)
        solved = [np.linalg.solve(rest + np.outer(k, k), r - 0.3 * k) for k in kernel * inside]
        means = [0.2, 0.2, 0.3] + softmax(joint) @ [
            np.r_[4 * X.T @ s, k @ s] for s, k in zip(solved, kernel * inside, strict=True)
        ]
        coefficients = np.c_[drawn["beta"], drawn["effect"]]
        assert np.all(np.abs(coefficients.mean(axis=0) - means) < 4 * coefficients.std(axis=0) / np.sqrt(3000))
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("exact_up_to", [300, 10])
def test_an_integrated_field_is_drawn_afterwards(exact_up_to, monkeypatch):
    monkeypatch.setattr(integrated, "EXACT_UP_TO", exact_up_to)
    data, model = gaussian_model()
    fit = quiet_fit(model, draws=150)
    points, X, means, held_out = data[["x", "y"]].to_numpy(), np.c_[np.ones(50), data.x1], [], []
    for _, d in fit.draws().iterrows():
        trend = data["shift"] + X @ d.iloc[:2] + d.effect * np.exp(-data.d / data.d.max()) * (data.d <= d.radius)
        Q = np.linalg.inv(row_covariance(model, data, d.noise_var, d.spatial_var, d.spatial_decay))
        field = d.spatial_var * spherical(d.spatial_decay * cdist(points, points)) @ Q @ (data.out - trend)
        means.append([trend + field, field])
        held_out.append(stats.norm.logpdf(Q @ (data.out - trend) / np.diag(Q), 0, np.diag(Q) ** -0.5))
    np.testing.assert_allclose(fit.log_likelihood().reshape(-1, 50), held_out, atol=1e-5)
    fitted, field = np.mean(means, axis=0)
    np.testing.assert_allclose(fit.fitted()["mean"], fitted, atol=0.05)
    np.testing.assert_allclose(fit.fitted(data)["mean"], fitted, atol=0.05)
    np.testing.assert_allclose(fit.stan_variable("field").mean(axis=(0, 1)), field[:35], atol=0.06)
    assert bool(model.notes) == (exact_up_to == 10)


@pytest.mark.slow
def test_a_field_by_neighbours_is_the_process_that_python_has_and_near_the_exact_one():
    data = scatter("poisson", 200, 160)
    model = stancp.Spillover("out ~ x1", data, **CENTRE, family="poisson")
    density, process = model.density(outputs=True), model.field
    start = model.starts(1, np.random.default_rng(0)).inits[0] | {"spatial_var": [0.5], "scaled_decay": [7.0]}
    point, own = density.unconstrain(start), np.array(density.names) == "field_x"
    drawn = [density.outputs(p) for p in (point, *(point + np.eye(len(point))[own]))]
    fields, whiten = np.array([d["field"][0] for d in drawn]), process.whitener(7 / process.scale).toarray() / 0.5**0.5
    log_density = np.linalg.slogdet(whiten @ (fields[1:] - fields[0]).T)[1] - 0.5 * np.sum((whiten @ fields[0]) ** 2)
    assert drawn[0]["field_log_density"][0] == pytest.approx(log_density, abs=1e-4)
    exact = 0.5 * spherical(7 * cdist(process.points, process.points) / process.scale)
    assert np.abs(np.linalg.inv(whiten.T @ whiten) - exact).max() < 0.05
    fit = short_fit(model, draws=20, warmup=20, max_treedepth=3)
    assert np.isfinite(fit.log_likelihood()).all() and np.isfinite(fit.predict(scatter(seed=3, rows=3))).all(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_stan_data_still_serves_the_plain_program(family):
    model = stancp.Spillover("out ~ x1", scatter(family, 160), **CENTRE, family=family)
    data, code = model.stan_data(), stan_code("spillover")
    declared = set(re.findall(r"(\w+);", code.partition("\ndata {")[2].partition("\ntransformed data {")[0]))
    assert model.program != "spillover" and data.keys() - declared
    whole, bare = (
        model.density({key: data[key] for key in keys}, name="spillover") for keys in (data, declared & data.keys())
    )
    point = np.random.default_rng(0).normal(0, 0.3, len(whole.names))
    assert np.isfinite(whole(point)[0]) and whole(point)[0] == bare(point)[0]


PLACES = pd.DataFrame({"x": [0.5, 0.45, 0.6, 0.1], "y": [0.5, 0.55, 0.45, 0.9], "odds": [1, 2, 3, 1]}, list("abcd"))


@pytest.mark.parametrize(("family", "kernel"), [("poisson", "step"), ("negative_binomial", "gaussian")])
def test_candidates_have_the_brute_force_density(family, kernel):
    data = scatter(family, 40, 25, effect=1.5)
    own = {"kernel": kernel, "spatial": False, "default_priors": "published", **family_arguments(family)}
    model = stancp.Spillover("out ~ x1", data, **XY, candidates=PLACES, weights="odds", **own)
    stan, X, distances = model.program_data, np.c_[np.ones(40), data.x1], cdist(PLACES[["x", "y"]], data[["x", "y"]])

    def reference(values):
        terms = []
        for s, span, g in zip(
            stan["stretch_candidate"] - 1, stan["stretch_bounds"], stan["stretch_block"] - 1, strict=True
        ):
            d, scale = distances[s], stan["block_scale"][g]
            inside, log_prior = quadrature.steps(d, tuple(span))
            exposure = inside * (np.exp(-((d / distances.max()) ** 2)) if kernel == "gaussian" else 1)

            def log_joint(coef, nuisance, exposure=exposure, log_prior=log_prior):
                return logsumexp(log_pmf(family, data, X @ coef[:2] + coef[2] * exposure, nuisance).sum(1) + log_prior)

            terms.append(sum_over_nuisance(family, values, stan["block_shift"][g] + scale @ values["z"], log_joint))
            terms[-1] += np.log(np.linalg.det(scale) * PLACES.odds.iloc[s] * np.ptp(span) / np.ptp(d))
        return logsumexp(terms)

    assert_same_density(model, reference)


@pytest.mark.slow
def test_candidates_share_the_mass_as_quadrature_does(tmp_path):
    data, priors = scatter("poisson", 80, effect=0.7), {"beta": stancp.Normal(0, 2), "effect": stancp.Normal(0, 1)}
    own = {"spatial": False, "priors": priors, **family_arguments("poisson")}
    fit = quiet_fit(stancp.Spillover("out ~ 1", data, **XY, candidates=PLACES, weights="odds", **own))
    grid = (lambda eta, r: log_pmf("poisson", data, eta, r), np.linspace(-4, 2, 201), 2)
    exact = np.log(PLACES.odds / 7) + [
        quadrature.counts(*grid, *quadrature.steps(d), 1) for d in cdist(PLACES[["x", "y"]], data[["x", "y"]])
    ]
    table = stancp.load(fit.save(tmp_path)).sources()
    assert list(table.index) == list("abcd") and np.sum(softmax(exact) > 0.1) > 1
    np.testing.assert_allclose(table["probability"], softmax(exact), atol=0.03)
    assert fit.support.log_bayes_factor == pytest.approx(logsumexp(exact), abs=0.15)
    best = fit.posterior["candidate"] == table["probability"].argmax() + 1
    assert table["effect"].iloc[table["probability"].argmax()] == pytest.approx(
        fit.posterior["effect"][best].mean(), abs=0.05
    )


@pytest.mark.slow
def test_the_broad_street_pump_wins():
    data, pumps = stancp.datasets.load("snow"), stancp.datasets.load("snow_pumps")
    model = stancp.Spillover(
        "deaths ~ 1", data, coords=("east", "north"), candidates=pumps, family="poisson", spatial=False
    )
    table = quiet_fit(model, draws=200).sources()
    assert table["broad_street"][table["probability"].idxmax()] == 1


@pytest.mark.slow
def test_candidates_with_a_field_predict_and_simulate():
    fit = short_fit(
        stancp.Spillover("out ~ x1", scatter(rows=30), **XY, candidates=PLACES, family="gaussian"), max_treedepth=4
    )
    chosen = np.mean(fit.posterior["candidate"][:, None] == [1, 2, 3, 4], axis=0)
    error = 0.5 / np.sqrt(len(fit.draws()))  # at most, since each draw chooses by its own probabilities
    np.testing.assert_allclose(fit.sources()["probability"], chosen, atol=4 * error)
    assert "likeliest source" in fit.verdict()
    assert np.isfinite(fit.log_likelihood()).all() and np.isfinite(fit.predict(scatter(seed=3, rows=3))).all(axis=None)
    assert fit.simulate(1)["true_candidate"].isin([1, 2, 3, 4]).all()


@pytest.mark.parametrize("prior", [stancp.InverseGamma(0.01, 0.01), stancp.InverseGamma(1, 1), stancp.Uniform(0, 1e6)])
def test_a_vague_prior_of_the_decay_keeps_the_field_true(prior):
    data = scatter("poisson", 200)
    field = stancp.Spillover("out ~ 1", data, **CENTRE, family="poisson", priors={"spatial_decay": prior}).field
    for decay in (1.5, 10, 1e4):
        loading = np.linalg.inv(field.whitener(decay).toarray())
        assert np.abs(loading @ loading.T - spherical(decay * cdist(field.points, field.points))).max() < 0.15


def test_a_candidate_on_a_row_or_far_from_all_keeps_a_gamma_prior_of_the_radius():
    data = scatter("poisson", 30)
    places, own = np.r_[data[["x", "y"]][:1], [[3, 3]]], {"radius": (0, 50), "priors": {"radius": stancp.Gamma(2, 10)}}
    fit = short_fit(stancp.Spillover("out ~ 1", data, **XY, candidates=places, family="poisson", spatial=False, **own))
    assert fit.posterior["candidate_radius"][:, 1].mean() == pytest.approx(0.2, abs=0.05)
