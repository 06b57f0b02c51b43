"""A fit goes on from its own files, and keeps its draws."""

import copy
import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from support.data import XY, scatter
from support.fits import quiet_fit, read_by_cmdstanpy, short_fit
from support.needs import ENGINES

import stancp

pytestmark = pytest.mark.filterwarnings("ignore::stancp.FitWarning")
TESTS = Path(__file__).parents[1]
SAVED = [*TESTS.glob("saved/format-1/*/fit.json"), *TESTS.glob("released/*/fits/*/fit.json")]
RELEASED = sorted(path.parent for path in SAVED if path.parent.name != "outside")


def assert_extends(longer, shorter):
    held = shorter.run.settings.draws
    assert longer.run.settings.draws > held == longer.run.resumed_after
    np.testing.assert_array_equal(longer.scalars[:, :held], shorter.scalars)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_a_resumed_fit_equals_one_that_never_stopped(simple, engine, tmp_path):
    model = copy.copy(simple)
    model.settings = dataclasses.replace(model.settings, draws=100, warmup=150)
    whole, part = (quiet_fit(model, chains=2, draws=draws, engine=engine) for draws in (200, 100))
    before = [Path(path).read_bytes() for path in part.csv_files]
    loaded = stancp.load(part.save(tmp_path))
    loaded.model.settings = model.settings
    resumed = loaded.resume(draws=200, progress=False)
    assert resumed.draws().equals(whole.draws()) and resumed.engine == engine
    assert [Path(path).read_bytes() for path in loaded.csv_files] == before and len(loaded.draws()) == 200
    np.testing.assert_array_equal(read_by_cmdstanpy(resumed).stan_variable("effect"), resumed.posterior["effect"])


@pytest.mark.slow
def test_every_model_resumes_and_saves_again(fit, tmp_path):
    longer = fit.resume(draws=70, progress=False)
    assert_extends(longer, fit)
    assert stancp.load(longer.save(tmp_path)).run == longer.run


@pytest.mark.slow
@pytest.mark.parametrize("method", ["proposal", "nuts"])
def test_an_unconverged_fit_goes_on_to_its_target(method):
    model = stancp.Spillover("out ~ 1", scatter(rows=25), source=(0.5, 0.5), family="gaussian", **XY)
    short = quiet_fit(model, method=method, ess=600, max_draws=30)
    assert short.run.ending == "budget" and "fit.resume(max_draws=1000)" in " ".join(short.all_warnings())
    longer, other = short.resume(progress=False), quiet_fit(model, seed=2)
    assert_extends(longer, short)
    assert (longer.run.ending, longer.run.ess, longer.run.settings.method) == ("target", 600, method)
    assert longer.diagnostics()["min_ess_tail"] >= 600
    error = np.hypot(longer.summary()["mcse_mean"], other.summary()["mcse_mean"])
    assert np.all(np.abs(longer.summary()["mean"] - other.summary()["mean"]) < 4 * error)
    assert_extends(longer.resume(progress=False), longer)


def test_a_limit_that_leaves_nothing_to_add_is_refused(simple):
    fit = short_fit(simple)
    for option in ("draws", "max_draws"):
        with pytest.raises(stancp.InputError, match=f"60 draws.*{option}=120"):
            fit.resume(**{option: 60})


@pytest.mark.slow
@pytest.mark.parametrize("folder", RELEASED, ids=lambda path: "/".join(path.parts[-3:]))
def test_a_released_fit_resumes_under_its_own_program_unless_its_weights_were_capped(folder, tmp_path):
    fit = stancp.load(stancp.load(folder).save(tmp_path))
    if json.loads((folder / "fit.json").read_text())["run"]["settings"].get("method") == "proposal":
        assert "may be too short" in " ".join(fit.diagnostics()["notes"] + fit.diagnostics()["warnings"])
        with pytest.raises(stancp.InputError, match="cannot be pooled.*Fit again"):
            fit.resume()
        return
    longer = fit.resume(draws=fit.run.settings.draws + 2, progress=False)
    assert_extends(longer, fit)
    (program,) = folder.glob("stan-*/model.stan")
    assert Path(longer.csv_files[0]).with_name("model.stan").read_bytes() == program.read_bytes()
