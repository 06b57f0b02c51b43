"""What each sampling device gains: the least bulk ESS per CPU second with it, over that without it.

    python benchmarks/devices.py [DEVICE ...] [--seeds N]

Each is turned off by a patch or by trivial Stan data, on a case of the kind that it was written for. The time covers
the search for starts, warm-up and sampling, on one core. docs/devices.md describes the devices.
"""

import argparse
import re
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cache, partial
from unittest.mock import patch

import backgrounds
import no_effect
import numpy as np
import pandas as pd
import sizes
import study_sizes
from measure import show

import stancp
from reference import cases
from stancp.engines.base import Settings
from stancp.engines.embedded import Embedded
from stancp.models.spacetime.hyperparameters import Hyperparameters
from stancp.numerics.surrogate import Proposal
from stancp.samplers.preconditioner import NO_PRECONDITIONER

XY = {"coords": ("x", "y")}
SHORT = {"chains": 1, "warmup": 100, "draws": 300}
PROPOSAL = {"draws": 2000, "method": "proposal"}  # even a poor one, which would otherwise give way to NUTS


@dataclass(frozen=True)
class Case:
    build: Callable
    seeds: int = 3
    options: dict = field(default_factory=dict)  # of `fit`, beside two chains of the model's usual length


def large_counts(size):
    """Counts of about 50 at each location, which pin the field there."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.uniform(size=(size, 2)), columns=["x", "y"]).assign(out=rng.poisson(50, size))
    options = XY | {"source": (0.5, 0.5), "family": "poisson"}
    truth = {"beta": 4, "effect": 0.5, "radius": 0.2, "spatial_var": 0.5, "spatial_decay": 3}
    data = stancp.Spillover("out ~ 1", data, **options).simulate(truth, seed=1)
    return stancp.Spillover("out ~ 1", data, **options)


def precise_measurements():
    """With little noise, and with candidates, so that the field is sampled and not integrated out."""
    rng, options = np.random.default_rng(1), XY | {"family": "gaussian"}
    data = pd.DataFrame(rng.uniform(size=(200, 2)), columns=["x", "y"]).assign(out=rng.normal(size=200))
    truth = {"beta": 0, "effect": 2, "radius": 0.2, "spatial_var": 1, "spatial_decay": 2, "noise_var": 0.05}
    data = stancp.Spillover("out ~ 1", data, source=(0.5, 0.5), **options).simulate(truth, seed=1)
    return stancp.Spillover("out ~ 1", data, candidates=[(0.5, 0.5), (0.2, 0.2), (0.8, 0.3)], **options)


def copies_of_grid(copies):
    """Separate copies of a map of 49 areas."""
    data, edges = cases.table("grid_sim"), cases.table("grid_edges")
    data = pd.concat([data.assign(area=data.area + 100 * i) for i in range(copies)], ignore_index=True)
    return cases.model("grid_sim", data, neighbors=pd.concat([edges + 100 * i for i in range(copies)]))


def panel(change):
    return sizes.network(sites=12, times=16, change=change)


CASES = {
    "chorley": Case(partial(cases.model, "chorley")),
    "candidates": Case(partial(sizes.scan, rows=400, radius=0.15, grid_line=(0.08, 0.92, 6)), 1, {"draws": 400}),
    "spillover_sim": Case(partial(cases.model, "spillover_sim"), 3, {"chains": 4}),
    "40 counts": Case(partial(large_counts, 40), 1, {"draws": 500}),
    "200 measurements": Case(precise_measurements, 1, {"draws": 400}),
    "directional_sim": Case(partial(cases.model, "directional_sim"), 1, {"draws": 750}),
    "pm25_co": Case(partial(cases.model, "pm25_co"), 1, {"draws": 750}),
    "buffer_single": Case(partial(cases.model, "buffer_single"), 5),
    "buffer_negbin": Case(partial(cases.model, "buffer_negbin"), 2, {"draws": 750}),
    "buffer_spatial": Case(partial(cases.model, "buffer_spatial"), 1, {"draws": 500}),
    "wells": Case(partial(sizes.wells, 1200, 6000), 1, {"chains": 1, "draws": 400}),
    "many wells": Case(sizes.wells, 1, {"chains": 1, "draws": 250}),
    "grid_sim, vague": Case(partial(cases.model, "grid_sim", priors={}), 1, {"draws": 750}),
    "ohio_wells": Case(partial(cases.model, "ohio_wells"), 1, {"draws": 750}),
    "343 areas": Case(partial(copies_of_grid, 7), 1, {"draws": 750}),
    "villages": Case(partial(backgrounds.build, "villages_spillover", True, 103), 1, {"draws": 500}),
    "villages, no effect": Case(partial(backgrounds.build, "villages_buffers", False, 102), 1, {"draws": 300}),
    "meuse, any": Case(partial(study_sizes.meuse, "any"), 1, {"draws": 300}),
    "directional, no effect": Case(no_effect.builder("directional", "none", 1, 1), 1, SHORT),
    "buffers, no effect": Case(no_effect.builder("buffers_spatial", "none", 1, 1), 1, SHORT | {"method": "nuts"}),
    "pm25_co, field": Case(study_sizes.CASES["pm25_co_field"], 1, SHORT | {"draws": 100, "max_treedepth": 7}),
    "directional, field": Case(partial(study_sizes.directional_with_a_field, 2.5), 1, {"chains": 1, "draws": 200}),
    "panel": Case(partial(panel, 7), 2, {"draws": 1000}),
    "small panel": Case(partial(sizes.network, 6, 10, 4, seed=2), 3, {"draws": 2000}),
    "panel, NUTS": Case(partial(sizes.network, 6, 10, 4, seed=2), 2, {"method": "nuts"}),
    "panel, no change": Case(partial(panel, 15), 2, {"draws": 1000}),
    "panel of noise": Case(lambda: no_effect.builder("spacetime_noise", "none", 1, 2)(), 1, PROPOSAL),
}


# Each function below turns a device off. It gives patches, which are in force while the model is fitted.


def setting(target, value):
    return lambda model: [patch(target, value)]


def changed_result(owner, method, change):
    original = getattr(owner, method)
    return patch.object(owner, method, lambda *args, **kwargs: change(original(*args, **kwargs)))


def changed_starts(**changes):
    return lambda model: [changed_result(model, "starts", partial(replace, **changes))]


def zero_in_program(name):
    """A constant of the transformed data is set to 0."""

    def change(code):
        code, found = re.subn(rf"\b(int|real) {name} = [^;]*;", rf"\1 {name} = 0;", code)
        assert found == 1, name
        return code

    return lambda model: [changed_result(model, "stan_code", change)]


def one_group(weights, *_, **__):
    return [np.arange(len(weights))]


def one_block_of_radii(model):
    return [patch.object(model.search, "survey", partial(model.search.survey, most=1))]


def plain_coefficients(model):
    def unscaled(blocks):
        return replace(blocks, scales=np.eye(len(model.terms))[None] * np.sqrt(np.sum(blocks.scales**2, axis=2)))

    return [changed_result(model, "find_blocks", unscaled)]


def no_partial_centring(model):
    return [changed_result(model, "build_data", lambda data: data | {"hint_precision": 0 * data["hint_precision"]})]


def changed_data(name, change):
    return lambda model: [changed_result(model, "build_data", lambda data: data | {name: change(data[name])})]


def no_preconditioner(model):
    return [patch.object(model, "build_data", partial(model.method.data_for, NO_PRECONDITIONER))]


def stan_adaptation(warmup, adapt_delta):
    """Stan's own warm-up, from a unit metric."""

    def patches(model):
        settings = Settings(model.settings.draws, warmup, adapt_delta)
        return [patch.object(model, "settings", settings), *changed_starts(inv_metric=None)(model)]

    return patches


