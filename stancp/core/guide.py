"""What the data say of a field, for `precondition()` in stan/functions/preconditioner.stan."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from .._types import Array, Draws, Init, StanData
from ..engines.embedded import Density
from ..numerics.search import climb, curvature

_PINNED = 5.0  # the least ratio of the data's precision to the prior's that is worth guiding
_PILOT_DRAWS, _CURVATURES = 40, 5


@dataclass(frozen=True)
class Guide:
    weights: Array
    aim: Array

    def stan_data(self) -> StanData:
        return {"H": len(self.aim), "guide": self.weights if len(self.aim) else [], "guide_aim": self.aim}

    def aimed_at(self, field: Array, factor: Array) -> "Guide":
        """With the aim under which x = 0 gives this field's pinned parts, if its prior covariance has this factor."""
        loading, along = factor.T @ self.weights, field @ self.weights
        return Guide(self.weights, along + np.linalg.solve(loading.T @ loading, along))


NO_GUIDE = Guide(np.empty((0, 0)), np.empty(0))


def find_guide(
    program: Callable[[Guide], Density],
    starts: list[Init],
    name: str,
    fixed: list[str],
    factor: Array,
    field_of: Callable[[Draws], Array],
    large: bool = False,
) -> tuple[Guide, Array]:
    """A guide, and typical values of the coefficients' `z`.

    It comes from the curvature at the best mode found from `starts`, and then, since that mode is no typical
    point, over a short pilot run.

    Args:
        program: the log density under a guide.
        name: its parameter that is standard normal without one.
        fixed: the field's variance and decay, which stay put since the joint mode would have no variance at all.
        factor: turns those normals into the field, at the variance and decay that all `starts` share.
        field_of: the field in the program's outputs.
        large: with much data the mode is typical and the starts soon part, so there is no pilot, and only the
            best start is climbed far.
    """
    plain = program(NO_GUIDE)
    names = np.array(plain.names)
    own, held = names == name, np.isin(names, fixed)
    first, scale = [plain.unconstrain(start) for start in starts], np.where(held, 0, 0.3)
    mode = _best(plain, [_best(plain, first, scale, 25)], scale, 60) if large else _best(plain, first, scale, 200)
    guide = _from_curvature(plain, mode[None], own, factor)
    if large or not len(guide.aim):
        return guide, mode[names == "z"]
    del plain  # a large program takes hundreds of megabytes, so only one is held at a time
    draws = program(guide).pilot(np.where(own, 0, mode), _PILOT_DRAWS, _PILOT_DRAWS)
    plain = program(NO_GUIDE)
    points = plain.unconstrain_each(draws, starts[0])
    points[:, held] = mode[held]
    points[:, own] = solve_triangular(factor, field_of(draws).T, lower=True).T
    return _from_curvature(plain, points, own, factor), draws["z"].mean(axis=0)


def _best(density: Density, starts: list[Array], scale: Array, steps: int) -> Array:
    return max((climb(density, start, scale, steps, 0.01) for start in starts), key=lambda found: found[0])[1]


def _from_curvature(density: Density, points: Array, own: Array, factor: Array) -> Guide:
    mean = np.mean(
        [curvature(density, point, np.flatnonzero(own)) for point in points[:: _PILOT_DRAWS // _CURVATURES]], axis=0
    )
    gains, directions = np.linalg.eigh(mean - np.eye(len(mean)))
    gains, directions = gains[gains > _PINNED], directions[:, gains > _PINNED]
    along = directions.T @ points[:, own].mean(axis=0)
    return Guide(solve_triangular(factor.T, directions * np.sqrt(gains)), along * (1 + gains) / np.sqrt(gains))
