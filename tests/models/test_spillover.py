import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from support.data import FAMILIES, XY, family_arguments, scatter
from support.densities import assert_same_density, local_kriging, log_pmf, spherical, sum_over_nuisance
from support.fits import assert_agrees, quiet_fit
from support.needs import needs_cases

import stancp
from reference import cases
from stancp.samplers.preconditioner import NO_PRECONDITIONER

KERNELS = {"step": np.ones_like, "exponential": lambda d: np.exp(-d), "gaussian": lambda d: np.exp(-(d**2))}
AT_CENTRE = XY | {"source": (0.5, 0.5)}


def reference(model, data, stan, field=lambda values: (0.0, 0.0), radius_cdf=lambda r: r):
    """The log density by brute force: the whole likelihood in every interval of the radius."""
    d, X = data.d.to_numpy(), np.c_[np.ones(len(data)), data.x1]
    lower, upper = stan["radius_bounds"]
    edges = np.unique(np.r_[lower, d[(d > lower) & (d < upper)], upper])
    middles = (edges[:-1] + edges[1:]) / 2
    exposure = KERNELS[model.kernel](d / d.max()) * (d <= middles[:, None])
    block = np.searchsorted(stan["block_cuts"], middles)

    def log_density(values):
        w, field_prior = field(values)
        terms = []
        for g, (shift, scale) in enumerate(zip(stan["block_shift"], stan["block_scale"], strict=True)):

            def log_joint(coef, nuisance, g=g):
                fit = log_pmf(model.family, data, X @ coef[:2] + w + coef[2] * exposure[block == g], nuisance)
                return logsumexp(fit.sum(axis=1), b=np.diff(radius_cdf(edges))[block == g])

            sampled = shift + scale @ values["z"] - [np.mean(w), 0, 0]
            terms.append(sum_over_nuisance(model.family, values, sampled, log_joint) + np.log(np.linalg.det(scale)))
        return logsumexp(terms) + field_prior

    return log_density


def with_two_blocks(model):
    stan = model.method.data_for(NO_PRECONDITIONER)
    scales = np.array([np.tril(np.full((3, 3), 0.1)), np.diag([0.3, 0.1, 0.4])])
    shifts = np.array([[0.0, 0.2, 1.0], [-0.4, 0.3, 0.5]])
    return stan | {"G": 2, "block_cuts": [np.sort(model.distance)[15]], "block_shift": shifts, "block_scale": scales}


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("family", FAMILIES)
def test_log_density(family, kernel):
    data = scatter(family, 40, 25)
    model = stancp.Spillover(
        "out ~ x1",
        data,
        **AT_CENTRE,
        kernel=kernel,
        spatial=False,
        default_priors="published",
        **family_arguments(family),
    )
    data["d"], stan = model.distance, with_two_blocks(model)
    assert_same_density(model, reference(model, data, stan), stan)


@pytest.mark.parametrize(("family", "knots"), [("bernoulli", None), ("negative_binomial", None), ("gaussian", 9)])
def test_log_density_with_a_field(family, knots):
    data = scatter(family, 40, 25)
    model = stancp.Spillover(
        "out ~ x1", data, **AT_CENTRE, knots=knots, default_priors="published", **family_arguments(family)
    )
    data["d"], stan = model.distance, with_two_blocks(model)
    points = data[["x", "y"]].to_numpy()[:25]
    carriers = model.field.knots if knots else points

    def field(values):
        (variance,), (decay,) = values["spatial_var"], values["scaled_decay"]

        def correlation(distance):
            return spherical(decay * distance / cdist(points, points).max())

        w = np.linalg.cholesky(correlation(cdist(carriers, carriers)) + 1e-8 * np.eye(len(carriers))) @ values["knot_x"]
        if knots:
            mean, left_out = local_kriging(correlation, points, carriers, w)
            w = mean + np.sqrt(left_out) * values["remainder_z"]
        normals = stats.norm.logpdf(np.r_[values["knot_x"], values["remainder_z"]]).sum()
        return np.sqrt(variance) * w[data.place - 1], normals + stats.invgamma.logpdf(variance, 3, scale=2) - decay

    assert_same_density(model, reference(model, data, stan, field), stan, spread={"knot_x": 1})


