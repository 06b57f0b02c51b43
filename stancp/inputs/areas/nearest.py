"""Arrays with a row for each area that lists its nearest neighbours, as knearneigh and KDTree.query give."""

import numpy as np

from ..._types import Array
from ..tables.columns import id_keys
from .matching import UNKNOWN, Areas

_WHAT = "the array of nearest neighbours"


def from_nearest(rows: Array, areas: Areas) -> tuple[Array, Array] | None:
    """The pairs in such an array, or None if it is better read as edges."""
    size, width = rows.shape
    if size not in (len(areas.keys), areas.total) or not 0 < width < size - 1:
        return None
    keys = np.array(id_keys(rows.ravel())).reshape(rows.shape)
    if any(len(set(row)) < width for row in keys) or len(set(keys[:, -1])) < 3:
        return None
    order = areas.all_keys if size == areas.total else areas.keys
    row_of = {position: row for row, position in enumerate(areas.search(order))}
    readings = {"ids": [row_of.get(p, -1) if p >= 0 else UNKNOWN for p in areas.search(keys.ravel())]}
    for first in (0, 1):
        numbered = {str(first + row): row for row in range(size)}
        readings[f"row numbers from {first}"] = [numbered.get(key, UNKNOWN) for key in keys.ravel()]
    options = {how: np.reshape(found, rows.shape) for how, found in readings.items() if UNKNOWN not in found}
    options = {how: found for how, found in options.items() if _lists_others(found)}
    if not options:
        return None
    how = max(options, key=lambda how: _mutual(options[how]))
    if width == 2 and "ids" in options and (size < 10 or _mutual(options[how]) < 0.4):
        areas.say(
            "`neighbors` has two columns and a row for each area. Each row was read as a pair of neighbours. If "
            "it lists an area's two nearest neighbours, give a dict of each id's neighbours."
        )
        return None
    areas.say(
        f"`neighbors` has a row for each area, so it was read as each area's nearest neighbours, given as {how}. If "
        "it is a table of edges, give a DataFrame with the columns 'from', 'to' and, if any, 'weight'.",
        warn=width < 4,
    )
    owners, found = areas.in_order(size, _WHAT), options[how].ravel()
    others = areas.search(keys.ravel()) if how == "ids" else owners[found]
    return np.repeat(owners, width), others


def _lists_others(found: Array) -> bool:
    """Whether no row holds its own area, or every row starts with it as a tree's query does."""
    is_itself = found == np.arange(len(found))[:, None]
    return bool(not is_itself.any() or (found.shape[1] > 2 and is_itself[:, 0].all()))


def _mutual(found: Array) -> float:
    """The share of links that are returned. Most of those between nearest neighbours are."""
    links = {(row, other) for row, others in enumerate(found.tolist()) for other in others}
    return sum((other, row) in links for row, other in links) / len(links)
