"""Where Buffers' effect reaches: a place is inside when a source that counts for it is within its radius."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._types import Array, Draws
from ...errors import InputError
from ...inputs.space.zones import Zones
from ...inputs.tables import origin
from ...inputs.tables.columns import require
from ...numerics.draws import chunks, count, thin
from ...numerics.summaries import exceeded, share_reaching
from .exposure import Pairs
from .sources import ever_counted, pairs_of

if TYPE_CHECKING:
    from .model import Buffers


def inside(model: Buffers, draws: Draws, table: pd.DataFrame | None, rng: np.random.Generator) -> Array:
    """The probability for each row of the data (None), or of a table."""
    if table is None:
        nearest = _nearest(model.pairs)
        parts = chunks(len(nearest), count(draws))
        by_location = [np.mean(nearest[part] <= model.radii(draws, part), axis=0) for part in parts]
        return np.concatenate(by_location)[model.sites.of_row]
    if not model.radius_field:
        sites, radii = model.effect.at_new_places(draws, table, rng, has_windows(model, table))
        nearest = _nearest(pairs_of(model, sites, "presence"))
        return share_reaching(radii[:, 0], nearest)[sites.of_row]
    draws, found = thin(draws, 2000), []
    for part in chunks(len(table), count(draws)):
        rows = origin.select(table, np.isin(np.arange(len(table)), np.arange(part.start, part.stop)))
        sites, radii = model.effect.at_new_places(draws, rows, rng, has_windows(model, table))
        found.append(np.mean(_nearest(pairs_of(model, sites, "presence")) <= radii, axis=0)[sites.of_row])
    return np.concatenate(found)


def has_windows(model: Buffers, table: pd.DataFrame) -> bool:
    """Whether new rows say when they were observed, as the data do."""
    for name in model.dates.window.names if model.dates else ():
        with suppress(InputError):
            require(table, name)
            return True
    return False


def _nearest(pairs: Pairs) -> Array:
    """Each location's distance to its nearest source, which is infinite if none is in reach."""
    nearest = np.full(pairs.size, np.inf)
    np.minimum.at(nearest, pairs.home, pairs.distance)
    return nearest


def zone(model: Buffers, draws: Draws, probabilities: list[float]) -> Any:
    if model.sources is None:
        raise InputError(
            "This fit has only a matrix of distances, and so no sources to draw a zone around. inside() gives each "
            "row's probability, and radii() the radius. For a map, fit with coords= and sources=."
        )
    points, sources = np.asarray(model.sites.points), model.sources.only(ever_counted(model))
    zones, radii = Zones(sources.space, points), model.radii(draws)
    if model.radius_field:
        shapes = [zones.around_nearest(sources, points, exceeded(radii, p)) for p in probabilities]
    else:
        shapes = [zones.around(sources, float(exceeded(radii[:, 0], p))) for p in probabilities]
    return zones.table(shapes, probability=probabilities)
