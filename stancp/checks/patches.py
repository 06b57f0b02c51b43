"""Whether near rows' residuals agree, at several scales.

The statistic is Moran's. Its variance is given the residuals' sizes, so neither outliers nor rare cases mislead it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtrc, ndtri

from .._types import Array
from ..inputs.space.points import distinct

_LEVEL = 0.002  # of the test at each scale
_NEAREST = 8


class Residuals(Protocol):
    """The slope and curvature of each row's log density."""

    @property
    def score(self) -> Array: ...

    @property
    def weight(self) -> Array: ...


@dataclass(frozen=True)
class Patches:
    """Agreement at one scale that is beyond chance.

    Attributes:
        inflation: the variance of a total over near rows, over what independent rows would give.
        correlation: between two near rows.
        by_place: whether those are the rows at one place.
    """

    inflation: float
    correlation: float
    by_place: bool = False


def patches(points: Array, refit: Residuals) -> list[Patches]:
    """Among the rows at each place, among nearest places, and within parts of the map."""
    places, place = distinct(points)
    found = [within(place, refit, by_place=True), _between_nearest(places, place, refit)]
    found += [within(part[place], refit) for part in _parts(places)]
    return [one for one in found if one]


def within(group: Array, refit: Residuals, by_place: bool = False) -> Patches | None:
    rows, score = np.bincount(group), refit.score
    sums = np.array([np.bincount(group, values) for values in (score, score**2, score**4, refit.weight)])
    used = (rows > 1) & (sums[3] > 1e-100)
    total, square, fourth, weight = sums[:, used]
    products, variance = np.sum((total**2 - square) / weight), 2 * np.sum((square**2 - fourth) / weight**2)
    groups = len(total)
    if variance <= 0 or chdtrc(groups, max(groups + products * np.sqrt(2 * groups / variance), 0)) > _LEVEL:
        return None
    excess = products / np.sum(square / weight)
    return Patches(1 + excess, excess / (rows[used].mean() - 1), by_place)


def _between_nearest(places: Array, place: Array, refit: Residuals) -> Patches | None:
    if len(places) < 3 * _NEAREST:
        return None
    nearest = KDTree(places).query(places, _NEAREST + 1)[1][:, 1:]
    a, b = np.repeat(np.arange(len(places)), _NEAREST), nearest.ravel()
    a, b = np.divmod(np.unique(np.minimum(a, b) * len(places) + np.maximum(a, b)), len(places))
    residual = np.bincount(place, refit.score) / np.sqrt(np.bincount(place, refit.weight) + 1e-300)
    residual -= residual.mean()
    if residual @ residual < 0.01:  # strata have taken each place's total
        return None
    products = residual[a] * residual[b]
    if products.sum() <= -ndtri(_LEVEL / 2) * np.sqrt(products @ products):  # halved, for its long upper tail
        return None
    correlation = products.mean() / np.mean(residual**2)
    return Patches(1 + 2 * products.sum() / (residual @ residual), correlation * len(places) / len(place))


def _parts(places: Array) -> Iterator[Array]:
    """Each place's part of the map, as that is halved again and again: from eight parts, down to about ten places."""
    part = np.zeros(len(places), int)
    for depth in range(1, int(np.log2(len(places) / 8)) + 1):
        size = np.bincount(part)
        centred = places - np.column_stack([np.bincount(part, axis) / size for axis in places.T])[part]
        widest = np.argmax([np.bincount(part, axis**2) for axis in centred.T], axis=0)
        order = np.lexsort((centred[np.arange(len(part)), widest[part]], part))
        rank = np.argsort(order) - (size.cumsum() - size)[part]
        part = 2 * part + (rank >= size[part] / 2)
        if depth >= 3:
            yield part
