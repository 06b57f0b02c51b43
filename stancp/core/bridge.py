"""ArviZ, whose 0.23 and 1.x releases differ in their containers and names."""

import warnings
from collections.abc import Mapping
from typing import Any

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
