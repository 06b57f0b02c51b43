"""Spillover with a Gaussian outcome, whose field is integrated out and then drawn here."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import logit, softmax

from ..._types import Array, Draws, Init, StanData
from ...core.starts import Starts
from ...engines.embedded import ForwardProgram, can_search
from ...numerics.draws import count, subset
from ...numerics.fields import spherical
from ...numerics.latent import group_sums
from ...numerics.neighbours import Kriging, earlier_neighbours, positions
from ...numerics.search import covariance_from_values
from ...priors import Beta, Uniform, quantile, within

EXACT_UP_TO = 300
_KRIGED_FROM = 20
_SAMPLED = ("noise_var", "spatial_var", "spatial_decay")


class Integrated:
    """As `Sampled`. Rows that share a location and a distance form a unit, and units are in order of distance."""

    program = "spillover_gaussian"

    def __init__(self, model: Any, scale: float) -> None:
        self.model, self.scale = model, scale
        _, self.first, unit = np.unique(
            np.c_[model.distance, model.points], axis=0, return_index=True, return_inverse=True
        )
        self.unit, self.sizes = unit.ravel(), np.bincount(unit.ravel())
        self.position, self.exact = positions(model.space, model.points[self.first]), len(self.first) <= EXACT_UP_TO
        self._count = 15 if len(self.first) <= 5000 else 10  # neighbours; memory grows with their cube

    @property
    def note(self) -> list[str]:
        text = f"each of the {len(self.first):,} locations is tied to its {self._count} nearest neighbours"
        return [] if self.exact else [f"For speed, the spatial pattern is approximated: {text}, not to all."]

    @cached_property
    def _neighbour(self) -> Array:
        return np.empty((0, 0), int) if self.exact else earlier_neighbours(self.position, self._count)[1]

    def build_data(self) -> StanData:
        unused = ("family", "trials", "intercept", "dispersion_bounds")
        return {name: value for name, value in self.model.source_data().items() if name not in unused} | {
            "U": len(self.first), "unit": self.unit + 1, "position": self.position, "B": self._neighbour.shape[1],
            "neighbour": self._neighbour.T + 1, "field_scale": self.scale,
        }  # fmt: skip

    def _unbounded(self, name: str, value: float) -> float:
        prior = self.model.params.priors[name]
        if not isinstance(prior, Uniform | Beta):
            return float(np.log(value))
        lower, upper = np.clip(prior.scipy().support(), 0, None)
        return float(logit((within(prior, value) - lower) / (upper - lower)))

    @cached_property
    def _modes(self) -> list[tuple[float, Array, Array]]:
        """From a long range and, unless that is costly, from a short one. The searches need no gradient."""
        half, starts = self.model.residual_var / 2, []
        for decay in quantile(self.model.params.priors["spatial_decay"], np.array([0.5, 0.99][: 1 + self.exact])):
            starts.append([self._unbounded(*pair) for pair in zip(_SAMPLED, (half, half, decay), strict=True)])
        if not can_search():
            return [(1.0, np.array(starts[0]), np.eye(3))]
        height, found = ForwardProgram(self.model.stan_code(), self.model.program_data), []
        for start in starts:
            options = {"initial_tr_radius": 1.0, "final_tr_radius": min(0.05, len(self.first) ** -0.5), "maxfev": 150}
            mode = minimize(lambda z: min(-height(z), 1e30), start, method="COBYQA", options=options).x
            spread = covariance_from_values(height, mode, 3 * len(self.first) ** -0.5, 1.0)
            found.append((height(mode) + 0.5 * np.linalg.slogdet(spread)[1], mode, spread))
        weights = softmax([mass for mass, _, _ in found])
        return [(weight, *own[1:]) for weight, own in zip(weights, found, strict=True) if weight > 1e-4]

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        modes = sorted(self._modes, key=lambda mode: -mode[0])
        inits = [{"z": rng.multivariate_normal(*modes[chain % len(modes)][1:])} for chain in range(chains)]
        return Starts(inits, modes[0][2], modes, bulky=len(self.first) > 15_000)

    def place(self, start: Init, values: dict[str, float]) -> list[str]:
        start["z"] = [
            self._unbounded(name, values.pop(name) / self.model.params[name].unit) if name in values else value
            for name, value in zip(_SAMPLED, start["z"], strict=True)
        ]
        return list(values)

    # From draws

    def _groups(self, draws: Draws) -> Iterator[tuple[Array, Draws, float, Array, float]]:
        """Draws that share the three sampled parameters, with the decay, each unit's relative noise and the variance.

        Each group costs a factorisation. Large data pin the parameters down, and near draws then share one.
        """
        values, most = np.column_stack([draws[name] for name in _SAMPLED]), max(300_000 // len(self.first), 25)
        chosen, group = np.unique(values, axis=0, return_inverse=True)
        if len(chosen) > most:
            chosen = values[np.linspace(0, len(values) - 1, most).astype(int)]
            group = KDTree(np.log(chosen)).query(np.log(values))[1]
        for g in np.unique(group):
            rows, (noise, variance, decay) = np.flatnonzero(group.ravel() == g), chosen[g]
            yield rows, subset(draws, rows), decay, noise / variance / self.sizes, variance

    @cached_property
    def _means(self) -> Array:
        model = self.model
        return group_sums(np.c_[model.y - model.offset, model.X][None], self.unit)[0] / self.sizes[:, None]

    def _residuals(self, draws: Draws) -> Array:
        """Each unit's mean of the field plus noise: (draws, units)."""
        effect = self.model.effect_on(draws, self.model.distances[:, self.first])
        return np.asarray(self._means[:, 0] - draws["beta"] @ self._means[:, 1:].T - effect)

    @cached_property
    def _own(self) -> Any:
        return (
            cdist(self.position, self.position)
            if self.exact
            else Kriging(self.position, self.position, self._neighbour)
        )

    def _whitener(self, decay: float, noise: Array) -> Any:
        if not self.exact:
            weights, left = self._own(decay, noise)
            return self._own.whitener(weights, left + noise)
        factor = np.linalg.cholesky(spherical(decay * self._own) + np.diag(noise))
        return solve_triangular(factor, np.eye(len(noise)), lower=True, check_finite=False)

    def _kriged(self, draws: Draws, points: Array) -> Iterator[tuple[Array, Draws, Any, Array]]:
        """For each group of draws: the map from the units' residuals to the field at points, and the variance left."""
        both = positions(self.model.space, np.vstack([self.model.points[self.first], points]))
        known, targets = np.split(both, [len(self.first)])
        near: Any = cdist(known, targets) if self.exact else Kriging.nearest(known, targets, _KRIGED_FROM)
        for rows, own, decay, noise, variance in self._groups(draws):
            if self.exact:
                link = (whiten := self._whitener(decay, noise)) @ spherical(decay * near)
                yield rows, own, link.T @ whiten, variance * np.maximum(1 - np.sum(link**2, axis=0), 0)
            else:
                weights, left = near(decay, noise)
                yield rows, own, near.matrix(weights, len(known)), variance * left

    def new_field(self, draws: Draws, points: Array, rng: np.random.Generator) -> Array:
        """Each point's own posterior, which is all that tables by row need."""
        field = np.empty((count(draws), len(points)))
        for rows, own, weights, left in self._kriged(draws, points):
            field[rows] = rng.normal((weights @ self._residuals(own).T).T, np.sqrt(left))
        return field

    def field_at(self, draws: Draws, rows: slice, rng: np.random.Generator) -> Array:
        return self.new_field(draws, self.model.points[rows], rng)

    def joint_field(self, draws: Draws, rng: np.random.Generator) -> Array:
        """Draws at all locations together: a draw of the prior, corrected by kriging what it leaves of the data."""
        model, process = self.model, self.model.field
        field, home = np.empty((count(draws), len(process.points))), model.location[self.first]
        for rows, own, weights, _ in self._kriged(draws, process.points):
            prior = process.sample(own["spatial_decay"][0], rng, len(rows)) * np.sqrt(own["spatial_var"])[:, None]
            noisy = rng.normal(prior[:, home], np.sqrt(own["noise_var"][:, None] / self.sizes))
            field[rows] = prior + (weights @ (self._residuals(own) - noisy).T).T
        return field

    def log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        """From the rows' inverse covariance: that of the units' means, and that of the scatter about them."""
        model, unit, size = self.model, self.unit, self.sizes[self.unit]
        result, scatter = (
            np.empty((count(draws), len(unit))),
            np.c_[model.y - model.offset, model.X] - self._means[unit],
        )
        for rows, own, decay, noise, variance in self._groups(draws):
            whiten, noise_var = self._whitener(decay, noise) / np.sqrt(variance), noise[0] * self.sizes[0] * variance
            pull = (whiten.T @ (whiten @ self._residuals(own).T)).T[:, unit] / size
            pull += (scatter[:, 0] - own["beta"] @ scatter[:, 1:].T) / noise_var
            precision = (whiten * whiten).sum(axis=0)[unit] / size**2 + (1 - 1 / size) / noise_var
            result[rows] = 0.5 * (np.log(precision / (2 * np.pi)) - pull**2 / precision)
        return result
