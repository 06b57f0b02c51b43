"""Whether the chains can be trusted."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..engines.base import Settings
from ..errors import EngineError
from ..numerics.convergence import mixing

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
    stand_in = np.unravel_index(
        whole[np.searchsorted(whole, np.flatnonzero(failed)).clip(0, len(whole) - 1)], failed.shape
    )
    outputs = {name: values.copy() for name, values in outputs.items()}
    for values in outputs.values():
        values[failed] = values[stand_in]
    return outputs, [
        f"Stan could not complete {failed.sum()} of {failed.size} draws. The next "
        "draw stands in for each, which can bias the answer. Check the data for extreme values, or use firmer priors."
    ]


def check(
    table: pd.DataFrame, outputs: Mapping[str, Array], latent: str | None, settings: Settings, target: int | None
) -> dict[str, Any]:
    """The sampler's vital signs, and a warning for each that is poor. `table` is `mixing` by parameter."""
    least = LEAST_ESS if target is None else max(target, 100)
    energy = outputs["energy__"]
    chains, draws = energy.shape
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1).dropna()
    r_hat = table["r_hat"].dropna()
    found: dict[str, Any] = {
        "max_r_hat": float(r_hat.max()),
        "min_ess_bulk": float(table["ess_bulk"].min()),
        "min_ess_tail": float(table["ess_tail"].min()),
        "divergences": int(outputs["divergent__"].sum()),
        "max_treedepth_hits": int((outputs["treedepth__"] >= settings.max_treedepth).sum()),
        "min_ebfmi": np.nan,
    }
    if draws > 3 and settings.method == "nuts":
        found["min_ebfmi"] = float(np.min(np.mean(np.diff(energy) ** 2, axis=1) / energy.var(axis=1)))
    longer = f"fit({'max_draws' if target else 'draws'}={4 * max(draws, 250)}"
    longer += f", warmup={2 * max(settings.warmup, 250)})" if settings.method == "nuts" else ")"
    otherwise = "" if settings.method == "nuts" else " If that does not help, try the slower method='nuts'."
    said = []
    if found["max_r_hat"] > MOST_R_HAT:
        said.append(
            f"The chains disagree, so another run could give a different answer (R-hat is {found['max_r_hat']:.3f} "
            f"for {r_hat.idxmax()}, above {MOST_R_HAT}). Run longer with {longer}, and look at fit.plot('trace')."
            f"{otherwise}"
        )
    if ess.empty or ess.min() < least:
        size = "unknown" if ess.empty else f"{ess.min():.0f} for {ess.idxmin()}"
        said.append(
            f"There are too few draws to fix the ends of the intervals: the effective sample size (ESS) is {size}, "
            f"and {least} is needed. Run longer with {longer}."
        )
    if latent is not None and latent in outputs and outputs[latent].shape[2:] > (1,):
        values = outputs[latent]
        found["max_latent_r_hat"] = float(
            np.fmax.reduce(mixing(values[:, :, :: values.shape[2] // _MOST_WATCHED + 1])["r_hat"])
        )
        if found["max_latent_r_hat"] > MOST_LATENT_R_HAT:
            said.append(
                f"The chains disagree about some places, so the figure and the estimates by place are rough (R-hat "
                f"reaches {found['max_latent_r_hat']:.2f} within {latent}). Run longer with {longer}."
            )
    level = outputs["lp__"].mean(axis=1)
    if chains > 1 and draws > 3 and np.ptp(level) > 3 * outputs["lp__"].std(axis=1).mean():
        said.append(
            "The chains settled on different answers, some of which fit far worse than others. The summary mixes "
            "them, so do not report it. Look at fit.plot('trace'), and use firmer priors or inits= from the best chain."
        )
    if found["divergences"]:
        said.append(
            f"The sampler diverged in {found['divergences']:,} of {chains * draws:,} draws, so it may have missed some "
            "plausible values, which can bias the answer. "
            f"Refit with adapt_delta={max(0.99, (1 + settings.adapt_delta) / 2):.3g}, or use firmer priors."
        )
    if found["max_treedepth_hits"] > 0.1 * chains * draws:
        said.append(
            f"The sampler was cut short in {found['max_treedepth_hits']:,} of {chains * draws:,} draws. That does not "
            f"bias the answer, but makes it less precise. Refit with max_treedepth={settings.max_treedepth + 2}."
        )
    if found["min_ebfmi"] < LEAST_EBFMI:
        said.append(
            f"The sampler seldom reached extreme values (E-BFMI is {found['min_ebfmi']:.2f}, below {LEAST_EBFMI}), so "
            "the intervals may be too narrow. Use firmer priors on the variances."
        )
    return found | {"warnings": said}
