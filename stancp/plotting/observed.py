"""The data beside the model: rates, proportions or means of groups of rows, against what the fit expects of them."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from .._types import Array
from ..inputs import arguments
from ..numerics.draws import thin
from ..numerics.latent import group_sums
from ..numerics.summaries import describe
from . import tips
from .style import MAIN, Figure, legend_below, measure, panels, plain

if TYPE_CHECKING:
    from ..core.fit import Fit
    from ..core.regression import Regression
    from ..core.sources import SourceFit
    from ..models.boundaries.fit import BoundariesFit

FEWEST = 5  # rows in a band, so that none shows an individual


def by_band(fit: SourceFit[Any], bands: int = 14, prob: float = 0.95) -> Figure:
    """In at most this many bands of distance or exposure, each drawn at its rows' mean."""
    axes_values, periods, expected = fit.band_axes(), _periods(fit), expected_outcomes(fit)
    figure, axes = panels(1, len(axes_values) * len(periods), 5.8, 4.4)
    for ax, ((label, values), (title, shown)) in zip(axes, product(axes_values.items(), periods.items()), strict=True):
        band = _bands(values[shown], arguments.whole("bands", bands))
        rows = np.bincount(band)
        at, group = np.bincount(band, values[shown]) / rows, np.full(len(values), len(rows))
        group[shown] = band
        seen, fitted = (table[: len(rows)] for table in compare(fit, group, expected, prob))
        draw(ax, at, seen, fitted, prob, measure(fit.model), {label: at, "rows": rows})
        ax.set(xlabel=plain(label), title=title)
    if len(periods) > 1:
        axes[1].sharey(axes[0])
        axes[0].autoscale()
    return figure


def _periods(fit: SourceFit[Any]) -> dict[str, Array]:
    """The rows of each panel, by its title."""
    active, given = fit.is_active, fit.model.arguments
    if min(active.sum(), (~active).sum()) < FEWEST:
        return {"The data beside the model": np.ones(len(active), bool)}
    if given["after"] is not None:
        return {"Before": ~active, "After": active}
    if given["timing"] == "episode":
        return {"Outside the likeliest episode": ~active, "During it": active}
    return {"Before the likeliest start": ~active, "From then on": active}


def by_area(fit: BoundariesFit, prob: float = 0.95) -> Figure:
    """For each area, from the lowest fitted value to the highest."""
    model, rank = fit.model, np.arange(len(fit.model.y)) + 1
    seen, fitted = compare(fit, rank - 1, expected_outcomes(fit), prob)
    order = np.argsort(fitted["mean"].to_numpy(), kind="stable")
    figure, (ax,) = panels(1, 1, 6.4, 4.4)
    draw(
        ax, rank, seen.iloc[order], fitted.iloc[order], prob, measure(model), {"area": [model.labels[k] for k in order]}
    )
    ax.set(xlabel="areas, from the lowest fitted value to the highest", title="The data beside the model, by area")
    ax.locator_params(axis="x", integer=True)
    return figure


def _bands(values: Array, most: int) -> Array:
    """Each row's band. Equal values share one."""
    levels, level, rows = np.unique(values, return_inverse=True, return_counts=True)
    most = min(most, max(len(values) // (2 * FEWEST), 2))
    if len(levels) <= most:
        wanted = np.arange(len(levels))
    else:  # the first bands have fewer rows, since an effect is often confined to those
        share = (np.cumsum(rows) - rows) / len(values)
        wanted = np.minimum(most * (share + np.sqrt(share)) / 2, most - 1).astype(int)
    band, sizes = np.empty(wanted[-1] + 1, int), [0]
    for k, size in enumerate(np.bincount(wanted, rows)):
        if size and sizes[-1] >= FEWEST:
            sizes.append(0)
        band[k] = len(sizes) - 1
        sizes[-1] += size
    if sizes[-1] < FEWEST:
        band = np.minimum(band, max(len(sizes) - 2, 0))
    return np.asarray(band[wanted][level])


def expected_outcomes(fit: Fit[Regression[Any]]) -> Array:
    draws = thin(fit.posterior, int(np.clip(4e6 // len(fit.model.y), 40, 400)))
    return np.hstack([part.expected for part in fit.model.outcomes(draws, None, fit.rng())])


def compare(fit: Fit[Regression[Any]], group: Array, expected: Array, prob: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each group's observed measure with a confidence interval, and the posterior of the same from `expected`."""
    model, rows, tail = fit.model, np.bincount(group), (1 - arguments.fraction("prob", prob)) / 2
    y = model.y
    if model.family == "gaussian":
        y, expected, size = y - model.offset, expected - model.offset, rows
    else:
        size = np.bincount(group, model.trials if model.family in ("bernoulli", "binomial") else np.exp(model.offset))
    size, total = np.where(size > 0, size, np.nan), np.bincount(group, y)
    mean = total / size
    if model.family == "gaussian":
        half = margin(pd.Series(y).groupby(group).std().to_numpy(), rows, prob)
        lower, upper = mean - half, mean + half
    elif model.family in ("bernoulli", "binomial"):  # Jeffreys' intervals, here and for counts
        lower, upper = special.betaincinv(total + 0.5, size - total + 0.5, [[tail], [1 - tail]])
    else:
        extra = 1.0
        if model.family == "negative_binomial":
            means = expected.mean(axis=0)
            extra += np.bincount(group, means**2) / np.bincount(group, means) / np.median(fit.posterior["dispersion"])
        lower, upper = special.gammaincinv(total / extra + 0.5, [[tail], [1 - tail]]) * extra / size
    seen = pd.DataFrame({"mean": mean, "lower": np.minimum(lower, mean), "upper": np.maximum(upper, mean)})
    return seen, describe(group_sums(expected, group) / size, prob)


def margin(sd: Array, rows: Array, prob: float) -> Array:
    """Half of Student's interval for a mean."""
    return np.asarray(special.stdtrit(np.maximum(rows - 1, 1), (1 + prob) / 2) * sd / np.sqrt(rows))


def draw(
    ax: Any, x: Any, seen: pd.DataFrame, fitted: pd.DataFrame, prob: float, label: str, about: dict[str, Any]
) -> None:
    """`about` has further columns for the tips."""
    pen = float(np.clip(8 / np.sqrt(len(seen)), 0.25, 1))
    ax.fill_between(x, fitted["lower"], fitted["upper"], color=MAIN, alpha=0.2, lw=0)
    ax.plot(x, fitted["mean"], color=MAIN, label=f"fitted, with its {prob:.0%} interval", zorder=3)
    ax.vlines(x, seen["lower"], seen["upper"], color="black", alpha=0.6 * pen, lw=pen)
    ax.plot(x, seen["mean"], "o", color="black", markersize=4 * pen, label="observed")
    ax.set_ylabel(plain(label))
    legend_below(ax)
    columns = tips.estimates(seen, "observed", prob) | {"fitted": fitted["mean"].to_numpy()}
    tips.attach(ax, "strip", x, pd.DataFrame(about | columns))
