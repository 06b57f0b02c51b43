"""Near and far rows, before and after or over time, and the probability of each start."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import InputError
from ..inputs import arguments
from . import observed, tips
from .style import ACCENT, MAIN, MUTED, Figure, legend_below, measure, panels, plain, time_axis

if TYPE_CHECKING:
    from ..core.sources import SourceFit
    from ..models.spillover.fit import SpilloverFit


def near_and_far(fit: SourceFit[Any], prob: float = 0.95, locations: bool = True, periods: int = 60) -> Figure:
    """The data and the fit, inside and outside the median radius. Times are pooled into about `periods` at most.

    `locations=False` leaves out any dot of fewer than 5 rows.
    """
    if not fit.model.timing:
        raise InputError("This fit has no before and after. Fit it with after= or, in Spillover, with time=.")
    fewest = 1 if arguments.flag("locations", locations) else observed.FEWEST
    if fit.model.arguments["after"] is None:
        return _by_time(fit, prob, fewest, arguments.whole("periods", periods))  # type: ignore[arg-type]
    figure, (ax,) = panels(1, 1, 6.4, 4.6)
    _series(ax, fit, fit.is_active.astype(int), np.arange(2), ["before", "after"], prob, fewest)
    ax.set(xlim=(-0.3, 1.3), xlabel=plain(fit.model.arguments["after"]), title="Near and far, before and after")
    ax.set_xticks([0, 1], ["before", "after"])
    legend_below(ax, 2)
    return figure


def _by_time(fit: SpilloverFit, prob: float, fewest: int, most: int) -> Figure:
    onset, (first, last) = fit.onset, fit.likeliest_window
    times, position = onset.labels, np.arange(len(onset.labels))
    if fewest > 1 or fit.model.family == "bernoulli":
        most = min(most, max(min(fit.is_near.sum(), (~fit.is_near).sum()) // (2 * observed.FEWEST), 1))
    # No period straddles an end of the likeliest window.
    width = -(-len(times) // most)
    opens = ((position - np.where(position > last, last + 1, first)) % width == 0) | (position == 0)
    begins, ends = position[opens], np.r_[position[opens][1:] - 1, position[-1]]
    names = [onset.name(a) + (f" to {onset.name(b)}" if b > a else "") for a, b in zip(begins, ends, strict=True)]
    middles = times[begins] + (times[ends] - times[begins]) / 2

    figure, (top, bottom) = panels(2, 1, 8.4, 3.7)
    bottom.sharex(top)
    _series(top, fit, (opens.cumsum() - 1)[onset.when], middles.to_numpy(), names, prob, fewest)
    half = (times[1:] - times[:-1]).min() / 2
    label = "likeliest episode" if onset.longest else "from the likeliest start"
    top.axvspan(times[first] - half, times[last] + half, color=MUTED, alpha=0.15, lw=0, label=label)
    top.set_title("Near and far over time")
    _starts(bottom, fit)
    for ax in (top, bottom):
        time_axis(ax, times)
        ax.set_xlabel(plain(onset.column))
        legend_below(ax)
    return figure


def _series(ax: Any, fit: SourceFit[Any], period: Array, x: Array, names: list[str], prob: float, fewest: int) -> None:
    """`period` numbers each row's, which is drawn at its `x`."""
    cells, cell, rows = np.unique(2 * period + fit.is_near, return_inverse=True, return_counts=True)
    seen, fitted = observed.compare(fit, cell, observed.expected_outcomes(fit), prob)
    numbers, pen = pd.DataFrame({"when": names}), float(np.clip(5 / np.sqrt(len(x)), 0.6, 1.3))
    for side, (name, colour) in enumerate([("far", MAIN), ("near", ACCENT)]):
        shown = (cells % 2 == side) & (rows >= fewest)
        at, dots = cells[shown] // 2, seen[shown]
        ax.plot(x[at], fitted["mean"][shown], color=colour, lw=1.2, label=f"{name}, fitted")
        ax.vlines(x[at], dots["lower"], dots["upper"], color=colour, alpha=0.5, lw=pen)
        ax.plot(x[at], dots["mean"], "os"[side], color=colour, markersize=4 * pen, label=f"{name}, observed")
        mean, interval = tips.estimates(dots, name, prob).values()
        columns = {name: mean, f"{name}, {prob:.0%} interval": interval, f"{name}, rows": rows[shown].astype(str)}
        numbers = numbers.join(pd.DataFrame(columns, index=at))
    ax.set_ylabel(plain(measure(fit.model)))
    tips.attach(ax, "strip", x, numbers.astype(object).fillna(""))


def _starts(ax: Any, fit: SpilloverFit) -> None:
    table = fit.onsets()
    times = table["time"].to_numpy()
    numbers = {"time": [fit.onset.name(k + 1) for k in range(len(table))], "first": table["probability"]}
    if fit.onset.longest:
        ax.fill_between(times, table["p_inside"], step="mid", color=MUTED, alpha=0.3, lw=0, label="part of the episode")
        ax.plot(times, table["p_end"], "x", color="black", markersize=4, label="its last time")
        numbers |= {"last": table["p_end"], "part of the episode": table["p_inside"]}
    ax.vlines(times, 0, table["probability"], color=MAIN)
    ax.plot(times, table["probability"], "o", color=MAIN, markersize=3.5, label="first time with the change")
    ax.set(ylabel="probability", title="When, if there was a change")
    tips.attach(ax, "strip", times, pd.DataFrame(numbers).round(3))