def test_the_guide_changes_variables_and_nothing_else():
    model = stancp.Spillover("out ~ x1", scatter("gaussian", 200, 10), **AT_CENTRE, family="gaussian", knots=10)
    assert model.program_data["H"] > 0
    guided, plain = model.density(outputs=True), model.density(model.method.data_for(NO_PRECONDITIONER))
    own = np.array(guided.names) == "knot_x"
    for start in model.starts(2, np.random.default_rng(0)).inits:
        point = guided.unconstrain(start)
        factor = np.sqrt(start["spatial_var"]) * model.field.factor(start["scaled_decay"][0] / model.field.scale)
        moved = [point, *(point + np.eye(len(point))[own])]
        z = np.array([np.linalg.solve(factor, guided.outputs(p)["field"][0]) for p in moved])
        jacobian = np.linalg.slogdet(z[1:] - z[0])[1]
        assert guided(point)[0] == pytest.approx(plain(plain.unconstrain(start | {"knot_x": z[0]}))[0] + jacobian)


@pytest.mark.parametrize(
    ("prior", "cdf"),
    [
        (stancp.Normal(0.3, 0.1), stats.norm(0.3, 0.1).cdf),
        (stancp.Gamma(3, 10), stats.gamma(3, scale=0.1).cdf),
        (stancp.InverseGamma(3, 0.6), stats.invgamma(3, scale=0.6).cdf),
        (stancp.Beta(2, 5), stats.beta(2, 5, 0, 0.9).cdf),
    ],
)
def test_a_radius_prior_is_what_remains_without_an_effect(prior, cdf):
    priors = {"radius": prior, "effect": stancp.Normal(0, 1e-9)}
    model = stancp.Spillover(
        "out ~ 1", scatter(rows=6), **AT_CENTRE, spatial=False, radius=(0, 0.9), priors=priors, family="gaussian"
    )
    radius = model.density(outputs=True).outputs(np.zeros(3), 2000)["radius"]
    assert stats.kstest(radius, lambda r: (cdf(r) - cdf(0)) / (cdf(0.9) - cdf(0))).pvalue > 0.001


def test_two_modes_get_the_weights_of_exact_integration():
    distance = np.linspace(0.01, 1, 120)
    y = 1.0 * (distance < 0.25) + 1.005 * (distance < 0.755)
    priors = {"beta": stancp.Normal(0, 3), "effect": stancp.Normal(0, 3), "noise_var": stancp.InverseGamma(2, 0.2)}
    data = pd.DataFrame({"out": y, "d": distance})
    fit = quiet_fit(stancp.Spillover("out ~ 1", data, distance="d", spatial=False, family="gaussian", priors=priors))
    variances, evidence = np.geomspace(0.05, 0.6, 60), []
    for inside in range(1, 120):
        X = np.c_[np.ones(120), np.arange(120) < inside]
        sizes, directions = np.linalg.eigh(9 * X @ X.T)
        fits = stats.norm.logpdf(y @ directions, 0, np.sqrt(sizes + variances[:, None])).sum(axis=1)
        evidence.append(logsumexp(fits + stats.invgamma.logpdf(variances, 2, scale=0.2), b=variances))
    near = np.exp(logsumexp(evidence[:60]) - logsumexp(evidence))
    assert 0.1 < near < 0.9
    assert fit.probability("radius < 0.5") == pytest.approx(near, abs=0.03)
    assert fit.diagnostics()["max_r_hat"] <= 1.01


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["out ~ 1", "out ~ 0 + x1", "out ~ 0 + C(place)"])
def test_the_dispersion_matches_quadrature_with_or_without_an_intercept(formula):
    data = scatter("negative_binomial", 150, 2, effect=0).assign(d=np.linspace(0, 1, 150), shift=0.0)
    priors = {"beta": stancp.Normal(0, 2), "effect": stancp.Normal(0, 1e-9)}
    model = stancp.Spillover(formula, data, distance="d", spatial=False, family="negative_binomial", priors=priors)
    r, grid = np.arange(1, 101), np.linspace(-5, 3, 801)[:, None]
    # Each coefficient has rows of its own, so the integral is a product of single ones.
    evidence = sum(
        np.array(
            [
                logsumexp(log_pmf(model.family, data[x != 0], grid * x[x != 0], k).sum(axis=1) - grid[:, 0] ** 2 / 8)
                for k in r
            ]
        )
        for x in model.X.T
    )
    exact = np.cumsum(np.exp(evidence - logsumexp(evidence)))
    drawn = quiet_fit(model, draws=1000).draws()["dispersion"].to_numpy()
    assert np.abs(np.mean(drawn[:, None] <= r, axis=0) - exact).max() < 0.05


