"""Both engines, the files that they leave, and the exported programs."""

import copy
import dataclasses
import functools
import gc
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import psutil
import pytest
from support.data import small_models
from support.fits import quiet_fit, read_by_cmdstanpy, short_fit
from support.needs import ENGINES, needs_cmdstan

import stancp
from stancp.engines import embedded, stan_csv, threads
from stancp.engines.cmdstan import CmdStan
from stancp.numerics.convergence import mixing


def assert_same_posterior(outputs, fit):
    """Means agree within their Monte Carlo error."""
    scalars = fit.model.params.scalars(outputs)
    other = pd.DataFrame(mixing(scalars) | {"sd": scalars.std(axis=(0, 1))})
    error = np.hypot(other["mcse_mean"].fillna(0).to_numpy(), fit.summary()["mcse_mean"].fillna(0))
    assert np.all(np.abs(scalars.mean(axis=(0, 1)) - fit.summary()["mean"]) <= 4.5 * error + 1e-7)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_same_seed_gives_the_same_draws(simple, engine):
    first, again, other = (
        short_fit(simple, engine=engine, seed=seed, cores=cores) for seed, cores in ((1, 1), (1, 2), (2, 2))
    )
    pd.testing.assert_frame_equal(first.draws(), again.draws())
    assert not first.draws().equals(other.draws())
    assert not first.draws().loc[0].equals(first.draws().loc[1])
    assert first.engine == engine


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_a_short_warmup_tunes_the_step_and_keeps_the_starting_metric(models, engine):
    fit = short_fit(models["spacetime"], engine=engine, warmup=60, method="nuts")
    folder = Path(fit.csv_files[0]).parent
    given, kept = (json.loads((folder / name).read_text()) for name in ("metric.json", "chain_1_metric.json"))
    np.testing.assert_allclose(kept["inv_metric"], given["inv_metric"], rtol=1e-5)
    assert kept["stepsize"] != 1


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.arviz
def test_other_programs_read_the_csvs(model, engine):
    import arviz as az

    fit = short_fit(model, engine=engine)
    name = next(iter(model.params))
    theirs = read_by_cmdstanpy(fit)
    np.testing.assert_array_equal(theirs.stan_variable(name), fit.posterior[name])
    if fit.run.settings.method == "nuts":
        np.testing.assert_allclose(theirs.step_size, fit.stan_variable("stepsize__")[:, 0], rtol=1e-5)
    data = az.from_cmdstan(fit.csv_files) if hasattr(az, "from_cmdstan") else az.from_cmdstanpy(theirs)
    np.testing.assert_allclose(data.posterior[name], fit.stan_variable(name))


@needs_cmdstan
def test_stansummary_reads_the_embedded_engines_csvs(fit, tmp_path):
    command = [CmdStan().path / "bin" / "stansummary", "-s", "6", "-c", tmp_path / "summary.csv", *fit.csv_files]
    subprocess.run(command, check=True, capture_output=True)
    table = pd.read_csv(tmp_path / "summary.csv", comment="#", index_col=0)
    assert table["Mean"][f"{next(iter(fit.model.params))}[1]"] == pytest.approx(fit.summary()["mean"].iloc[0], rel=1e-4)


@pytest.mark.slow
def test_files_last_as_long_as_the_fit_or_for_good(simple, tmp_path):
    fit = short_fit(simple)
    temporary = fit.csv_files
    with ThreadPoolExecutor(3) as pool:
        kept = list(
            pool.map(lambda seed: short_fit(simple, seed=seed, output_dir=tmp_path / "a b").csv_files, range(3))
        )
    assert all(map(os.path.exists, temporary))
    del fit
    gc.collect()
    assert not any(map(os.path.exists, temporary))
    assert len({Path(path).read_bytes() for files in kept for path in files}) == 6


@pytest.mark.parametrize("engine", ENGINES)
def test_progress_goes_to_standard_error(simple, engine, capfd):
    short_fit(simple, engine=engine, progress=True)
    printed = capfd.readouterr()
    assert printed.out == "" and "240/240" in printed.err


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("engine", ENGINES)
def test_an_interrupt_stops_every_chain(engine, tmp_path):
    command = [sys.executable, "-m", "stancp", "example", "chorley", "--warmup", "10000000", "--engine", engine]
    heard = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job inherits it ignored
    with subprocess.Popen(
        command, preexec_fn=heard, cwd=tmp_path, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL
    ) as process:
        said = b""
        while b"%|" not in said:
            said += process.stderr.read(1) or pytest.fail(said.decode())
        time.sleep(1)
        chains = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    assert len(chains) >= (engine == "cmdstan") and not any(chain.is_running() for chain in chains)


