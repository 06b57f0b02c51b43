"""Default fits at the size of real studies, each in a process of its own.

    python benchmarks/sizes.py [CASE ...] [--released CHECKOUT] [--limit SECONDS]

With --released, each case is also fitted by the stancp in that folder. Memory is the peak over the whole process tree.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from measure import cholesky_call, cpu_seconds, seconds_per_call, show

import stancp

sys.path.append(str(Path(__file__).parents[1]))
from reference import cases  # noqa: E402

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


def scan():
    """A grid of 400 candidates over 1,000 rows, with one cluster."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.uniform(size=(1000, 2)), columns=["x", "y"])
    data["case"] = rng.uniform(size=1000) < np.where(np.hypot(data.x - 0.3, data.y - 0.6) < 0.12, 0.55, 0.2)
    grid = np.stack(np.meshgrid(*[np.linspace(0.025, 0.975, 20)] * 2), axis=2).reshape(-1, 2)
    return stancp.Spillover("case ~ 1", data, **XY, candidates=grid, spatial=False)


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
}


def fit_one(case):
    warnings.simplefilter("ignore")
    began, model = time.perf_counter(), CASES[case]()
    fit = model.fit(seed=1, engine="embedded")
    seconds, found = time.perf_counter() - began, fit.diagnostics()
    figures = {name: found[name] for name in ("min_ess_bulk", "min_ess_tail", "max_r_hat", "divergences")}
    print(
        json.dumps({"wall s": seconds, "cpu s": cpu_seconds(), "draws": fit.run.settings.draws} | figures), flush=True
    )
    print(fit, file=sys.stderr)


def watch(case, checkout, limit):
    command, peak, began = [sys.executable, __file__, "--one", case], 0, time.perf_counter()
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    with psutil.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        while process.poll() is None and time.perf_counter() - began < limit:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
            time.sleep(0.2)
        if process.poll() is None:
            for own in [*process.children(recursive=True), process]:
                own.kill()
        return json.loads(process.stdout.readline() or "{}") | {"MB": peak / 1e6}


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--released", type=Path)
    parser.add_argument("--limit", type=float, default=1800)
    parser.add_argument("--one", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.one:
        sys.exit(fit_one(args.cases[0]))
    print(f"A dense Cholesky of 2,400 takes {seconds_per_call([cholesky_call()], 3)[0]:.3f} s.")
    checkouts = {"this": Path(__file__).parents[1]} | ({"released": args.released} if args.released else {})
    rows = {(case, name): watch(case, path, args.limit) for case in args.cases for name, path in checkouts.items()}
    show("sizes", pd.DataFrame.from_dict(rows, orient="index"))
