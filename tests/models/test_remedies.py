"""What a model's warning or error advises is taken from its text, tried, and gives the simulated truth."""

import re

import numpy as np
import pandas as pd
import pytest
from support.data import XY, exposed, lattice, scatter, sources
from support.fits import quiet_fit

import stancp

COUNTS = {"family": "negative_binomial", "dispersion": "continuous"}


def fitted(model):
    return quiet_fit(model, chains=2, draws=250, warmup=150)


def doubts(fit):
    return " ".join(fit.model.doubts(fit.posterior))


def covers(fit, name, truth):
    lower, upper = fit.summary(prob=0.99).loc[name, ["lower", "upper"]]
    return lower < truth < upper


def spillover(data, formula="out ~ 1", **own):
    return stancp.Spillover(formula, data, distance="d", spatial=False, **{"family": "gaussian"} | own)


def directional(data, formula="out ~ 1", **own):
    return stancp.Directional(formula, data, distance="d", angle="a", knots=8, **own)


def noisy_counts():
    """A dispersion of 0.4, and an effect of 1 within 0.35."""
    data = scatter(rows=200)
    return data.assign(out=np.random.default_rng(0).negative_binomial(0.4, 0.4 / (0.4 + np.exp(1 + (data.d < 0.35)))))


@pytest.mark.parametrize("name", ["births", "live births"])
def test_an_offset_that_is_no_logarithm(name):
    data = scatter(rows=60).assign(**{name: np.arange(60) * 5 + 5}, out=np.arange(60) // 3)
    with pytest.warns(stancp.InputWarning, match="does not look like a logarithm") as caught:
        spillover(data, family="poisson", offset=name)
    term = re.search(r"put (offset.*) in the formula", " ".join(str(warning.message) for warning in caught))[1]
    np.testing.assert_allclose(spillover(data, f"out ~ {term}", family="poisson").offset, np.log(data[name]))


@pytest.mark.slow
def test_overdispersed_counts():
    data, priors = noisy_counts(), {"dispersion": stancp.Uniform(2, 9)}
    assert "dispersion='continuous'" in doubts(fitted(spillover(data, family="poisson")))
    bounded = fitted(spillover(data, family="negative_binomial", priors=priors))
    assert "dispersion='continuous' and take the dispersion out of priors=" in doubts(bounded)
    fit = fitted(spillover(data, **COUNTS))
    assert not doubts(fit) and covers(fit, "effect", 1) and covers(fit, "dispersion", 0.4)


def test_a_radius_at_a_bound_names_what_set_the_bound():
    data, narrow = scatter(rows=200), stancp.Uniform(0.05, 0.3)
    assert "Widen radius=(a, b)" in doubts(fitted(spillover(data, radius=(0.05, 0.3))))
    assert "Widen its Uniform prior" in doubts(fitted(spillover(data, radius=(0, 0.6), priors={"radius": narrow})))
    fit = fitted(spillover(data, radius=(0, 0.6), priors={"radius": stancp.Uniform(0.05, 0.6)}))
    assert not doubts(fit) and covers(fit, "radius", 0.35)


@pytest.mark.slow
def test_a_vague_prior_of_the_effect_names_what_set_it_and_its_unit():
    def build(**own):
        return stancp.Buffers("out ~ x1", exposed(rows=40, effect=0.2), **XY, sources=sources(), radius=(0, 0.9), **own)

    vague = fitted(build(priors={"effect": stancp.Normal(0, 100)}))
    (text,) = [text for text in vague.all_warnings() if "vague prior (sd 100)" in text]
    assert "Either take the effect out of priors=, or" in text and f"exposure of {vague.exposure_scale:.3g}." in text
    assert "vague prior" not in " ".join(fitted(build()).all_warnings())


@pytest.mark.slow
def test_one_refit_has_enough_sticks():
    data, edges = lattice(side=4)

    def warned(sticks):
        model = stancp.Boundaries("out ~ 1", data, area="area", neighbors=edges, concentration=8, sticks=sticks)
        return doubts(quiet_fit(model, chains=1, draws=60, warmup=60))

    assert "cuts" not in warned(int(re.search(r"sticks=(\d+)", warned(1))[1]))


@pytest.mark.slow
def test_a_rough_radius_under_noisy_counts():
    rough = doubts(fitted(directional(noisy_counts(), family="poisson")))
    assert "than a boundary. Use family='negative_binomial' with dispersion='continuous'" in rough
    fit = fitted(directional(noisy_counts(), **COUNTS))
    assert "rough" not in doubts(fit) and covers(fit, "effect", 1)


@pytest.mark.slow
def test_a_smooth_trend_is_no_boundary_once_it_is_in_the_formula():
    data = scatter(rows=200)
    data["out"] = np.random.default_rng(0).normal(3 * np.exp(-data.d / data.d.max()), 0.15)
    text = doubts(fitted(directional(data, kernel="exponential")))
    data["trend"] = data.rename(columns={"d": "distance"}).eval(re.search("a column of (.*) to the formula", text)[1])
    fit = fitted(directional(data, "out ~ trend", kernel="exponential"))
    assert covers(fit, "effect", 0) and covers(fit, "beta[trend]", 3)


def test_the_distance_scale_that_is_named_is_taken():
    with pytest.raises(stancp.InputError, match="below the largest distance") as error:
        directional(scatter(rows=200), distance_scale=0.1)
    named = float(re.search(r"largest distance, ([\d.]+),", str(error.value))[1])
    assert directional(scatter(rows=200), distance_scale=named).distance_scale == scatter(rows=200).d.max()


def test_an_exact_field_is_offered_only_where_it_can_be_had(monkeypatch):
    def notes(**own):
        return " ".join(stancp.Spillover("out ~ 1", scatter("poisson", 160), **XY, family="poisson", **own).notes)

    assert "knots=160 avoids" in notes(source=(0.5, 0.5)) and "approximated" not in notes(source=(0.5, 0.5), knots=160)
    assert "approximated" in notes(candidates=sources(3)) and "knots" not in notes(candidates=sources(3))

    data = pd.concat([scatter(rows=60).assign(t=t, out=lambda own, t=t: np.roll(own.out, t)) for t in range(3)])
    assert "exact=True" in " ".join(stancp.SpaceTime("out ~ 1", data, **XY, time="t", exact=False).notes)
    monkeypatch.setattr("stancp.models.spacetime.model.MOST_EXACT_WORK", 1000)
    assert "exact=True" not in " ".join(stancp.SpaceTime("out ~ 1", data, **XY, time="t", exact=False).notes)


@pytest.mark.parametrize(("period", "times"), [(4, 40), (7, 60), (12, 100), (5.5, 60)])
def test_the_period_that_is_named_is_the_seasons(period, times):
    data = pd.DataFrame({"x": [0, 1, 0, 1] * times, "y": [0, 0, 1, 1] * times, "t": np.repeat(np.arange(times), 4)})
    data["out"] = np.random.default_rng(0).normal(2 * np.cos(2 * np.pi * data.t / period + 0.5), 0.4)
    (text,) = stancp.SpaceTime("out ~ 1", data, **XY, time="t").doubts({})
    named = float(re.search(r"season=([\d.]+)", text)[1])
    assert named == pytest.approx(period, abs=0 if period % 1 == 0 else 0.05)
