"""The field of a Gaussian outcome, which the program integrates out. It is drawn here, by kriging the residuals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..._types import Array, Draws
from ...core.terms.base import Matrix, Rows
from ...core.terms.field import FieldTerm
from ...inputs.space.geometry import Space
from ...numerics.draws import count, subset
from ...numerics.fields import Field, spherical
from ...numerics.latent import group_sums
from ...numerics.neighbours import Kriging, NeighbourField, positions
from .integrated import Integrated

if TYPE_CHECKING:
    from .model import Spillover

_KRIGED_FROM = 20
_AT_MEANS = ("offset", "fixed", "effect")  # terms whose mean over a unit is their value at its mean row


@dataclass(frozen=True)
class _Group:
    """Draws that share the three sampled parameters. `noise` is each unit's variance over the field's."""

    positions: Array
    draws: Draws
    decay: float
    variance: float
    noise: Array


class IntegratedField(FieldTerm):
    def __init__(self, model: Spillover, space: Space, process: Field | NeighbourField, units: Integrated) -> None:
        super().__init__(model, space, process, model.location)
        self._units, self._points = units, space.points(model.data)

    def values(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        """Each new location is kriged on its own."""
        if rows.new:
            return self.marginals(draws, rows, rng)
        return self.at_locations(draws, rng)[:, self.location[rows.positions]]

    def marginals(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        points = self.space.points(rows.table) if rows.new else self._points[rows.positions]
        field = np.empty((count(draws), len(points)))
        for group, weights, left in self._kriged(draws, points):
            field[group.positions] = rng.normal((weights @ self._residuals(group.draws).T).T, np.sqrt(left))
        return field

    def at_locations(self, draws: Draws, rng: np.random.Generator) -> Array:
        """Draws at all locations together: a draw of the prior, corrected by kriging what it leaves of the data."""
        units, process = self._units, self.process
        field, home = np.empty((count(draws), len(process.points))), self.location[units.first]
        for group, weights, _ in self._kriged(draws, process.points):
            some = group.draws
            prior = process.sample(some["spatial_decay"][0], rng, count(some)) * np.sqrt(some["spatial_var"])[:, None]
            noisy = rng.normal(prior[:, home], np.sqrt(some["noise_var"][:, None] / units.sizes))
            field[group.positions] = prior + (weights @ (self._residuals(some) - noisy).T).T
        return field

    def log_likelihood(self, draws: Draws) -> Array:
        """From the rows' inverse covariance: that of the units' means, and that of the scatter about them."""
        model, unit, sizes = self.model, self._units.unit, self._units.sizes
        result, size = np.empty((count(draws), len(unit))), sizes[unit]
        for group in self._groups(draws):
            whiten = self._whitener(group) / np.sqrt(group.variance)
            noise_var = group.noise[0] * sizes[0] * group.variance
            means = self._residuals(group.draws)
            scatter = model.y - model.predictor(group.draws, without=[self.name]) - means[:, unit]
            pull = (whiten.T @ (whiten @ means.T)).T[:, unit] / size + scatter / noise_var
            precision = (whiten * whiten).sum(axis=0)[unit] / size**2 + (1 - 1 / size) / noise_var
            result[group.positions] = 0.5 * (np.log(precision / (2 * np.pi)) - pull**2 / precision)
        return result

    def decorrelated(self, draw: Draws) -> tuple[Callable[[Array], Array], float]:
        """What turns the field plus noise, by row in the last axis, into standard normals; and its log determinant.

        They are those of the units' means, and then the scatter about the means.
        """
        group, sd, unit = next(self._groups(draw)), np.sqrt(draw["noise_var"][0]), self._units.unit
        whiten = self._whitener(group) / np.sqrt(group.variance)
        shared = np.flatnonzero(self._units.sizes[unit] > 1)

        def apply(rows: Array) -> Array:
            flat = rows.reshape(-1, len(unit))
            means = self._unit_means(flat)
            white = np.hstack([(whiten @ means.T).T, (flat[:, shared] - means[:, unit[shared]]) / sd])
            return white.reshape(*rows.shape[:-1], -1)

        return apply, float(np.log(whiten.diagonal()).sum() - (len(unit) - len(self._units.first)) * np.log(sd))

    def _groups(self, draws: Draws) -> Iterator[_Group]:
        """Each group costs a factorisation. Large data pin the parameters down, and near draws then share one."""
        values = np.column_stack([draws[name] for name in ("noise_var", "spatial_var", "spatial_decay")])
        most = max(300_000 // len(self._units.first), 25)
        chosen, group = np.unique(values, axis=0, return_inverse=True)
        if len(chosen) > most:
            chosen = values[np.linspace(0, len(values) - 1, most).astype(int)]
            group = KDTree(np.log(chosen)).query(np.log(values))[1]
        for g in np.unique(group):
            members, (noise, variance, decay) = np.flatnonzero(group.ravel() == g), chosen[g]
            yield _Group(members, subset(draws, members), decay, variance, noise / variance / self._units.sizes)

    def _unit_means(self, by_row: Array) -> Array:
        """From (k, rows) to (k, units)."""
        return np.asarray(group_sums(by_row, self._units.unit) / self._units.sizes)

    @cached_property
    def _mean_rows(self) -> tuple[Array, Rows]:
        """Each unit's mean outcome, and a row with its mean offset and predictors."""
        model = self.model
        means = self._unit_means(np.vstack([model.y, model.offset, model.X.T]))
        return means[0], replace(model.rows()[self._units.first], offset=means[1], X=means[2:].T)

    def _residuals(self, draws: Draws) -> Array:
        """Each unit's mean of the field plus noise: (draws, units). Most terms need no pass over all the rows."""
        model, (y, mean_rows) = self.model, self._mean_rows
        others = [name for name in model.predictor_terms if name not in (*_AT_MEANS, self.name)]
        residuals = y - model.predictor(draws, mean_rows, without=[*others, self.name])
        if others:
            residuals -= self._unit_means(model.predictor(draws, without=[*_AT_MEANS, self.name]))
        return np.asarray(residuals)

    @cached_property
    def _among_units(self) -> Any:
        """Their distances or, if they are too many, their kriging from earlier neighbours."""
        position = self._units.position
        return cdist(position, position) if self._units.exact else Kriging(position, position, self._units.neighbour)

    def _whitener(self, group: _Group) -> Matrix:
        if not self._units.exact:
            weights, left = self._among_units(group.decay, group.noise)
            return self._among_units.whitener(weights, left + group.noise)
        factor = np.linalg.cholesky(spherical(group.decay * self._among_units) + np.diag(group.noise))
        return solve_triangular(factor, np.eye(len(factor)), lower=True, check_finite=False)

    def _kriged(self, draws: Draws, points: Array) -> Iterator[tuple[_Group, Matrix, Array]]:
        """For each group of draws: the map from the units' residuals to the field at points, and the variance left."""
        units = self._units
        both = positions(self.space, np.vstack([self._points[units.first], points]))
        known, targets = np.split(both, [len(units.first)])
        near: Any = cdist(known, targets) if units.exact else Kriging.nearest(known, targets, _KRIGED_FROM)
        for group in self._groups(draws):
            if units.exact:
                whiten = self._whitener(group)
                link = whiten @ spherical(group.decay * near)
                yield group, link.T @ whiten, group.variance * np.maximum(1 - np.sum(link**2, axis=0), 0)
            else:
                weights, left = near(group.decay, group.noise)
                yield group, near.matrix(weights, len(known)), group.variance * left
