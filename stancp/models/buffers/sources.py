"""Buffers' sources, as places or as a matrix of distances: their weights, their pairs with locations, and checks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._types import Array
from ...errors import InputError
from ...inputs import arguments
from ...inputs.guards import lengths, repeats
from ...inputs.space.matrices import read_distances
from ...inputs.space.sites import Sites, pairs_by_matrix
from .exposure import Pairs

if TYPE_CHECKING:
    from .model import Buffers


def read_weights(model: Buffers, given: Any, distances: Any) -> Array | None:
    if given is None:
        return None
    if model.exposure == "presence":
        raise InputError("exposure='presence' is 0 or 1, so it takes no weights=. Use 'count' or 'spherical'.")
    if model.sources is not None:
        return model.sources.weights(given)
    if isinstance(given, pd.Series) and isinstance(distances, pd.DataFrame):
        named = distances.columns[distances.columns.isin(given.index)]
        given = given[named] if len(named) == len(given) else given
    weights, size = arguments.finite("weights", given, 0), model.arguments["distances"].shape[1] - 1
    if len(weights) != size:
        raise InputError(f"weights needs a number for each of the {size} columns of distances, in their order.")
    return weights


def _matrix_of(model: Buffers, sites: Sites) -> Array:
    assert sites.ids is not None
    place, ids = pd.factorize(sites.ids)  # a place has a location for each of its windows
    return read_distances(model.arguments["distances"], ids, "distances", model.arguments["location"])[place]


def check_sources(model: Buffers) -> None:
    """Warn of sources that are listed twice, and of a radius that does not fit the distances to them."""
    each_counts = model.exposure != "presence"
    consequence = "Each adds to the exposure."
    marks = model.arguments["weights"]  # which tell apart sources at one place
    if model.dates:
        marks = model.dates.active.fitted if marks is None else np.column_stack([marks, model.dates.active.fitted])
    if model.sources is not None:
        points = np.asarray(model.sites.points)
        nearest, farthest = model.sources.nearest(points[:: len(points) // 5000 + 1]), model.sources.farthest(points)
        model.sources.warn_of_strays(points)
        if each_counts:
            model.sources.warn_if_repeated("sources", consequence, marks)
    else:
        matrix = _matrix_of(model, model.sites)
        nearest = matrix.min(axis=1)
        # A matrix may be cut off, with no distance for the pairs that are far apart.
        farthest = float(matrix.max())
        if each_counts and len(matrix) >= 5:
            out_of_reach = matrix.min(axis=0) > model.bounds[1]
            keys = np.column_stack([out_of_reach.cumsum() * out_of_reach, matrix.T])  # those have a key each
            if marks is not None:
                keys = np.column_stack([keys, marks])
            repeats.check_sources("columns of distances", keys, None, consequence)
    lengths.check_radius("radius=", model.bounds[1], nearest, farthest, model.distance_unit)
    if model.kind == "single" and model.radius.reach != model.bounds[1]:
        lengths.check_radius("The prior of the radius", model.radius.reach, nearest, farthest, model.distance_unit)


def ever_counted(model: Buffers) -> Array:
    """Whether each source has any weight and, with dates, was active within the span of the data's windows."""
    size = len(model.sources) if model.sources is not None else model.arguments["distances"].shape[1] - 1
    counted = np.ones(size, bool) if model.arguments["weights"] is None else model.arguments["weights"] > 0
    if model.dates:
        windows = model.dates.window.fitted
        counted = counted & model.dates.overlap(np.array([[windows.min(), windows.max()]]), np.arange(size))
    return np.asarray(counted)


def pairs_of(model: Buffers, sites: Sites, kind: str, reach: float | None = None) -> Pairs:
    """Those within `reach`, by default the greatest radius.

    Locations with no windows of their own are paired with each source that `ever_counted`.
    """
    reach = model.bounds[1] if reach is None else reach
    if model.sources is not None:
        home, source, distance = model.sources.pairs_within(sites.points, reach)
    else:
        home, source, distance = pairs_by_matrix(_matrix_of(model, sites), reach)
    weight = np.ones(len(home)) if model.arguments["weights"] is None else model.arguments["weights"][source]
    if model.dates and sites.windows is not None:
        counts = (weight > 0) & model.dates.overlap(sites.windows[home], source)
    else:
        counts = ever_counted(model)[source]
    return Pairs.of(kind, len(sites), home[counts], distance[counts], weight[counts])


def require_exposure(model: Buffers) -> None:
    widest = lengths.length(model.bounds[1], model.distance_unit)
    if not len(model.pairs.home) and model.dates:
        raise InputError(
            f"No source within {widest} of a location was active in its window. The sources are active "
            f"{model.dates.active.extent()}, and the windows run {model.dates.window.extent()}. Check those times, and "
            "that the radius, the locations and the sources are in the same unit."
        )
    if not len(model.pairs.home):
        raise InputError(
            f"No source lies within {widest} of any location. Check that the radius, the locations "
            "and the sources are in the same unit."
        )
    varies = any(np.ptp(model.pairs.exposure_at(radius)) for radius in np.linspace(*model.bounds, 21))
    if not varies and model.has_intercept and (model.kind == "fixed" or model.pairs.distance.max() <= model.bounds[0]):
        raise InputError(
            "Every location has the same exposure, so its effect is collinear with the intercept. "
            "Use a smaller radius, and check its unit."
        )
