"""The small models whose data and fits are recorded for a release. Between them they take each program's branches."""

import numpy as np
import pandas as pd
from support.data import FAMILIES, XY, exposed, family_arguments, lattice, panel, scatter, sources

import stancp

CENTRE = {"source": (0.5, 0.5)}
CANDIDATES = pd.DataFrame({"x": [0.5, 0.2, 0.8], "y": [0.5, 0.3, 0.9]})
CONTINUOUS = {"dispersion": "continuous"}
SPATIAL_RADIUS = {"radius_formula": "~ w"}


def spillover(family, rows=20, places=8, effect=1.0, **own):
    data = scatter(family, rows, places, effect=effect).round(3)
    where = {} if "candidates" in own else CENTRE
    return stancp.Spillover("out ~ x1", data, **XY | where | family_arguments(family) | own)


def rings():
    """An effect that comes, goes and comes again with distance, so that the radius has several modes and blocks."""
    d = np.arange(1, 41) / 40
    data = pd.DataFrame({"d": d, "out": np.where(d <= 0.25, 3, np.where(d <= 0.75, 1.5, 0)) + 0.3 * np.sin(99 * d)})
    return stancp.Spillover("out ~ 1", data.round(3), distance="d", family="gaussian", spatial=False)


def directional(family, **own):
    data = scatter(family, 24).round(3)
    return stancp.Directional("out ~ x1", data, **XY | CENTRE | {"knots": 4} | family_arguments(family) | own)


def buffers(family, **own):
    data, common = exposed(family, 20, 8).round(3), {"sources": sources(6).round(3), "radius": (0.05, 0.6)}
    return stancp.Buffers("out ~ x1", data, **XY | common | family_arguments(family) | own)


def boundaries(family, island=False, **own):
    areas, edges = lattice(family)
    edges = edges[(edges != 9).all(axis=1)] if island else edges
    return stancp.Boundaries("out ~ x1", areas.round(3), area="area", neighbors=edges, **family_arguments(family) | own)


def spacetime(sites=3, times=6, missing=2, **own):
    return stancp.SpaceTime("out ~ x1", panel(sites, times, shift=2, missing=missing).round(3), **XY, time="t", **own)


def groups():
    """Enough sites to be cut into groups, on a line so that their distances are short to write."""
    data = pd.DataFrame({"x": np.tile(np.arange(54), 3), "y": 0, "t": np.repeat([1, 2, 3], 54)})
    data["out"] = np.random.default_rng(0).normal(data.t > 1).round(2)
    return stancp.SpaceTime("out ~ 1", data, **XY, time="t", exact=False)


def program_cases():
    """Models by name, for their Stan data."""
    radius_priors = {
        "normal": stancp.Normal(0.3, 0.1),
        "gamma": stancp.Gamma(3, 10),
        "inverse-gamma": stancp.InverseGamma(3, 0.6),
        "beta": stancp.Beta(2, 3),
        "uniform": stancp.Uniform(0.1, 0.45),
    }
    cases = {}
    for family, (kind, prior) in zip(FAMILIES, radius_priors.items(), strict=True):
        priors = {"radius": prior}
        cases[f"spillover-{family}-{kind}-prior"] = spillover(family, spatial=False, priors=priors)
        cases[f"buffers-{family}-{kind}-prior"] = buffers(family, priors=priors)
        cases[f"boundaries-{family}"] = boundaries(family)
    kernels = ["step", "linear", "exponential", "gaussian", "spherical"]
    for family, kernel in zip(FAMILIES, kernels, strict=True):
        cases[f"directional-{family}-{kernel}"] = directional(family, kernel=kernel)
    return cases | {
        "spillover-blocks": rings(),
        "spillover-exact-field": spillover("poisson", kernel="exponential"),
        "spillover-knots": spillover("negative_binomial", knots=5, kernel="gaussian", **CONTINUOUS),
        "spillover-gaussian-knots": spillover("gaussian", knots=5, default_priors="published"),
        "spillover-fixed-dispersion": spillover("negative_binomial", spatial=False, dispersion=3),
        "spillover_gaussian-exact": spillover("gaussian"),
        "spillover_gaussian-kernel": spillover("gaussian", kernel="exponential", priors={"radius": stancp.Beta(2, 3)}),
        "spillover_gaussian-neighbours": spillover("gaussian", 301, 301),
        "spillover_neighbours-poisson": spillover("poisson", 152, 152),
        "spillover_candidates-plain": spillover("gaussian", candidates=CANDIDATES, spatial=False, weights=[1, 2, 3]),
        "spillover_candidates-field": spillover("poisson", candidates=CANDIDATES, kernel="exponential"),
        "spillover_candidates-dispersion": spillover(
            "negative_binomial", candidates=CANDIDATES, spatial=False, priors={"radius": stancp.Gamma(3, 10)}
        ),
        "directional-no-remainder": directional(
            "negative_binomial", remainder=False, knots=[10, 100, 150, 280], **CONTINUOUS
        ),
        "buffers-fixed": buffers("poisson", radius=0.3, effect_formula="~ w"),
        "buffers-presence": buffers("negative_binomial", exposure="presence", **CONTINUOUS),
        "buffers-spherical": buffers("gaussian", exposure="spherical", priors={"radius": stancp.Gamma(3, 10)}),
        "buffers-spatial": buffers("gaussian", **SPATIAL_RADIUS, effect_formula="~ w"),
        "buffers-spatial-knots": buffers("binomial", **SPATIAL_RADIUS, knots=5, exposure="presence"),
        "buffers-spatial-dispersion": buffers(
            "negative_binomial", **SPATIAL_RADIUS, priors={"radius_coef": stancp.Normal(0, 1)}
        ),
        "buffers-spatial-spherical": buffers("poisson", **SPATIAL_RADIUS, knots=5, exposure="spherical"),
        "boundaries-sticks": boundaries("negative_binomial", island=True, sticks=2, concentration=1.5, **CONTINUOUS),
        "boundaries-published": boundaries("poisson", default_priors="published"),
        "spacetime-exponential": spacetime(),
        "spacetime-matern32": spacetime(missing=0, correlation="matern32", nugget=False),
        "spacetime-matern52": spacetime(correlation="matern52", change_weights=[0, 1, 2, 2, 1, 3]),
        "spacetime-power": spacetime(correlation="power_exponential", priors={"field_var": stancp.Gamma(2, 2)}),
        "spacetime_network-levels": spacetime(site_levels=True),
        "spacetime_network-season": spacetime(season=3, harmonics=1, nugget=False),
        "spacetime_network-groups": groups(),
    }


def fit_cases():
    """Models by name, each with the method that is to sample it."""
    return {
        "spillover": (spillover("negative_binomial", knots=5, kernel="exponential"), "nuts"),
        "spillover_gaussian": (spillover("gaussian"), "auto"),
        "spillover_neighbours": (spillover("bernoulli", 151, 151), "nuts"),
        "spillover_candidates": (spillover("poisson", candidates=CANDIDATES, spatial=False), "nuts"),
        "directional": (directional("binomial"), "nuts"),
        "buffers": (buffers("gaussian", **SPATIAL_RADIUS, effect_formula="~ w"), "nuts"),
        "boundaries": (boundaries("poisson", island=True), "nuts"),
        "spacetime": (spacetime(), "auto"),
        "spacetime_network": (spacetime(site_levels=True, season=3, harmonics=1), "nuts"),
    }
