"""Small simulated data sets, and a small model of each kind."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import expit

import stancp

FAMILIES = ["gaussian", "bernoulli", "binomial", "poisson", "negative_binomial"]
R_BOUNDS = (2, 7)
XY = {"coords": ("x", "y"), "lonlat": False}


def outcome(family, eta, rng):
    """Columns `out`, `n` (trials) and `shift` (an offset) for a predictor."""
    shift, n = rng.normal(0, 0.2, len(eta)), rng.integers(1, 6, len(eta))
    eta = eta + shift
    out = {
        "gaussian": lambda: rng.normal(eta, 0.5),
        "bernoulli": lambda: rng.binomial(1, expit(eta)),
        "binomial": lambda: rng.binomial(n, expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "negative_binomial": lambda: rng.negative_binomial(4, expit(-eta)),
    }[family]()
    return {"out": out, "n": n, "shift": shift}


def family_arguments(family):
    own = {"binomial": {"trials": "n"}, "negative_binomial": {"dispersion": R_BOUNDS}}
    return {"family": family, "offset": "shift"} | own.get(family, {})


def scatter(family="gaussian", rows=40, places=None, seed=0, effect=1.0):
    """Rows on the unit square, with an effect within 0.35 of its centre."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(size=(places or rows, 2))
    place = np.arange(rows) % len(points)
    data = pd.DataFrame(points[place], columns=["x", "y"]).assign(x1=rng.normal(1, 1, rows), place=place + 1)
    data["w"] = rng.normal(size=len(points))[place]
    data["d"] = np.hypot(data.x - 0.5, data.y - 0.5)
    data["a"] = np.degrees(np.arctan2(data.y - 0.5, data.x - 0.5))
    return data.assign(**outcome(family, -0.5 + 0.3 * data.x1.to_numpy() + effect * (data.d.to_numpy() < 0.35), rng))


def sources(count=12, seed=5):
    return pd.DataFrame(np.random.default_rng(seed).uniform(size=(count, 2)), columns=["x", "y"])


def exposed(family="gaussian", rows=60, places=20, seed=0, effect=0.5, radius=0.25):
    data = scatter(family, rows, places, seed)
    count = (cdist(data[["x", "y"]], sources()) <= radius).sum(axis=1)
    return data.assign(**outcome(family, -0.8 + 0.3 * data.x1.to_numpy() + effect * count, np.random.default_rng(seed)))


def lattice(family="poisson", side=3, seed=0, jump=1.0):
    """Areas on a square grid, with a jump between its left and right, and their edges."""
    rng, ids = np.random.default_rng(seed), np.arange(side * side).reshape(side, side) + 1
    pairs = np.vstack([np.c_[ids[:, :-1].ravel(), ids[:, 1:].ravel()], np.c_[ids[:-1].ravel(), ids[1:].ravel()]])
    data = pd.DataFrame({"area": ids.ravel(), "x1": rng.normal(size=side * side)})
    eta = 0.8 + 0.3 * data.x1.to_numpy() + jump * (np.arange(side * side) % side >= side / 2)
    return data.assign(**outcome(family, eta - 1.3 * (family != "poisson"), rng)), pd.DataFrame(
        pairs, columns=["a", "b"]
    )


def panel(sites=4, times=7, seed=0, shift=0.0, missing=0):
    rng = np.random.default_rng(seed)
    points, when = rng.uniform(size=(sites, 2)), np.sort(rng.uniform(0, 5, times))
    data = pd.DataFrame(np.tile(points, (times, 1)), columns=["x", "y"]).assign(t=np.repeat(when, sites))
    data["x1"] = rng.normal(1, 1, len(data))
    data["out"] = 0.3 * data.x1 + shift * (data.t > when[times // 2]) + rng.normal(size=len(data))
    return data.sample(len(data) - missing, random_state=seed)


def small_models():
    """One small model of each kind, with its latent parts switched on."""
    areas, edges = lattice()
    return {
        "spillover": stancp.Spillover(
            "out ~ x1", scatter("poisson", 40, 12), **XY, source=(0.5, 0.5), family="poisson"
        ),
        "directional": stancp.Directional("out ~ x1", scatter(rows=60), **XY, source=(0.5, 0.5), knots=6),
        "buffers": stancp.Buffers(
            "out ~ x1", exposed(), **XY, sources=sources(), radius=(0, 0.5), radius_formula="~ w", knots=8
        ),
        "boundaries": stancp.Boundaries("out ~ x1", areas, area="area", neighbors=edges),
        "spacetime": stancp.SpaceTime("out ~ x1", panel(shift=3, missing=2), **XY, time="t"),
    }
