"""Sampling to a target, by NUTS in rounds or from a fitted proposal."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from stancp.engines.rounds import Nuts
from support.data import XY, exposed, scatter, sources
from support.fits import quiet_fit, read_by_cmdstanpy
from support.needs import ENGINES

import stancp
from stancp.engines.embedded import Density, without_model

SKEWED = """
parameters {
  vector[2] z;
}
model {
  target += 3 * z[1] - exp(z[1]) + LOG_DENSITY;
}
generated quantities {
  real log_density = 3 * z[1] - exp(z[1]) + LOG_DENSITY;
  real gamma = exp(z[1]);
  real child = normal_rng(z[2], 1);
}
"""


class Toy(stancp.Model):
    """A log-gamma and a second variable, whose posteriors are known."""

    name = "toy"
    fit_class = stancp.Fit
    settings = stancp.Settings(draws=400, method="proposal")
    draw_outcome = outcomes = log_likelihood = None

    def __init__(self, second, modes):
        super().__init__("y ~ 1", {"y": [0.0, 1.0]})
        self.read()
        self.declare(stancp.Parameter("gamma"), stancp.Parameter("child"))
        self.second, self.modes = second, modes

    def stan_code(self):
        return SKEWED.replace("LOG_DENSITY", self.second)

    def build_data(self):
        return {}

    def starts(self, chains, rng):
        return stancp.Starts([{"z": rng.normal(size=2)} for _ in range(chains)], modes=self.modes)


@pytest.mark.slow
def test_a_proposal_mends_poor_laplace_fits_and_weighs_two_modes():
    two = "log_mix(0.25, normal_lpdf(z[2] | -8, 1), normal_lpdf(z[2] | 8, 2))"
    fit = quiet_fit(Toy(two, [(5, [0, -7], np.eye(2)), (1, [2, 6], 0.3 * np.eye(2))]), ess=3000)
    assert (fit.run.settings.method, fit.run.ending) == ("proposal", "target") and "Metropolis" in str(fit)
    assert fit.probability("child < 0") == pytest.approx(0.25, abs=0.03)
    assert stats.kstest(fit.draws()["gamma"], stats.gamma(3).cdf).statistic < 0.03
    assert fit.diagnostics()["ok"] and fit.diagnostics()["min_ess_tail"] >= 3000


@pytest.mark.slow
def test_a_proposal_that_fails_its_check_gives_way_to_nuts():
    fit = quiet_fit(Toy("normal_lpdf(z[2] | 0, 1)", [(1, [1, 1e4], 1e-6 * np.eye(2))]))
    assert fit.run.settings.method == "nuts" and "did not suit" in str(fit)
    assert fit.summary()["mean"].tolist() == pytest.approx([3, 0], abs=0.2)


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


def test_a_costly_fit_stops_at_the_target(simple, monkeypatch):
    monkeypatch.setattr(type(simple), "gradient_seconds", lambda self: 1.0)
    fit = quiet_fit(simple)
    assert fit.run.settings.draws < simple.settings.draws and fit.diagnostics()["min_ess_tail"] >= 400


def test_an_interrupt_keeps_the_rounds_that_finished(simple, monkeypatch, tmp_path):
    advance, rounds = Nuts.advance, []

    def twice(self, draws, report):
        if len(rounds) == 2:
            raise KeyboardInterrupt
        rounds.append(draws)
        return advance(self, draws, report)

    monkeypatch.setattr(Nuts, "advance", twice)
    with pytest.raises(KeyboardInterrupt) as caught:
        quiet_fit(simple, draws=10**6, chains=2, output_dir=tmp_path)
    kept = stancp.load(tmp_path)
    assert len(kept.draws()) == 2 * sum(rounds) and "interrupted" in str(kept)
    assert kept.draws().equals(caught.value.fit.draws())


@pytest.mark.parametrize("kind", ["spillover", "candidates", "buffers"])
@pytest.mark.parametrize(
    "own", [{"family": "gaussian"}, {}, {"dispersion": "continuous"}], ids=["noise", "r", "real r"]
)
def test_a_regression_generates_the_density_that_its_model_block_has(kind, own):
    data, own = exposed("negative_binomial"), XY | {"family": "negative_binomial"} | own
    if kind == "buffers":
        model = stancp.Buffers("out ~ x1", data, sources=sources(), radius=(0, 0.5), **own)
    else:
        place = {"source": (0.5, 0.5)} if kind == "spillover" else {"candidates": sources(3)}
        model = stancp.Spillover("out ~ x1", data, spatial=False, **place, **own)
    whole, outputs = model.density(), Density(without_model(model.stan_code()), model.program_data)
    points = np.random.default_rng(0).normal(size=(3, len(whole.names)))
    rows = np.array(outputs.rows(points, np.arange(3)))
    assert outputs.columns(points[0])[-1] == "log_density"
    assert np.ptp(rows[:, 0] + rows[:, -1] - [whole(point)[0] for point in points]) < 1e-8


@pytest.mark.parametrize("engine", ENGINES)
def test_thinned_rounds_leave_standard_csvs(engine):
    model = stancp.Spillover("out ~ 1", scatter(), distance="d", spatial=False, family="gaussian")
    model.settings = stancp.Settings(draws=30, warmup=100, thin=3)
    fit = quiet_fit(model, engine=engine, ess=300)
    theirs = read_by_cmdstanpy(fit)
    assert fit.run.settings.draws > 30 and theirs.thin == 3
    np.testing.assert_array_equal(theirs.stan_variable("effect"), fit.posterior["effect"])
