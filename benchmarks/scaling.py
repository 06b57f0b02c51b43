"""How time and memory grow with the data, as ratios within one run.

python benchmarks/scaling.py [gradients] [dispersion] [memory] [fits] [repeated] [engines]
"""

import os
import re
import resource
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import cholesky_call, cpu_seconds, gradient_call, seconds_per_call, show

import stancp
from reference import cases
from stancp.samplers.preconditioner import NO_PRECONDITIONER
from stancp.workers import LocalProcesses

PLANE = {"coords": ("x", "y"), "lonlat": False}


def buffers(locations, **arguments):
    """Ten rows and five sources for each location, with about 20 sources in reach of each."""
    rng, side = np.random.default_rng(0), np.sqrt(locations * np.pi / 4)
    data = pd.DataFrame(np.repeat(rng.uniform(0, side, (locations, 2)), 10, axis=0), columns=["x", "y"])
    own = {"sources": rng.uniform(0, side, (5 * locations, 2)), "radius": (0, 1)}
    data["out"] = 0.0
    data = stancp.Buffers("out ~ 1", data, **PLANE, **own).simulate(
        {"radius": 0.5, "effect": 0.3, "beta": 0, "noise_var": 1}, 1
    )
    return stancp.Buffers("out ~ 1", data, **PLANE, **own, **arguments)


def panel(sites, times):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(np.tile(rng.uniform(0, 10, (sites, 2)), (times, 1)), columns=["x", "y"])
    data["t"] = np.repeat(np.sort(rng.uniform(0, times / 6, times)), sites)
    data["out"] = rng.normal(3.0 * (data.index >= len(data) / 2))
    return stancp.SpaceTime("out ~ 1", data, **PLANE, time="t")


def copies(case, count, same_outcomes=False):
    """A case's model on several copies of its data, at new places or as separate pieces of the map."""
    rng, data = np.random.default_rng(0), cases.table(case)
    if case in ("grid_sim", "ohio_wells"):
        area, edges = data.columns[0], cases.table(case.split("_")[0] + "_edges")
        tiled = pd.concat([data.assign(**{area: data[area] + 1000 * i}) for i in range(count)], ignore_index=True)
        return cases.model(case, tiled, neighbors=pd.concat([edges + 1000 * i for i in range(count)]))
    parts = [data.copy() for _ in range(count)]
    if case == "spillover_sim" and count > 1:  # repeated outcomes would look like a very rough field
        for part in parts[1:]:
            place = part.groupby(["east", "north"]).ngroup()
            part[["east", "north"]] = rng.uniform(size=(len(data), 2))[place]
        means = cases.table("reference").query("case == @case").set_index("parameter")["mean"]
        return cases.model(case, cases.model(case, pd.concat(parts, ignore_index=True)).simulate(dict(means), 1))
    for part in parts[1:] if "east" in data else ():
        part[["east", "north"]] += rng.normal(0, 1e-3 * np.ptp(data["east"]), 2)
    model = cases.model(case, pd.concat(parts, ignore_index=True))
    if case == "buffer_spatial" and count > 1 and not same_outcomes:
        truth = {"beta": [-1, 0.3], "effect": 0.9, "noise_var": 0.8, "radius_coef": [0, 0.3], "radius_sd": 0.4}
        return cases.model(case, model.simulate(truth | {"radius_decay": 0.02}, 1))
    return model


def unsearched(model, data):
    """A gradient of the program without the search behind its data, which does not change how cost grows."""
    density = model.density(data)
    point = np.full(len(density.names), 0.1)
    assert np.isfinite(density(point)[0])
    return lambda: density(point)


def one_block(model):
    times = [(0, len(model.panel.times) - 1)]
    return unsearched(model, model.data_for(times, [np.zeros(11)], [np.eye(11)]))


def gradients():
    def spatial(locations):
        model = buffers(locations, radius_formula="~ 1")
        return unsearched(model, model.data_for(NO_PRECONDITIONER))

    pairs = {
        "Directional, 2,000 rows": lambda k: gradient_call(copies("directional_sim", k)),
        "Buffers, single, 1,000 locations": lambda k: gradient_call(buffers(1000 * k)),
        "Buffers, spatial, 1,000 locations": lambda k: spatial(1000 * k),
        "Boundaries, 294 areas": lambda k: gradient_call(copies("grid_sim", 6 * k)),
        "SpaceTime, 40 sites, 60 times": lambda k: one_block(panel(40, 60 * k)),
    }
    rows = {name: seconds_per_call([make(1), make(10)], rounds=5) for name, make in pairs.items()}
    table = 1e3 * pd.DataFrame(rows, ["ms", "ms_at_ten_times"]).T
    show("gradients", table.assign(ratio=table.ms_at_ten_times / table.ms))
    unit, own = seconds_per_call([cholesky_call(), one_block(panel(40, 60))])
    print(f"SpaceTime at 40 sites and 60 times: {own / unit:.2f} of a dense Cholesky ({1e3 * unit:.0f} ms) a gradient")


