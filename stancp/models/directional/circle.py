"""Kriging on the circle, as in stan/functions/circle.stan."""

import numpy as np

from ..._types import Array


def arcs(a: Array, b: Array) -> Array:
    """The shorter arcs, in radians, between two sets of angles in degrees."""
    return np.radians(np.abs((np.subtract.outer(a, b) + 180) % 360 - 180))


def krige(knots: Array, eta: Array, decay: Array, angles: Array) -> tuple[Array, Array]:
    """The process at `angles`, and the share of its variance that the knots leave out: (draws, angles).

    Args:
        eta: (draws, knots), where the draws may have several axes.
        decay: per radian, in a shape that broadcasts to the draws'.
    """
    nodes = np.unique(np.round(np.r_[knots, knots + 180] % 360, 7) % 360)
    gap = np.radians(np.diff(nodes, append=nodes[0] + 360))
    rate = decay[..., None]
    among = np.exp(-rate[..., None] * arcs(knots, knots)) + 1e-10 * np.eye(len(knots))
    link = np.exp(-rate[..., None] * arcs(knots, nodes))
    weight = np.linalg.solve(among, link)
    at_node = (eta[..., None, :] @ weight)[..., 0, :]
    at_each = 1 - np.sum(weight * link, axis=-2)
    shared = np.exp(-rate * gap) - np.sum(weight * np.roll(link, -1, axis=-1), axis=-2)

    left = np.searchsorted(nodes, angles % 360, side="right") - 1
    right, past = (left + 1) % len(nodes), np.radians((angles - nodes[left]) % 360)
    past = np.where(past > np.pi + 1e-6, 0, past)  # a hair before the node, which the remainder wrapped
    free1, free2 = -np.expm1(-2 * rate * past), -np.expm1(-2 * rate * (gap[left] - past))
    reach = -1 / np.expm1(-2 * rate * gap[left])
    w1, w2 = np.exp(-rate * past) * free2 * reach, np.exp(-rate * (gap[left] - past)) * free1 * reach
    left_out = (
        free1 * free2 * reach
        + w1**2 * at_each[..., left]
        + 2 * w1 * w2 * shared[..., left]
        + w2**2 * at_each[..., right]
    )
    return w1 * at_node[..., left] + w2 * at_node[..., right], np.maximum(left_out, 0)


def sample(angles: Array, decay: float, rng: np.random.Generator) -> Array:
    """A draw of the full process with unit variance, on a grid of 1/40 degree."""
    size = 14_400
    spectrum = np.fft.rfft(np.exp(-decay * arcs(np.zeros(1), np.arange(size) * 360 / size)[0])).real
    grid = np.fft.irfft(np.sqrt(np.maximum(spectrum, 0)) * np.fft.rfft(rng.normal(size=size)))
    return grid[np.round(angles * size / 360).astype(int) % size]
