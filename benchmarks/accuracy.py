"""Whether the radii's intervals cover, and how close Boundaries is to an exact sampler.

python benchmarks/accuracy.py [directional] [seeds] [buffers] [boundaries] [flat_maps]
"""

import sys
import warnings

import boundary_maps
import numpy as np
import pandas as pd
from generators import process
from measure import show
from scipy import stats
from scipy.spatial.distance import cdist

import stancp
from reference import cases

QUIET = {"progress": False, "engine": "embedded"}
PLANE = {"coords": ("x", "y"), "lonlat": False}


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


def flat_maps(sets=100):
    """Boundaries with its default priors and jump: counts on a flat map of 49 areas, and then grid_sim's own."""
    data, edges = cases.table("grid_sim"), cases.table("grid_edges")
    maps = [data.assign(y=np.random.default_rng(seed).poisson(np.exp(2 + 0.3 * data.x1))) for seed in range(sets)]
    models = [stancp.Boundaries("y ~ x1", own, area="area", neighbors=edges) for own in (*maps, data)]
    fits = stancp.fit_many(models, seed=1, chains=1, draws=400, warmup=150, errors="raise", **QUIET)
    *flat, real = (len(fit.boundaries(fdr=0.05, min_jump=fit.default_jump)) for fit in fits)
    print(f"{np.count_nonzero(flat)} of {sets} flat maps list a boundary. grid_sim lists {real} of {len(edges)} edges.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", stancp.FitWarning)
    studies = {study.__name__: study for study in (directional, seeds, buffers, boundaries, flat_maps)}
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()
