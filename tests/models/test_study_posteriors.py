"""Fits with a background or an effect that fades, against closed forms and grids."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from support.data import XY, scatter, sources
from support.densities import spherical
from support.fits import quiet_fit
from support.needs import needs_cases
from support.studies import matched

import stancp
from reference import cases, studies

pytestmark = pytest.mark.long

CENTRE, BOUNDS = XY | {"source": (0.5, 0.5)}, (0.05, 0.6)
PRIORS = {"beta": stancp.Normal(0, 2), "effect": stancp.Normal(0, 1), "noise_var": stancp.InverseGamma(4, 1)}
PLAIN = CENTRE | {"family": "gaussian", "spatial": False, "radius": BOUNDS, "priors": PRIORS}
FEW = sources(4)


def rows(count, places=None):
    """With noise alone as the outcome, ten groups and strata of four."""
    data, rng = scatter(rows=count, places=places), np.random.default_rng(1)
    return data.assign(out=rng.normal(0, 0.5, count), g=rng.integers(10, size=count), s=np.arange(count) // 4)


def with_groups(data):
    return data.assign(out=data.out + np.random.default_rng(2).normal(0, 0.5, 10)[data.g])


def with_a_field(data):
    factor = np.linalg.cholesky(0.3 * spherical(2 * among(data)) + 1e-9 * np.eye(len(data)))
    return data.assign(out=data.out + factor @ np.random.default_rng(2).normal(size=len(data)))


def among(data, others=None):
    return cdist(data[["x", "y"]], (data if others is None else others)[["x", "y"]])


def effect_sd(model):
    (prior,) = (prior for name, prior in model.priors.items() if name.startswith("effect"))
    return prior.sd / getattr(model, "exposure_scale", 1)


def closed_form(model, shapes):
    data, names = model.data, ["noise_var", "group_var[g]", "spatial_var", "spatial_decay"]
    X, apart = data.assign(Intercept=1)[model.terms].to_numpy(), among(data)
    same_group = np.equal.outer(*[data.g.to_numpy()] * 2)

    def covariance(at):
        total = 2**2 * X @ X.T + at["noise_var"] * np.eye(len(X)) + at.get("group_var[g]", 0) * same_group
        if "spatial_var" in at:
            total += at["spatial_var"] * spherical(at["spatial_decay"] * apart / apart.max())
        return total

    priors = {name: model.priors[name] for name in names if name in model.priors}
    basis = studies.contrasts(data.s) if "strata" in model.formula else None
    exact = studies.gaussian(data.out.to_numpy(), covariance, priors, effect_sd(model), shapes, basis)
    if "spatial_decay" in priors:
        exact.mean["spatial_decay"] /= apart.max()
        exact.sd["spatial_decay"] /= apart.max()
    return exact


def agreeing_fit(model, exact):
    fit = quiet_fit(model, chains=2, ess=1000, cores=1)
    means = fit.summary()["mean"].rename({"effect[Intercept]": "effect"})
    errors = ((means - exact.mean) / exact.sd).dropna()
    assert "effect" in errors and errors.abs().max() < 0.15, errors
    assert fit.support.log_bayes_factor == pytest.approx(exact.log_bayes_factor, abs=0.2) and not fit.support.bound
    if "sharp_edge" in exact.mean:
        assert fit.sharp_edge == pytest.approx(exact.mean["sharp_edge"], abs=0.05)
    return fit


@pytest.mark.parametrize(
    ("kernel", "shape"), [("any", "step"), ("any", "bell"), ("any", "none"), ("fading", "bell"), ("fading", "none")]
)
def test_an_effect_that_may_fade(kernel, shape):
    data = rows(100)
    data["out"] += {"step": 0.5 * (data.d < 0.3), "bell": np.exp(-((data.d / 0.25) ** 2)), "none": 0}[shape]
    model = stancp.Spillover("out ~ x1", data, **PLAIN, kernel=kernel)
    shapes = (studies.any_shape if kernel == "any" else studies.fading)(data.d.to_numpy(), BOUNDS)
    agreeing_fit(model, closed_form(model, shapes))


@pytest.mark.parametrize(("kernel", "spatial"), [("step", False), ("step", True), ("any", False)])
def test_a_fixed_radius(kernel, spatial):
    data = rows(40).assign(out=lambda t: t.out + 0.5 * (t.d < 0.3))
    model, distance = (
        stancp.Spillover("out ~ x1", data, **PLAIN | {"radius": 0.3, "spatial": spatial}, kernel=kernel),
        data.d.to_numpy(),
    )
    shapes = studies.any_shape(distance, 0.3) if kernel == "any" else studies.steps(distance[:, None], 0.3)
    fit = agreeing_fit(model, closed_form(model, shapes))
    assert "radius" not in fit.summary().index and "fixed, not estimated" in fit.verdict()


def test_candidates_for_an_effect_that_may_fade():
    data, candidates = rows(60), pd.DataFrame({"x": [0.4, 0.6], "y": [0.5, 0.5]})
    data["out"] += np.exp(-((data.d / 0.25) ** 2))
    own = {"source": None, "radius": None, "priors": PRIORS | {"radius": stancp.Beta(2, 4)}}
    model, each = stancp.Spillover("out ~ 1", data, **PLAIN | own, candidates=candidates, kernel="any"), {}
    for k, distance in enumerate(among(data, candidates).T):
        shapes = studies.any_shape(distance, (distance.min(), distance.max()))
        each[k] = studies.under(stats.beta(2, 4, distance.min(), np.ptp(distance)), shapes)
    exact = closed_form(model, studies.either("second", each))
    assert agreeing_fit(model, exact).sources().probability[1] == pytest.approx(exact.mean["second"], abs=0.05)


@pytest.mark.parametrize("terms", ["(1 | g)", "strata(s)", "strata(s) + (1 | g)"])
def test_gaussian_spillover(terms):
    data = with_groups(rows(60)).assign(out=lambda t: t.out + 0.7 * (t.d < 0.3))
    model = stancp.Spillover(f"out ~ x1 + {terms}", data, **PLAIN)
    agreeing_fit(model, closed_form(model, studies.steps(data[["d"]].to_numpy(), BOUNDS)))


@pytest.mark.parametrize(("terms", "spatial"), [("x1", True), ("x1 + strata(s)", False)])
def test_gaussian_buffers(terms, spatial):
    """The reference's field is exact, and the program's is by nearest neighbours."""
    data = with_a_field(rows(50))
    data["out"] += 0.6 * np.sum(among(data, FEW) < 0.2, axis=1)
    model = stancp.Buffers(f"out ~ {terms}", data, **XY, sources=FEW, radius=(0, 0.4), spatial=spatial, priors=PRIORS)
    agreeing_fit(model, closed_form(model, studies.steps(among(data, FEW), (0, 0.4))))


def boundaries(model, size, rng):
    return studies.boundaries(model.data.d.to_numpy(), model.data.a.to_numpy(), 4, model.priors, size, rng)


def test_gaussian_directional_with_groups():
    """The rows are few, as the reference and the Bayes factor both draw boundaries from their prior."""
    data, rng = with_groups(rows(24)).assign(out=lambda t: t.out + 0.5 * (t.d < 0.35)), np.random.default_rng(0)
    model = stancp.Directional("out ~ x1 + (1 | g)", data, distance="d", angle="a", knots=4, priors=PRIORS)
    agreeing_fit(model, closed_form(model, lambda: boundaries(model, 500, rng)))


@pytest.mark.parametrize(
    ("kind", "family"),
    [
        ("step", "bernoulli"),
        ("any", "poisson"),
        ("buffers", "bernoulli"),
        ("buffers", "poisson"),
        ("directional", "bernoulli"),
    ],
)
def test_matched_sets_and_counts_given_their_total(kind, family):
    data, rng = rows(100), np.random.default_rng(3)
    term = np.sum(among(data, FEW) < 0.25, axis=1) if kind == "buffers" else 1.0 * (data.d < 0.35)
    if family == "bernoulli":
        data = matched(data, data["shift"] + term)
    else:
        data["out"] = rng.poisson(np.exp(1 + rng.normal(0, 0.5, 25)[data.s] + data["shift"] + 0.4 * term))
    formula, own = "out ~ strata(s) + offset(shift)", {"family": family, "priors": {"effect": stancp.Normal(0, 1)}}
    if kind == "buffers":
        model = stancp.Buffers(formula, data, **XY, sources=FEW, radius=(0, 0.4), **own)
        shapes = studies.steps(among(data, FEW), (0, 0.4))
    elif kind == "directional":
        model = stancp.Directional(formula, data, distance="d", angle="a", knots=4, **own)
        shapes = boundaries(model, 20_000, rng)
    else:
        model = stancp.Spillover(formula, data, **PLAIN | own, kernel=kind)
        distance = data.d.to_numpy()
        shapes = studies.any_shape(distance, BOUNDS) if kind == "any" else studies.steps(distance[:, None], BOUNDS)
    agreeing_fit(
        model, studies.conditional(data.out.to_numpy(), data["shift"].to_numpy(), data.s, effect_sd(model), shapes)
    )


@needs_cases
def test_matched_sim():
    own = {"coords": ("x", "y"), "source": (510, 222), "spatial": False, "priors": {"effect": stancp.Normal(0, 1)}}
    exact = studies.Posterior(pd.Series({"effect": 0.888}), pd.Series({"effect": 0.542}), 2.69)
    agreeing_fit(stancp.Spillover("case ~ strata(set)", cases.table("matched_sim"), **own), exact)


@needs_cases
def test_infertility():
    """Conditional logistic regression gives the mode. The mean under a flat prior is a little higher."""
    data = cases.table("infertility")
    own = {
        "distance": "d",
        "spatial": False,
        "default_priors": "published",
        "priors": {"effect": stancp.Normal(0, 1e-3)},
    }
    model = stancp.Spillover("case ~ spontaneous + induced + strata(stratum)", data.assign(d=data.index % 7), **own)
    grid = np.stack(np.meshgrid(np.linspace(0, 5, 101), np.linspace(-0.5, 4.5, 101)), axis=-1).reshape(-1, 2)
    odds = np.exp(grid @ data[["spontaneous", "induced"]].to_numpy().T)
    weight = odds[:, data.case == 1].prod(axis=1) / (odds @ pd.get_dummies(data.stratum).to_numpy(float)).prod(axis=1)
    np.testing.assert_allclose(grid[weight.argmax()], [1.986, 1.409], atol=0.05)
    summary = quiet_fit(model, chains=2, ess=1000, cores=1).summary().iloc[:2]
    np.testing.assert_allclose(summary["mean"], np.average(grid, 0, weight), atol=0.15 * 0.35)
    np.testing.assert_allclose(summary["sd"], np.sqrt(np.diag(np.cov(grid.T, aweights=weight))), rtol=0.1)
