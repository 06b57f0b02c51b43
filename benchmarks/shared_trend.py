"""How often a steady trend passes for a change in SpaceTime, with and without shared="~ t".

    python benchmarks/shared_trend.py [CASE ...] [--sets N] [--white]

Each panel has 12 sites and 40 times, with a field and noise of variance a half each, or with --white only noise of
variance 1. The mean rises by 2.6 sds from the first time to the last. Set k has seed k in every case, and each fit is
two chains of 300 draws.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from measure import cpu_seconds, show

import stancp

SITES, TIMES, RISE = 12, 40, 2.6
WHERE = {"coords": ("x", "y"), "lonlat": False, "time": "t"}
STEADY = {
    "beta_before": 0, "change_time": TIMES - 1, "field_var": [0.5, 0, 0], "noise_var": 0.5, "time_decay": 0.7,
    "space_decay": 3,
}  # fmt: skip
# Each case's shared=, and the step in sds that is added after the middle time
CASES = {"shared": ("~ t", 0), "left_out": (None, 0), "shared_with_step": ("~ t", 2)}


def panel(seed, step, white):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(np.tile(rng.uniform(size=(SITES, 2)), (TIMES, 1)), columns=["x", "y"])
    data = data.assign(t=np.repeat(np.arange(TIMES), SITES), out=rng.normal(size=len(data)))
    steady = data.out if white else stancp.SpaceTime("out ~ 1", data, **WHERE).simulate(STEADY, seed).out
    return data.assign(out=steady + RISE * data.t / (TIMES - 1) + step * (data.t >= TIMES / 2))


def fit_one(case, seed, white):
    (shared, step), began = CASES[case], cpu_seconds()
    model = stancp.SpaceTime("out ~ 1", panel(seed, step, white), **WHERE, shared=shared)
    fit = model.sample(chains=2, draws=300, seed=seed, cores=1, engine="embedded")
    found = fit.evidence().iloc[0][["bayes_factor", "mcse"]].to_dict()
    if shared:
        trend = fit.summary().loc["beta_shared[t]"]
        found["holds_trend"] = bool(trend["lower"] < RISE / (TIMES - 1) < trend["upper"])
    return found | {"r_hat": fit.diagnostics()["max_r_hat"], "cpu_s": cpu_seconds() - began}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--sets", type=int, default=20)
    parser.add_argument("--white", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for case in args.cases:
        rows = {}
        for seed in range(1, args.sets + 1):
            rows[seed] = fit_one(case, seed, args.white)
            print(case, seed, pd.Series(rows[seed]).to_json(double_precision=3), flush=True)
        table = pd.DataFrame.from_dict(rows, orient="index")
        show(f"shared_trend_{case}_white" if args.white else f"shared_trend_{case}", table)
        print(f"{case}: {np.sum(table.bayes_factor >= 10)} of {len(table)} reach a Bayes factor of 10.")


if __name__ == "__main__":
    main()
