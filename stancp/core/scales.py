"""The parameters of a regression that are not coefficients: its variances, its field's decay and its dispersion."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array, Draws
from ..numerics import cubature
from ..priors import Uniform, bounded, quantile, stem, unbounded, within

if TYPE_CHECKING:
    from .regression import Regression

_NAMES = ("dispersion", "noise_var", "spatial_var", "spatial_decay", "group_var")

Normal = tuple[Array, Array]  # a centre, and the Cholesky factor of a covariance


class Scales:
    """A point holds them unbounded, any dispersion first. A whole-number dispersion is continuous but in `nodes`."""

    def __init__(self, model: Regression[Any]) -> None:
        self._model, params = model, model.params
        self.priors = {name: prior for kind in _NAMES for name, prior in params.priors.items() if stem(name) == kind}
        self._is_whole = "dispersion" in self.priors and not model.continuous_dispersion
        if self._is_whole:
            self.priors["dispersion"] = Uniform(model.r_bounds[0] - 0.5, model.r_bounds[1] + 0.5)
        self._units = {name: params[stem(name)].unit for name in self.priors}

    def point(self, values: Mapping[str, float]) -> Array:
        """From values by full name. A guess stands in for any that is missing or 0."""
        point = []
        for name, prior in self.priors.items():
            guess = 5 if name == "dispersion" else 0.5 * self._model.residual_var
            if name == "spatial_decay":
                guess = quantile(prior, 0.5)
            point.append(unbounded(prior, within(prior, values.get(name, 0) / self._units[name] or guess)))
        return np.array(point)

    def values(self, point: Array) -> dict[str, float]:
        """By full name."""
        pairs = zip(self.priors.items(), point.clip(-300, 300), strict=True)
        return {name: bounded(prior, z)[0] * self._units[name] for (name, prior), z in pairs}

    def draw(self, point: Array) -> Draws:
        """As one draw of the program's outputs."""
        values, params = self.values(point), self._model.params
        draw = {name: np.array([[values[full] for full in params[name].names]]) for name in map(stem, values)}
        if self._model.family == "negative_binomial":
            draw.setdefault("dispersion", np.array([[self._model.r_bounds[1]]]))
        return {name: value if params[name].terms else value[0] for name, value in draw.items()}

    def log_prior(self, point: Array) -> float:
        """Up to a constant."""
        total = 0.0
        for prior, z in zip(self.priors.values(), point.clip(-300, 300), strict=True):
            value, log_derivative = bounded(prior, z)
            total += log_derivative + (0 if isinstance(prior, Uniform) else prior.logpdf(value))
        return total

    def normal(self, draws: list[dict[str, float]]) -> Normal:
        """That fits these draws."""
        points = np.array([self.point(values) for values in draws])
        away = points - points.mean(axis=0)
        floor = np.diag([0.2 if self._is_whole and name == "dispersion" else 1e-3 for name in self.priors]) ** 2
        return points.mean(axis=0), np.linalg.cholesky(away.T @ away / len(away) + floor)

    def nodes(self, normal: Normal, count: int) -> tuple[Array, Array, Array]:
        """As `cubature.nodes`. A whole-number dispersion is cut into runs of values, each with a node in its middle."""
        centre, root = normal
        if not self._is_whole:
            return cubature.nodes(centre, root, count)
        prior, found = self.priors["dispersion"], []
        spread = centre[0] + root[0, 0] * np.linspace(-3.5, 3.5, 2 * count + 1)
        cuts = np.round([bounded(prior, z)[0] for z in spread]).clip(*self._model.r_bounds)
        cuts = np.unique(np.r_[cuts[:-1], cuts[-1] + 1])
        for first, beyond in zip(cuts[:-1], cuts[1:], strict=True):
            at = unbounded(prior, (first + beyond - 1) / 2)
            z, log_width = np.clip((at - centre[0]) / root[0, 0], -3, 3), np.log(beyond - first) - bounded(prior, at)[1]
            points, chance, log_volume = cubature.nodes(centre[1:] + root[1:, 0] * z, root[1:, 1:], count)
            chance = chance * np.exp(log_width - z**2 / 2)
            found.append((np.insert(points, 0, at, axis=1), chance, log_volume + log_width))
        points, chance, log_volume = map(np.concatenate, zip(*found, strict=True))
        return points, chance / chance.sum(), log_volume