def no_laplace_metric(model):
    """The pilot run of smaller studies takes its place."""
    settings = replace(model.settings, warmup=60, adapt_delta=0.8)
    return [patch.object(model.search, "_needs_no_pilot", False), patch.object(model, "settings", settings)]


def no_knot_metric(model):
    return [patch.object(model.search, "_has_few_knots", False), *stan_adaptation(300, 0.8)(model)]


def no_field_metric(model):
    return [patch.object(model.method, "has_a_pilot", False), *stan_adaptation(200, 0.8)(model)]


def no_totals(model):
    off = patch.object(Hyperparameters, "_by_totals", property(lambda _: False, lambda *_: None), create=True)
    return [off, *zero_in_program("by_totals")(model)]


DEVICES = {
    "buffers_metric": ("buffer_single", stan_adaptation(300, 0.85)),
    "directional_metric": ("pm25_co", changed_starts(inv_metric=None)),
    "spacetime_metric": ("panel, NUTS", changed_starts(for_nuts=None, inv_metric=np.eye(11))),
    "knot_metric": ("buffer_spatial", no_knot_metric),
    "field_metric": ("spillover_sim", no_field_metric),
    "radius_blocks": ("chorley", one_block_of_radii),
    "shared_blocks": ("candidates", setting("stancp.models.spillover.candidates._MOST_BLOCKS", 1)),
    "time_blocks": (
        "panel",
        setting("stancp.models.spacetime.blocks.merge", one_group),
    ),
    "surrogate": ("panel", setting("stancp.samplers.proposal.Tilted", lambda mixture, *_: Proposal(mixture))),
    "refits": ("small panel", setting("stancp.numerics.mixture.Mixture.refitted", lambda mixture, *_: mixture)),
    "slice_step": ("panel", setting("stancp.samplers.kernel.HIGH_WEIGHT", np.inf)),
    "charts": (
        "panel of noise",
        setting("stancp.models.spacetime.hyperparameters.Hyperparameters.bounds_a_variance", True),
    ),
    "totals": ("panel", no_totals),
    "fold": (
        "panel, no change",
        setting("stancp.models.spacetime.hyperparameters.Hyperparameters.fold", lambda *_: np.zeros(3)),
    ),
    "proposal": ("buffer_negbin", changed_starts(modes=[])),
    "pilot_metric": ("343 areas", lambda model: [patch.object(model, "settings", Settings())]),
    "laplace_metric": ("many wells", no_laplace_metric),
    "recentring": (
        "wells",
        setting("stancp.samplers.preconditioner.Preconditioner.centred_at", lambda preconditioner, *_: preconditioner),
    ),
    "preconditioner": ("40 counts", no_preconditioner),
    "partial_centring": ("200 measurements", no_partial_centring),
    "background_centring": ("meuse, any", changed_data("field_pseudo", lambda given: np.add(0 * given, [0, 1e9, 0]))),
    "tracker": ("villages, no effect", changed_data("block_follows", np.zeros_like)),
    "barrier_blocks": ("villages", setting("stancp.numerics.blocks._HIGH_BARRIER", np.inf)),
    "knot_centring": ("directional, field", setting("stancp.models.directional.study_starts._CLEAR", (1e8, 1e9))),
    "exposure_map": ("buffers, no effect", lambda model: [patch.dict(vars(model), is_faint=False)]),
    "seen_sides": ("pm25_co, field", changed_data("map_log_odds", np.zeros_like)),
    "near_prior": ("directional, no effect", changed_starts(near_prior=None)),
    "centred_knots": ("directional_sim", lambda model: [patch.dict(vars(model.search), centred=False)]),
    "roughness": ("buffer_spatial", zero_in_program("moves_product")),
    "whitening": ("ohio_wells", plain_coefficients),
    "squeeze": ("grid_sim, vague", zero_in_program("squeeze")),
}


