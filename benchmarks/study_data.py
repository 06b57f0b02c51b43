"""Simulated studies with a background, or with an effect that fades. None of them is drawn by stancp itself."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import expit

XY = {"coords": ("x", "y"), "lonlat": False}
CENTRE = XY | {"source": (0.5, 0.5)}
SHAPES = {
    "step": lambda d: 0.8 * (d <= 0.25),
    "straight line": lambda d: 1.5 * np.maximum(1 - d / 0.4, 0),
    "exponential": lambda d: 2 * np.exp(-d / 0.15),
    "bell": lambda d: np.exp(-((d / 0.2) ** 2)),
    "inverse square": lambda d: 2 / (1 + (d / 0.08) ** 2),
    "plateau": lambda d: 0.8 / (1 + np.exp((d - 0.25) / 0.03)),
}


def places(count, rng):
    """In the unit square, with `d` from its centre."""
    table = pd.DataFrame(rng.uniform(size=(count, 2)), columns=["x", "y"])
    return table.assign(d=np.hypot(table.x - 0.5, table.y - 0.5))


def patchy(count, rng):
    """With a `background`: an exponential field of range 0.15 and variance 1."""
    table = places(count, rng)
    correlation = np.exp(-cdist(table[["x", "y"]], table[["x", "y"]]) / 0.15)
    return table.assign(background=np.linalg.cholesky(correlation) @ rng.normal(size=count))


def villages(count, people, rng):
    """With a `background` of sd 1 between villages."""
    table = places(count, rng).assign(village=np.arange(count), background=rng.normal(size=count))
    return table.loc[np.repeat(table.index, people)].reset_index(drop=True)


def households(rng, count=100, houses=25, people=4):
    """In villages, with an sd of 0.7 between villages and between households."""
    table = villages(count, houses, rng).rename_axis("household").reset_index()
    table[["x", "y"]] += rng.normal(0, 0.01, (len(table), 2))
    table["d"] = np.hypot(table.x - 0.5, table.y - 0.5)
    table["background"] = 0.7 * (table.background + rng.normal(size=len(table)))
    return table.loc[np.repeat(table.index, people)].reset_index(drop=True)


def matched_sets(count, size, effect, rng):
    """One case in each, with this log odds ratio within 0.2 of the centre."""
    table = places(count * size, rng).assign(set=np.repeat(np.arange(count), size), x1=rng.normal(size=count * size))
    risk = effect * (table.d <= 0.2) + 0.3 * table.x1 + rng.gumbel(size=len(table))
    return table.assign(out=(risk == risk.groupby(table.set).transform("max")).astype(int))


def areas_by_time(count, times, rng):
    table = places(count, rng).assign(area=np.arange(count))
    return table.merge(pd.DataFrame({"t": np.arange(times)}), how="cross")


def count_within(table, sources, radius):
    return (cdist(table[["x", "y"]], sources) <= radius).sum(axis=1)


def with_outcome(table, effect, family, rng):
    """Gaussian noise has variance 1."""
    eta = table.get("background", 0) + effect
    return table.assign(out=rng.normal(eta) if family == "gaussian" else rng.binomial(1, expit(eta)))
