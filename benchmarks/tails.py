"""The default sampler's 2.5% and 97.5% quantiles, and SpaceTime's chance of no change, against exact references.

python benchmarks/tails.py [CASE ...]
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))

import stancp
from reference import dense

SEEDS = range(1, 11)
PLACES = {"coords": ("x", "y"), "lonlat": False}


def panel(sites, times, shift=0.0, later_sd=1.0):
    rng = np.random.default_rng(0)
    when, site = np.divmod(np.arange(sites * times), sites)
    table = pd.DataFrame(rng.uniform(0, 100, (sites, 2))[site], columns=["x", "y"]).assign(t=when)
    table["out"] = np.where(
        when >= times // 2, shift + later_sd * rng.normal(size=len(when)), rng.normal(size=len(when))
    )
    model = stancp.SpaceTime("out ~ 1", table, time="t", **PLACES)
    return model, dense.spacetime(model, table, 200_000, seed=0)


def points(effect):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(size=(50, 2)), columns=["x", "y"]).eval("d = ((x - 0.5)**2 + (y - 0.5)**2)**0.5")
    table["out"] = effect * (table["d"] < 0.3) + np.sin(5 * table["x"]) + rng.normal(0, 0.7, 50)
    model = stancp.Spillover("out ~ 1", table, source=(0.5, 0.5), family="gaussian", **PLACES)
    return model, dense.spillover(model, table, 200_000, seed=0)


CASES = {
    "shift": lambda: panel(5, 10, shift=3),
    "no_change": lambda: panel(4, 12),
    "variance": lambda: panel(6, 8, later_sd=3),
    "spillover": lambda: points(1.5),
    "no_effect": lambda: points(0),
}


def study(name):
    model, reference = CASES[name]()
    began = time.process_time()
    fits = [model.sample(seed=seed, cores=1) for seed in SEEDS]
    seconds = (time.process_time() - began) / len(fits)
    errors = pd.concat([dense.tail_errors(fit, reference) for fit in fits])
    upper_noise = errors["ratio"][[key[0].startswith("noise_var") and key[1] > 0.5 for key in errors.index]]
    found = {
        "reference ESS": 1 / np.sum(reference["weight"] ** 2),
        "quantiles": len(errors),
        "rms z": np.sqrt(np.mean(errors["z"] ** 2)),
        "beyond 3": np.sum(errors["z"].abs() > 3),
        "upper noise limit": upper_noise.mean(),
        "least": upper_noise.min(),
        "greatest": upper_noise.max(),
        "by proposal": sum(fit.run.settings.method == "proposal" for fit in fits),
        "met target": sum(fit.run.ending == "target" for fit in fits),
        "CPU s": seconds,
    }
    if isinstance(model, stancp.SpaceTime):
        chances = [fit.no_change for fit in fits]
        found["no change, exact"] = dense.no_change(model, model.data, reference)
        found |= {"no change, least": min(chances), "no change, greatest": max(chances)}
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)
    for name in sys.argv[1:] or CASES:
        print(name, {key: round(float(value), 3) for key, value in study(name).items()}, flush=True)
