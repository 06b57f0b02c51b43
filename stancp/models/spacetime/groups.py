"""Cutting a large network into groups of sites, so that cost grows linearly with it."""

import math

import numpy as np

from ..._types import Array, StanData

GROUP_SIZE = 24
NEAR, SPREAD = 18, 10  # the earlier sites that a group is conditioned on: close by, and further off


def compact(distance: Array, sites: Array, size: int) -> list[Array]:
    """Cut sites into groups of at most `size`, across the longest extent each time."""
    count = math.ceil(len(sites) / size)
    if count == 1:
        return [sites]
    apart = distance[np.ix_(sites, sites)]
    a, b = np.unravel_index(apart.argmax(), apart.shape)
    order, cut = sites[np.argsort(apart[a] ** 2 - apart[b] ** 2, kind="stable")], len(sites) * (count // 2) // count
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
    if exact or count <= GROUP_SIZE + given:
        return {"J": 1, "K": count, "Q": 1, "member": np.arange(1, count + 1)[None], "group_size": [count]}
    groups = [np.array(_spread(distance, worth, GROUP_SIZE + given, np.full(count, distance.max())))]
    earlier = np.isin(np.arange(count), groups[0])
    for group in compact(distance, np.flatnonzero(~earlier), GROUP_SIZE):
        reach = np.where(earlier, distance[group].min(axis=0), np.inf)
        near = np.argsort(reach / worth, kind="stable")[:NEAR]
        left = earlier & ~np.isin(np.arange(count), near)
        # Further sites are taken more thinly.
        far = _spread(distance, left * worth / np.sqrt(reach), SPREAD, distance[np.r_[group, near]].min(axis=0))
        groups.append(np.r_[near, far, group])
        earlier[group] = True
    filled = [np.r_[group, np.setdiff1d(groups[0], group)][: GROUP_SIZE + given] for group in groups]
    sizes = [len(group) for group in groups]
    return {"J": len(groups), "K": GROUP_SIZE + given, "Q": given, "member": np.array(filled) + 1, "group_size": sizes}


def tiles(distance: Array, exact: bool) -> list[tuple[Array, Array]]:
    """For prediction: some sites, and those whose data serve for places near them."""
    everywhere = np.arange(len(distance))
    if exact:
        return [(everywhere, everywhere)]
    return [
        (group, np.sort(np.argsort(distance[group].min(axis=0), kind="stable")[: GROUP_SIZE + NEAR + SPREAD]))
        for group in compact(distance, everywhere, GROUP_SIZE)
    ]
