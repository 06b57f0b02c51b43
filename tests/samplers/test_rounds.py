"""Sampling to a target, by NUTS in rounds or from a fitted proposal."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from support.data import scatter
from support.fits import quiet_fit, read_by_cmdstanpy
from support.needs import ENGINES
from support.toys import Toy

import stancp
from stancp.core.diagnostics import _least_ebfmi
from stancp.engines import stan_csv


@pytest.mark.slow
@pytest.mark.arviz
@pytest.mark.parametrize("method", ["auto", "nuts"])
def test_rounds_leave_standard_csvs_and_one_result_for_a_seed(method, tmp_path):
    model = Toy("normal_lpdf(z[2] | 0, 1)", [(1, [1, 0], np.eye(2))])
    fit = quiet_fit(model, ess=2500, method=method, cores=1, output_dir=tmp_path)
    assert fit.run.settings.draws > 400 and fit.run.ending == "target"
    pd.testing.assert_frame_equal(fit.draws(), quiet_fit(model, ess=2500, method=method, cores=2).draws())
    theirs = read_by_cmdstanpy(fit)
    np.testing.assert_array_equal(theirs.stan_variable("gamma"), fit.draws()["gamma"])


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_a_fit_says_whether_the_target_or_the_budget_ended_it(simple, engine):
    cheap, hard = quiet_fit(simple, engine=engine), quiet_fit(simple, engine=engine, ess=10**6, max_draws=2300)
    assert cheap.run.settings.draws == simple.settings.draws and "met the ESS target of 400" in str(cheap)
    assert len(hard.draws()) == 4 * 2300 and "budget" in str(hard) and not hard.diagnostics()["ok"]
    later = hard.draws().query("draw >= 2000")
    assert later["effect"].mean() == pytest.approx(cheap.draws()["effect"].mean(), abs=0.03)


@pytest.mark.parametrize(("sd", "is_cut_short"), [(1, False), (60, True)])
def test_a_fit_that_was_guessed_to_be_cheap_stops_at_the_target_if_its_trees_are_deep(sd, is_cut_short):
    model = Toy(f"normal_lpdf(z[2] | 0, {sd})", [])
    model.settings = stancp.Settings(draws=2000, warmup=100)  # too short to learn that sd
    model.gradient_seconds = lambda: 4e-4  # 101 s at 30 gradients an iteration
    fit = quiet_fit(model, max_draws=50_000)
    assert (fit.stan_variable("n_leapfrog__").mean() > 35) == is_cut_short
    assert (fit.run.settings.draws < 2000) == is_cut_short and fit.run.ending == "target"


def test_a_costly_fit_stops_at_the_target(simple, monkeypatch):
    monkeypatch.setattr(type(simple), "gradient_seconds", lambda self: 1.0)
    fit = quiet_fit(simple)
    assert fit.run.settings.draws < simple.settings.draws and fit.diagnostics()["min_ess_tail"] >= 400


@pytest.mark.parametrize("engine", ENGINES)
def test_thinned_rounds_leave_standard_csvs(engine):
    model = stancp.Spillover("out ~ 1", scatter(), distance="d", spatial=False, family="gaussian")
    model.settings = stancp.Settings(draws=30, warmup=100, thin=3)
    fit = quiet_fit(model, engine=engine, ess=300)
    theirs = read_by_cmdstanpy(fit)
    assert fit.run.settings.draws > 30 and theirs.thin == 3
    np.testing.assert_array_equal(theirs.stan_variable("effect"), fit.posterior["effect"])


@pytest.mark.parametrize("engine", ENGINES)
def test_thinning_hides_no_divergence_and_no_slow_energy(engine):
    def fit(thin):
        model = stancp.Spillover("out ~ 1", scatter(), distance="d", spatial=False, family="gaussian")
        model.settings = stancp.Settings(draws=400 // thin, warmup=150, adapt_delta=0.1, thin=thin)
        return quiet_fit(model, engine=engine, chains=2, draws=800 // thin)

    thinned, whole = fit(4), fit(1)
    assert whole.diagnostics()["divergences"] == whole.stan_variable("divergent__").sum() > 100
    assert thinned.diagnostics()["divergences"] > 3 * thinned.stan_variable("divergent__").sum() > 0
    assert "of 1,600 iterations" in " ".join(thinned.diagnostics()["warnings"])


def test_ebfmi_is_that_of_consecutive_iterations():
    energy = signal.lfilter([1], [1, -0.95], np.random.default_rng(0).normal(size=(2, 40_000)))
    assert _least_ebfmi(energy[:, ::4], 4) == pytest.approx(2 * (1 - 0.95), rel=0.1)


def test_the_elapsed_time_covers_every_round(simple):
    def seconds(path):
        return np.array(re.findall(r"(\S+) seconds", Path(path).read_text()), dtype=float)

    first, second = (quiet_fit(simple, chains=1, draws=500, seed=seed) for seed in (1, 2))
    both = seconds(first.csv_files[0]) + seconds(second.csv_files[0])
    stan_csv.prepend(Path(first.csv_files[0]), Path(second.csv_files[0]))
    assert both.all() and seconds(second.csv_files[0]) == pytest.approx(both)
