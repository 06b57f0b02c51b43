"""Spillover's after= and time=."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...core.timing import After, Onset
from ...errors import InputError
from ...inputs import arguments
from ...inputs.guards import far_values, unused
from ...numerics.blocks import interval_edges

if TYPE_CHECKING:
    from .model import Spillover

_MOST_CELLS = 1_000_000  # pairs of a time and a distinct distance, over all candidates


def check_arguments(model: Spillover) -> None:
    given = model.arguments
    timing = arguments.choice("timing", given["timing"], ("onset", "episode"))
    if given["time"] is None:
        if timing == "episode":
            raise InputError("timing='episode' needs time=, a column of times. Give it, or leave timing= out.")
        unused.warn("with time=", longest=given["longest"], date_format=given["date_format"])
        return
    if given["after"] is not None:
        raise InputError("Give after= if the start is known, or time= if it is not, but not both.")
    if model.fading_probability:
        raise InputError(
            f"An unknown start needs a sharp edge, so time= cannot go with kernel={model.kernel!r}. Use kernel='step', "
            "or give the start as after=."
        )
    if timing == "onset":
        unused.warn("with timing='episode'", longest=given["longest"])


def read(model: Spillover, bounds: tuple[float, float]) -> None:
    """Set the model's timing, if it has one. `bounds` are those of the radius."""
    given = model.arguments
    if given["after"] is None and given["time"] is None:
        return
    rng, blend, cells = np.random.default_rng(0), np.zeros(len(model.y)), 0
    for distance in model.distances:
        edges = np.unique(distance) if model.fading_probability else interval_edges(distance, bounds)[:-1]
        heights = np.r_[rng.uniform(1, 2, len(edges)), 0]
        blend += model.shape(distance) * heights[np.searchsorted(edges, distance * (1 - 1e-9))]
        cells += len(edges)
    if given["after"] is not None:
        model.set_timing(After(model.data, given["after"]), blend[:, None])
        return
    onset = Onset(model.data, given["time"], given["date_format"], given["timing"], given["longest"])
    if onset.labels.dtype.kind != "M":
        far_values.check(model.data, [given["time"]])
    remedy = "Round the coordinates or the times, or narrow radius=."
    arguments.limit("pairs of a time and a distinct distance", cells * len(onset.times), _MOST_CELLS, remedy)
    onset.check_order(np.unique(model.distances[0], return_inverse=True)[1])
    model.set_timing(onset, blend[:, None])
    model.summed_out = ("onset", "end")
