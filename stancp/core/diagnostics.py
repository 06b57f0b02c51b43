"""Whether the chains can be trusted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import EngineError
from ..numerics.convergence import mixing

if TYPE_CHECKING:
    from .plan import Run

MOST_R_HAT = 1.01
MOST_LATENT_R_HAT = 1.05
LEAST_ESS = 400
LEAST_EBFMI = 0.2
_MOST_WATCHED = 30


def without_failures(outputs: dict[str, Array]) -> tuple[dict[str, Array], list[str]]:
    """The outputs with each draw that Stan could not complete replaced by a neighbour, and a warning of those."""
    failed = np.any([np.isnan(v).reshape(*v.shape[:2], -1).any(axis=2) for v in outputs.values()], axis=0)
    if not failed.any():
        return outputs, []
    if failed.all():
        raise EngineError("Stan could not complete any draw. Check the data for extreme values, or use firmer priors.")
    whole = np.flatnonzero(~failed)
    replacement = np.unravel_index(
        whole[np.searchsorted(whole, np.flatnonzero(failed)).clip(0, len(whole) - 1)], failed.shape
    )
    outputs = {name: values.copy() for name, values in outputs.items()}
    for values in outputs.values():
        values[failed] = values[replacement]
    return outputs, [
        f"Stan could not complete {failed.sum()} of {failed.size} draws. The next "
        "draw stands in for each, which can bias the answer. Check the data for extreme values, or use firmer priors."
    ]


def check(
    table: pd.DataFrame, statistics: Mapping[str, Array], latent: Mapping[str, Array], run: Run
) -> dict[str, Any]:
    """The sampler's vital signs, and a warning for each that is poor.

    Args:
        table: `mixing` by parameter.
        statistics: the sampler's own columns, as (chains, draws).
        latent: any vector output whose mixing is also checked, by its name.
    """
    found: dict[str, Any] = {
        "max_r_hat": float(table["r_hat"].max()),
        "min_ess_bulk": float(table["ess_bulk"].min()),
        "min_ess_tail": float(table["ess_tail"].min()),
        "divergences": 0,
        "max_treedepth_hits": 0,
        "min_ebfmi": np.nan,
    }
    if "divergent__" in statistics:
        kept = int(statistics["divergent__"].sum())
        found["divergences"] = kept if run.divergences is None else run.divergences
    if "treedepth__" in statistics:
        found["max_treedepth_hits"] = int((statistics["treedepth__"] >= run.settings.max_treedepth).sum())
    if "energy__" in statistics:
        found["min_ebfmi"] = _least_ebfmi(statistics["energy__"], run.settings.thin)
    said = _mixing_warnings(table, run)
    for name, values in latent.items():
        some = values[:, :, :: values.shape[2] // _MOST_WATCHED + 1]
        found["max_latent_r_hat"] = float(np.fmax.reduce(mixing(some)["r_hat"]))
        if found["max_latent_r_hat"] > MOST_LATENT_R_HAT:
            said.append(
                f"The chains disagree about some places, so the figure and the estimates by place are rough (R-hat "
                f"reaches {found['max_latent_r_hat']:.2f} within {name}). Run longer with {_longer(run, 'draws')}."
            )
    if chains_are_apart(statistics["lp__"]):
        said.append(
            "The chains settled on different answers, some of which fit far worse than others. The summary mixes "
            "them, so do not report it. Look at fit.plot('trace'), and use firmer priors or inits= from the best chain."
        )
    return found | {"warnings": said + _hamiltonian_warnings(found, run)}


def chains_are_apart(log_density: Array) -> bool:
    """Whether some chains fit far worse than others, from their (chains, draws)."""
    return log_density.shape[1] > 3 and bool(np.ptp(log_density.mean(axis=1)) > 3 * log_density.std(axis=1).mean())


def other_tuning(run: Run) -> str:
    """The option to try when more draws do not help."""
    return f"warmup={2 * max(run.settings.warmup, 250)}" if run.settings.method == "nuts" else "method='nuts'"


def against_divergences(run: Run) -> str:
    return f"Refit with adapt_delta={max(0.99, (1 + run.settings.adapt_delta) / 2):.4g}, or use firmer priors."


def _least_ebfmi(energy: Array, thin: int) -> float:
    """E-BFMI is twice one less the energy's correlation between consecutive iterations.

    Thinned draws show the correlation `thin` iterations apart, which is taken as a power of it. Where that has died
    away the figure is unknown, but far above the limit.
    """
    if energy.shape[1] <= 3:
        return np.nan
    correlation = 1 - np.min(np.mean(np.diff(energy) ** 2, axis=1) / energy.var(axis=1)) / 2
    if thin == 1:
        return float(2 * (1 - correlation))
    return float(2 * (1 - correlation ** (1 / thin))) if correlation > 0.2 else np.nan


def _longer(run: Run, option: str) -> str:
    """The call that gives four times the draws, or as many of those as the target needs."""
    return f"{'model.fit' if run.capped else 'fit.resume'}({option}={4 * max(run.settings.draws, 250)})"


def _mixing_warnings(table: pd.DataFrame, run: Run) -> list[str]:
    least = LEAST_ESS if run.ess is None else max(run.ess, 100)
    ess, r_hat = table[["ess_bulk", "ess_tail"]].min(axis=1).dropna(), table["r_hat"].dropna()
    longer = _longer(run, "max_draws" if least == run.ess else "draws")
    said = []
    if r_hat.max() > MOST_R_HAT:
        said.append(
            f"The chains disagree, so another run could give a different answer (R-hat is {r_hat.max():.3f} "
            f"for {r_hat.idxmax()}, above {MOST_R_HAT}). Run longer with {longer}, and look at fit.plot('trace'). "
            f"If that does not help, fit again with {other_tuning(run)}."
        )
    if ess.empty or ess.min() < least:
        size = "unknown" if ess.empty else f"{ess.min():.0f} for {ess.idxmin()}"
        said.append(
            f"There are too few draws to fix the ends of the intervals: the effective sample size (ESS) is {size}, "
            f"and {least} is needed. Run longer with {longer}."
        )
    return said


def _hamiltonian_warnings(found: dict[str, Any], run: Run) -> list[str]:
    settings, draws, said = run.settings, run.chains * run.settings.draws, []
    if found["divergences"]:
        among = f"{draws:,} draws"
        if settings.thin > 1 and run.divergences is not None:
            among = f"{draws * settings.thin:,} iterations"
        said.append(
            f"The sampler diverged in {found['divergences']:,} of {among}, so it may have missed some "
            f"plausible values, which can bias the answer. {against_divergences(run)}"
        )
    if found["max_treedepth_hits"] > 0.1 * draws:
        said.append(
            f"The sampler was cut short in {found['max_treedepth_hits']:,} of {draws:,} draws. That does not "
            f"bias the answer, but makes it less precise. Refit with max_treedepth={settings.max_treedepth + 2}."
        )
    if found["min_ebfmi"] < LEAST_EBFMI:
        said.append(
            f"The sampler seldom reached extreme values (E-BFMI is {found['min_ebfmi']:.2f}, below {LEAST_EBFMI}), so "
            "the intervals may be too narrow. Use firmer priors on the variances."
        )
    return said


def capped_remarks(run: Run) -> tuple[list[str], list[str]]:
    """The warnings and notes for draws from an earlier release's proposal."""
    if not run.capped:
        return [], []
    text = (
        f"The quick sampler of the release that made this fit was approximate. It trimmed about {run.trimmed:.1%} of "
        "the posterior or more, in its tails, so the intervals may be too short. Fit again for exact ones."
    )
    return ([text], []) if run.trimmed > 0.05 else ([], [text])
