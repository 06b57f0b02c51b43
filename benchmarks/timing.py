"""Is the verdict on a change near a source calibrated, even where those places always differed?

    python benchmarks/timing.py [ROW ...] [--sets N] [--cores N] [--effect SIZE]

Set k has the seed k. It has Poisson counts of about 5 in 20 areas at 8 times, with a trend that all share. The even
sets also have a lasting difference near the source. With --effect, the log rate there changes by that much at the fifth
time. The fits are short: two chains of 150 draws, with the evidence from the first two stages of its estimate.
"""

import argparse
import warnings

import numpy as np
import study_data
from measure import over_sets, short_fit, show
from study_data import CENTRE, XY

import stancp

ROWS = {
    "spillover_after": {"after": "after"},
    "buffers_after": {"after": "after"},
    "onset": {"time": "t"},
    "episode": {"time": "t", "timing": "episode"},
}


def build(row, effect, lasting, seed):
    rng, options = np.random.default_rng(seed), ROWS[row] | {"family": "poisson"}
    data, sources = study_data.areas_by_time(20, 8, rng), rng.uniform(size=(5, 2))
    data["after"] = 1 * (data.t >= 4)
    exposure = study_data.count_within(data, sources, 0.2) if row == "buffers_after" else data.d <= 0.3
    data["out"] = rng.poisson(np.exp(1.4 + 0.05 * data.t + (0.5 * lasting + effect * data.after) * exposure))
    if row == "buffers_after":
        return stancp.Buffers("out ~ t", data, **XY, sources=sources, radius=(0, 0.4), **options)
    return stancp.Spillover("out ~ t", data, **CENTRE, spatial=False, **options)


def one_set(case):
    warnings.simplefilter("ignore")
    row, _, lasting, seed = case
    fit, support, holds_0 = short_fit(build(*case), seed)
    return {
        "row": row, "lasting": lasting, "seed": seed, "bayes_factor": support.bayes_factor, "mcse": support.error,
        "holds_0": holds_0, "ess": fit.summary().ess_bulk.min(), "seconds": fit.run.seconds,
    }  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", default=list(ROWS))
    parser.add_argument("--sets", type=int, default=40)
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--effect", type=float, default=0)
    args = parser.parse_args()
    cases = [(row, args.effect, seed % 2 == 0, seed) for row in args.rows for seed in range(1, args.sets + 1)]
    table = over_sets("timing", one_set, cases, args.cores)
    table = table.assign(sets=1, strong=table["bayes_factor"] >= 10, greatest=table["bayes_factor"])
    figures = {"sets": "size", "strong": "sum", "greatest": "max", "holds_0": "sum"}
    show(
        "timing",
        table.groupby(["row", "lasting"]).agg(figures | dict.fromkeys(["bayes_factor", "mcse", "ess"], "median")),
    )


if __name__ == "__main__":
    main()
