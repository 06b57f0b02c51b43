import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import log_expit
from support.data import FAMILIES, XY, family_arguments, scatter
from support.densities import assert_same_density, log_pmf, spherical, sum_over_nuisance
from support.fits import assert_agrees, quiet_fit, short_fit
from support.needs import needs_cases

import stancp
from reference import cases
from stancp.models.directional import circle

POLAR = {"distance": "d", "angle": "a"}
UNEVEN = [-20, 10, 75, 130, 190, 250]


def dense_kriging(knots, eta, decay, angles):
    def correlation(a, b):
        return np.exp(-decay * np.arccos(np.clip(np.cos(np.radians(np.subtract.outer(a, b))), -1, 1)))

    weight = np.linalg.solve(correlation(knots, knots), correlation(knots, angles))
    return eta @ weight, 1 - np.sum(weight * correlation(knots, angles), axis=0), correlation(knots, knots)


@pytest.mark.parametrize(
    ("family", "kernel", "knots", "remainder", "centred"),
    [(family, "step", 8, True, True) for family in FAMILIES]
    + [("gaussian", kernel, UNEVEN, True, False) for kernel in ("linear", "exponential", "gaussian", "spherical")]
    + [("poisson", "exponential", 7, False, True), ("negative_binomial", "spherical", 2, True, True)],
)
def test_log_density(family, kernel, knots, remainder, centred):
    data = scatter(family)
    data.loc[0, ["d", "a"]] = [0, np.nan]
    data.loc[1:3, "a"] = [360, 45, -720.5]
    model = stancp.Directional(
        "out ~ x1", data, **POLAR, kernel=kernel, knots=knots, remainder=remainder, default_priors="published",
        **family_arguments(family),
    )  # fmt: skip
    model.is_faint = False
    model.search.__dict__["centred"] = centred
    stan, d = model.program_data, (data.d / data.d.max()).to_numpy()

    def reference(values):
        base, variance, decay = values["scaled_base"], values["radius_var"], values["radius_decay"]
        covariance = variance * dense_kriging(model.knots, model.knots, decay, model.knots)[2]
        factor = np.linalg.cholesky(covariance)
        eta = values["knot_value"] - np.log(base) if centred else factor @ values["knot_value"]
        mean, left_out, _ = dense_kriging(model.knots, eta, decay, data.a.fillna(0).to_numpy())
        radius = base * np.exp(mean)
        shapes = {"step": 1, "linear": 1 - d, "exponential": np.exp(-d), "gaussian": np.exp(-(d**2))}
        with np.errstate(divide="ignore"):
            odds = 1.702 * np.log(radius / d) / np.sqrt(remainder * variance * left_out + stan["softness"] ** 2)

        def log_joint(coef, nuisance):
            eta = coef[0] + coef[1] * data.x1.to_numpy()
            inside = log_pmf(family, data, eta + coef[2] * shapes.get(kernel, spherical(d / radius)), nuisance)
            mixed = np.logaddexp(log_expit(odds) + inside, log_expit(-odds) + log_pmf(family, data, eta, nuisance))
            return np.sum(inside if kernel == "spherical" else mixed)

        prior = stats.multivariate_normal.logpdf(eta, cov=covariance) + (not centred) * np.log(np.diag(factor)).sum()
        prior += stats.invgamma.logpdf(variance, 0.01, scale=0.01) - decay
        return prior + sum_over_nuisance(
            family, values, stan["coef_shift"] + stan["coef_scale"] @ values["z"], log_joint
        )

    assert_same_density(model, reference)


@pytest.mark.parametrize("knots", [np.arange(8) * 45.0, np.arange(7) * 360 / 7, np.sort(np.mod(UNEVEN, 360.0))])
def test_radii_are_kriged_as_by_the_dense_formula(knots):
    rng = np.random.default_rng(0)
    eta, angles = rng.normal(size=len(knots)), np.r_[rng.uniform(-400, 400, 50), knots, knots + 180, 360]
    mean, left_out = circle.krige(knots, eta[None], np.array([0.8]), angles)
    np.testing.assert_allclose([mean[0], left_out[0]], dense_kriging(knots, eta, 0.8, angles)[:2], atol=1e-6)


def egg(rows=500, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"d": np.sqrt(rng.uniform(size=rows)), "a": rng.uniform(0, 300, rows)})
    data["inside"] = data.d <= 0.5 + 0.2 * np.cos(np.radians(data.a))
    return data.assign(out=rng.normal(data.inside * 1.0, 0.25))


@pytest.mark.slow
def test_turning_the_data_turns_the_answer():
    angles, data = np.arange(0, 300, 20), egg()
    fit, turned = (
        quiet_fit(stancp.Directional("out ~ 1", data.assign(a=data.a + turn), **POLAR, knots=12), draws=400)
        for turn in (0, 150)
    )
    radii, other = fit.radii(angles), turned.radii(angles + 150)
    assert np.max(np.abs(radii["mean"] - other["mean"]) / radii["sd"]) < 0.25
    assert np.mean(np.abs(radii["median"] - 0.5 - 0.2 * np.cos(np.radians(angles)))) < 0.03
    assert fit.radii([100, 330])["has_data"].tolist() == turned.radii([250, 120])["has_data"].tolist() == [True, False]
    assert np.mean((fit.inside()["probability"] > 0.5) == data.inside) > 0.98
    assert fit.area().loc["total", "lower"] < np.pi * (0.25 + 0.02) < fit.area().loc["total", "upper"]


@pytest.mark.slow
@needs_cases
@pytest.mark.parametrize("case", ["directional_sim", "pm25_co"])
@pytest.mark.long
def test_the_plain_form_agrees_with_the_reference(case):
    fit = quiet_fit(cases.model(case, remainder=False), chains=2, draws=500, warmup=200, ess=400)
    assert_agrees(case, fit)
    assert any("every row inside fits better" in text for text in fit.diagnostics()["warnings"]) == (case == "pm25_co")


def test_chains_in_different_modes_are_reported():
    model = stancp.Directional("out ~ 1", egg(1500), **POLAR, knots=4)
    fit = short_fit(
        model, inits=[{}, {"base_radius": 0.01, "effect": 0, "noise_var": 0.3}], warmup=1, draws=20, max_treedepth=1
    )
    assert any("different answers" in text for text in fit.diagnostics()["warnings"])


def test_coordinates_give_the_distances_and_angles():
    data = scatter()
    model = stancp.Directional("out ~ 1", data, **XY, source=(0.5, 0.5))
    np.testing.assert_allclose([model.distance, model.angle], [data.d, data.a % 360])


def test_radians_are_suspected_and_a_missing_angle_is_an_error():
    with pytest.warns(stancp.InputWarning, match="radians"):
        stancp.Directional("out ~ 1", scatter().assign(a=lambda t: np.radians(t.a)), **POLAR)
    with pytest.raises(stancp.InputError, match="'a'.*row 3"):
        stancp.Directional("out ~ 1", scatter().assign(a=lambda t: t.a.where(t.index != 3)), **POLAR)