@pytest.mark.slow
@needs_cases
@pytest.mark.parametrize("case", ["chorley", "snow", "spillover_sim"])
def test_agrees_with_the_reference(case):
    assert_agrees(case, quiet_fit(cases.model(case), draws=500, ess=400))


def test_effect_curve():
    model = stancp.Spillover(
        "out ~ x1", scatter(rows=150), **AT_CENTRE, spatial=False, family="gaussian", kernel="exponential"
    )
    fit = quiet_fit(model, draws=300)
    draws, curve = fit.draws(), fit.effect_curve([0, 0.3, 0.6], prob=0.5)
    at = draws.effect * np.exp(-0.3 / model.distance.max()) * (draws.radius >= 0.3)
    assert curve.loc[1, ["mean", "upper"]].tolist() == pytest.approx([at.mean(), at.quantile(0.75)])
    assert curve["p_inside"].tolist() == pytest.approx([1, np.mean(draws.radius >= 0.3), 0])


def test_many_locations_are_approximated_and_the_fit_says_so():
    model = stancp.Spillover("out ~ 1", scatter("bernoulli", 160), **AT_CENTRE)
    assert "nearest neighbours" in model.notes[0]
    assert not stancp.Spillover("out ~ 1", scatter("bernoulli", 150), **AT_CENTRE).notes


@pytest.mark.slow
def test_warnings_of_a_radius_at_its_bound_or_its_prior():
    def warnings(data, **arguments):
        model = stancp.Spillover("out ~ x1", data, distance="d", spatial=False, family="gaussian", **arguments)
        return " ".join(quiet_fit(model, draws=500).diagnostics()["warnings"])

    assert "piled against its upper bound" in warnings(scatter(rows=200), radius=(0.05, 0.3))
    assert "stays near its prior" in warnings(scatter(rows=200), priors={"effect": stancp.Normal(0, 0.001)})
    assert warnings(scatter(rows=200)) == ""


@pytest.mark.parametrize("unit", [1e6, 1e-6])
def test_published_priors_warn_when_they_dominate(unit):
    data = scatter(rows=100).eval("out = out * @unit", local_dict={"unit": unit})
    model = stancp.Spillover(
        "out ~ x1", data, distance="d", spatial=False, family="gaussian", default_priors="published"
    )
    assert any("prior dominates" in text for text in quiet_fit(model, draws=200).diagnostics()["warnings"])


@pytest.mark.slow
def test_strong_data_can_pull_the_radius_far_into_its_priors_upper_tail():
    distance = np.linspace(0, 10, 400)
    data = pd.DataFrame({"d": distance, "out": np.random.default_rng(0).normal(5.0 * (distance < 6), 1)})
    priors = {"radius": stancp.Normal(2, 0.4)}
    fit = quiet_fit(stancp.Spillover("out ~ 1", data, distance="d", spatial=False, family="gaussian", priors=priors))
    assert fit.summary().loc["radius", "median"] == pytest.approx(6, abs=0.05)
    assert np.isfinite(fit.log_likelihood()).all()
