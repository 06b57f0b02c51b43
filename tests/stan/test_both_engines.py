"""Every full program has the same density and outputs under CmdStan as on the embedded engine."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest
from support.data import XY, exposed, panel, scatter, small_models, sources
from support.fits import short_fit
from support.needs import needs_cmdstan

import stancp
from stancp.engines.cmdstan import CmdStan

CENTRE = XY | {"source": (0.5, 0.5)}
COUNTS = {"family": "negative_binomial", "dispersion": "continuous"}
OTHERS = {
    "spillover_gaussian": lambda: stancp.Spillover("out ~ x1", scatter(rows=320), **CENTRE, family="gaussian"),
    "spillover_neighbours": lambda: stancp.Spillover("out ~ x1", scatter("poisson", 160), **CENTRE, **COUNTS),
    "spillover_candidates": lambda: stancp.Spillover("out ~ x1", scatter("bernoulli"), **XY, candidates=sources(3)),
    "weighted": lambda: stancp.Buffers("out ~ 1", exposed(), **XY, sources=sources(), weights=range(12), radius=(0, 1)),
    "spacetime_network": lambda: stancp.SpaceTime("out ~ 1", panel(), **XY, time="t", site_levels=True, season=3),
}


@needs_cmdstan
@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        pytest.param("spillover", marks=pytest.mark.cmdstan_ci),
        "directional",
        "buffers",
        "boundaries",
        "spacetime",
        *OTHERS,
    ],
)
def test_cmdstan_agrees(name, tmp_path):
    model = OTHERS[name]() if name in OTHERS else small_models()[name]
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
