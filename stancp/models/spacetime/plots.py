"""SpaceTime's figures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...numerics.draws import count, subset, thin
from ...numerics.summaries import describe, number
from ...plotting import observed, tips
from ...plotting.style import (
    ACCENT,
    MAIN,
    MUTED,
    Figure,
    as_map,
    band,
    legend_below,
    name_places,
    panels,
    plain,
    time_axis,
)

if TYPE_CHECKING:
    from .fit import SpaceTimeFit


def _time_panels(fit: SpaceTimeFit, count: int) -> tuple[Figure, list[Any]]:
    figure, axes = panels(count, 1, 8, 2.9)
    for ax in axes[1:]:
        ax.sharex(axes[0])
    time_axis(axes[-1], fit.model.panel.labels)
    axes[-1].set_xlabel(plain(fit.model.arguments["time"]))
    return figure, axes


def change_time(fit: SpaceTimeFit) -> Figure:
    """The data, and the posterior of the change time."""
    model, table = fit.model, fit.change_times()
    figure, (top, bottom) = _time_panels(fit, 2)
    wide = pd.DataFrame({"y": model.y, "site": model.panel.site, "when": model.panel.when}).pivot(
        index="when", columns="site"
    )
    top.plot(table["time"], wide.to_numpy(), color=MUTED, lw=0.5, alpha=float(np.clip(15 / wide.shape[1], 0.06, 0.5)))
    top.plot(table["time"], wide.mean(axis=1), color="black", label="mean over sites")
    top.set(ylabel=plain(model.design.outcome_name), title="The data, with a line for each site")
    top.legend(frameon=False)
    for rows, colour, label in (
        (table[:-1], MAIN, "last time before the change"),
        (table[-1:], ACCENT, f"no change: {fit.no_change:.2f}"),
    ):
        bottom.vlines(rows["time"], 0, rows["probability"], color=colour)
        bottom.plot(rows["time"], rows["probability"], "o", color=colour, markersize=3.5, label=label)
    bottom.set(ylabel="probability", title="The change time")
    bottom.legend(frameon=False)
    return figure


def by_time(fit: SpaceTimeFit, prob: float = 0.95) -> Figure:
    """The mean over sites at each time, beside the fitted mean without the fields, which would follow any data."""
    model, panel = fit.model, fit.model.panel
    mean, sites = fit.by_time(model.y), np.bincount(panel.when)
    left = pd.Series(model.y - mean[panel.when])
    left -= left.groupby(panel.site).transform("mean")
    margin = observed.margin(left.groupby(panel.when).std().fillna(left.std()).to_numpy(), sites, prob)
    seen = pd.DataFrame({"mean": mean, "lower": mean - margin, "upper": mean + margin})

    draws, times = thin(fit.posterior, int(np.clip(2e6 // len(model.y), 20, 400))), panel.times[panel.when]
    each = (model.kriging.means(subset(draws, s), times, model.X, model.unchanging) for s in range(count(draws)))
    fitted = describe(np.array([np.bincount(panel.when, rows) / sites for rows in each]), prob)
    figure, (ax,) = _time_panels(fit, 1)
    figure.set_size_inches(6.4, 4.2)
    observed.draw(ax, panel.labels, seen, fitted, prob, f"mean {model.design.outcome_name}", {"sites": sites})
    ax.set_title("The data beside the model, by time")
    return figure


def prediction(
    fit: SpaceTimeFit, site: Any = None, covariates: dict[str, Any] | None = None, prob: float = 0.95
) -> Figure:
    """The predictive mean, band and variance at a place, by default the middle of the sites.

    Predictors are at their means, and shared terms at each time's, unless `covariates` gives a value for each.
    """
    model, panel = fit.model, fit.model.panel
    point = model.space.drawable(panel.sites).mean(axis=0) if site is None else model.space.point(site, warn=False)
    if covariates is not None and not isinstance(covariates, dict):
        raise InputError("covariates must be a dict with a value for each predictor.")
    x = model.X.mean(axis=0) if covariates is None else model.design.new_design(pd.DataFrame([covariates]))[0]
    size = (len(panel.times), 1)
    draws = model.kriging.few(fit.posterior, 1)
    shared = model.shared.over_time(covariates)
    mean, variance, noise = model.kriging.surface(draws, np.tile(point, size), panel.times, np.tile(x, size), shared)
    simulated = (
        fit.rng().normal(mean, np.sqrt(variance + noise), (10_000 // len(mean), *mean.shape)).reshape(-1, size[0])
    )
    figure, (top, bottom) = _time_panels(fit, 2)
    band(top, panel.labels, describe(simulated, prob), prob)
    top.set(
        ylabel=plain(model.design.outcome_name),
        title=f"Prediction at ({number(point[0])}, {number(point[1])})",
    )
    top.legend(frameon=False, ncols=2)
    bottom.plot(panel.labels, mean.var(axis=0) + (variance + noise).mean(axis=0), color=MAIN)
    bottom.set(ylabel="predictive variance", ylim=(0, None))
    return figure


def association(
    fit: SpaceTimeFit, distances: Sequence[float] | None = None, lag: Any = None, prob: float = 0.95
) -> Figure:
    """Correlation and covariance at some distances and a lag; by default, fractions of the data's spacing."""
    panel = fit.model.panel
    spacing = float(np.sort(fit.model.site_distances, axis=1)[:, 1].mean())
    lag = float(np.median(np.diff(panel.times))) if lag is None else lag
    times = panel.to_labels(np.linspace(panel.times[0], panel.times[-1], 400))
    figure, axes = _time_panels(fit, 2)
    for distance in (spacing / 8, spacing / 2) if distances is None else np.atleast_1d(distances):
        table = fit.association(distance, lag, times, prob)
        for ax, (name, rows) in zip(axes, table.groupby("quantity"), strict=True):
            (line,) = ax.plot(
                rows["time"],
                rows["mean"],
                label=f"{number(distance)} {fit.model.space.unit}".strip() + " apart",
            )
            ax.fill_between(rows["time"], rows["lower"], rows["upper"], color=line.get_color(), alpha=0.15, lw=0)
            ax.set_ylabel(name)
    days = " days" if panel.origin is not None and isinstance(lag, float | int) else ""
    axes[0].set_title(f"At a lag of {number(lag) if isinstance(lag, float) else lag}{days}, with {prob:.0%} intervals")
    legend_below(axes[-1])
    return figure


