"""The Metropolis chains are exact, in the tails too, and their files say what ran."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.data import XY, exposed, panel, scatter, sources
from support.fits import quiet_fit, read_by_cmdstanpy
from support.programs import run_r
from support.toys import Toy

import stancp
from reference import dense
from stancp.engines.embedded import ForwardProgram
from stancp.numerics.mixture import Chart, Mixture
from stancp.numerics.surrogate import Proposal, Tilted
from stancp.samplers import kernel

NORMAL = "normal_lpdf(z[2] | 0, 1)"


class WideAndSkewed:
    """A normal of sd 4 and a log-gamma of shape 1."""

    def evaluate(self, points, seeds):
        return -0.5 * (points[:, 0] / 4) ** 2 + points[:, 1] - np.exp(np.minimum(points[:, 1], 50)), points


class Stretched(Chart):
    def coordinates(self, points):
        return np.sinh(points / 3), np.log(np.cosh(points / 3) / 3).sum(axis=1)

    def points(self, coordinates):
        return 3 * np.arcsinh(coordinates)


@pytest.mark.parametrize(("tilted", "charts"), [(False, []), (True, [Stretched(), Chart()])])
def test_one_iteration_keeps_the_posterior_even_under_a_proposal_that_is_far_too_narrow(tilted, charts):
    """From exact draws, so that any flow into or out of the tails would show."""
    rng, target = np.random.default_rng(0), WideAndSkewed()
    modes = [(2, np.array([1, 0]), 0.3 * np.eye(2)), (1, np.array([-1, -1]), np.diag([0.5, 0.2]))]
    q = Proposal(Mixture(modes, charts))
    if tilted:
        known = q.draw(60, rng)
        q = Tilted(q.mixture, known, target.evaluate(known, None)[0], np.ones(60), rng)
    starts = kernel.evaluate(target, np.c_[rng.normal(0, 4, 1500), np.log(rng.exponential(size=1500))], rng)
    ends = [kernel.run_chain(target, q, 0, start, 3, seed).states[-1] for seed, start in enumerate(starts)]
    before, after = (np.array([state.point for state in states]) for states in (starts, ends))
    assert stats.kstest(after[:, 0], stats.norm(0, 4).cdf).pvalue > 0.001
    assert stats.kstest(np.exp(after[:, 1]), stats.expon.cdf).pvalue > 0.001
    assert abs(stats.ttest_rel(np.abs(after[:, 0]), np.abs(before[:, 0])).statistic) < 3.3
    far = np.abs(before[:, 0]) > 6
    assert np.mean((after != before).any(axis=1)[far]) > 0.95  # where independence steps alone would stick


@pytest.mark.long
@pytest.mark.slow
def test_a_small_panels_interval_limits_agree_with_importance_sampling():
    table = panel(4, 6, shift=3)
    model = stancp.SpaceTime("out ~ 1", table, time="t", **XY)
    fit = quiet_fit(model)
    errors = dense.tail_errors(fit, dense.spacetime(model, table, 40_000, seed=0))
    assert fit.run.settings.method == "proposal" and fit.run.trimmed == 0
    # Only the variances and decays are compared. On 24 rows a chain may dwell on a rare change time, and the fit warns.
    assert fit.summary().loc[errors.index.unique(0), "ess_bulk"].min() >= 400
    assert errors["z"].abs().max() < 4 and np.mean(errors["z"] ** 2) < 2


@pytest.mark.slow
def test_gaussian_spillovers_interval_limits_agree_with_importance_sampling():
    table = scatter(rows=25)
    model = stancp.Spillover("out ~ 1", table, source=(0.5, 0.5), family="gaussian", **XY)
    fit = quiet_fit(model)
    assert fit.run.settings.method == "proposal"
    assert dense.tail_errors(fit, dense.spillover(model, table, 40_000, seed=0))["z"].abs().max() < 4


@pytest.mark.slow
def test_a_proposal_mends_poor_laplace_fits_and_weighs_two_modes():
    two = "log_mix(0.25, normal_lpdf(z[2] | -8, 1), normal_lpdf(z[2] | 8, 2))"
    fit = quiet_fit(Toy(two, [(5, [0, -7], np.eye(2)), (1, [2, 6], 0.3 * np.eye(2))]), ess=3000)
    assert (fit.run.settings.method, fit.run.ending) == ("proposal", "target") and "Metropolis" in str(fit)
    assert fit.probability("child < 0") == pytest.approx(0.25, abs=0.03)
    assert stats.kstest(fit.draws()["gamma"], stats.gamma(3).cdf).statistic < 0.03
    assert fit.diagnostics()["ok"] and fit.diagnostics()["min_ess_tail"] >= 3000


@pytest.mark.slow
def test_a_mode_that_only_the_starts_know_is_weighed_or_else_the_fit_warns():
    two = "log_mix(0.5, normal_lpdf(z[2] | -30, 1), normal_lpdf(z[2] | 30, 1))"
    fit = quiet_fit(Toy(two, [(1, [1, -30], np.eye(2))], places=(-30, 30)), max_draws=1000)
    assert 0.2 < fit.probability("child > 0") < 0.8
    assert not fit.diagnostics()["ok"] or fit.probability("child > 0") == pytest.approx(0.5, abs=0.08)


@pytest.mark.slow
def test_a_poor_proposal_gives_way_to_nuts_unless_it_was_asked_for(monkeypatch):
    monkeypatch.setattr("stancp.samplers.metropolis._MOST_STAGES", 1)
    model = Toy(NORMAL, [(1, [1, 1e4], 1e-6 * np.eye(2))], places=(1e4,))
    fit = quiet_fit(model)
    assert fit.run.settings.method == "nuts" and "did not suit" in str(fit)
    assert fit.summary()["mean"].tolist() == pytest.approx([3, 0], abs=0.2)
    forced = quiet_fit(model, method="proposal", draws=20)
    assert forced.run.settings.method == "proposal"
    assert any("fits these data poorly" in text for text in forced.diagnostics()["warnings"])


def test_with_inits_nuts_runs_from_them_and_ignored_tuning_is_noted():
    model = Toy("log_mix(0.5, normal_lpdf(z[2] | -30, 1), normal_lpdf(z[2] | 30, 1))", [(1, [1, -30], np.eye(2))])
    fit = quiet_fit(model, chains=2, draws=50, inits=[{"z": [1, -30]}, {"z": [1, 30]}])
    assert fit.run.settings.method == "nuts" and "inits were given" in fit.run.note
    assert fit.draws()["child"].groupby("chain").mean().tolist() == pytest.approx([-30, 30], abs=1.5)
    tuned = quiet_fit(Toy(NORMAL, [(1, [1, 0], np.eye(2))]), draws=10, adapt_delta=0.99)
    assert "no notice of adapt_delta" in tuned.run.note


@pytest.mark.arviz
def test_the_files_and_arviz_say_what_ran():
    fit = quiet_fit(Toy(NORMAL, [(1, [1, 0], np.eye(2))]), draws=500, chains=2)
    path = Path(fit.csv_files[0])
    header = [line.strip("# ") for line in path.read_text().splitlines() if line.startswith("#")]
    assert f"num_warmup = {fit.run.settings.warmup}" in header and "num_samples = 500" in header
    assert "algorithm = metropolis" in header and "engine = a fitted proposal and elliptical slice steps" in header
    assert not any(word in line for line in header for word in ("nuts", "hmc", "Step size"))
    config = json.loads(path.with_name("chain_1_config.json").read_text())
    assert config["method"]["sample"]["algorithm"]["value"] == "metropolis"
    assert not {"energy__", "stepsize__"} & set(pd.read_csv(path, comment="#"))
    np.testing.assert_array_equal(read_by_cmdstanpy(fit).stan_variable("gamma"), fit.draws()["gamma"])

    statistics = fit.to_arviz().sample_stats
    assert set(statistics.data_vars) == {"lp", "acceptance_rate", "diverging"}
    assert "Metropolis" in statistics.attrs["sampler"]
    assert fit.diagnostics()["divergences"] == fit.stan_variable("divergent__").sum() == 0


@pytest.mark.cmdstan_ci
def test_cmdstanr_opens_the_files_as_a_fit(tmp_path):
    fit = quiet_fit(Toy(NORMAL, [(1, [1, 0], np.eye(2))]), draws=500, chains=2, output_dir=tmp_path)
    run_r(
        tmp_path,
        'fit <- cmdstanr::as_cmdstan_fit(c("chain_1.csv", "chain_2.csv"))',
        'cat(mean(fit$draws("gamma")), file = "mean.txt")',
    )
    assert float((tmp_path / "mean.txt").read_text()) == pytest.approx(fit.draws()["gamma"].mean(), rel=1e-5)


@pytest.mark.parametrize("kind", ["spillover", "candidates", "buffers"])
@pytest.mark.parametrize(
    "options", [{"family": "gaussian"}, {}, {"dispersion": "continuous"}], ids=["noise", "r", "real r"]
)
def test_a_regression_generates_the_density_that_its_model_block_has(kind, options):
    data, options = exposed("negative_binomial"), XY | {"family": "negative_binomial"} | options
    if kind == "buffers":
        model = stancp.Buffers("out ~ x1", data, sources=sources(), radius=(0, 0.5), **options)
    else:
        place = {"source": (0.5, 0.5)} if kind == "spillover" else {"candidates": sources(3)}
        model = stancp.Spillover("out ~ x1", data, spatial=False, **place, **options)
    whole, forward = model.density(), ForwardProgram(model.stan_code(), model.program_data)
    points = np.random.default_rng(0).normal(size=(3, forward.size))
    assert np.ptp(forward.evaluate(points, np.arange(3))[0] - [whole(point)[0] for point in points]) < 1e-8


def test_a_poor_proposal_is_kept_where_nuts_is_slow_but_inits_still_ask_for_nuts(monkeypatch):
    monkeypatch.setattr("stancp.samplers.metropolis._MOST_STAGES", 1)
    model, usual = Toy(NORMAL, [(1, [1, 1e4], 1e-6 * np.eye(2))], places=(1e4,)), Toy.starts
    monkeypatch.setattr(Toy, "starts", lambda *args: replace(usual(*args), slow_for_nuts=True))
    fit = quiet_fit(model, draws=20)
    assert fit.run.settings.method == "proposal" and "fits these data poorly" in fit.run.warning
    assert quiet_fit(model, chains=1, draws=20, inits={"z": [1, 0]}).run.settings.method == "nuts"
