"""The data sets on which checks.py tries the checks. Each function takes a generator and a set's number."""

from functools import partial

import numpy as np
import pandas as pd
from generators import FAMILIES, process
from scipy.spatial.distance import cdist
from scipy.special import expit

import stancp

PLANE = {"coords": ("x", "y"), "lonlat": False}
CENTRE = (0.5, 0.5)


def places(rng, size):
    data = pd.DataFrame(rng.uniform(size=(size, 2)), columns=["x", "y"])
    return data.assign(d=np.hypot(data.x - 0.5, data.y - 0.5), x1=rng.normal(size=size))


def patches(rng, data):
    """An exponential field of range 0.15 and variance 1."""
    return process(np.exp(-cdist(data[["x", "y"]], data[["x", "y"]]) / 0.15), rng)


def in_family(rng, data, term, family):
    """The data with an outcome, and the family's arguments."""
    eta, size = 0.3 * data.x1 + term, rng.integers(2, 20, len(data))
    if family == "gaussian":
        return data.assign(out=rng.normal(eta)), {"family": family}
    if family == "bernoulli":
        return data.assign(out=rng.binomial(1, expit(2 * eta - 1))), {"family": family}
    if family == "binomial":
        return data.assign(out=rng.binomial(size, expit(eta - 1)), n=size), {"family": family, "trials": "n"}
    mean, options = size * np.exp(eta - 1.5), {"family": family, "offset": "log_size"}
    if family == "negative_binomial":
        mean, options["dispersion"] = mean * rng.gamma(3, 1 / 3, len(data)), "continuous"
    return data.assign(out=rng.poisson(mean), log_size=np.log(size)), options


def around_one(data, formula="out ~ 1", **options):
    return stancp.Spillover(formula, data, **PLANE, source=CENTRE, **{"spatial": False, "family": "gaussian"} | options)


def around_many(data, sources, formula="out ~ 1", **options):
    return stancp.Buffers(formula, data, **PLANE, sources=sources, radius=(0, 0.3), **options)


def by_direction(data, formula="out ~ 1", **options):
    return stancp.Directional(formula, data, **PLANE, source=CENTRE, **options)


# Data that follow the model


def spillover(rng, number, effect):
    data = places(rng, 400)
    data, options = in_family(rng, data, effect * (data.d <= 0.25), FAMILIES[number % 5])
    return around_one(data, "out ~ x1", **options)


def spillover_field(rng, number, effect):
    data = places(rng, 250)
    return around_one(data.assign(out=rng.normal(patches(rng, data) + effect * (data.d <= 0.3))), spatial=True)


def buffers(rng, number, effect):
    data, sources = places(rng, 400), rng.uniform(size=(30, 2))
    count = np.sum(cdist(data[["x", "y"]], sources) <= 0.12, axis=1)
    data, options = in_family(rng, data, effect * (count - 1), FAMILIES[number % 5])
    return around_many(data, sources, "out ~ x1", **options)


def directional(rng, number, effect, lobe=0.0):
    data = places(rng, 400)
    radius = 0.3 * np.exp(lobe * np.cos(np.arctan2(data.y - 0.5, data.x - 0.5) - rng.uniform(0, 2 * np.pi)))
    data, options = in_family(rng, data, effect * (data.d <= radius), ("gaussian", "poisson")[number % 2])
    return by_direction(data, "out ~ x1", **options)


def grid(rng, effect, number, side=7):
    """Counts, or in every third set a Gaussian outcome, on a square of areas. `effect` takes x and y from 0 to 1."""
    cells = np.argwhere(np.ones((side, side)))
    edges = pd.DataFrame(np.argwhere(np.triu(cdist(cells, cells, "cityblock") == 1)), columns=["a", "b"])
    data = pd.DataFrame(cells / (side - 1), columns=["x", "y"]).assign(area=np.arange(side**2))
    data["expected"], term = rng.uniform(20, 80, len(data)), effect(data.x, data.y)
    options = {"area": "area", "neighbors": edges}
    if number % 3 == 2:
        return stancp.Boundaries("out ~ 1", data.assign(out=rng.normal(term, 0.15)), family="gaussian", **options)
    data["out"] = rng.poisson(data.expected * np.exp(term))
    return stancp.Boundaries("out ~ 1", data, expected="expected", **options)


def flat_map(rng, number):
    return grid(rng, lambda x, y: 0 * x, number)


def stepped_map(rng, number):
    """In turn: two halves, and the model's own sticks."""
    if number % 2:
        parameters = {"beta": 0, "effect_var": 0.25, "concentration": 1}
        effect = flat_map(rng, 0).simulate(parameters, int(rng.integers(2**31)))["true_effect"]
        return grid(rng, lambda x, y: effect, number)
    angle = rng.uniform(0, 2 * np.pi)
    return grid(rng, lambda x, y: 0.7 * ((x - 0.5) * np.cos(angle) + (y - 0.5) * np.sin(angle) > 0.05), number)


def panel(rng, mean, sites=12, times=40, levels=0.0, **options):
    """A field that fades in space and time, and noise, each of variance a half. `mean` takes the time, from 0."""
    points, when = rng.uniform(size=(sites, 2)), np.arange(times)
    in_space = np.linalg.cholesky(np.exp(-cdist(points, points) / 0.3))
    in_time = np.linalg.cholesky(0.5 ** np.abs(when - when[:, None]))
    out = np.sqrt(0.5) * (in_time @ rng.normal(size=(times, sites)) @ in_space.T + rng.normal(size=(times, sites)))
    data = pd.DataFrame(np.tile(points, (times, 1)), columns=["x", "y"]).assign(t=np.repeat(when, sites))
    data["out"] = (out + levels * rng.normal(size=sites)).ravel() + mean(data.t)
    return stancp.SpaceTime("out ~ 1", data, **PLANE, time="t", **options)


