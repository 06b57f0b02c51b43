"""Four maps on which to measure the Boundaries approximation, and their exact posteriors.

    python benchmarks/boundary_maps.py [MAP ...]

Runs the exact sampler on each map, keeps the result in benchmarks/output/, and prints its Monte Carlo error.
"""

import argparse
import hashlib
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
from measure import OUTPUT
from scipy.spatial import Delaunay

from reference import cases, exact_boundaries

PRIORS = {"beta_mean": 0.0, "beta_sd": 100.0, "effect_var": (0.01, 0.01), "concentration": (10.0, 10.0)}
WARMUP = 2_000
# Sweeps in each of the two chains.
SWEEPS = {"grid_sim": 45_000, "ohio_wells": 65_000, "north_carolina": 35_000, "weak_contrasts": 55_000}


@dataclass
class Map:
    """Counts by area (`area`, `y`, `log_offset` and covariates), and neighbours (`a`, `b`) by area id."""

    name: str
    data: pd.DataFrame
    edges: pd.DataFrame
    covariates: list[str]

    @property
    def formula(self):
        return "y ~ " + " + ".join(self.covariates)

    def arrays(self):
        """Return the exact sampler's y, x, edges and offset."""
        rows = pd.Index(self.data["area"])
        edges = np.column_stack([rows.get_indexer(self.edges[end]) for end in "ab"])
        if (edges < 0).any():
            raise ValueError(f"{self.name}: an edge names an area that is not in the data")
        x = np.column_stack([np.ones(len(rows)), self.data[self.covariates]])
        return self.data["y"].to_numpy(float), x, edges, self.data["log_offset"].to_numpy(float)


def grid_sim():
    """A 7 by 7 grid with one raised patch."""
    data = cases.table("grid_sim").assign(log_offset=0.0)
    return Map("grid_sim", data, cases.table("grid_edges"), ["x1"])


def ohio_wells():
    """Injection wells in Ohio's 88 counties."""
    data = cases.table("ohio_wells").rename(columns={"county": "area", "wells": "y"})
    edges = cases.table("ohio_edges")
    return Map("ohio_wells", data, edges, [f"x{k}" for k in range(1, 8)])


def north_carolina():
    """Sudden infant deaths in 100 counties in 1974-78, with queen neighbours. Needs libpysal."""
    import geopandas
    import libpysal

    counties = geopandas.read_file(libpysal.examples.get_path("sids2.shp"))
    births, deaths, names = counties["BIR74"], counties["SID74"], counties["NAME"]
    data = pd.DataFrame(
        {
            "area": names,
            "y": deaths.astype(int),
            "log_offset": np.log(births * deaths.sum() / births.sum()),
            "nonwhite": counties["NWBIR74"] / births,
        }
    )
    neighbours = libpysal.weights.Queen.from_dataframe(counties, use_index=False).neighbors
    pairs = [(names[a], names[b]) for a in sorted(neighbours) for b in sorted(neighbours[a]) if a < b]
    return Map("north_carolina", data, pd.DataFrame(pairs, columns=["a", "b"]), ["nonwhite"])


def weak_contrasts(n_areas=160, seed=1):
    """A Delaunay map with 2 to 5 cases expected per area, and eight regions at log risks within ±0.4."""
    rng = np.random.default_rng(seed)
    points = rng.random((n_areas, 2))
    triangles = np.sort(Delaunay(points).simplices, axis=1)
    pairs = np.unique(triangles[:, [[0, 1], [0, 2], [1, 2]]].reshape(-1, 2), axis=0)
    centres = rng.random((8, 2))
    region = np.linalg.norm(points[:, None] - centres, axis=2).argmin(axis=1)
    effect = np.linspace(-0.4, 0.4, len(centres))[region]
    log_offset = np.log(rng.uniform(2.0, 5.0, n_areas))
    x1 = rng.standard_normal(n_areas)
    data = pd.DataFrame(
        {
            "area": np.arange(1, n_areas + 1),
            "y": rng.poisson(np.exp(log_offset + 0.2 * x1 + effect)),
            "log_offset": log_offset,
            "x1": x1,
            "east": points[:, 0],
            "north": points[:, 1],
            "true_effect": effect,
        }
    )
    return Map("weak_contrasts", data, pd.DataFrame(pairs + 1, columns=["a", "b"]), ["x1"])


MAPS = {make.__name__: make for make in (grid_sim, ohio_wells, north_carolina, weak_contrasts)}


def exact(area_map, sweeps=None, seed=1):
    """Return the exact posterior from two independent chains, cached by data and settings.

    `probability` and `probability_mcse` follow `area_map.edges`, and `halves` holds each chain's own
    probabilities. `effect` is each area's posterior mean. `beta[term]`, `effect_var` and `concentration`
    are draws of shape (2, sweeps). `cpu_seconds` is the cost of both chains.
    """
    sweeps = sweeps or SWEEPS[area_map.name]
    arrays = area_map.arrays()
    key = hashlib.sha256(repr((PRIORS, WARMUP, sweeps, seed)).encode())
    for array in arrays:
        key.update(array.tobytes())
    path = OUTPUT / f"exact_{area_map.name}_{key.hexdigest()[:10]}.npz"
    if not path.exists():
        start = time.process_time()
        chains = [
            exact_boundaries.sample(*arrays, **PRIORS, sweeps=sweeps, warmup=WARMUP, seed=[seed, chain])
            for chain in range(2)
        ]
        both = {field: np.stack([vars(chain)[field] for chain in chains]) for field in vars(chains[0])}
        terms = ["Intercept", *area_map.covariates]
        partial = path.with_suffix(".partial.npz")
        np.savez(
            partial,
            probability=both["probability"].mean(axis=0),
            probability_mcse=np.hypot(*both["probability_mcse"]) / 2,
            halves=both["probability"],
            effect=both["effect"].mean(axis=0),
            effect_var=both["effect_var"],
            concentration=both["concentration"],
            cpu_seconds=time.process_time() - start,
            **{f"beta[{term}]": both["beta"][..., k] for k, term in enumerate(terms)},
        )
        partial.replace(path)
    with np.load(path) as saved:
        return dict(saved)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("maps", nargs="*", help=f"any of {', '.join(SWEEPS)} (default: all)")
    args = parser.parse_args()
    references = {"grid_sim": "grid_boundaries", "ohio_wells": "ohio_boundaries"}
    for name in args.maps or SWEEPS:
        area_map = MAPS[name]()
        result = exact(area_map)
        mcse = result["probability_mcse"]
        print(f"{name}: {len(area_map.data)} areas, {len(mcse)} edges, {result['cpu_seconds']:.0f} CPU s")
        print(f"  Monte Carlo error: mean {mcse.mean():.4f}, largest {mcse.max():.4f}")
        print(f"  mean difference between chains: {np.abs(np.diff(result['halves'], axis=0)).mean():.4f}")
        if name in references:
            reference = area_map.edges.merge(cases.table(references[name]), how="left")
            error = result["probability"] - reference["probability"].to_numpy()
            print(
                f"  against {references[name]}: mean {np.abs(error).mean():.4f}, "
                f"largest {np.abs(error).max():.4f}, signed {error.mean():+.4f}"
            )
        for key in [*(key for key in result if key.startswith("beta[")), "effect_var", "concentration"]:
            print(f"  {key}: mean {result[key].mean():.3f}, sd {result[key].std():.3f}", flush=True)


if __name__ == "__main__":
    main()
