"""Simulation-based calibration, through `fit_many` on a local Dask cluster.

    python benchmarks/calibration.py [MODEL ...] [--sets 200]

If a model is right, the true value's rank among its posterior draws is uniform over data sets. `wrong_prior` is
Spillover told the wrong prior for its effect, and must fail. Unseen rows of the Gaussian data sets also check
the 90% predictive intervals.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from generators import GENERATORS
from measure import FIGURES, OUTPUT, show
from scipy import stats

import stancp
from stancp.plotting.style import MAIN, MUTED, grid

BINS = 10


def ranks(name, sets, client):
    """A row for each data set and quantity: the truth's rank as a share, with ties broken at random."""
    simulations = [GENERATORS[name](number) for number in range(sets)]
    options = {"chains": 2, "draws": 200, "warmup": 30 if name == "spacetime" else 150, "engine": "embedded"}
    fits = stancp.fit_many([s.model for s in simulations], client, seed=1, errors="raise", progress=False, **options)
    rng, rows, covered = np.random.default_rng(0), [], []
    for simulation, fit in zip(simulations, fits, strict=True):
        draws = fit.draws()
        for quantity, true in simulation.truth.items():
            values = np.ravel(simulation.latent[quantity](fit) if quantity in simulation.latent else draws[quantity])
            rank = np.sum(values < true) + rng.uniform() * (np.sum(values == true) + 1)
            rows.append({"quantity": quantity, "rank": rank / (len(values) + 1)})
        if fit.model.family == "gaussian":
            interval = fit.predict(simulation.unseen, prob=0.9)
            covered.append(simulation.unseen["out"].between(interval["lower"], interval["upper"]).mean())
    diverged = np.mean([fit.stan_variable("divergent__").mean() for fit in fits])
    print(
        f"{name}: 90% predictive intervals cover {np.mean(covered):.3f} (se {stats.sem(covered):.3f}); "
        f"{diverged:.2%} of transitions diverged"
    )
    return pd.DataFrame(rows)


def report(name, table):
    groups = table.groupby("quantity", sort=False)["rank"]
    summary = groups.agg(
        sets="size",
        cover_50=lambda r: np.mean(np.abs(r - 0.5) < 0.25),
        cover_90=lambda r: np.mean(np.abs(r - 0.5) < 0.45),
        p_uniform=lambda r: stats.kstest(r, "uniform").pvalue,
    )
    show(f"calibration_{name}", summary)
    figure, axes = grid(len(summary), 5)
    for ax, (quantity, values) in zip(axes, groups, strict=True):
        ax.axhspan(*stats.binom.ppf([0.005, 0.995], len(values), 1 / BINS), color=MUTED, alpha=0.25, lw=0)
        ax.hist(values, np.linspace(0, 1, BINS + 1), color=MAIN, alpha=0.75, rwidth=0.92)
        ax.set_title(quantity)
    figure.supxlabel("rank of the true value, with the range that holds 99% of uniform counts")
    figure.savefig(FIGURES / f"ranks_{name}.png", dpi=55)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=list(GENERATORS))
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    options = {"n_workers": args.workers, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        for name in args.models:
            table = ranks(name, args.sets, client)
            table.to_csv(OUTPUT / f"ranks_{name}.csv", index=False)
            report(name, table)


if __name__ == "__main__":
    main()
