"""Where Directional's effect reaches."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ..._types import Array, Draws
from ...errors import InputError
from ...inputs.space.zones import Zones
from ...numerics.draws import chunks, count, thin

if TYPE_CHECKING:
    from .model import Directional

_ANGLES = np.arange(360.0)
_SPAN, _HALVINGS = 12, 18  # the edge is sought within a factor of exp(12) of the data's scale, to 1 part in 10,000


def inside(model: Directional, draws: Draws, table: pd.DataFrame | None) -> pd.DataFrame:
    """For the data's own rows (None), the outcome also bears on which side of the edge each is."""
    distance, angle = (model.distance, model.angle) if table is None else model.polar(table)
    parts = []
    for rows in chunks(len(distance), count(draws)):
        if table is None:
            outside, within, _ = model.effect.sides(draws, rows)
            odds = within - outside
        else:
            odds = model.effect.if_inside(draws, distance[rows], angle[rows])[0]
        parts.append(expit(odds).mean(axis=0))
    columns = {"distance": distance, "angle": angle, "probability": np.concatenate(parts)}
    return pd.DataFrame(columns, (model.data if table is None else table).index)


def zone(model: Directional, draws: Draws, probabilities: list[float]) -> Any:
    if not model.space:
        raise InputError(
            "This fit has only distances and angles, and so no source to draw a zone around. radii() gives the reach "
            "in each direction, and inside() each row's probability. For a map, fit with coords= and source=."
        )
    zones = Zones(model.space, model.space.points(model.data))
    mean, variance = model.effect.log_radius(thin(draws, 2000), _ANGLES)
    shapes = [zones.star(model.source, _edge(model, mean, variance, p), _ANGLES) for p in probabilities]
    return zones.table(shapes, probability=probabilities)


def _edge(model: Directional, mean: Array, variance: Array, probability: float) -> Array:
    """In each direction, the distance at which a new place is inside with this probability, by bisection."""
    distance = np.full(len(_ANGLES), model.distance_scale)
    for step in _SPAN / 2.0 ** np.arange(1, _HALVINGS):
        reached = expit(model.effect.edge(mean, variance, distance)[0]).mean(axis=0) >= probability
        distance *= np.exp(np.where(reached, step, -step))
    return distance
