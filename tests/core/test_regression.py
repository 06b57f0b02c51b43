"""Outcomes, offsets and the dispersion, which the four regression models share."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax
from support.data import XY, exposed, lattice, scatter, sources
from support.densities import log_pmf
from support.fits import quiet_fit, short_fit

import stancp


def build(formula, data, **own):
    return stancp.Spillover(formula, data, distance="d", spatial=False, **own)


@pytest.mark.parametrize("outcome", ["cbind(out, n - out)", "out | trials(n)"])
def test_trials_and_offsets_in_the_formula(outcome):
    data = scatter("binomial")
    plain = build("out ~ x1", data, family="binomial", trials="n", offset="shift")
    assert build(f"{outcome} ~ x1 + offset(shift)", data).stan_data() == plain.stan_data()
    with pytest.raises(stancp.InputError, match="family='binomial'"):
        build(f"{outcome} ~ x1", data, family="poisson")


def test_two_labels_are_an_outcome_and_the_event_is_named():
    data = scatter("bernoulli")
    model = build("status ~ 1", data.assign(status=np.where(data.out, "case", "control")))
    assert model.y.tolist() == data.out.tolist() and "'case'" in " ".join(model.notes)
    assert set(model.simulate(seed=1)["status"]) <= {0, 1}


def test_counts_within_rounding_error_are_whole():
    data = scatter("poisson").assign(out=lambda t: (t.out + 7) / 100 * 100)
    assert (data.out % 1).any() and not (build("out ~ 1", data, family="poisson").y % 1).any()
    with pytest.raises(stancp.InputError, match="needs a count"):
        build("out ~ 1", data.assign(out=data.out + 0.01), family="poisson")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("most", [20, 50_000])
def test_an_offset_that_is_no_logarithm_warns(most):
    rng = np.random.default_rng(0)
    data = scatter().assign(size=rng.uniform(most / 20, most, 40))
    data["out"] = rng.poisson(data["size"] * 20 / most)
    with pytest.warns(stancp.InputWarning, match=r"offset\(log\(size\)\)"):
        build("out ~ 1", data, family="poisson", offset="size")
    assert not build("out ~ offset(log(size))", data, family="poisson").notes


def test_an_outcome_far_from_zero_keeps_its_spread():
    data = scatter(rows=100)
    near, far = (
        quiet_fit(build("out ~ 1", data.assign(out=data.out + c), family="gaussian"), draws=500) for c in (0, 1e9)
    )
    np.testing.assert_allclose(far.summary()["sd"].iloc[:2], near.summary()["sd"].iloc[:2], rtol=0.15)


@pytest.mark.slow
def test_a_continuous_dispersion_matches_quadrature_where_whole_numbers_pile_up(tmp_path):
    data = scatter(rows=150).assign(out=np.random.default_rng(0).negative_binomial(0.4, 0.1, 150), shift=0.0)
    priors = {"beta": stancp.Normal(0, 3), "effect": stancp.Normal(0, 1e-9)}
    assert "piled against its lower bound" in str(
        short_fit(build("out ~ 1", data, family="negative_binomial", priors=priors))
    )
    own = {"dispersion": "continuous", "priors": priors | {"dispersion": stancp.Gamma(2, 3)}}
    fit = stancp.load(quiet_fit(build("out ~ 1", data, family="negative_binomial", **own), draws=1000).save(tmp_path))
    r, beta = np.linspace(0.1, 1.2, 111), np.linspace(0.5, 4, 141)[:, None]
    joint = np.array([log_pmf(fit.model.family, data, beta, k).sum(axis=1) - beta[:, 0] ** 2 / 18 for k in r])
    exact = softmax(joint + stats.gamma.logpdf(r, 2, scale=1 / 3)[:, None])
    summary = fit.summary().loc[["dispersion", "beta[Intercept]"]]
    assert np.all(np.abs(summary["mean"] - [exact.sum(1) @ r, exact.sum(0) @ beta[:, 0]]) < 4 * summary["mcse_mean"])
    assert "piled" not in str(fit).replace("radius is piled", "")


@pytest.mark.parametrize("kind", ["Directional", "Buffers", "Boundaries"])
def test_a_continuous_dispersion_at_a_whole_number_is_that_fixed_one(kind):
    family, (areas, edges) = "negative_binomial", lattice("negative_binomial")
    data, own = {
        "Directional": (scatter(family), {"distance": "d", "angle": "a", "knots": 4}),
        "Buffers": (exposed(family), XY | {"sources": sources(), "radius": (0, 0.5)}),
        "Boundaries": (areas, {"area": "area", "neighbors": edges}),
    }[kind]
    free = getattr(stancp, kind)("out ~ 1", data, family=family, dispersion="continuous", **own)
    start, fixed = free.starts(1, np.random.default_rng(0)).inits[0], free.program_data | {"dispersion_bounds": [3, 3]}
    heights = [d(d.unconstrain(start | {"dial": r}))[0] for d, r in ((free.density(), [3]), (free.density(fixed), []))]
    assert heights[0] - heights[1] == pytest.approx(free.priors["dispersion"].scipy().logpdf(3) + np.log(3))


def test_stan_refuses_data_whose_whole_dispersions_start_at_zero():
    model = stancp.Directional("out ~ 1", scatter("poisson"), family="negative_binomial", distance="d", angle="a")
    with pytest.raises(stancp.EngineError, match="dispersion_bounds must start at 1"):
        model.density(model.program_data | {"dispersion_bounds": [0, 100]})


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("ratio", [1, 3])
def test_counts_that_vary_more_than_their_family_allows_warn_by_how_much(family, ratio):
    rng, size, extra = np.random.default_rng(1), 600, ratio - 1 + 1e-9
    if family == "poisson":
        out, own = rng.poisson(rng.gamma(8 / extra, extra, size)), {}
    else:  # a beta-binomial's variance is 1 + (n - 1) / (a + b + 1) times the binomial's
        out, own = rng.binomial(21, rng.beta(*[(20 / extra - 1) / 2] * 2, size)), {"trials": "n"}
    data = pd.DataFrame({"d": rng.uniform(size=size), "n": 21, "out": out})
    said = " ".join(short_fit(build("out ~ 1", data, family=family, **own)).diagnostics()["warnings"])
    stated = [float(times) for times in re.findall(r"vary about (\S+) times", said)]
    assert stated == pytest.approx([ratio] * (ratio > 1), rel=0.2)  # three standard errors
