"""Whether the radius and the scale that the user gave suit the distances."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...inputs.guards import lengths

if TYPE_CHECKING:
    from .model import Spillover


def require_a_contrast(model: Spillover) -> None:
    (lower, upper), least, most = model.radius.bounds, model.distances.min(), model.distances.max()
    advice = f"the distances run from {least:g} to {most:g}. Check the unit of radius=."
    if not model.fixed_radius:
        if not np.any((model.distances >= lower) & (model.distances <= upper)) or upper <= least:
            raise InputError(f"No observation lies between the radius's bounds, {lower:g} and {upper:g}: {advice}")
    elif upper < least and model.kernel != "fading":
        raise InputError(f"No observation lies within the radius, {lower:g}: {advice}")
    elif upper >= most and model.kernel in ("step", "any"):
        raise InputError(f"Every observation lies within the radius, {lower:g}, so none is left to compare: {advice}")


def check_units(model: Spillover, limits: tuple[float, float] | None, scale: float | None) -> None:
    chosen, unit = model.arguments["priors"] or {}, model.distance_unit
    nearest, farthest = model.distances.min(axis=0), float(model.distances.max())
    if limits:
        lengths.check_radius("radius=", limits[1], nearest, farthest, unit)
    if "radius" in chosen and not (limits and model.radius.reach == limits[1]):
        lengths.check_radius("The prior of the radius", model.radius.reach, nearest, farthest, unit)
    if model.kernel_power:
        lengths.check_scale(scale, farthest, unit)
    elif scale and model.field and "spatial_decay" not in chosen:
        lengths.check_scale(scale, model.field.space.farthest(model.field.points), unit)
