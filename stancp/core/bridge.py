"""ArviZ, whose 0.23 and 1.x releases differ in their containers and names."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array

SAMPLE_STATS = {
    "lp__": "lp", "accept_stat__": "acceptance_rate", "stepsize__": "step_size", "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps", "divergent__": "diverging", "energy__": "energy",
}  # fmt: skip


def _arviz() -> Any:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz
    return arviz


def container(
    groups: Mapping[str, Mapping[str, Array]],
    axes: Mapping[str, tuple[str, Any]],
    about: Mapping[str, str],
    units: Mapping[str, str],
) -> Any:
    """An InferenceData under ArviZ 0.23, and a DataTree under 1.x.

    Args:
        axes: for each vector, the name and labels of its axis.
        about: what made the draws.
    """
    az = _arviz()
    dims = {name: [axis] for name, (axis, _) in axes.items()}
    coords = {axis: _plain(labels) for axis, labels in axes.values()}
    if az.__version__.startswith("0."):
        data = az.from_dict(**groups, coords=coords, dims=dims)
    else:
        data = az.from_dict(groups, coords=coords, dims=dims)
    for name in {"posterior", "sample_stats"} & groups.keys():
        data[name].attrs.update(about)
    for name, unit in units.items():
        data.posterior[name].attrs["units"] = unit
    return data


def _plain(labels: Any) -> Array:
    """Labels that a netCDF file can hold: numbers, dates without a time zone, or else text."""
    values = pd.Index(labels).to_numpy()
    return values if values.dtype.kind in "iufM" else np.array([str(label) for label in values])
