"""The cases of sizes.py that have a background, a time, or an effect that may fade."""

from functools import partial

import measure  # noqa: F401  (it puts `reference` on the path)
import numpy as np
import study_data
from study_data import CENTRE, XY, with_outcome

import stancp
from reference import cases


def households(effect):
    rng = np.random.default_rng(1)
    data = study_data.households(rng)
    data = with_outcome(data, effect * (data.d <= 0.3) - 1, "bernoulli", rng)
    return stancp.Spillover("out ~ (1 | village/household)", data, **CENTRE, spatial=False)


def matched(effect):
    data = study_data.matched_sets(5000, 4, effect, np.random.default_rng(1))
    return stancp.Spillover("out ~ x1 + strata(set)", data, **CENTRE, spatial=False)


def buffers_with_a_field(family):
    rng = np.random.default_rng(1)
    data, sources = study_data.patchy(2000, rng), rng.uniform(size=(200, 2))
    count = study_data.count_within(data, sources, 0.06)
    data = with_outcome(data, 0.4 * (count - count.mean()), family, rng)
    return stancp.Buffers("out ~ 1", data, **XY, sources=sources, radius=(0, 0.15), family=family, spatial=True)


def directional_with_a_field(effect):
    rng = np.random.default_rng(1)
    data = study_data.patchy(400, rng)
    data = with_outcome(data, effect * (data.d <= 0.3), "gaussian", rng)
    return stancp.Directional("out ~ 1", data, **CENTRE, spatial=True)


def shaped(shape, kernel):
    rng = np.random.default_rng(1)
    data = study_data.places(3000, rng)
    data = with_outcome(data, study_data.SHAPES[shape](data.d) if shape else 0 * data.d, "gaussian", rng)
    return stancp.Spillover("out ~ 1", data, **CENTRE, family="gaussian", spatial=False, kernel=kernel)


def meuse(kernel):
    where = {"coords": ("x", "y"), "distance": "dist.m"}
    return stancp.Spillover("log(zinc) ~ 1", cases.table("meuse"), **where, family="gaussian", kernel=kernel)


def pumps():
    counts = {"family": "negative_binomial", "dispersion": "continuous"}
    where = {"coords": ("east", "north"), "candidates": stancp.datasets.load("snow_pumps")}
    return stancp.Spillover("deaths ~ 1", stancp.datasets.load("snow"), **where, **counts, spatial=False, kernel="any")


def before_and_after(case, **options):
    if case == "ring_prices":
        formula, where = "log_price ~ strata(site_year)", {"distance": "distance", "after": "post"}
    else:
        formula = "log(price) ~ age + I(age^2) + log(intst) + log(land) + log(area) + rooms + baths"
        where = {"distance": "dist", "after": "y81"}
    return stancp.Spillover(formula, cases.table(case), **where, family="gaussian", spatial=False, **options)


def areas_by_time(timing, effect):
    rng = np.random.default_rng(1)
    data = study_data.areas_by_time(200, 100, rng)
    data["out"] = rng.poisson(np.exp(0.5 + effect * (data.d <= 0.2) * (data.t >= 70)))
    return stancp.Spillover("out ~ t", data, **CENTRE, family="poisson", spatial=False, time="t", timing=timing)


def scan(case, formula, area, time):
    data, where = cases.table(case), {"coords": ("lon", "lat"), "lonlat": True, "time": time, "timing": "episode"}
    candidates = data.groupby(area, as_index=False)[["lon", "lat"]].first()
    return stancp.Spillover(formula, data, **where, candidates=candidates, family="poisson", spatial=False)


CASES = {
    "ring_prices": partial(before_and_after, "ring_prices"),
    "onset": partial(areas_by_time, "onset", 0.2),
    "episode": partial(areas_by_time, "episode", 0.2),
    "episode_null": partial(areas_by_time, "episode", 0),
    "new_mexico": partial(scan, "new_mexico", "cases ~ factor(county) + offset(log(expected))", "county", "year"),
    "measles": partial(scan, "measles", "cases ~ factor(week) + offset(log(population))", "district", "week"),
    "households": partial(households, 1),
    "households_null": partial(households, 0),
    "matched": partial(matched, 0.5),
    "matched_null": partial(matched, 0),
    "buffers_field": partial(buffers_with_a_field, "gaussian"),
    "buffers_field_binary": partial(buffers_with_a_field, "bernoulli"),
    "directional_field": partial(directional_with_a_field, 2.5),
    "directional_field_null": partial(directional_with_a_field, 0),
    "pm25_co_field": partial(cases.model, "pm25_co", default_priors="auto", spatial=True),
    "pumps_any": pumps,
}
for kernel in ("step", "any"):
    CASES[f"meuse_{kernel}"] = partial(meuse, kernel)
    for name, shape in {"step": "step", "fading": "exponential", "null": None}.items():
        CASES[f"{name}_{kernel}"] = partial(shaped, shape, kernel)
