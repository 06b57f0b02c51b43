"""A small model for each kind of study, as a user would meet it in an export or a report."""

import functools

import numpy as np
import pandas as pd

import stancp

from .data import XY, exposed, scatter, sources
from .fits import short_fit

AROUND = XY | {"source": (0.5, 0.5), "spatial": False}
NEAR = XY | {"sources": sources()}


def with_groups(data):
    """Villages, and sets of four rows whose one `case` tends to be near the centre."""
    rows = np.arange(len(data))
    risk = (data.d < 0.35) + np.random.default_rng(1).gumbel(size=len(data))
    return data.assign(
        village=np.array(["Ashby", "007", "Doña Ana"])[rows % 3],
        set=[f"set-{row // 4}" for row in rows],
        case=(risk == risk.groupby(rows // 4).transform("max")).astype(int),
    )


def panel(mean, noise=0.5):
    """16 places in 10 weeks, with `mean` a function of the table. `near` marks those within 0.4 of the centre."""
    data = scatter(rows=16)[["x", "y", "d"]].assign(area=range(16)).merge(pd.DataFrame({"t": range(10)}), how="cross")
    weeks = pd.Timestamp("2021-11-29") + pd.to_timedelta(7 * data.t, "D")
    data = data.assign(near=data.d < 0.4, later=1 * (data.t >= 5), week=weeks)
    return data.assign(out=np.random.default_rng(1).normal(mean(data), noise))


def changing():
    return panel(lambda data: data.near * (1 + 2 * data.later))


_BUILDERS = {
    "episode": lambda: stancp.Spillover(
        "out ~ 1", changing(), **AROUND, family="gaussian", time="week", timing="episode"
    ),
    "buffers_after": lambda: stancp.Buffers("out ~ 1", changing(), **NEAR, radius=(0, 0.5), after="later"),
    "any": lambda: stancp.Spillover(
        "out ~ x1 + (1 | village)", with_groups(scatter()), **AROUND, family="gaussian", kernel="any"
    ),
    "fading": lambda: stancp.Spillover(
        "out ~ 1", scatter("poisson"), **AROUND | {"spatial": True}, knots=6, family="poisson", kernel="fading"
    ),
    "matched": lambda: stancp.Spillover("case ~ strata(set)", with_groups(scatter()), **AROUND, radius=0.35),
    "fixed": lambda: stancp.Spillover("out ~ 1", scatter("bernoulli"), **AROUND, radius=0.35),
    "buffers_field": lambda: stancp.Buffers(
        "out ~ (1 | village)", with_groups(exposed()), **NEAR, radius=(0, 0.5), spatial=True
    ),
    "directional_matched": lambda: stancp.Directional(
        "case ~ strata(set)", with_groups(scatter()), distance="d", angle="a", knots=4, family="bernoulli"
    ),
}
DESIGNS = list(_BUILDERS)


@functools.cache
def design(name):
    return _BUILDERS[name]()


@functools.cache
def fitted_design(name):
    return short_fit(design(name), chains=1, draws=100, warmup=40, max_treedepth=4, cores=1, method="nuts")
