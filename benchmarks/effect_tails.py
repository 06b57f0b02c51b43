"""The long tails of the effect where there is none, against radii drawn from their prior and weighed in closed form.

python benchmarks/effect_tails.py [--seeds N]
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from measure import show
from no_effect import SEEDS, builder

from reference import cases, no_effect

BATCHES, BATCH = 100, 500


def compare(case, seed):
    model, rng = builder(case, "none", 1, seed)(), np.random.default_rng(seed)
    fit = model.fit(seed=seed, progress=False)
    drawn = fit.stan_variable("effect")
    exposures = partial(no_effect.directional_exposures, model, BATCH, rng)
    if case == "buffers_spatial":
        drawn = drawn[..., 0] * model.exposure_scale
        exposures = partial(no_effect.buffer_exposures, model, cases.table("buffer_sources"), BATCH, rng)
    exact = no_effect.effect(model, exposures, BATCHES)
    errors = exact.errors(drawn)
    return errors["quantile"].to_dict() | {
        "rms_z": np.sqrt(np.mean(errors.z**2)),
        "largest_z": errors.z.abs().max(),
        "log_bayes_factor_error": fit.support.log_bayes_factor - exact.log_bayes_factor,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=SEEDS)
    seeds = range(1, parser.parse_args().seeds + 1)
    warnings.simplefilter("ignore")
    rows = {(case, seed): compare(case, seed) for case in ("directional", "buffers_spatial") for seed in seeds}
    show("effect_tails", pd.DataFrame.from_dict(rows, orient="index"))
