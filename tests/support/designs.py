"""A small model for each kind of study, as a user would meet it in an export or a report."""

import functools

import numpy as np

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


_BUILDERS = {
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