@cache
def measure(name, off, seeds):
    """The mean least bulk ESS and CPU seconds of a case's fits, and their worst R-hat."""
    case, found = CASES[name], []
    for seed in range(1, (seeds or case.seeds) + 1):
        model = case.build()
        with ExitStack() as patches:
            for one in off(model) if off else ():
                patches.enter_context(one)
            code = model.stan_code()
            for text in code, code.partition("\ngenerated quantities {")[0]:
                Embedded().prepare(model.program, text, print)
            began = time.process_time()
            options = {"chains": 2, "draws": model.settings.draws} | case.options
            fit = model.sample(seed=seed, cores=1, engine="embedded", **options)
            seconds, diagnostics = time.process_time() - began, fit.diagnostics()
        found.append((diagnostics["min_ess_bulk"], seconds, diagnostics["max_r_hat"]))
    ess, seconds, r_hat = np.transpose(found)
    return {"ess": ess.mean(), "cpu_s": seconds.mean(), "r_hat": r_hat.max()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("devices", nargs="*", default=list(DEVICES))
    parser.add_argument("--seeds", type=int, help="by default from 1 to 5, as the case's cost allows")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = {}
    for device in args.devices:
        case, off = DEVICES[device]
        on, without = measure(case, None, args.seeds), measure(case, off, args.seeds)
        gain = (on["ess"] / on["cpu_s"]) / (without["ess"] / without["cpu_s"])
        rows[device] = {"case": case, "gain": gain} | on | {f"{name}_off": value for name, value in without.items()}
        print(device, pd.Series(rows[device]).to_json(double_precision=2), flush=True)
    show("devices", pd.DataFrame.from_dict(rows, orient="index"))


if __name__ == "__main__":
    main()
