"""Posterior means against sums that use SciPy alone. Unlike the reference cases, these need no outside data."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import expit, log_expit, softmax
from support.data import XY, exposed, scatter, sources
from support.fits import quiet_fit

import stancp

pytestmark = pytest.mark.slow


def assert_means(model, log_weights, values):
    """The weights and each parameter's values broadcast to one grid or sample. Agreement is within 0.12 sds."""
    summary, weights = quiet_fit(model, draws=1000).summary(), softmax(log_weights)
    for name, value in values.items():
        mean = np.sum(weights * value)
        sd = np.sqrt(np.sum(weights * (value - mean) ** 2))
        assert summary.loc[name, "mean"] == pytest.approx(mean, abs=0.12 * sd), name
        assert summary.loc[name, "sd"] == pytest.approx(sd, rel=0.12), name


def test_spillover_at_chorley():
    data, priors = stancp.datasets.load("chorley"), {"beta": stancp.Normal(0, 5), "effect": stancp.Normal(0, 2.5)}
    distance, case = np.hypot(data.x - 354.5, data.y - 413.6).to_numpy(), data.larynx.to_numpy() == 1
    edges = np.unique(distance)
    beta, effect, radius = np.ix_(np.linspace(-9, 3, 161), np.linspace(-7, 8, 151), (edges[:-1] + edges[1:]) / 2)
    log_weights = stats.norm.logpdf(beta, 0, 5) + stats.norm.logpdf(effect, 0, 2.5) + np.log(np.diff(edges))
    for rows, sign in ((case, 1), (~case, -1)):
        inside = np.searchsorted(np.sort(distance[rows]), radius)
        log_weights += inside * log_expit(sign * (beta + effect)) + (rows.sum() - inside) * log_expit(sign * beta)
    model = stancp.Spillover("larynx ~ 1", data, **XY, source=(354.5, 413.6), spatial=False, priors=priors)
    assert_means(model, log_weights, {"effect": effect, "radius": radius})


def test_buffers_with_a_whole_dispersion():
    data = exposed("negative_binomial", rows=40, places=8)
    priors = {"beta": stancp.Normal(0, 1), "effect": stancp.Normal(0, 0.5)}
    counts = {"family": "negative_binomial", "dispersion": (2, 7)}
    model = stancp.Buffers("out ~ 1", data, **XY, sources=sources(), radius=(0.1, 0.4), priors=priors, **counts)
    apart = cdist(data[["x", "y"]], sources())
    edges = np.unique(np.r_[0.1, apart[(apart > 0.1) & (apart < 0.4)], 0.4])
    scale = (apart <= 0.25).sum(axis=1).std()
    beta, effect, r, radius = np.ix_(
        np.linspace(-2.5, 1.5, 60), np.linspace(-0.5, 1.5, 60), np.arange(2, 8), (edges[:-1] + edges[1:]) / 2
    )
    log_weights = stats.norm.logpdf(beta) + stats.norm.logpdf(effect * scale, 0, 0.5) + np.log(np.diff(edges))
    for y, own in zip(data.out, apart, strict=True):
        eta = beta + effect * np.searchsorted(np.sort(own), radius)
        log_weights = log_weights + stats.nbinom.logpmf(y, r, expit(-eta))
    values = {"beta[Intercept]": beta, "effect[Intercept]": effect, "dispersion": r, "radius": radius}
    assert_means(model, log_weights, values)


def test_the_plain_form_of_directional():
    """By importance sampling from the prior, with narrow priors for what a plain regression would find anyway."""
    data, rng, size = scatter(rows=24, effect=0.8), np.random.default_rng(0), 400_000
    priors = {
        "beta": stancp.Normal(-0.2, 0.2),
        "effect": stancp.Normal(0.8, 0.3),
        "noise_var": stancp.InverseGamma(10, 4),
        "radius_var": stancp.InverseGamma(6, 1),
        "radius_decay": stancp.Uniform(0.999, 1.001),
    }
    model = stancp.Directional("out ~ 1", data, distance="d", angle="a", knots=4, remainder=False, priors=priors)

    def correlation(a, b):
        return np.exp(-np.arccos(np.cos(np.radians(np.subtract.outer(a, b)))))

    knots = np.arange(4) * 90.0
    among = correlation(knots, knots)
    beta, effect, base = rng.normal(-0.2, 0.2, size), rng.normal(0.8, 0.3, size), rng.uniform(0, data.d.max(), size)
    noise, variance = 4 / rng.gamma(10, size=size), 1 / rng.gamma(6, size=size)
    at_knots = np.sqrt(variance) * rng.multivariate_normal(np.zeros(4), among, size).T
    log_weights = np.zeros(size)
    for row in data.itertuples():
        inside = row.d <= base * np.exp(np.linalg.solve(among, correlation(knots, row.a)) @ at_knots)
        log_weights += stats.norm.logpdf(row.out, beta + effect * inside, np.sqrt(noise))
    assert 1 / np.sum(softmax(log_weights) ** 2) > 5000
    values = {"beta[Intercept]": beta, "effect": effect, "base_radius": base, "noise_var": noise}
    assert_means(model, log_weights, values)
