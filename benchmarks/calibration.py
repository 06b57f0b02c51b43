"""Simulation-based calibration, through `fit_many` on a local Dask cluster.

    python benchmarks/calibration.py [MODEL ...] [--sets 100]

If a model is right, the true value's rank among its posterior draws is uniform over data sets. `wrong_prior` is
Spillover told the wrong prior for its effect, and must fail. Unseen rows of the Gaussian data sets also check
the 90% predictive intervals.

As many sets again have nothing in them. Over both halves, the stated probability of a finding should be the share of
sets that hold one.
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


def fit_all(simulations, client):
    options = {"chains": 2, "draws": 200, "warmup": 150, "engine": "embedded", "progress": False}
    return stancp.fit_many([s.model for s in simulations], client, seed=1, errors="raise", **options)


def evidence(name, fits, real):
    """False findings among the null sets, and the stated probabilities against the shares that hold a finding."""
    factor = np.array([fit.evidence()["bayes_factor"].iloc[0] for fit in fits])
    stated = factor * real.sum() / (factor * real.sum() + (~real).sum())
    pd.DataFrame({"real": real, "bayes_factor": factor}).to_csv(OUTPUT / f"factors_{name}.csv", index=False)
    table = pd.DataFrame({"stated": stated, "real": real}).groupby(
        pd.cut(stated, [-1, 0.25, 0.5, 0.75, 1]), observed=True
    )
    show(f"evidence_{name}", table.mean().assign(sets=table.size()))
    # Spiegelhalter's z is standard normal if the probabilities are calibrated.
    z = np.sum((real - stated) * (1 - 2 * stated)) / np.sqrt(np.sum((1 - 2 * stated) ** 2 * stated * (1 - stated)))
    print(
        f"{name}: a Bayes factor of 10 in {np.sum(factor[~real] >= 10)} of {np.sum(~real)} null sets and "
        f"{np.sum(factor[real] >= 10)} of {real.sum()} others; calibration z {z:.2f}", flush=True,
    )  # fmt: skip


def ranks(name, simulations, fits):
    """A row for each data set and quantity: the truth's rank as a share, with ties broken at random."""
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
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--workers", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    options = {"n_workers": args.workers, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        for name in args.models:
            simulations = [GENERATORS[name](number) for number in range(args.sets)]
            fits = list(fit_all(simulations, client))
            table = ranks(name, simulations, fits)
            table.to_csv(OUTPUT / f"ranks_{name}.csv", index=False)
            report(name, table)
            if name != "wrong_prior":
                nulls = [GENERATORS[name](args.sets + number, null=True) for number in range(args.sets)]
                real = np.array([own.changed for own in simulations] + [False] * args.sets)
                evidence(name, [*fits, *fit_all(nulls, client)], real)


if __name__ == "__main__":
    main()
