"""Each row's log density given the others, with what that row alone could pin down summed out."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..._types import Array, Draws
from ...core.terms.field import SampledField
from ...numerics.draws import in_parts
from ...numerics.latent import LATTICE, group_sums, held_out
from .integrated_field import IntegratedField

if TYPE_CHECKING:
    from .model import Spillover


def log_likelihood(model: Spillover, draws: Draws, rng: np.random.Generator) -> Array:
    field = model.field_term
    if isinstance(field, IntegratedField):
        return field.log_likelihood(draws)
    width = len(model.y) * (2 * LATTICE if field else 2)
    if model.candidates or model.is_study or (field and not _one_distance_a_location(model)):
        return in_parts(partial(_given_the_radius, model, field, rng), draws, width)
    return in_parts(partial(_over_the_radius, model, field), draws, width)


def _one_distance_a_location(model: Spillover) -> bool:
    first = np.unique(model.location, return_index=True)[1]
    return bool(np.all(model.distances[0, first][model.location] == model.distances[0]))


def _given_the_radius(model: Spillover, field: SampledField | None, rng: np.random.Generator, draws: Draws) -> Array:
    """Only the field is summed out."""
    effect = model.effect.values(draws, model.rows(), rng)[..., None]
    if not field:
        return np.asarray(model.row_density(draws, effect)[..., 0])
    points, weight = field.alternatives(draws)
    return held_out(weight, model.row_density(draws, effect + points[:, model.location]), model.location)


def _over_the_radius(model: Spillover, field: SampledField | None, draws: Draws) -> Array:
    """Sums out whether the row's location is inside, and the field's value there."""
    location, distance = model.location, model.distances[0]
    rings, ring = np.unique(distance, return_inverse=True)
    sides = (draws["effect"][:, None] * model.shape(distance))[..., None] * [0, 1]
    density = np.maximum(model.row_density(draws, sides + (draws["field"][:, location, None] if field else 0)), -1e9)
    gain = density[..., 1] - density[..., 0]
    # State c has the first c rings inside. A ring is inside in the later states, outside in the earlier.
    prior = model.radius.mass(np.r_[0, rings], np.r_[rings, np.inf])
    with np.errstate(divide="ignore"):
        states = np.log(prior) + np.pad(np.cumsum(group_sums(gain, ring), axis=1), ((0, 0), (1, 0)))
    outside = np.logaddexp.accumulate(states, axis=1)[:, :-1]
    inside = np.logaddexp.accumulate(states[:, ::-1], axis=1)[:, -2::-1]
    if not field:
        return held_out(np.stack([outside, inside - group_sums(gain, ring)], axis=2), density, ring)

    points, weight = field.alternatives(draws)
    home = ring[np.unique(location, return_index=True)[1]]
    side_prior = np.stack([outside[:, home], inside[:, home] - group_sums(gain, location)], axis=2)
    term = (sides[..., None] + points[:, location, None, :]).reshape(*gain.shape, -1)
    joint_prior = (side_prior[..., None] + weight[:, :, None, :]).reshape(*weight.shape[:2], -1)
    return held_out(joint_prior, model.row_density(draws, term), location)
