"""Do the bands of kernel="any" hold the true effect, whatever its shape?

    python benchmarks/shapes.py [SHAPE ...] [--sets N] [--cores N]

Set k has the seed k, and 3,000 Gaussian rows. The fits are short: two chains of 200 draws. Of 30 distances from 0.02 to
0.6, those count at which the true effect is above 0.1.
"""

import argparse
import warnings

import numpy as np
import study_data
from measure import over_sets, show
from study_data import CENTRE, SHAPES

import stancp


def one_set(case):
    warnings.simplefilter("ignore")
    shape, seed = case
    rng, effect = np.random.default_rng(seed), SHAPES[shape]
    data = study_data.places(3000, rng)
    data = study_data.with_outcome(data, effect(data.d), "gaussian", rng)
    model = stancp.Spillover("out ~ 1", data, **CENTRE, family="gaussian", spatial=False, kernel="any")
    fit = model.sample(chains=2, draws=200, seed=seed, cores=1)
    distances = np.linspace(0.02, 0.6, 30)
    distances = distances[effect(distances) > 0.1]
    band = fit.effect_curve(distances, prob=0.9)
    held = np.mean((band["lower"] <= effect(distances)) & (effect(distances) <= band["upper"]))
    return {"shape": shape, "held": held, "sharp_edge": fit.sharp_edge, "ess": fit.diagnostics()["min_ess_bulk"]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shapes", nargs="*", default=list(SHAPES))
    parser.add_argument("--sets", type=int, default=60)
    parser.add_argument("--cores", type=int, default=2)
    args = parser.parse_args()
    cases = [(shape, seed) for shape in args.shapes for seed in range(1, args.sets + 1)]
    table = over_sets("shapes", one_set, cases, args.cores).assign(sets=1)
    figures = {"sets": "size", "held": "mean", "sharp_edge": "mean", "ess": "median"}
    show("shapes", table.groupby("shape", sort=False).agg(figures))
