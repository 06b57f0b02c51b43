"""How far are effect_within() and power(), which do not sample, from fits that do? And how long do they take?

    python benchmarks/answers.py within|evidence|times [CASE ...] [--sets N]

within: each case is fitted with its radius fixed, to an ESS of 2,000. The errors are in that fit's sds: of the mean
and the ends of the 95% interval in effect_within(), and of the worse end in the verdict's sentence.
evidence: the log Bayes factor of power() and of a default fit, for sets 1 to N with an effect near the threshold.
times: the CPU seconds of power() for 100 sets, projected from N.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import study_data
from measure import cpu_seconds, show
from study_data import CENTRE, XY

import stancp
from reference import cases
from stancp.core import within
from stancp.core.power import Trial

SOURCES = np.random.default_rng(0).uniform(size=(20, 2))
PLAIN = CENTRE | {"spatial": False}


def simulated(table, family, effect=0.0):
    """A binary outcome has a risk of about a quarter, and a count a mean of about 1."""
    rng, eta = np.random.default_rng(2), table.get("background", 0) + effect * (table.d <= 0.25)
    if family in ("gaussian", "bernoulli"):
        return study_data.with_outcome(table, effect * (table.d <= 0.25) - 1, family, rng)
    spread = rng.gamma(3, 1 / 3, len(table)) if family == "negative_binomial" else 1
    return table.assign(out=rng.poisson(np.exp(eta) * spread))


def rng():
    return np.random.default_rng(1)


def spillover(table, family, formula="out ~ 1", effect=0.0, **arguments):
    return stancp.Spillover(formula, simulated(table, family, effect), **PLAIN | arguments, family=family)


def rows(count=500):
    return study_data.places(count, rng())


def panel():
    return study_data.areas_by_time(50, 10, rng()).eval("later = 1 * (t >= 5)")


def incinerator():
    formula = "log(price) ~ age + I(age^2) + log(intst) + log(land) + log(area) + rooms + baths"
    arguments = {"distance": "dist", "after": "y81", "family": "gaussian", "spatial": False}
    return stancp.Spillover(formula, cases.table("incinerator_prices"), **arguments, radius=15840)


def matched(**arguments):
    return stancp.Spillover("out ~ x1 + strata(set)", study_data.matched_sets(125, 4, 0.5, rng()), **PLAIN, **arguments)


def buffers(table, family, formula="out ~ 1", **arguments):
    return stancp.Buffers(formula, simulated(table, family), **XY, sources=SOURCES, family=family, **arguments)


def directional(table, family, **arguments):
    return stancp.Directional("out ~ 1", simulated(table, family), **CENTRE, family=family, **arguments)


def villages(count=25, people=20):
    return study_data.villages(count, people, rng())


def patchy(count):
    return study_data.patchy(count, rng())


GROUPS, FIXED = "out ~ (1 | village)", {"radius": 0.25}
FIXED_RADIUS = {
    "chorley, 4 cases inside": lambda: cases.model("chorley", radius=1.55),
    "chorley, none inside": lambda: cases.model("chorley", radius=0.95),
    "snow, negative binomial": lambda: cases.model("snow", radius=200, family="negative_binomial"),
    "incinerator, after": incinerator,
    "matched sets": lambda: matched(**FIXED),
    "gaussian field": lambda: spillover(patchy(400), "gaussian", effect=1, spatial=True, **FIXED),
    "binary field": lambda: spillover(patchy(300), "bernoulli", effect=2, spatial=True, **FIXED),
    "count field": lambda: spillover(patchy(200), "poisson", effect=1, spatial=True, **FIXED),
    "binary villages": lambda: spillover(villages(), "bernoulli", GROUPS, 1, **FIXED),
    "binary pairs": lambda: spillover(villages(300, 2), "bernoulli", GROUPS, 2, **FIXED),
    "candidates": lambda: spillover(rows(), "poisson", source=None, candidates=SOURCES, radius=0.2),
    "episode": lambda: spillover(panel(), "poisson", time="t", timing="episode", **FIXED),
    "buffers, count villages": lambda: buffers(villages(), "poisson", GROUPS, radius=0.15),
}
# A model, and an effect and a radius that give a Bayes factor near 10
STUDIES = {
    "gaussian": (lambda: spillover(rows(), "gaussian"), 0.5, 0.25),
    "bernoulli": (lambda: spillover(rows(), "bernoulli"), 0.9, 0.25),
    "poisson": (lambda: spillover(rows(), "poisson"), 0.45, 0.25),
    "negative binomial": (lambda: spillover(rows(), "negative_binomial"), 0.5, 0.25),
    "chorley": (lambda: cases.model("chorley"), 2.3, 1.55),
    "matched sets": (matched, 1.1, 0.25),
    "any kernel": (lambda: spillover(rows(), "bernoulli", kernel="any"), 0.9, 0.25),
    "candidates": (lambda: spillover(rows(), "poisson", source=None, candidates=SOURCES[:10]), 0.55, 0.25),
    "after": (lambda: spillover(panel(), "poisson", after="later"), 0.7, 0.25),
    "episode": (lambda: spillover(panel(), "poisson", time="t", timing="episode"), 0.8, 0.25),
    "binary villages": (lambda: spillover(villages(), "bernoulli", GROUPS), 1.8, 0.3),
    "gaussian field": (lambda: spillover(patchy(500), "gaussian", spatial=True), 1.1, 0.25),
    "binary field": (lambda: spillover(patchy(500), "bernoulli", spatial=True), 1.6, 0.25),
    "directional": (lambda: directional(rows(), "gaussian"), 0.55, 0.25),
    "directional, binary": (lambda: directional(rows(), "bernoulli"), 1.1, 0.25),
    "buffers": (lambda: buffers(rows(), "poisson", radius=(0, 0.3)), 0.14, 0.15),
    "buffers, spatial radius": (
        lambda: buffers(rows(200), "gaussian", radius=(0, 0.3), radius_formula="~ 1"),
        0.3,
        0.15,
    ),
}


def timed(call):
    began = cpu_seconds()
    return call(), cpu_seconds() - began


def against_a_refit(name, _):
    fit, sampling = timed(lambda: FIXED_RADIUS[name]().sample(seed=1, chains=2, ess=2000, max_draws=10_000, cores=1))
    effect = fit.posterior["effect"].ravel()
    exact = pd.Series([effect.mean(), *np.quantile(effect, [0.025, 0.975])], ["mean", "lower", "upper"])
    found, seconds = timed(lambda: within.estimate(fit, fit.typical_distance, within.THOROUGH, 0.95))
    quick, quick_seconds = timed(lambda: within.estimate(fit, fit.typical_distance, within.QUICK, 0.95))
    errors = ((found[exact.index] - exact) / effect.std()).to_dict()
    errors["verdict"] = np.abs(quick[exact.index] - exact)[1:].max() / effect.std()
    times = {"seconds": seconds, "verdict_seconds": quick_seconds, "refit_seconds": sampling}
    return [{"effect": effect.mean(), "sd": effect.std()} | errors | times]


def against_a_fit(name, sets):
    build, effect, radius = STUDIES[name]
    model, found = build(), []
    trial = Trial(model, None, rng())
    for seed in range(1, sets + 1):
        outcome = trial.outcome(effect, radius, seed)
        data = model.data.assign(**{model.design.outcome_name: outcome})
        support = type(model)(**model.arguments | {"data": data}).sample(seed=seed, chains=2, cores=1).support
        sampled = {"sampled": support.log_bayes_factor, "mcse": support.error, "bound": support.bound}
        found.append(sampled | {"error": trial.log_bayes_factor(outcome) - support.log_bayes_factor})
    return found


def time_of_power(name, sets):
    build, effect, radius = STUDIES[name]
    trial, setting_up = timed(lambda: Trial(build(), None, rng()))
    seconds = timed(lambda: [trial.log_bayes_factor(trial.outcome(effect, radius, seed)) for seed in range(sets)])[1]
    return [{"rows": len(trial.model.y), "seconds_for_100": setting_up + 100 * seconds / sets}]


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    measures = {"within": against_a_refit, "evidence": against_a_fit, "times": time_of_power}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("measure", choices=measures)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--sets", type=int, default=3)
    args, results = parser.parse_args(), []
    for name in args.cases or (FIXED_RADIUS if args.measure == "within" else STUDIES):
        results += [{"case": name} | row for row in measures[args.measure](name, args.sets)]
        print(results[-1], flush=True)
    show(f"answers_{args.measure}", pd.DataFrame(results).set_index("case"))