@needs_cmdstan
def test_racing_processes_compile_once_into_a_path_with_spaces(tmp_path):
    script = (
        "from stancp.engines.cmdstan import CmdStan;"
        "print(CmdStan().prepare('tiny', 'parameters { real x; } model { x ~ normal(0, 1); }', print))"
    )
    environment = os.environ | {"STANCP_CACHE": str(tmp_path / "my cache")}
    racers = [
        subprocess.Popen([sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE, text=True)
        for _ in "ab"
    ]
    said = [racer.communicate()[0] for racer in racers]
    assert "".join(said).count("Compiling") == 1
    (executable,) = {text.splitlines()[-1] for text in said}
    assert "stan_version_major" in subprocess.run([executable, "info"], capture_output=True, text=True).stdout


def test_a_missing_cmdstan_says_how_to_get_one(simple, monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    with pytest.raises(stancp.EngineError, match="install_cmdstan"):
        short_fit(simple, engine="cmdstan")
    assert short_fit(simple, engine="auto").engine == "embedded"


def test_an_export_holds_all_that_sampling_needs(model, tmp_path):
    import stanli

    folder = model.export(tmp_path)
    assert "#include" not in (folder / "model.stan").read_text()
    assert json.loads((folder / "data.json").read_text()) == model.stan_data()
    bare = stanli.Model(stan_file=folder / "model.stan", data=folder / "data.json")
    run = bare.sample(chains=1, warmup=5, samples=5, refresh=0, inits=bare.unconstrain(folder / "inits_4.json"))
    for name in model.params:
        assert np.isfinite(run[name]).all()
        assert f"| `{name}` |" in (folder / "README.md").read_text()
    with pytest.raises(stancp.InputError, match="already holds"):
        model.export(tmp_path)


def test_every_data_variable_has_a_comment(model):
    block = re.search(r"\ndata \{\n(.*?)\n\}", model.stan_code(), re.DOTALL)[1]
    assert set(re.findall(r"(\w+); +// \S", block)) == set(model.stan_data())


def commands(folder, language):
    return re.search(rf"```{language}\n(.*?)```", (folder / "README.md").read_text(), re.DOTALL)[1]


@pytest.fixture(scope="session")
def brief(model):
    """A fit whose model, and so whose exported commands, ask for fewer iterations."""
    model = copy.copy(model)
    model.settings = dataclasses.replace(model.settings, draws=250, warmup=min(model.settings.warmup, 150))
    return quiet_fit(model)


def exported_with_its_build(model, folder):
    """An export beside the cached executable of the same text, which spares `make` and cmdstanr their minutes."""
    model.export(folder)
    shutil.copy(CmdStan().prepare(model.program, (folder / "model.stan").read_text(), print), folder / "model")
    return folder


@needs_cmdstan
def test_the_exported_cmdstan_commands_agree_with_the_python_fit(brief, tmp_path):
    folder = exported_with_its_build(brief.model, tmp_path)
    script = commands(folder, "sh").replace("make -C", 'make -o "$PWD/model" -C')
    subprocess.run(
        ["bash", "-e", "-c", script],
        cwd=folder,
        env=os.environ | {"CMDSTAN": str(CmdStan().path)},
        check=True,
        capture_output=True,
    )
    assert_same_posterior(stan_csv.read(sorted(folder.glob("chain_?.csv"))), brief)
    assert stancp.load(folder).scalars.shape[:2] == (4, 250)


@needs_cmdstan
def test_the_exported_cmdstanr_commands_agree_with_the_python_fit(brief, tmp_path):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(cmdstanr)"], capture_output=True).returncode
    ):
        pytest.skip("needs R and cmdstanr")
    folder = exported_with_its_build(brief.model, tmp_path)
    (folder / "run.R").write_text(commands(folder, "r") + 'fit$save_output_files(".", "r")\n')
    done = subprocess.run(
        ["Rscript", "run.R"],
        cwd=folder,
        env=os.environ | {"CMDSTAN": str(CmdStan().path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert_same_posterior(stan_csv.read(sorted(folder.glob("r-*.csv"))), brief)


def test_a_draw_that_stan_cannot_complete_is_counted(simple, monkeypatch):
    faulty = simple.stan_code().rstrip().removesuffix("}") + "real odd = normal_rng(0, z[1] + 1.5);\n}\n"
    monkeypatch.setattr(type(simple), "stan_code", lambda self: faulty)
    fit = short_fit(simple, draws=200)
    failed = sum(np.isnan(stan_csv.read(fit.csv_files)["effect"]).ravel())
    assert failed and f"could not complete {failed} of 400" in str(fit) and fit.summary().notna().all(axis=None)


@pytest.mark.slow
def test_without_the_embedded_engine_auto_turns_to_cmdstan_and_searches_are_left_out(monkeypatch, tmp_path):
    monkeypatch.setattr(threads, "PROBLEM", "No wheel here.")
    monkeypatch.setattr(threads, "at_home", None)  # any use of the engine now fails
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    for model in small_models().values():
        assert len(model.starts(2, np.random.default_rng(0)).inits) == 2 and model.stan_data()
    with pytest.raises(stancp.EngineError, match="No wheel here.*install_cmdstan"):
        short_fit(model, engine="auto")


def test_a_compiled_program_is_kept_unless_it_is_damaged_or_cannot_be(tmp_path, monkeypatch):
    code, compile_anew = "parameters { real x; } model { x ~ normal(0, 1); }", embedded._compile.__wrapped__
    monkeypatch.setenv("STANCP_CACHE", str(tmp_path))
    compiled = compile_anew(code)
    (kept,) = tmp_path.rglob("*.mir")
    with patch.object(embedded.stanli, "stan_to_mir", side_effect=AssertionError):
        assert compile_anew(code) == compiled
    kept.write_bytes(kept.read_bytes()[:-20])
    assert compile_anew(code) == compiled
    monkeypatch.setenv("STANCP_CACHE", str(kept))  # not a folder
    assert compile_anew(code) == compiled
