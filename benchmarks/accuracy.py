"""How close the approximations are, and whether intervals cover.

python benchmarks/accuracy.py [knots] [directional] [seeds] [buffers] [boundaries]
"""

import sys
import warnings

import boundary_maps
import numpy as np
import pandas as pd
from generators import process, spherical
from measure import show
from scipy import stats
from scipy.spatial.distance import cdist

import stancp
from reference import cases

QUIET = {"progress": False, "engine": "embedded"}
PLANE = {"coords": ("x", "y"), "lonlat": False}


def knots():
    """Spillover's knots against the full process: in the correlation matrix, and in a posterior."""
    chorley = stancp.datasets.load("chorley")
    field = stancp.Spillover("larynx ~ 1", chorley, coords=("x", "y"), source=(354.5, 413.6)).field
    rows = {}
    for share in (1, 0.3, 0.1):
        decay = 1 / (share * field.scale)
        loading, left_out = field.krige(np.full(field.size, decay), field.factor(decay).T, field.points)
        error = loading.T @ loading + np.diag(left_out[0]) - spherical(decay * cdist(field.points, field.points))
        rows[f"range {share:g} of the map"] = {"mean": np.abs(error).mean(), "largest": np.abs(error).max()}
    show("knots_correlation", pd.DataFrame(rows).T)

    rng = np.random.default_rng(1)
    points = rng.uniform(size=(250, 2))
    eta = (
        0.5
        + 1.0 * (cdist(points, [(0.4, 0.5)])[:, 0] < 0.25)
        + process(0.3 * spherical(2 * cdist(points, points)), rng)
    )
    data = pd.DataFrame(points, columns=["x", "y"]).assign(out=rng.poisson(np.exp(eta)))
    full, carried = (
        stancp.Spillover("out ~ 1", data, **PLANE, source=(0.4, 0.5), family="poisson", knots=count)
        .fit(seed=1, chains=2, draws=400, warmup=150, **QUIET)
        .summary()
        for count in (250, None)
    )
    table = {"shift_in_sds": carried["mean"] - full["mean"], "monte_carlo": np.hypot(carried.mcse_mean, full.mcse_mean)}
    show("knots_posterior", pd.DataFrame(table | {"sd_ratio": carried["sd"]}).div(full["sd"], axis=0))


def directional(sets=12):
    """Coverage of true radii by 90% bands, on 2,000 rows from the full process."""
    covered, angles = [], np.arange(0, 360, 0.5)
    arc = np.radians(np.minimum(cdist(angles[:, None], angles[:, None]), 360 - cdist(angles[:, None], angles[:, None])))
    for seed in range(sets):
        rng = np.random.default_rng(seed)
        radius, where = 0.45 * np.exp(process(0.09 * np.exp(-0.7 * arc), rng)), rng.integers(len(angles), size=2000)
        d = np.sqrt(rng.uniform(size=2000))
        data = pd.DataFrame(
            {"d": d, "a": angles[where], "y": rng.normal(2 + np.exp(-d) * (d <= radius[where]), 0.1**0.5)}
        )
        model = stancp.Directional("y ~ 1", data, distance="d", angle="a", kernel="exponential")
        band = model.fit(seed=seed, chains=2, draws=250, warmup=150, **QUIET).radii(angles, prob=0.9)
        covered.append(np.mean((band["lower"] <= radius) & (radius <= band["upper"])))
    print(f"Directional: 90% bands cover {np.mean(covered):.3f} (se {stats.sem(covered):.3f}) over {sets} simulations")


def seeds():
    """Directional with every default on pm25_co, from five seeds."""
    model = cases.model("pm25_co", default_priors="auto")
    print(
        "pm25_co R-hat:", *(f"{model.fit(seed=seed, **QUIET).diagnostics()['max_r_hat']:.4f}" for seed in range(1, 6))
    )


def buffers(sets=10):
    """Coverage of true spatial radii by 90% intervals, at 108 locations with 5 rows each."""
    covered = []
    for seed in range(sets):
        rng = np.random.default_rng(seed)
        points, sources, w = rng.uniform(0, 100, (108, 2)), rng.uniform(0, 100, (100, 2)), rng.normal(size=108)
        radius = 20 * stats.norm.cdf(0.3 * w + process(0.5 * np.exp(-cdist(points, points) / 50), rng))
        count = np.sum(cdist(points, sources) <= radius[:, None], axis=1)
        data = pd.DataFrame(points, columns=["x", "y"]).assign(w=w, count=count).iloc[np.arange(540) % 108]
        data = data.assign(out=rng.normal(0.9 * data["count"] - 1, 1))
        model = stancp.Buffers("out ~ 1", data, **PLANE, sources=sources, radius=(0, 20), radius_formula="~ w")
        band = model.fit(seed=seed, chains=1, draws=250, warmup=150, **QUIET).radii(prob=0.9)
        covered.append(np.mean((band["lower"] <= radius) & (radius <= band["upper"])))
    print(f"Buffers: 90% intervals cover {np.mean(covered):.3f} (se {stats.sem(covered):.3f}) over {sets} simulations")


def boundaries():
    """Boundary probabilities against the exact sampler for the untruncated model."""
    rows = {}
    for name, make in boundary_maps.MAPS.items():
        own = make()
        settings = {"default_priors": "published", "priors": {"concentration": stancp.Gamma(10, 10)}}
        model = stancp.Boundaries(
            own.formula, own.data, area="area", neighbors=own.edges, offset="log_offset", **settings
        )
        fit = model.fit(seed=1, **QUIET)
        ours = {frozenset((row.a, row.b)): row.probability for row in fit.boundaries().itertuples()}
        error = [ours[frozenset(pair)] for pair in own.edges[["a", "b"]].to_numpy()] - boundary_maps.exact(own)[
            "probability"
        ]
        found = fit.diagnostics()
        rows[name] = {"areas": len(own.data), "mean_abs": np.abs(error).mean(), "largest": np.abs(error).max()}
        rows[name] |= {"bias": error.mean(), "leftover": found["leftover_mass"], "r_hat": found["max_r_hat"]}
    show("boundaries", pd.DataFrame(rows).T)
    found = cases.model("ohio_wells", priors={}).fit(seed=1, **QUIET).diagnostics()
    print(f"Ohio under the published concentration: R-hat {found['max_r_hat']:.3f}.", found["warnings"][-1])


if __name__ == "__main__":
    warnings.simplefilter("ignore", stancp.FitWarning)
    studies = {study.__name__: study for study in (knots, directional, seeds, buffers, boundaries)}
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()
