"""The Stan files are found, written out, and accepted by the real stanc; the starters run under CmdStan and R."""

import os
import shutil
import subprocess

import cmdstanpy
import numpy as np
import pytest
from scipy.special import log_expit, softmax
from support.data import XY, exposed, scatter, sources
from support.programs import NEAR, case

import stancp
from stancp.engines.cmdstan import CmdStan
from stancp.files import stan_code

MODELS = sorted(path.stem for path in stancp.include_path().glob("*.stan"))
STARTERS = sorted(path.stem for path in (stancp.include_path() / "examples").glob("*.stan"))
PROGRAMS = MODELS + [f"examples/{name}" for name in STARTERS]


@pytest.fixture
def cmdstan():
    try:
        return CmdStan()
    except stancp.EngineError as error:
        pytest.skip(f"needs CmdStan: {error}")


@pytest.mark.parametrize("name", ["spillover", "directional", "buffers", "boundaries", "spacetime"])
def test_each_model_has_a_starter_that_stands_alone(name):
    path = stancp.stan_file(name, starter=True)
    assert path == stancp.stan_file(f"examples/{name}") == stancp.stan_file(f"examples/{name.title()}.stan", True)
    assert path != stancp.stan_file(name) and path.with_suffix(".R").is_file()
    assert stan_code(f"examples/{name}") == path.read_text()


@pytest.mark.parametrize("name", ["examples/kriging", "functions/priors", "examples/"])
def test_an_unknown_program_lists_the_choices(name):
    with pytest.raises(stancp.InputError, match="Choose from boundaries, buffers"):
        stancp.stan_file(name)


@pytest.mark.parametrize("name", MODELS)
def test_every_include_is_written_out(name):
    assert "#include" in stancp.stan_file(name).read_text() and "#include" not in stan_code(name)


@pytest.mark.parametrize(
    "build",
    [
        lambda: case("spillover_plain"),
        lambda: case("buffers_single"),
        lambda: stancp.Spillover("out ~ 1", scatter("bernoulli"), **XY, candidates=sources(3), spatial=False),
        lambda: stancp.Buffers("out ~ 1", exposed("poisson"), **NEAR, family="poisson", weights=range(12)),
        lambda: case("study_source_sets"),
        lambda: stancp.Spillover("out ~ 1", scatter("bernoulli"), distance="d", spatial=False, kernel="any"),
    ],
)
def test_the_generated_log_density_is_the_model_blocks(build):
    """These have no bounded parameter, and so no Jacobian. stanli has been known to add a stray constant."""
    density = build().density(outputs=True)
    point = np.full(len(density.names), 0.3)
    assert density.outputs(point)["log_density"][0] == pytest.approx(density(point)[0], abs=1e-9)


@pytest.mark.cmdstan_ci
@pytest.mark.parametrize("name", PROGRAMS)
def test_stanc_accepts(name, cmdstan, tmp_path):
    stanc = [cmdstan.path / "bin" / "stanc", f"--include-paths={stancp.include_path()}", f"--o={tmp_path / 'x.hpp'}"]
    done = subprocess.run([*stanc, stancp.stan_file(name)], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.slow
@pytest.mark.cmdstan_ci
def test_a_starter_under_cmdstan_agrees_with_quadrature(cmdstan):
    rng = np.random.default_rng(1)
    distance = np.sort(rng.uniform(0, 10, 60))
    y = rng.binomial(1, np.where(distance < 4, 0.9, 0.1))
    model = cmdstanpy.CmdStanModel(exe_file=str(cmdstan.prepare("starter", stan_code("examples/spillover"), print)))
    data = {"N": 60, "P": 1, "X": np.ones((60, 1)), "y": y, "distance": distance}
    summary = model.sample(data, seed=1, show_progress=False).summary()

    beta, effect, radius = np.meshgrid(
        np.linspace(-8, 4, 60), np.linspace(-4, 12, 60), (distance[1:] + distance[:-1]) / 2, indexing="ij"
    )
    log_lik = sum(
        log_expit((2 * y_i - 1) * (beta + effect * (d <= radius))) for y_i, d in zip(y, distance, strict=True)
    )
    weight = softmax(log_lik - (beta / 5) ** 2 / 2 - (effect / 2.5) ** 2 / 2 + np.log(np.diff(distance)))
    for name, grid in {"beta[1]": beta, "effect": effect, "radius": radius}.items():
        assert summary.loc[name, "Mean"] == pytest.approx((weight * grid).sum(), abs=4 * summary.loc[name, "MCSE"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.cmdstan_ci] * (name == "buffers")) for name in STARTERS]
)
def test_the_r_script_converges(name, cmdstan, tmp_path):
    rscript = shutil.which("Rscript")
    if not rscript or subprocess.run([rscript, "-e", "library(cmdstanr)"], capture_output=True).returncode:
        pytest.skip("needs R and cmdstanr")
    done = subprocess.run(
        [rscript, stancp.stan_file(name, starter=True).with_suffix(".R")],
        cwd=tmp_path,
        env=os.environ | {"CMDSTAN": str(cmdstan.path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    header, *lines = (line.split() for line in done.stdout[done.stdout.index(" variable ") :].splitlines())
    rhat = [float(row[1 + header.index("rhat")]) for row in lines if len(row) > len(header) and row[0].isdigit()]
    assert len(rhat) >= 3 and max(rhat) < 1.05
