"""Cutting a large network into groups of sites, so that cost grows linearly with it."""

import math

import numpy as np

from ..._types import Array, StanData

OWN, NEAR, SPREAD = 24, 18, 10  # a group's sites, and the earlier ones that it is given: nearest, and over the map


def compact(distance: Array, sites: Array, size: int) -> list[Array]:
    """Cut sites into groups of at most `size`, across the longest extent each time."""
    count = math.ceil(len(sites) / size)
    if count == 1:
        return [sites]
    own = distance[np.ix_(sites, sites)]
    a, b = np.unravel_index(own.argmax(), own.shape)
    order, cut = sites[np.argsort(own[a] ** 2 - own[b] ** 2, kind="stable")], len(sites) * (count // 2) // count
    return compact(distance, order[:cut], size) + compact(distance, order[cut:], size)


def _spread(distance: Array, worth: Array, count: int, gap: Array) -> list[int]:
    """Sites that are each as far as can be from those before, with `gap` as the start, favouring long records."""
    chosen, left = [], worth > 0
    for _ in range(count):
        chosen.append(site := int(np.argmax(np.where(left, gap * worth, -1))))
        gap, left[site] = np.minimum(gap, distance[site]), False
    return chosen


def conditioning(distance: Array, records: Array, exact: bool) -> StanData:
    """The network program's groups. `records` counts each site's observations.

    The first group is spread over the whole map, and so carries the fields' broad features for all the others.
    """
    count, given, worth = len(distance), NEAR + SPREAD, np.sqrt(records)
    if exact or count <= OWN + given:
        return {"J": 1, "K": count, "Q": 1, "member": np.arange(1, count + 1)[None], "group_size": [count]}
    groups = [np.array(_spread(distance, worth, OWN + given, np.full(count, distance.max())))]
    earlier = np.isin(np.arange(count), groups[0])
    for own in compact(distance, np.flatnonzero(~earlier), OWN):
        reach = np.where(earlier, distance[own].min(axis=0), np.inf)
        near = np.argsort(reach / worth, kind="stable")[:NEAR]
        left = earlier & ~np.isin(np.arange(count), near)
        # Further sites are taken more thinly.
        far = _spread(distance, left * worth / np.sqrt(reach), SPREAD, distance[np.r_[own, near]].min(axis=0))
        groups.append(np.r_[near, far, own])
        earlier[own] = True
    filled = [np.r_[own, np.setdiff1d(groups[0], own)][: OWN + given] for own in groups]
    sizes = [len(own) for own in groups]
    return {"J": len(groups), "K": OWN + given, "Q": given, "member": np.array(filled) + 1, "group_size": sizes}


def tiles(distance: Array, exact: bool) -> list[tuple[Array, Array]]:
    """For prediction: some sites, and those whose data serve for places near them."""
    everywhere = np.arange(len(distance))
    if exact:
        return [(everywhere, everywhere)]
    return [
        (own, np.sort(np.argsort(distance[own].min(axis=0), kind="stable")[: OWN + NEAR + SPREAD]))
        for own in compact(distance, everywhere, OWN)
    ]
