"""Quick tests for lasting site levels and for a season, in what a model's predictors leave."""

import numpy as np
import pandas as pd
from scipy.special import betainc

from ..._types import Array
from ...inputs.space.panel import Panel
from .season import YEAR

_LEVEL = 0.002  # of each test
_LEAST_SHARE = 0.05  # of the variance, for a pattern to be worth a warning


def two_way(residual: Array, panel: Panel) -> tuple[Array, Array]:
    """A least-squares effect for each site and each time."""
    by_site = np.zeros(len(panel.sites))
    for _ in range(30):
        by_time = np.bincount(panel.when, residual - by_site[panel.site]) / np.bincount(panel.when)
        by_site = np.bincount(panel.site, residual - by_time[panel.when]) / np.bincount(panel.site)
    return by_site, by_time


def lasting_levels(residual: Array, panel: Panel) -> list[str]:
    """A warning if the sites that are high in the first third of their records are also high in the last."""
    rows = pd.DataFrame({"site": panel.site, "when": panel.when})
    rows["left"] = residual - two_way(residual, panel)[1][panel.when]
    sites = rows.groupby("site")["when"]
    rows["third"] = (3 * (sites.rank() - 0.5) // sites.transform("size")).astype(int)
    means = rows[sites.transform("size") >= 6].groupby(["site", "third"])["left"].mean().unstack()
    if len(means) < 4 or not (means.std() > 1e-9 * residual.std()).all():
        return []
    share = means[0].cov(means[2]) / rows["left"].var()
    shape = len(means) / 2 - 1  # by chance, (1 - r) / 2 has a beta distribution with this shape on both sides
    if share < _LEAST_SHARE or betainc(shape, shape, max(1 - means[0].corr(means[2]), 0) / 2) > _LEVEL:
        return []
    return [
        f"The sites differ lastingly from each other, by about {min(share, 1):.0%} of the variance within a time, and "
        "the model has no term for that. Sites that open or close can then pass for a change. Add site_levels=True "
        "(--site-levels)."
    ]


def season(residual: Array, panel: Panel) -> list[str]:
    """A warning if a wave explains the mean over sites, beyond one step and the value at the time before."""
    series, times = two_way(residual, panel)[1], panel.times
    if len(times) < 12 or series.std() < 1e-9 * residual.std():
        return []
    size = np.arange(1, len(times))
    cut = np.argmax(np.cumsum(series - series.mean())[:-1] ** 2 / (size * size[::-1]))
    known = np.c_[np.ones(len(size)), size > cut, size > cut + 1, series[:-1]]
    span, gap = np.ptp(times), float(np.median(np.diff(times)))

    def left(design: Array) -> float:
        return float(np.sum((series[1:] - design @ np.linalg.lstsq(design, series[1:], rcond=None)[0]) ** 2))

    def chance(period: float) -> float:
        wave = np.exp(2j * np.pi * times / period)
        if 2 * abs(np.mean((series - series.mean()) * wave)) ** 2 < _LEAST_SHARE * np.var(residual - by_site):
            return 1
        return float((left(np.c_[known, wave.real[1:], wave.imag[1:]]) / plain) ** ((len(size) - 6) / 2))  # an F test

    plain, by_site = left(known) + 1e-300, two_way(residual, panel)[0][panel.site]
    cycles = np.arange(2.5, min(span / gap / 2, len(times)), 0.1)
    if panel.origin is not None and 2 * gap < YEAR < span / 1.5 and chance(YEAR) < _LEVEL:
        found, remedy = "a yearly season", "season='year' or season='month' (--season year)"
    elif len(cycles) and min(chances := [chance(span / count) for count in cycles]) * len(cycles) / 5 < _LEVEL:
        period = _period(span, cycles[np.argmin(chances)])
        found = f"a season with a period of about {period}{'' if panel.origin is None else ' days'}"
        remedy = f"season= with its exact period, such as season={period} (--season {period})"
    else:
        return []
    return [f"The data show {found}, which the model leaves out. It can hide a change or pass for one. Add {remedy}."]


def _period(span: float, cycles: float) -> str:
    """A whole number where the data cannot tell it from the best period, since most seasons have one."""
    whole = round(span / cycles)
    if whole and abs(span / whole - cycles) < 0.15:
        return str(whole)
    return f"{span / cycles:.4g}"