def change_map(fit: SpaceTimeFit, prob: float = 0.95) -> Figure:
    """Each site's mean after less its mean before, and the sd of that. A ring marks an interval that excludes 0."""
    model, table = fit.model, fit.site_changes(prob)
    x, y = model.space.drawable(model.panel.sites).T
    figure, (left, right) = panels(1, 2, 5.4, 5)
    style = {"s": float(np.clip(6000 / len(x), 6, 110)), "lw": 0.8}
    if table["mean"].isna().all():
        figure.suptitle("No draw has a change, so there is none to map")
        for ax in (left, right):
            ax.scatter(x, y, color=MUTED, **style)
    else:
        first = f"Change in the mean, if there was a change\nRinged: the {prob:.0%} interval excludes 0"
        numbers = pd.DataFrame(tips.estimates(table, "change", prob) | {"probability of a rise": table["increase"]})
        if "site" in table:
            numbers.insert(0, "site", table["site"])
        reach, rings = table["mean"].abs().max(), np.where(table["lower"] * table["upper"] > 0, "black", "#d5d8dc")
        sizes = left.scatter(x, y, c=table["mean"], cmap="RdBu_r", vmin=-reach, vmax=reach, edgecolors=rings, **style)
        spreads = right.scatter(x, y, c=table["sd"], vmin=0, edgecolors="none", **style)
        for ax, drawn, title in ((left, sizes, first), (right, spreads, "Its uncertainty\n(posterior sd)")):
            figure.colorbar(drawn, ax=ax, label=plain(model.design.outcome_name), shrink=0.7)
            ax.set_title(title, fontsize="medium")
            tips.attach(ax, "dot", np.c_[x, y], numbers)
        if "site" in table:
            order = np.argsort(-table["mean"].abs().to_numpy(), kind="stable")
            name_places(left, np.c_[x, y][order], list(table["site"].iloc[order]), 15)
    for ax in (left, right):
        as_map(ax, model.space)
    return figure
