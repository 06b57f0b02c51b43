"""Default fits at the size of real studies, each in a process of its own.

    python benchmarks/sizes.py [CASE ...] [--released CHECKOUT] [--limit SECONDS]

With --released, each case is also fitted by the stancp in that folder. Memory is the peak over the whole process tree.
"""

import argparse
import contextlib
import json
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import study_sizes
from measure import OUTPUT, cholesky_call, cpu_seconds, seconds_per_call, show

import stancp
from reference import cases

XY = {"coords": ("x", "y")}


def wells(locations=10_000, sources=50_000):
    """A spatial radius, with about 16 sources within the greatest one."""
    rng, side = np.random.default_rng(1), np.sqrt(sources / 5)
    data = pd.DataFrame(rng.uniform(0, side, (locations, 2)), columns=["x", "y"])
    data = data.assign(w=rng.normal(size=locations), x1=rng.normal(size=locations), out=rng.normal(size=locations))
    own = XY | {"sources": rng.uniform(0, side, (sources, 2)), "radius": (0, 1), "radius_formula": "~ w"}
    truth = {"beta": [1, 0.5], "effect": 0.3, "noise_var": 1, "radius_coef": [0, 0.4], "radius_sd": 0.5}
    data = stancp.Buffers("out ~ x1", data, **own).simulate(truth | {"radius_decay": 4 / side}, seed=1)
    return stancp.Buffers("out ~ x1", data, **own)


def negbin():
    data = pd.concat([cases.table("buffer_negbin")] * 10, ignore_index=True)
    truth = {"beta": [-0.5, 0.3], "effect": 0.15, "radius": 11, "dispersion": 5}
    data = cases.model("buffer_negbin", data, default_priors="auto").simulate(truth, seed=1)
    return cases.model("buffer_negbin", data, default_priors="auto")


def scan(rows=1000, radius=0.12, grid_line=(0.025, 0.975, 20)):
    """A square grid of candidates, and one cluster. `grid_line` has a side's two ends and its number of points."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.uniform(size=(rows, 2)), columns=["x", "y"])
    data["case"] = rng.uniform(size=rows) < np.where(np.hypot(data.x - 0.3, data.y - 0.6) < radius, 0.55, 0.2)
    grid = np.stack(np.meshgrid(*[np.linspace(*grid_line)] * 2), axis=2).reshape(-1, 2)
    return stancp.Spillover("case ~ 1", data, **XY, candidates=grid, spatial=False)


def network(sites=300, times=120, change=69, seed=1, **options):
    """A fifth of the cells are missing, and the mean rises by 0.3 after the time `change`."""
    rng, where = np.random.default_rng(seed), XY | {"time": "t"}
    data = pd.DataFrame(np.tile(rng.uniform(0, 10, (sites, 2)), (times, 1)), columns=["x", "y"])
    data = data.assign(t=np.repeat(np.arange(times), sites), out=rng.normal(size=len(data)))
    data = data.sample(frac=0.8, random_state=seed)
    truth = {"beta_before": 0, "beta_after": 0.3, "change_time": change, "field_var": [0.5, 0.4, 0.6], "noise_var": 0.4}
    truth |= {"time_decay": [0.2, 1, 1.2], "space_decay": [0.4, 1.2, 1]}
    return stancp.SpaceTime(
        "out ~ 1", stancp.SpaceTime("out ~ 1", data, **where).simulate(truth, seed), **where, **options
    )


def german(**options):
    where = {"coords": ("lon", "lat"), "lonlat": True, "time": "month"}
    return stancp.SpaceTime("log_pm10 ~ 1", cases.table("german_monthly"), **where, **options)


CASES = {
    "meuse": lambda: stancp.Spillover(
        "log(zinc) ~ elev", cases.table("meuse"), **XY, distance="dist.m", family="gaussian"
    ),
    "chorley": lambda: stancp.Spillover("larynx ~ 1", cases.table("chorley"), **XY, source=(354.5, 413.6)),
    "house": lambda: stancp.Spillover(
        "log(price) ~ log(TLA) + age", cases.table("house"), **XY, source=(510000, 222000), family="gaussian"
    ),
    "elect80": lambda: stancp.Boundaries(
        "pc_turnout ~ pc_college",
        cases.table("elect80"),
        area="area",
        neighbors=cases.table("elect80_edges"),
        family="gaussian",
    ),
    "wells": wells,
    "negbin": negbin,
    "scan": scan,
    "spacetime_1": lambda: cases.model("spacetime_1", default_priors="auto"),
    "german": german,
    "german_levels": lambda: german(site_levels=True, season="year"),
    "network": network,
} | study_sizes.CASES


def fit_one(case):
    warnings.simplefilter("ignore")
    began, model = time.perf_counter(), CASES[case]()
    if case == "wells":
        model.stan_data()
        print(f"Simulated and prepared in {time.perf_counter() - began:.0f} s.", flush=True)
    fit = model.fit(seed=1, engine="embedded")
    seconds, found = time.perf_counter() - began, fit.diagnostics()
    figures = {name: found[name] for name in ("min_ess_bulk", "min_ess_tail", "max_r_hat", "divergences")}
    _record(case, {"wall s": seconds, "cpu s": cpu_seconds(), "draws": fit.run.settings.draws} | figures)
    fit.save(OUTPUT / case)


def report_one(case):
    began = time.perf_counter()
    fit = stancp.load(OUTPUT / case)
    size = fit.report(OUTPUT / f"{case}.html").stat().st_size
    _record(case, {"report s": time.perf_counter() - began, "report MB": size / 1e6})
    print(fit)


def _record(case, figures):
    (OUTPUT / f"{case}.json").write_text(json.dumps(figures))


def watch(step, case, checkout, limit):
    command, peak, began = [sys.executable, __file__, "--step", step, case], 0, time.perf_counter()
    _record(case, {})
    with psutil.Popen(command, env=os.environ | {"PYTHONPATH": str(checkout)}) as process:
        while process.poll() is None and time.perf_counter() - began < limit:
            with contextlib.suppress(psutil.Error):
                tree = [process, *process.children(recursive=True)]
                peak = max(peak, sum(own.memory_info().rss for own in tree))
            time.sleep(0.3)
        if process.poll() is None:
            for own in [*process.children(recursive=True), process]:
                own.kill()
    return json.loads((OUTPUT / f"{case}.json").read_text()) | {f"{step} peak MB": peak / 1e6}


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--released", type=Path)
    parser.add_argument("--limit", type=float, default=1800)
    parser.add_argument("--step", choices=["fit", "report"], help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.step:
        sys.exit({"fit": fit_one, "report": report_one}[args.step](args.cases[0]))
    print(f"A dense Cholesky of 2,400 takes {seconds_per_call([cholesky_call()], 3)[0]:.3f} s.", flush=True)
    rows, here = {}, Path(__file__).parents[1]
    for case in args.cases:
        if args.released:
            rows[case, "released"] = watch("fit", case, args.released, args.limit)
        rows[case, "this"] = own = watch("fit", case, here, args.limit)
        own |= watch("report", case, here, args.limit) if "draws" in own else {}
        print(case, own, flush=True)
    show("sizes", pd.DataFrame.from_dict(rows, orient="index"))
