"""loo() against real refits. Each test leaves out the rows that matter most to their latent quantities."""

import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from support.data import XY, exposed, lattice, panel, scatter, sources
from support.fits import quiet_fit

import stancp

FIXED = {"beta": stancp.Normal(0, 2), "noise_var": stancp.InverseGamma(10, 2.5)}  # the same in every refit
EFFECT = {"effect": stancp.Normal(0.8, 0.4)}


def held_out_density(fit, row):
    """The log predictive density of a Gaussian row that the fit did not see."""
    rng, values = np.random.default_rng(0), []
    for _ in range(10):
        term = fit.model.new_term(fit.posterior, row, rng)
        eta = (fit.posterior["beta"] @ fit.model.design.new_design(row).T + term)[:, 0]
        values.append(stats.norm.logpdf(row["out"].item(), eta, np.sqrt(fit.posterior["noise_var"])))
    return logsumexp(values) - np.log(np.size(values))


def check(build, data, refit=None):
    with warnings.catch_warnings(action="ignore"):
        score = quiet_fit(build(data), draws=300 if refit else 1000, method="nuts").loo()
    reliable = score.pointwise[score.pareto_k < 0.7]
    assert len(reliable) >= 0.9 * len(data)
    for row in reliable.sort_values().index[[1, 3]]:
        exact = refit(row) if refit else held_out_density(quiet_fit(build(data.drop(row)), draws=500), data.loc[[row]])
        assert score.pointwise[row] == pytest.approx(exact, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("spatial", [False, True])
def test_spillover(spatial):
    priors = FIXED | EFFECT | ({"spatial_var": stancp.InverseGamma(5, 2)} if spatial else {})
    own = XY | {"source": (0.5, 0.5), "radius": (0.1, 0.6), "distance_scale": 1, "family": "gaussian"}
    check(lambda rows: stancp.Spillover("out ~ x1", rows, spatial=spatial, priors=priors, **own), scatter(rows=25))


@pytest.mark.slow
def test_directional():
    own = {"distance": "d", "angle": "a", "knots": 4, "distance_scale": 1}
    check(lambda rows: stancp.Directional("out ~ x1", rows, priors=FIXED | EFFECT, **own), scatter(rows=50))


@pytest.mark.slow
@pytest.mark.parametrize("radius_formula", [None, "~ 1"])
@pytest.mark.long
def test_buffers(radius_formula):
    def build(rows):
        scale = (cdist(rows[["x", "y"]], sources()) <= 0.25).sum(axis=1).std()
        priors = FIXED | {"effect": stancp.Normal(0.5 * scale, 0.2 * scale)}
        own = {"sources": sources(), "radius": (0, 0.5), "radius_formula": radius_formula, "distance_scale": 1}
        return stancp.Buffers("out ~ x1", rows, **XY, **own, priors=priors)

    check(build, exposed(rows=20, places=20))


@pytest.mark.slow
def test_boundaries():
    """An area with no trials keeps its place on the map and says nothing, so it is truly left out."""
    data, edges = lattice(side=4)
    chance = stats.logistic.cdf(-0.5 + 0.3 * data.x1 + 2 * (data.index % 4 >= 2))
    data = data.assign(n=20, out=np.random.default_rng(0).binomial(20, chance))

    def build(rows):
        priors = {"beta": stancp.Normal(0, 2)}
        return stancp.Boundaries(
            "out ~ x1", rows, area="area", neighbors=edges, family="binomial", trials="n", priors=priors
        )

    def refit(row):
        silent = data.copy()
        silent.loc[row, ["n", "out"]] = 0
        draws = quiet_fit(build(silent), draws=2000).posterior
        p = stats.logistic.cdf(draws["beta"] @ [1, data.x1[row]] + draws["area_effect"][:, row])
        return np.log(stats.binom.pmf(data.out[row], data.n[row], p).mean())

    check(build, data, refit)


@pytest.mark.slow
@pytest.mark.long
def test_spacetime():
    data = panel(4, 8, shift=2)
    priors = stancp.SpaceTime("out ~ 1", data, **XY, time="t").priors

    def build(rows):
        return stancp.SpaceTime("out ~ 1", rows, **XY, time="t", priors=priors)

    def refit(row):
        fit, cell = quiet_fit(build(data.drop(row)), draws=300, method="nuts"), data.loc[[row]]
        mean, variance, noise = fit.model.kriging.surface(
            fit.posterior, cell[["x", "y"]].to_numpy(), cell.t.to_numpy(), np.ones((1, 1))
        )
        return np.log(stats.norm.pdf(cell.out.item(), mean, np.sqrt(variance + noise)).mean())

    check(build, data, refit)
