"""ArviZ, whose 0.23 and 1.x releases differ in their containers and names."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._types import Array

SAMPLE_STATS = {
    "lp__": "lp", "accept_stat__": "acceptance_rate", "stepsize__": "step_size", "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps", "divergent__": "diverging", "energy__": "energy",
}  # fmt: skip


def _arviz() -> Any:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz
    return arviz


def container(groups: Mapping[str, Mapping[str, Array]], coords: dict[str, Any], dims: dict[str, Any]) -> Any:
    """An InferenceData under ArviZ 0.23, and a DataTree under 1.x."""
    az = _arviz()
    if az.__version__.startswith("0."):
        return az.from_dict(**groups, coords=coords, dims=dims)
    return az.from_dict(groups, coords=coords, dims=dims)


def psis(log_likelihood: Array, efficiency: float) -> tuple[Array, Array]:
    """Each row's leave-one-out log density and Pareto k, from draws of shape (chains, draws, rows)."""
    # Where a row's likelihood hardly varies there is no tail to fit, and nothing to correct.
    varies = np.ptp(log_likelihood, axis=(0, 1)) > 1e-9
    pointwise, k = log_likelihood.mean(axis=(0, 1)), np.zeros(len(varies))
    if varies.any():
        groups = {
            "posterior": {"_": log_likelihood[:, :, 0]},
            "log_likelihood": {"y": log_likelihood[:, :, varies]},
        }
        with warnings.catch_warnings(action="ignore"):
            result = _arviz().loo(container(groups, {}, {}), pointwise=True, reff=efficiency)
        pointwise[varies] = result.loo_i if hasattr(result, "loo_i") else result.elpd_i
        k[varies] = result.pareto_k
    return pointwise, k
