"""A low-rank preconditioner for a field, from the few combinations of it that the data pin down."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from .._types import Array, Draws, Init, StanData
from ..engines.embedded import Density
from ..numerics.search import curvature, optimise

PINNED = 5.0
_PILOT_DRAWS, _CURVATURES = 40, 5


@dataclass(frozen=True)
class Preconditioner:
    """The data act roughly as `observations` of `field @ weights`, with standard normal errors."""

    weights: Array
    observations: Array

    @property
    def rank(self) -> int:
        return len(self.observations)

    def stan_data(self) -> StanData:
        return {"H": self.rank, "guide": self.weights if self.rank else [], "guide_aim": self.observations}

    def centred_at(self, field: Array, factor: Array) -> "Preconditioner":
        """The one under which x = 0 gives this field's pinned parts, if its prior covariance has this factor."""
        loading, pinned = factor.T @ self.weights, field @ self.weights
        return Preconditioner(self.weights, pinned + np.linalg.solve(loading.T @ loading, pinned))


NO_PRECONDITIONER = Preconditioner(np.empty((0, 0)), np.empty(0))


def find_preconditioner(
    program: Callable[[Preconditioner], Density],
    starts: list[Init],
    name: str,
    fixed: list[str],
    factor: Array,
    field_of: Callable[[Draws], Array],
    large: bool = False,
    pinned: float = PINNED,
) -> tuple[Preconditioner, Array]:
    """A preconditioner, and typical values of the coefficients' `z`.

    It comes from the curvature at the best mode found from `starts`, and then, since that mode is no typical
    point, over a short pilot run.

    Args:
        program: the log density under a preconditioner.
        name: its parameter that is standard normal without one.
        fixed: the field's variance and decay, which stay put since the joint mode would have no variance at all.
        factor: turns those normals into the field, at the variance and decay that all `starts` share.
        field_of: the field in the program's outputs.
        large: with much data the mode is typical and the starts soon part, so there is no pilot, and only the
            best start is optimised far.
        pinned: the least ratio of the data's precision to the prior's that is worth undoing.
    """
    plain = program(NO_PRECONDITIONER)
    names = np.array(plain.names)
    in_field, held = names == name, np.isin(names, fixed)
    first, scale = [plain.unconstrain(start) for start in starts], np.where(held, 0, 0.3)
    mode = _best(plain, [_best(plain, first, scale, 25)], scale, 60) if large else _best(plain, first, scale, 200)
    at_mode = _from_curvature(plain, mode[None], in_field, factor, pinned)
    if large or not at_mode.rank:
        return at_mode, mode[names == "z"]
    del plain  # a large program takes hundreds of megabytes, so only one is held at a time
    draws = program(at_mode).pilot(np.where(in_field, 0, mode), _PILOT_DRAWS, _PILOT_DRAWS)
    plain = program(NO_PRECONDITIONER)
    points = plain.unconstrain_each(draws, starts[0])
    points[:, held] = mode[held]
    points[:, in_field] = solve_triangular(factor, field_of(draws).T, lower=True).T
    return _from_curvature(plain, points, in_field, factor, pinned), draws["z"].mean(axis=0)


def _best(density: Density, starts: list[Array], scale: Array, steps: int) -> Array:
    return max((optimise(density, start, scale, steps, 0.01) for start in starts), key=lambda found: found[0])[1]


def _from_curvature(density: Density, points: Array, in_field: Array, factor: Array, pinned: float) -> Preconditioner:
    some = points[:: _PILOT_DRAWS // _CURVATURES]
    precision = np.mean([curvature(density, point, np.flatnonzero(in_field)) for point in some], axis=0)
    gains, directions = np.linalg.eigh(precision - np.eye(len(precision)))
    gains, directions = gains[gains > pinned], directions[:, gains > pinned]
    along = directions.T @ points[:, in_field].mean(axis=0)
    return Preconditioner(solve_triangular(factor.T, directions * np.sqrt(gains)), along * (1 + gains) / np.sqrt(gains))