def dispersion():
    """A gradient with the negative binomial's whole r summed out, and with r fixed."""
    counts = cases.table("spillover_sim").assign(y=lambda data: np.random.default_rng(0).poisson(3, len(data)))
    makers = {
        "Buffers": partial(cases.model, "buffer_negbin"),
        "Spillover": partial(cases.model, "spillover_sim", counts, spatial=False),
        "Spillover with a field": partial(cases.model, "spillover_sim", counts),
        "Boundaries": partial(cases.model, "ohio_wells"),
    }
    rows = {
        name: seconds_per_call([gradient_call(make(family="negative_binomial", dispersion=r)) for r in ((1, 100), 5)])
        for name, make in makers.items()
    }
    table = 1e3 * pd.DataFrame(rows, ["summed_ms", "fixed_ms"]).T
    show("dispersion", table.assign(ratio=table.summed_ms / table.fixed_ms))


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's peak
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def prepared(arguments):
    began = cpu_seconds()
    buffers(10_000, **arguments).stan_data()
    return {"cpu_s": cpu_seconds() - began, "peak_MB": peak_megabytes()}


def fitted(case, count):
    warnings.simplefilter("ignore")
    began = cpu_seconds()
    model = panel(10, 60 * count) if case == "spacetime" else copies(case, count)
    fit = model.fit(seed=1, chains=1, engine="embedded", progress=False)
    return {
        "cpu_s": cpu_seconds() - began,
        "peak_MB": peak_megabytes(),
        "csv_MB": os.path.getsize(fit.csv_files[0]) / 2**20,
        "steps": fit.stan_variable("n_leapfrog__").mean(),
        "ess": fit.diagnostics()["min_ess_bulk"],
    }


def in_a_fresh_process(function, *arguments):
    with LocalProcesses(1) as pool:
        return pool.submit(getattr(__import__("scaling"), function), *arguments).result()


def memory():
    """Preparing Buffers for 100,000 rows, 10,000 locations and 50,000 sources, its search included."""
    kinds = {"single": {}, "spatial": {"radius_formula": "~ 1"}}
    show("memory", pd.DataFrame({kind: in_a_fresh_process("prepared", own) for kind, own in kinds.items()}).T)


def fits():
    """Whole fits of one chain with the default settings, at each case's size and at ten times that."""
    rows = {}
    names = ("buffer_single", "spillover_sim", "directional_sim", "pm25_co", "grid_sim", "ohio_wells", "spacetime")
    for case in (*names, "buffer_negbin", "buffer_spatial"):
        small, large = (in_a_fresh_process("fitted", case, count) for count in (1, 10))
        rows[case] = small | {f"{name}_x10": value for name, value in large.items()}
        print(case, rows[case], file=sys.stderr, flush=True)
    show("fits", pd.DataFrame(rows).T)


def fitted_again(count, seed):
    warnings.simplefilter("ignore")
    began = cpu_seconds()
    fit = copies("buffer_spatial", count, True).sample(seed=seed, draws=600, cores=1, engine="embedded")
    seconds, found = cpu_seconds() - began, fit.diagnostics()
    ess, steps = found["min_ess_bulk"], fit.stan_variable("n_leapfrog__").mean()
    return {"cpu_s": seconds, "steps": steps, "ess": ess, "r_hat": found["max_r_hat"], "ess_per_s": ess / seconds}


def repeated():
    """600 draws a chain of buffer_spatial, with its outcomes repeated too. That gives some knots two modes."""
    rows = {}
    for count in (1, 10):
        for seed in (1, 2, 3):
            rows[count, seed] = in_a_fresh_process("fitted_again", count, seed)
            print(count, seed, rows[count, seed], file=sys.stderr, flush=True)
    show("repeated", pd.DataFrame.from_dict(rows, orient="index").rename_axis(["copies", "seed"]))


def engines():
    """One short chain of SpaceTime at 40 sites and 60 times on each engine, without the search or compilation."""
    warnings.simplefilter("ignore")
    model, rows = panel(40, 60), {}
    for engine in ("embedded", "cmdstan"):
        model.fit(seed=1, chains=1, warmup=1, draws=4, engine=engine, progress=False)
        began = cpu_seconds()
        fit = model.fit(seed=1, chains=1, warmup=20, draws=40, engine=engine, progress=False)
        rows[engine] = {"cpu_s": cpu_seconds() - began, "steps": fit.stan_variable("n_leapfrog__").mean()}
    show("engines", pd.DataFrame(rows).T)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (gradients, dispersion, memory, fits, repeated, engines)}
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()
