"""Where Spillover's effect reaches: a place is inside in each draw whose radius is at least its distance."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._types import Array, Draws
from ...errors import InputError
from ...inputs.space.zones import Zones
from ...numerics.draws import count
from ...numerics.summaries import exceeded, share_reaching

if TYPE_CHECKING:
    from .model import Spillover

_RINGS = 200  # draws whose edges make up the edge of a zone around several candidates


def _source_and_radius(model: Spillover, draws: Draws) -> tuple[Array, Array]:
    source = draws["candidate"].astype(int) - 1 if model.candidates else np.zeros(count(draws), int)
    return source, np.full(len(source), model.radius.bounds[1]) if model.fixed_radius else draws["radius"]


def inside(model: Spillover, draws: Draws, table: pd.DataFrame) -> Array:
    """The probability for each row."""
    if model.sources is None or not model.candidates:
        return share_reaching(_source_and_radius(model, draws)[1], model.measure(table)[0])
    return _near_the_candidate(model, draws, model.sources.space.points(table))


def _near_the_candidate(model: Spillover, draws: Draws, points: Array) -> Array:
    assert model.sources
    (source, radius), reached = _source_and_radius(model, draws), np.zeros(len(points))
    for k in np.unique(source):
        radii = np.sort(radius[source == k])
        reached += len(radii) - np.searchsorted(radii, model.sources.only([k]).nearest(points))
    return reached / len(source)


def zone(model: Spillover, draws: Draws, probabilities: list[float]) -> Any:
    """Around candidates it is no circle, since a place may owe its probability to several of them."""
    if (sources := model.sources) is None:
        raise InputError(
            "This fit has only distances, and so no source to draw a zone around. inside() gives each row's "
            "probability, and effect_curve() that at any distance. For a map, fit with coords= and source=."
        )
    zones, (source, radius) = Zones(sources.space, np.asarray(model.points)), _source_and_radius(model, draws)
    if not model.candidates:
        shapes = [zones.around(sources, float(exceeded(radius, p))) for p in probabilities]
        return zones.table(shapes, probability=probabilities)
    evenly = np.lexsort((radius, source))[((np.arange(_RINGS) + 0.5) * len(source) / _RINGS).astype(int)]
    rings = [zones.around(sources, r, [k]) for k, r in sorted(set(zip(source[evenly], radius[evenly], strict=True)))]
    shapes = zones.where(rings, lambda points: _near_the_candidate(model, draws, points), probabilities)
    return zones.table(shapes, probability=probabilities)
