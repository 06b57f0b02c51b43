"""A small model for each Stan program and its main variants, and the way to run R on them."""

import functools
import os
import re
import shutil
import subprocess
import zlib

import pandas as pd
import pytest

import stancp
from stancp.engines.cmdstan import CmdStan

from .data import XY, exposed, lattice, panel, scatter, small_models, sources
from .studies import grouped, matched

CENTRE = XY | {"source": (0.5, 0.5)}
COUNTS = {"family": "negative_binomial", "dispersion": "continuous"}
NEAR = XY | {"sources": sources(), "radius": (0, 0.5)}


def _named_areas():
    areas, edges = lattice()
    names = dict(enumerate(["007", "NA", "Doña Ana", "O'Brien, East", "e", "f", "g", "h", "i"], 1))
    return stancp.Boundaries(
        "out ~ x1", areas.assign(area=areas.area.map(names)), area="area", neighbors=edges.map(names.get)
    )


def _months():
    data = panel(shift=3)
    data["t"] = pd.date_range("2003-11", periods=7, freq="MS")[data.t.rank(method="dense").astype(int) - 1]
    return stancp.SpaceTime("out ~ 1", data, **XY, time="t", site_levels=True, season=100, harmonics=1)


def _sets(data):
    return matched(grouped(data), 1.0 * (data.d < 0.35))


def _over_time(data):
    """Eight places at four times."""
    return grouped(data).assign(t=data.index // 8, post=data.index // 16)


_STUDIES = {
    "study_source_sets": lambda: stancp.Spillover("out ~ strata(s)", _sets(scatter()), **CENTRE, spatial=False),
    "study_source_any": lambda: stancp.Spillover(
        "out ~ x1 + (1 | g)",
        grouped(scatter(rows=20, places=8)),
        **XY,
        candidates=sources(2),
        kernel="any",
        family="gaussian",
    ),
    "study_radius": lambda: stancp.Buffers(
        "out ~ x1 + (1 | g) + (1 | h)", grouped(exposed("poisson", 24, 8)), **NEAR, spatial=True, **COUNTS
    ),
    "study_source_episode": lambda: stancp.Spillover(
        "out ~ (1 | g)",
        _over_time(scatter("poisson", 32, 8)),
        **XY,
        candidates=sources(2),
        time="t",
        timing="episode",
        family="poisson",
        spatial=False,
    ),
    "study_radius_after": lambda: stancp.Buffers(
        "out ~ x1", _over_time(exposed(rows=32, places=8)), **NEAR, after="post", effect_formula="~ w"
    ),
    "study_spatial_radius": lambda: stancp.Buffers(
        "out ~ strata(s)", _sets(exposed(rows=30, places=8)), **NEAR, radius_formula="~ 1", family="bernoulli"
    ),
    "study_directional": lambda: stancp.Directional(
        "out ~ strata(s) + (1 | g)", grouped(scatter(rows=24, places=8)), **CENTRE, knots=4, spatial=True
    ),
}
_BUILDERS = _STUDIES | {
    "spillover": lambda: small_models()["spillover"],
    "spillover_plain": lambda: stancp.Spillover("out ~ x1", scatter("bernoulli", 80), **CENTRE, spatial=False),
    "spillover_gaussian": lambda: stancp.Spillover("out ~ x1", scatter(rows=320), **CENTRE, family="gaussian"),
    "spillover_exact": lambda: stancp.Spillover(
        "out ~ x1", scatter(places=25, effect=0.4), **CENTRE, family="gaussian"
    ),
    "spillover_neighbours": lambda: stancp.Spillover("out ~ x1", scatter("poisson", 160), **CENTRE, **COUNTS),
    "spillover_candidates": lambda: stancp.Spillover(
        "out ~ x1", scatter("bernoulli"), **XY, candidates=sources(3).assign(pump=["Broad", "Vigo", "Dean"])
    ),
    "directional": lambda: small_models()["directional"],
    "buffers": lambda: small_models()["buffers"],
    "buffers_single": lambda: stancp.Buffers("out ~ x1", exposed("poisson"), **NEAR, family="poisson"),
    "weighted": lambda: stancp.Buffers("out ~ 1", exposed(), **NEAR, weights=range(12)),
    "weighted_spatial": lambda: stancp.Buffers("out ~ 1", exposed(), **NEAR, weights=range(12), radius_formula="~ 1"),
    "boundaries": _named_areas,
    "spacetime": lambda: small_models()["spacetime"],
    "spacetime_network": _months,
}
CASES, STUDIES = list(_BUILDERS), list(_STUDIES)


@functools.cache
def case(name):
    return _BUILDERS[name]()


def in_turn(names):
    """Parameters of which CI runs one, chosen by the commit, since each needs a build of its own."""
    commit = subprocess.run("git rev-parse HEAD", shell=True, capture_output=True, cwd=os.path.dirname(__file__)).stdout
    chosen = names[zlib.crc32(commit) % len(names)]
    return [pytest.param(name, marks=pytest.mark.cmdstan_ci) if name == chosen else name for name in names]


def copy_build(code, name, path):
    """Put the cached executable of a program where cmdstanr or `make` would build it, which spares their minutes."""
    shutil.copy(CmdStan().prepare(name, code, print), path)


def r_blocks(path):
    return re.findall(r"```r\n(.*?)```", path.read_text(encoding="utf-8"), re.DOTALL)


@functools.cache
def _has_cmdstanr():
    command = ["Rscript", "-e", "library(cmdstanr)"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def run_r(folder, *code, check=True):
    if not _has_cmdstanr():
        pytest.skip("needs R and cmdstanr")
    (folder / "run.R").write_text("\n".join(code) + "\n", encoding="utf-8")
    environment = os.environ | {"CMDSTAN": str(CmdStan().path), "LC_ALL": "C.UTF-8"}
    done = subprocess.run(["Rscript", "run.R"], cwd=folder, env=environment, capture_output=True, encoding="utf-8")
    assert not (check and done.returncode), done.stderr
    return done
