"""Default fits to data with no effect or a weak one, from building the model to the printed verdict.

    python benchmarks/no_effect.py [CASE ...] [--effects none weak] [--sizes 1 10] [--seeds N] [--cores N]

Seed k draws the data and runs the fit. Each fit has a process of its own, and the table gives the slowest of the seeds,
with how many of them converged. A weak effect is about three standard errors at either size.
"""

import argparse
import itertools
import time
import warnings
from functools import partial

import check_cases
import numpy as np
import pandas as pd
from measure import cpu_seconds, show
from scipy.spatial.distance import cdist
from study_data import CENTRE, XY, count_within, places, with_outcome

import stancp
from reference import cases
from stancp.workers import LocalProcesses

SEEDS = 5
EFFECTS = {"none": 0, "weak": 1}
FIGURES = ("min_ess_bulk", "min_ess_tail", "max_r_hat", "divergences")

# Each function takes a generator, the multiple of the usual size, and the effect as a multiple of a weak one at the
# usual size. It gives a call that builds the model.


def spillover(rng, size, effect):
    """Gaussian outcomes at 250 places, fitted with the field."""
    table = places(250 * size, rng)
    table = with_outcome(table, 0.45 * effect * (table.d <= 0.25), "gaussian", rng)
    return partial(stancp.Spillover, "out ~ 1", table, family="gaussian", **CENTRE)


def directional(rng, size, effect):
    table = places(2000 * size, rng)
    table = with_outcome(table, 0.17 * effect * (table.d <= 0.25), "gaussian", rng)
    return partial(stancp.Directional, "out ~ 1", table, **CENTRE)


def buffers_binary(rng, size, effect):
    table, sources = places(5000 * size, rng), rng.uniform(size=(200, 2))
    count = count_within(table, sources, 0.05)
    table = with_outcome(table, 0.07 * effect * (count - count.mean()), "bernoulli", rng)
    return partial(stancp.Buffers, "out ~ 1", table, sources=sources, radius=(0, 0.1), family="bernoulli", **XY)


def buffers_spatial(rng, size, effect):
    """The design of buffer_spatial, with its rows repeated at nearby places."""
    design, sources = cases.table("buffer_spatial"), cases.table("buffer_sources")
    table = pd.concat([design] * size, ignore_index=True)
    table[["east", "north"]] += np.repeat(rng.normal(0, 0.1, (size, 2)), len(design), axis=0)
    within = cdist(table[["east", "north"]], sources[["east", "north"]]) <= table[["true_radius"]].to_numpy()
    table["y"] = rng.normal(0.3 * table.x1 + 0.07 * effect * within.sum(axis=1))
    return partial(cases.model, "buffer_spatial", table, default_priors="auto")


def boundaries(rng, size, effect):
    """Counts on the map of nc_sids, or on separate copies of it. An effect raises the first half of its counties."""
    counts, edges = stancp.datasets.load("nc_sids_counts"), stancp.datasets.load("nc_sids_edges")
    table = pd.concat([counts.assign(fips=counts.fips + f"-{i}") for i in range(size)], ignore_index=True)
    edges = pd.concat([edges + f"-{i}" for i in range(size)])
    raised = table.index % len(counts) < len(counts) / 2
    table["deaths"] = rng.poisson(table.expected * np.exp(0.25 * effect * raised))
    return partial(stancp.Boundaries, "deaths ~ 1", table, area="fips", neighbors=edges, expected="expected")


def spacetime(rng, size, effect, kind):
    """12 sites at 40 times, or at ten times as many. An effect raises the mean half way through."""
    times, where = 40 * size, XY | {"time": "t"}
    model = check_cases.panel(rng, np.zeros_like, times=times)  # one field and noise
    table, shift = model.data, 0.7
    if kind == "noise":
        table, shift = table.assign(out=rng.normal(size=len(table))), 0.3
    if kind == "two fields":
        truth = {"beta_before": 0, "change_time": times - 1, "field_var": [0.4, 0.3, 0.3], "noise_var": 0.3}
        truth |= {"time_decay": [0.3, 1.2, 1.2], "space_decay": [2, 6, 6]}
        table = model.simulate(truth, int(rng.integers(2**31)))
    table = table.assign(out=table.out + shift * effect * (table.t >= times / 2))
    return partial(stancp.SpaceTime, "out ~ 1", table, **where)


CASES = {
    "spillover": spillover,
    "directional": directional,
    "buffers_binary": buffers_binary,
    "buffers_spatial": buffers_spatial,
    "boundaries": boundaries,
    "spacetime_noise": partial(spacetime, kind="noise"),
    "spacetime_field": partial(spacetime, kind="one field"),
    "spacetime_two_fields": partial(spacetime, kind="two fields"),
}


def builder(case, effect, size, seed):
    return CASES[case](np.random.default_rng(seed), size, EFFECTS[effect] / np.sqrt(size))


def fit_one(case, effect, size, seed, cores):
    warnings.simplefilter("ignore")
    build = builder(case, effect, size, seed)
    began, cpu_began = time.perf_counter(), cpu_seconds()
    fit = build().fit(seed=seed, cores=cores, engine="embedded", progress=False)
    str(fit)
    row, found = {"wall_s": time.perf_counter() - began, "cpu_s": cpu_seconds() - cpu_began}, fit.diagnostics()
    row |= {name: found[name] for name in FIGURES}
    converged = min(row["min_ess_bulk"], row["min_ess_tail"]) >= 400 and row["max_r_hat"] <= 1.01
    return row | {"converged": converged and row["divergences"] <= 2, "warnings": len(found["warnings"])}


def study(case, effect, size, seeds, cores):
    rows = {}
    for seed in range(1, seeds + 1):
        with LocalProcesses(1) as pool:
            rows[seed] = pool.submit(__import__("no_effect").fit_one, case, effect, size, seed, cores).result()
        print(case, effect, size, seed, pd.Series(rows[seed]).to_json(double_precision=3), flush=True)
    slowest = max(rows, key=lambda seed: rows[seed]["wall_s"])
    converged = sum(row["converged"] for row in rows.values())
    return {"seed": slowest} | rows[slowest] | {"converged": f"{converged} of {seeds}"}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--effects", nargs="+", choices=list(EFFECTS), default=list(EFFECTS))
    parser.add_argument("--sizes", nargs="+", type=int, default=[1, 10], help="multiples of the usual size")
    parser.add_argument("--seeds", type=int, default=SEEDS)
    parser.add_argument("--cores", type=int, default=2)
    args = parser.parse_args()
    chosen = itertools.product(args.cases, args.effects, args.sizes)
    rows = {key: study(*key, args.seeds, args.cores) for key in chosen}
    show("no_effect", pd.DataFrame.from_dict(rows, orient="index").rename_axis(["case", "effect", "size"]))


if __name__ == "__main__":
    main()
