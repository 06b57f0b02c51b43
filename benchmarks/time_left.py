"""The progress bar's estimate of the time left over the truth, and when a fit first says that it is in trouble.

    python benchmarks/time_left.py [CASE ...] [--seeds 1] [--cores 2] [--engine embedded] [--cpu]

Times are shares of the whole fit, its search included. With --cpu the clock is this process's CPU time, which suits the
embedded engine on a busy machine.
"""

import argparse
import contextlib
import io
import time
from functools import partial
from unittest.mock import patch

import backgrounds
import no_effect
import numpy as np
import pandas as pd
import sizes
import study_sizes
from measure import show

import stancp
from stancp.core import progress
from stancp.models.boundaries.command import example as sids

SHARES = (0.1, 0.25, 0.5, 0.75)


def noisy_map():
    """With a Gaussian outcome, the areas' effects and the noise can hardly be told apart."""
    data = stancp.datasets.load("nc_sids_counts").eval("ratio = sqrt(deaths / expected + 0.3)")
    edges = stancp.datasets.load("nc_sids_edges")
    return stancp.Boundaries("ratio ~ 1", data, area="fips", neighbors=edges, family="gaussian")


CASES = {
    "sids": (sids, {}),
    "villages": (partial(backgrounds.build, "villages_spillover", True, 103), {}),
    "matched": (study_sizes.CASES["matched"], {}),
    "panel": (partial(sizes.network, 12, 20, 9), {}),
    "null panel": (no_effect.builder("spacetime_field", "none", 1, 1), {}),
    "binary buffers": (no_effect.builder("buffers_binary", "none", 1, 1), {}),
    "null directional": (no_effect.builder("directional", "none", 10, 1), {}),
    "onset": (study_sizes.CASES["onset"], {}),
    "too few draws": (noisy_map, {"ess": 3000, "max_draws": 2000}),
}


def watch(model, clock, **options):
    """At each report the bar's own estimate is read."""
    estimates, warned, update = [], [], progress._Bar.update

    def reading(bar, step):
        update(bar, step)
        estimates.append((clock(), (bar.total - bar.n) / (bar.format_dict["rate"] or np.nan)))

    with (
        patch.object(progress, "perf_counter", clock),
        patch.object(progress._Bar, "update", reading),
        patch.object(progress.Progress, "say", lambda *_: warned.append(clock())),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        began = clock()
        fit = model.sample(progress=True, **options)
        whole = clock() - began
    at, left = np.transpose(estimates)
    shown = np.searchsorted(at, began + whole * np.array(SHARES)) - 1  # the latest by each of those times
    ratios = np.where(shown < 0, np.nan, left[shown] / (began + whole - at[shown]))
    return {
        "sampler": fit.run.settings.method, "seconds": whole, "draws": fit.run.settings.draws, "ending": fit.run.ending,
        "divergences": fit.run.divergences, "warned at": (warned[0] - began) / whole if warned else np.nan,
    } | {f"at {share}": ratio for share, ratio in zip(SHARES, ratios, strict=True)}  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--engine", default="embedded")
    parser.add_argument("--cpu", action="store_true")
    args, rows = parser.parse_args(), {}
    clock = time.process_time if args.cpu else time.perf_counter
    for case in args.cases:
        build, options = CASES[case]
        for seed in range(1, args.seeds + 1):
            rows[case, seed] = watch(build(), clock, seed=seed, cores=args.cores, engine=args.engine, **options)
            print(case, rows[case, seed], flush=True)
    show("time_left", pd.DataFrame.from_dict(rows, orient="index"))


if __name__ == "__main__":
    main()
