"""Every full program has the same density and outputs under CmdStan as on the embedded engine."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest
from support.fits import short_fit
from support.needs import needs_cmdstan
from support.programs import CASES, case, in_turn

from stancp.engines.cmdstan import CmdStan

ALWAYS = ["spillover", "spillover_plain"]  # other tests need their program's build too


@needs_cmdstan
@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *(pytest.param(name, marks=pytest.mark.cmdstan_ci) for name in ALWAYS),
        *in_turn([name for name in CASES if name not in ALWAYS]),
    ],
)
def test_cmdstan_agrees(name, tmp_path):
    model = case(name)
    fit, density = short_fit(model, engine="cmdstan", draws=20, warmup=20), model.density(outputs=True)
    points = np.random.default_rng(0).normal(0, 0.3, (3, len(density.names)))
    assert np.isfinite(fit.scalars).all()
    assert {name for name in fit.posterior if not name.endswith("__")} == set(density.outputs(points[0]))

    (model.export(tmp_path) / "points.json").write_text(json.dumps({"params_r": points.tolist()}))
    executable = CmdStan().prepare(model.program, model.stan_code(), print)
    words = "log_prob unconstrained_params=points.json data file=data.json output file=at.csv sig_figs=14"
    subprocess.run([executable, *words.split()], cwd=tmp_path, check=True, capture_output=True)
    theirs = pd.read_csv(tmp_path / "at.csv", comment="#").to_numpy()
    heights, gradients = zip(*map(density, points), strict=True)
    assert np.ptp(theirs[:, 0] - heights) < 1e-6
    np.testing.assert_allclose(theirs[:, 1:], gradients, rtol=1e-6, atol=1e-6)
