"""Checks that suit every model: traces, prior against posterior, and posterior predictions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array
from ..inputs import arguments
from ..numerics.draws import thin
from .style import ACCENT, MAIN, MUTED, Figure, density, grid, legend_below, panels, plain

if TYPE_CHECKING:
    from ..core.fit import AnyFit

_MOST_PANELS = 24


def _chosen(fit: AnyFit, parameters: list[str] | str | None) -> dict[str, int]:
    """Positions by name. With too many, the last ones, since the coefficients come first."""
    names = fit.model.parameters
    wanted = [parameters] if isinstance(parameters, str) else parameters or names[-_MOST_PANELS:]
    return {name: names.index(arguments.choice("parameters", name, names)) for name in wanted}


def trace(fit: AnyFit, parameters: list[str] | str | None = None) -> Figure:
    chosen = _chosen(fit, parameters)
    figure, axes = grid(len(chosen))
    r_hat = fit.summary()["r_hat"]
    for ax, (name, i) in zip(axes, chosen.items(), strict=True):
        ax.plot(fit.scalars[:, :, i].T, lw=0.4, alpha=0.7)
        ax.set_title(f"{plain(name)}   R-hat {r_hat.iloc[i]:.3f}", fontsize="medium")
    figure.supxlabel("draw, with a colour for each chain", fontsize="medium")
    return figure


def prior(fit: AnyFit, parameters: list[str] | str | None = None) -> Figure:
    chosen = _chosen(fit, parameters)
    with np.errstate(all="ignore"):
        before = fit.model.params.prior_draws(100_000, fit.rng(), {})
    figure, axes = grid(len(chosen))
    for ax, (name, i) in zip(axes, chosen.items(), strict=True):
        after = fit.scalars[:, :, i].ravel()
        low, high = np.quantile(after, [0.005, 0.995])
        least, most = np.quantile(np.clip(before[name], -1e300, 1e300), [0, 1])
        margin = 0.5 * (high - low) or 1
        span = (min(low, max(low - margin, least)), max(high, min(high + margin, most)))
        density(ax, after, span, label="posterior")
        density(ax, before[name], span, fill=False, color=ACCENT, alpha=1, lw=1.5, label="prior", baseline=None)
        ax.set_title(plain(name), fontsize="medium")
        ax.set_yticks([])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def predictive(fit: AnyFit, replicates: int = 200) -> Figure:
    y = fit.model.y
    parts = list(fit.model.outcomes(thin(fit.posterior, arguments.whole("replicates", replicates)), None, fit.rng()))
    simulated = np.hstack([part.observed for part in parts])
    expected = np.hstack([part.expected.mean(axis=0) for part in parts])
    name = plain(fit.model.design.outcome_name)
    figure, (left, right) = panels(1, 2, height=4.1)

    low, high = min(y.min(), np.quantile(simulated, 0.001)), max(y.max(), np.quantile(simulated, 0.999))
    width = (high - low or 1) / 25 if fit.model.family == "gaussian" else max(1, np.ceil((high - low) / 25))
    edges = np.arange(low - (width if fit.model.family == "gaussian" else 1) / 2, high + width, width)
    counts = np.array([np.histogram(row, edges)[0] for row in (y, *simulated)])
    _compare(left, (edges[:-1] + edges[1:]) / 2, counts)
    left.set(xlabel=name, ylabel="rows", title="The outcome's distribution")
    legend_below(left)
    if fit.model.family != "gaussian":
        left.locator_params(axis="x", integer=True)

    # Ties are broken at random, or a file sorted by its outcome would seem to fit badly.
    groups = np.array_split(np.lexsort((fit.rng().random(len(y)), expected)), int(np.clip(len(y) // 5, 1, 15)))
    means = np.column_stack([np.vstack([y, simulated])[:, rows].mean(axis=1) for rows in groups])
    _compare(right, np.arange(1, len(groups) + 1), means)
    right.set(
        xlabel="group of rows, from lowest fitted value to highest", ylabel=f"mean {name}", title="The outcome's mean"
    )
    right.locator_params(axis="x", integer=True)
    return figure


def _compare(ax: Any, x: Array, values: Array) -> None:
    """The first row of values is the data's, and the rest are replicates'."""
    lower, middle, upper = np.quantile(values[1:], [0.05, 0.5, 0.95], axis=0)
    ax.vlines(x, lower, upper, color=MAIN, alpha=0.35, lw=7, label="90% of simulated data sets")
    ax.plot(x, middle, "_", color=MUTED)
    ax.plot(x, values[0], "o", color="black", markersize=3.5, label="data")
