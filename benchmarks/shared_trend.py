"""How often a steady trend passes for a change in SpaceTime, with and without shared="~ t".

    python benchmarks/shared_trend.py [CASE ...] [--sets N]

The panels are the steady trends of checks.py: 12 sites and 40 times, with a field and noise of variance a half each,
and a mean that rises by 2.6 sds. Set k has the same data in every case. Each fit is two chains of 300 draws after a
short warm-up, so its Bayes factor is rough: `mcse` is the error of its log.
"""

import argparse
import warnings
import zlib
from unittest.mock import patch

import check_cases
import numpy as np
import pandas as pd
from measure import cpu_seconds, show

import stancp

TIMES, RISE = 40, 2.6
# Each case's shared=, and the step in sds that is added after the middle time
CASES = {"shared": ("~ t", 0), "left_out": (None, 0), "shared_with_step": ("~ t", 2)}


def panel(number, step):
    data = check_cases.trend(np.random.default_rng([zlib.crc32(b"trend, SpaceTime"), number]), number).data
    return data.assign(out=data.out + step * (data.t >= TIMES / 2))


def fit_one(case, number):
    (shared, step), began = CASES[case], cpu_seconds()
    model = stancp.SpaceTime("out ~ 1", panel(number, step), **check_cases.PLANE, time="t", shared=shared)
    with patch("stancp.samplers.metropolis._MOST_STAGES", 3):
        fit = model.sample(chains=2, draws=300, seed=number, cores=1, engine="embedded", method="proposal")
    found = fit.evidence().iloc[0][["bayes_factor", "mcse"]].to_dict()
    if shared:
        trend = fit.summary().loc["beta_shared[t]"]
        found["holds_trend"] = bool(trend["lower"] < RISE / (TIMES - 1) < trend["upper"])
    return found | {"r_hat": fit.diagnostics()["max_r_hat"], "cpu_s": cpu_seconds() - began}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--sets", type=int, default=20)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for case in args.cases:
        rows = {}
        for number in range(args.sets):
            rows[number] = fit_one(case, number)
            print(case, number, pd.Series(rows[number]).to_json(double_precision=3), flush=True)
        table = pd.DataFrame.from_dict(rows, orient="index")
        show(f"shared_trend_{case}", table)
        print(f"{case}: {np.sum(table.bayes_factor >= 10)} of {len(table)} reach a Bayes factor of 10.")


if __name__ == "__main__":
    main()
