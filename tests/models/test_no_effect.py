"""With no effect, a study program and the sampler that draws from the prior take over from the published programs."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.data import FAMILIES, XY, exposed, family_arguments, scatter, sources
from support.fits import quiet_fit, read_by_cmdstanpy, short_fit

import stancp
from reference import no_effect
from stancp.engines.embedded import Density, ForwardProgram
from stancp.files import stan_code
from stancp.samplers import near_prior

KINDS = ["directional", "buffers"]


def build(kind, family="gaussian", effect=0.0, **own):
    own |= XY | family_arguments(family)
    if kind == "directional":
        return stancp.Directional("out ~ x1", scatter(family, 150, effect=effect), source=(0.5, 0.5), knots=6, **own)
    data = exposed(family, 300, 30, effect=effect)
    return stancp.Buffers("out ~ x1", data, sources=sources(), radius=(0, 0.5), radius_formula="~ w", **own)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_effects_tails_agree_with_weighted_draws_of_the_prior(kind):
    fit, rng = quiet_fit(build(kind)), np.random.default_rng(0)
    drawn, exposures = fit.stan_variable("effect"), partial(no_effect.directional_exposures, fit.model, 2000, rng)
    if kind == "buffers":
        drawn = drawn[..., 0] * fit.exposure_scale
        exposures = partial(no_effect.buffer_exposures, fit.model, sources(), 2000, rng)
    exact = no_effect.effect(fit.model, exposures, 15)
    assert fit.model.is_study and fit.run.ending == "target"
    assert exact.errors(drawn).z.abs().max() < 3.5
    assert fit.support.log_bayes_factor == pytest.approx(exact.log_bayes_factor, abs=0.2)


def test_an_iteration_keeps_a_posterior_that_is_far_from_the_normal():
    class WideAndSkewed:
        def evaluate(self, points, seeds):
            return -0.5 * (points[:, 0] / 4) ** 2 + points[:, 1] - np.exp(points[:, 1]), points

    rng, target, normal = np.random.default_rng(0), WideAndSkewed(), near_prior.Normal(np.ones(2), np.array([2, 0.7]))
    before = np.c_[rng.normal(0, 4, 1500), np.log(rng.exponential(size=1500))]
    starts = near_prior._evaluate(target, normal, (before - normal.mean) / normal.sd, rng)
    after = np.array([near_prior._run_chain(target, normal, s, 1, 2, i)[0].outputs for i, s in enumerate(starts)])
    assert stats.kstest(after[:, 0], stats.norm(0, 4).cdf).pvalue > 0.001
    assert stats.kstest(np.exp(after[:, 1]), stats.expon.cdf).pvalue > 0.001
    assert (after != before).any(axis=1).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_generated_density_is_the_model_blocks(kind, family):
    smooth = {"exposure": "spherical", "knots": 5} if (kind, family) == ("buffers", "poisson") else {}
    model = build(kind, family, **smooth)
    assert model.is_study
    density, forward = model.density(), ForwardProgram(model.stan_code(), model.program_data)
    points = np.random.default_rng(0).normal(0, 0.5, (3, forward.size))
    assert np.ptp([density(point)[0] - forward(point) for point in points]) < 1e-7


@pytest.mark.parametrize("kind", KINDS)
def test_the_data_still_serve_the_published_program_and_its_outputs_remain(kind):
    fit = short_fit(build(kind), draws=10)
    published = Density(stan_code(kind), fit.model.stan_data())
    point = np.full(len(published.names), 0.1)
    assert np.isfinite(published(point)[0])
    assert {name for name in published.outputs(point) if not name.endswith("__")} <= set(fit.posterior)
    study = Density(stan_code(fit.model.program), fit.model.stan_data())
    assert study(point)[0] == fit.model.density(outputs=True)(point)[0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_clear_effect_or_a_program_of_ones_own_keeps_the_published_one(kind):
    assert build(kind, effect=1.5).program == kind
    model = build(kind)

    class Own(type(model)):
        def stan_code(self):
            return stan_code(kind)

    assert Own(**model.arguments).program == kind


def test_such_a_fit_saves_and_resumes(tmp_path):
    fit = quiet_fit(build("directional"), draws=40)
    loaded = stancp.load(fit.save(tmp_path))
    with pytest.warns(stancp.FitWarning):
        more = loaded.resume(draws=60, progress=False)
    assert loaded.model.program == "study_directional" and more.run.settings.method == "near_prior"
    np.testing.assert_array_equal(more.scalars[:, :40], fit.scalars)
    assert read_by_cmdstanpy(more).draws().shape[:2] == (60, 4)


@pytest.mark.parametrize("options", [{"method": "nuts"}, {"inits": {"effect": 0.4}}])
def test_nuts_runs_when_it_is_asked_for(options):
    assert short_fit(build("directional"), draws=10, warmup=10, **options).run.settings.method == "nuts"


@pytest.mark.parametrize("kind", KINDS)
def test_inits_place_the_coefficients_under_a_map_that_follows_the_radius(kind):
    model = build(kind)
    start = model.starts(1, np.random.default_rng(0)).inits[0]
    assert not model.place(start, model.expand({"effect": 0.4, "beta": [1, -2]}))
    density = model.density(outputs=True)
    at = density.outputs(density.unconstrain(start))
    np.testing.assert_allclose(np.r_[at["beta"].ravel(), at["effect"].ravel()], [1, -2, 0.4], atol=1e-6)


def test_inits_allow_for_the_dispersion_that_the_program_draws():
    model = build("buffers", "negative_binomial")
    start = model.starts(1, np.random.default_rng(0)).inits[0]
    model.place(start, model.expand({"beta": [1, -2], "dispersion": 4}))
    density = model.density(outputs=True)
    at = density.outputs(density.unconstrain(start))
    assert at["beta"][0, 0] + np.log(at["dispersion"].item()) == pytest.approx(1 + np.log(4))


@pytest.mark.slow
def test_a_field_with_almost_no_noise_and_every_row_inside():
    """The effect is then a smooth trend, whose posterior is that of a predictor in the formula."""
    rng, data = np.random.default_rng(0), scatter(rows=80)
    patches = np.linalg.cholesky(np.exp(-np.hypot(*(np.subtract.outer(data[c].values, data[c].values) for c in "xy"))))
    data["trend"] = np.exp(-data.d / data.d.max())
    data["out"] = 3 * data.trend + 0.1 * patches @ rng.normal(size=80)
    tight = {"noise_var": stancp.InverseGamma(20, 2e-4), "spatial_var": stancp.InverseGamma(20, 0.2)}
    model = stancp.Directional(
        "out ~ 1", data, **XY, source=(0.5, 0.5), kernel="exponential", knots=6, spatial=True,
        priors=tight | {"effect": stancp.Normal(0, 5)},
    )  # fmt: skip
    plain = stancp.Spillover(
        "out ~ trend", data, **XY, source=(0.5, 0.5), family="gaussian",
        priors=tight | {"beta[trend]": stancp.Normal(0, 5), "effect": stancp.Normal(0, 1e-6)},
    )  # fmt: skip
    fit = quiet_fit(model, chains=2, warmup=100, draws=250)
    found = fit.summary().loc["effect"]
    assert any("no edge" in text for text in fit.diagnostics()["warnings"])
    exact = quiet_fit(plain, chains=2, draws=500).summary().loc["beta[trend]"]
    assert found["ess_bulk"] > 100
    assert abs(found["mean"] - exact["mean"]) < 0.25 * exact["sd"]
    assert found["sd"] == pytest.approx(exact["sd"], rel=0.2)


@pytest.mark.parametrize("direction", [0, 100, 232])
def test_chains_start_in_a_narrow_plume_that_no_circle_shows(direction):
    rng = np.random.default_rng(direction)
    data = pd.DataFrame({"d": np.sqrt(rng.uniform(size=600)), "a": rng.uniform(0, 360, 600)})
    in_plume = (data.d < 0.8) & ((data.a - direction) % 360 < 15)
    model = stancp.Directional("y ~ 1", data.assign(y=rng.normal(4 * in_plume)), distance="d", angle="a")
    start, density = model.starts(1, rng).inits[0], model.density(outputs=True)
    radii = density.outputs(density.unconstrain(start))["knot_radius"][0]
    assert abs((model.knots[radii.argmax()] - direction - 7.5 + 180) % 360 - 180) <= 15
    assert radii.max() > 0.6 and np.median(radii) < 0.3