def one_change(rng, number, shift):
    last = rng.integers(8, 31)
    return panel(rng, lambda t: shift * (t > last))


# No effect, on data that break the model


def patchy(rng, number, model):
    data = places(rng, 400)
    data["out"] = rng.normal(patches(rng, data))
    return by_direction(data) if model == "directional" else around_many(data, rng.uniform(size=(30, 2)))


def villages(rng, number, model, **options):
    data = places(rng, 40).assign(level=rng.normal(size=40), village=np.arange(40))
    data = data.loc[data.index.repeat(20)].reset_index(drop=True)
    data["out"] = rng.binomial(1, expit(data.level - 0.5))
    if model == "spillover":
        return around_one(data, family="bernoulli", **options)
    return around_many(data, rng.uniform(size=(30, 2)), family="bernoulli")


def outliers(rng, number):
    return around_one(places(rng, 400).assign(out=rng.standard_t(2, 400)))


def trend(rng, number):
    return panel(rng, lambda t: 2.6 * t / 39)


def bad_reading(rng, number):
    row = rng.integers(480)
    return panel(rng, lambda t: 12.0 * (t.index == row))


# An effect of another shape


def decay(rng, number):
    data = places(rng, 3000)
    return around_one(data.assign(out=rng.normal(2 * np.exp(-data.d / 0.15))))


def episode(rng, number, site_levels):
    first = rng.integers(3, 10)
    return panel(rng, lambda t: 3.0 * t.between(first, first + 5), times=18, levels=1, site_levels=site_levels)


def sloping_map(rng, number):
    angle = rng.uniform(0, 2 * np.pi)
    return grid(rng, lambda x, y: 1.5 * ((x - 0.5) * np.cos(angle) + (y - 0.5) * np.sin(angle)), number)


def slight(rng, number):
    """20,000 rows, with t noise on 15 degrees of freedom, a wave of 1% of the variance, and an edge 4% wide."""
    data = places(rng, 20_000)
    wave = 0.2 * np.sin(40 * data.x + rng.uniform(0, 7)) * np.sin(40 * data.y)
    return around_one(data.assign(out=expit((0.25 - data.d) / 0.0025) + wave + rng.standard_t(15, len(data))))


# By kind and name: the function, and the number of sets.
def over_time(rng, number, effect=0.0, shared=False, drift=0.0):
    """24 places at 12 times, in three families. Half the sets have a lasting difference near the source."""
    data = places(rng, 24).merge(pd.DataFrame({"t": range(12)}), how="cross").assign(x1=rng.normal(size=288))
    term = (data.d < 0.35) * (0.5 * (number % 2) + effect * (data.t >= 6) + drift * data.t / 11)
    if shared:
        term += [0.8 * (data.t >= 6), 1.2 * data.t / 11, 0.5 * np.cos(data.t * np.pi / 6)][number // 2 % 3]
    data, options = in_family(rng, data, term, ("poisson", "gaussian", "binomial", "poisson", "poisson")[number % 5])
    timing = "episode" if number % 4 > 1 and not (effect or drift) else "onset"
    return around_one(data, "out ~ x1", time="t", timing=timing, **options)


CASES = {
    "follows the model": {
        "Spillover, effect": (partial(spillover, effect=0.8), 30),
        "Spillover, none": (partial(spillover, effect=0), 30),
        "Spillover with a field, effect": (partial(spillover_field, effect=2.5), 10),
        "unknown start, effect": (partial(over_time, effect=0.8), 20),
        "unknown start, none": (over_time, 20),
        "Buffers, effect": (partial(buffers, effect=0.3), 20),
        "Buffers, none": (partial(buffers, effect=0), 20),
        "Directional, circle": (partial(directional, effect=1.5), 20),
        "Directional, lobe": (partial(directional, effect=1.5, lobe=0.5), 10),
        "Directional, none": (partial(directional, effect=0), 10),
        "Boundaries, steps": (stepped_map, 24),
        "Boundaries, none": (flat_map, 12),
        "SpaceTime, change": (partial(one_change, shift=2), 15),
        "SpaceTime, none": (partial(one_change, shift=0), 10),
    },
    "no effect": {
        "patchy, Directional": (partial(patchy, model="directional"), 10),
        "patchy, Buffers": (partial(patchy, model="buffers"), 20),
        "patchy, Spillover with a field": (partial(spillover_field, effect=0), 20),
        "villages, Spillover": (partial(villages, model="spillover"), 20),
        "villages, Spillover with a field": (partial(villages, model="spillover", spatial=True), 10),
        "villages, Buffers": (partial(villages, model="buffers"), 20),
        "outliers, Spillover": (outliers, 20),
        "shared change, unknown start": (partial(over_time, shared=True), 12),
        "drift, unknown start": (partial(over_time, drift=1.5), 12),
        "trend, SpaceTime": (trend, 12),
        "one bad reading, SpaceTime": (bad_reading, 8),
    },
    "another shape": {
        "exponential decay, Spillover": (decay, 20),
        "episode, SpaceTime": (partial(episode, site_levels=False), 8),
        "episode, SpaceTime with site levels": (partial(episode, site_levels=True), 8),
        "slope, Boundaries": (sloping_map, 12),
    },
    "slight departures": {"20,000 rows, Spillover": (slight, 4)},
}
