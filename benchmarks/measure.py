"""What the benchmarks share: clocks, and a folder for their output."""

import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

OUTPUT = Path(__file__).parent / "output"
OUTPUT.mkdir(exist_ok=True)
FIGURES = Path(__file__).parents[1] / "docs" / "figures"
sys.path.append(str(Path(__file__).parents[1]))  # for `reference`, which the tests share


def cpu_seconds():
    """CPU time of this process and of its finished children."""
    return sum(os.times()[:4])


def seconds_per_call(calls, rounds=7, least=0.1):
    """The fastest time of each call, measured in turns so that a busy machine slows them alike."""
    best = np.full(len(calls), np.inf)
    for _ in range(rounds):
        for i, call in enumerate(calls):
            began, count = time.process_time(), 0
            while (spent := time.process_time() - began) < least:
                call()
                count += 1
            best[i] = min(best[i], spent / count)
    return best


def gradient_call(model):
    """A function that takes one gradient of the model's program, at a chain's start."""
    density = model.density(model.program_data)
    point = density.unconstrain(model.starts(1, np.random.default_rng(0)).inits[0])
    assert np.isfinite(density(point)[0])
    return lambda: density(point)


def cholesky_call():
    """A function that factorises one dense 2,400 x 2,400 matrix on one thread."""
    from scipy.linalg import cholesky
    from threadpoolctl import ThreadpoolController

    matrix, pools = (
        np.exp(-np.abs(np.subtract.outer(*[np.linspace(0, 3, 2400)] * 2))) + np.eye(2400),
        ThreadpoolController(),
    )

    def call():
        with pools.limit(limits=1):
            cholesky(matrix, lower=True)

    return call


def short_fit(model, seed):
    """Two chains of 150 draws, the evidence from the first stage, and whether the 90% interval holds 0."""
    from stancp.core import sources

    fit = model.sample(chains=2, draws=150, warmup=100, seed=seed, cores=1)
    with patch.object(sources, "_STAGES", sources._STAGES[:1]):
        support = fit.support
    lower, upper = np.quantile(fit.posterior["effect"], [0.05, 0.95])
    return fit, support, lower <= 0 <= upper


def over_sets(name, one_set, cases, cores):
    """A table with the result of `one_set` for each case. They are also written out as they come."""
    found = []
    with ProcessPoolExecutor(cores) as pool, open(OUTPUT / f"{name}_sets.txt", "a") as log:
        for result in pool.map(one_set, cases):
            found.append(result)
            print(result, file=log, flush=True)
    return pd.DataFrame(found)


def show(name, table):
    table.to_csv(OUTPUT / f"{name}.csv")
    print(table.to_string(float_format=lambda x: f"{x:.4g}", na_rep=""), flush=True)
