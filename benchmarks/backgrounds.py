"""Is the verdict calibrated on patchy and clustered data, once the model has the same background?

    python benchmarks/backgrounds.py [ROW ...] [--sets N] [--cores N]

Set k has the seed k, with no effect and with a clear one. The fits are short: two chains of 150 draws, with
the evidence from the first two stages of its estimate.
"""

import argparse
import warnings

import numpy as np
import study_data
from measure import over_sets, short_fit, show
from study_data import CENTRE, XY, with_outcome

import stancp


def background(kind, rng):
    """The data, their formula, and the arguments that give the model their background."""
    if kind == "patchy":
        return study_data.patchy(400, rng), "out ~ 1", {"family": "gaussian", "spatial": True}
    return study_data.villages(40, 20, rng), "out ~ (1 | village)", {"family": "bernoulli", "spatial": False}


def one_source(model, kind, has_effect, rng):
    data, formula, options = background(kind, rng)
    data = with_outcome(data, has_effect * 2.5 * (data.d <= 0.3), options["family"], rng)
    return model(formula, data, **CENTRE, **options)


def many_sources(model, kind, has_effect, rng):
    (data, formula, options), sources = background(kind, rng), rng.uniform(size=(30, 2))
    data = with_outcome(data, has_effect * 0.7 * study_data.count_within(data, sources, 0.12), options["family"], rng)
    return model(formula, data, **XY, sources=sources, radius=(0, 0.3), **options)


ROWS = {
    "patchy_directional": (one_source, stancp.Directional, "patchy"),
    "patchy_buffers": (many_sources, stancp.Buffers, "patchy"),
    "villages_spillover": (one_source, stancp.Spillover, "villages"),
    "villages_buffers": (many_sources, stancp.Buffers, "villages"),
}


def build(row, has_effect, seed):
    design, model, kind = ROWS[row]
    return design(model, kind, has_effect, np.random.default_rng(seed))


def one_set(case):
    warnings.simplefilter("ignore")
    row, has_effect, seed = case
    fit, support, holds_0 = short_fit(build(*case), seed)
    return {
        "row": row, "effect": has_effect, "seed": seed, "log_bayes_factor": support.log_bayes_factor,
        "holds_0": holds_0, "ess": fit.diagnostics()["min_ess_bulk"], "seconds": fit.run.seconds,
    }  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", default=list(ROWS))
    parser.add_argument("--sets", type=int, default=40)
    parser.add_argument("--cores", type=int, default=2)
    args = parser.parse_args()
    cases = [(row, effect, seed) for row in args.rows for effect in (False, True) for seed in range(1, args.sets + 1)]
    table = over_sets("backgrounds", one_set, cases, args.cores)
    table["strong"] = table["log_bayes_factor"] >= np.log(10)
    figures = {"sets": "size", "strong": "sum", "holds_0": "sum", "ess": "median"}
    show("backgrounds", table.assign(sets=1).groupby(["effect", "row"]).agg(figures))


if __name__ == "__main__":
    main()
