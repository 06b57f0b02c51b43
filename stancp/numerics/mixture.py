"""A mixture of t distributions that is fitted to weighted points. Each may have coordinates of its own."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import softmax

from .._types import Array

Mode = tuple[float, Array, Array]  # a weight, a mean and a covariance
_FREEDOM = 8
_MOST_PARTS = 24
_POINTS_A_PART = 8  # effective ones, for each dimension
_LEAST_EFFECTIVE = 0.1  # share of the points; weights are tempered until they reach it
_START_SHARE = 0.4  # beside 1 for the fitted components
_DOUBT = 3  # points for each dimension, which vouch for no correlation


class Chart:
    """Coordinates in which some of a posterior is near normal. Here they are the points' own. Points are rows."""

    def coordinates(self, points: Array) -> tuple[Array, Array]:
        """With the log determinant of their Jacobian."""
        return points, np.zeros(len(points))

    def points(self, coordinates: Array) -> Array:
        return coordinates


_PLAIN = Chart()


class Mixture:
    """Each of the `modes` is in the coordinates of its own one of the `charts`, if there are any."""

    def __init__(self, modes: Sequence[Mode], charts: Sequence[Chart] = ()) -> None:
        weights, self.means, self.scales = (np.array(part, dtype=float) for part in zip(*modes, strict=True))
        self.weights, self._factors = weights / weights.sum(), np.linalg.cholesky(self.scales)
        self._inverses = np.linalg.inv(self._factors)
        self.charts = list(charts) or [_PLAIN] * len(modes)
        self._distinct = list(dict.fromkeys(self.charts))
        self._chart_of = np.array([self._distinct.index(chart) for chart in self.charts])

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        part = rng.choice(len(self.weights), size, p=self.weights)
        steps = rng.normal(size=(size, self.means.shape[1])) / np.sqrt(rng.chisquare(_FREEDOM, (size, 1)) / _FREEDOM)
        drawn = self.means[part] + np.einsum("sij,sj->si", self._factors[part], steps)
        for i, chart in enumerate(self._distinct):
            own = self._chart_of[part] == i
            drawn[own] = chart.points(drawn[own])
        return np.asarray(drawn)

    def _charted(self, points: Array) -> tuple[Array, Array]:
        """For each component, the points' coordinates and their log Jacobians."""
        coordinates, log_jacobians = zip(*(chart.coordinates(points) for chart in self._distinct), strict=True)
        return np.array(coordinates)[self._chart_of], np.array(log_jacobians)[self._chart_of]

    def _squares(self, coordinates: Array) -> Array:
        """The squared Mahalanobis distances from each component: (components, points)."""
        white = (coordinates - self.means[:, None]) @ self._inverses.transpose(0, 2, 1)
        return np.asarray(np.einsum("kij,kij->ki", white, white))

    def _log_parts(self, coordinates: Array, log_jacobians: Array) -> Array:
        """Each component's weighted log density, up to one constant: (components, points)."""
        log_volumes = np.log(np.diagonal(self._factors, axis1=1, axis2=2)).sum(axis=1)
        kernels = -(_FREEDOM + self.means.shape[1]) / 2 * np.log1p(self._squares(coordinates) / _FREEDOM)
        return np.asarray((np.log(self.weights) - log_volumes)[:, None] + kernels + log_jacobians)

    def log_density(self, points: Array) -> Array:
        return np.asarray(np.logaddexp.reduce(self._log_parts(*self._charted(points)), axis=0))

    def ellipse_through(self, point: Array, rng: np.random.Generator) -> Callable[[float], Array]:
        """From an angle to a point on a random ellipse, any turn along which leaves the mixture as it is.

        A t is a normal with a random scale. The component and its scale are drawn given the point, and the second axis
        is a draw of that normal.
        """
        coordinates, log_jacobians = self._charted(point[None])
        part = rng.choice(len(self.weights), p=softmax(self._log_parts(coordinates, log_jacobians)[:, 0]))
        scale = (_FREEDOM + self._squares(coordinates)[part, 0]) / rng.chisquare(_FREEDOM + len(point))
        centre, chart = self.means[part], self.charts[part]
        first, second = coordinates[part] - centre, np.sqrt(scale) * self._factors[part] @ rng.normal(size=len(point))
        return lambda angle: chart.points(centre + first * np.cos(angle) + second * np.sin(angle))[0]

    @property
    def modes(self) -> list[Mode]:
        return list(zip(self.weights, self.means, self.scales, strict=True))

    def guarded(self, start: "Mixture") -> "Mixture":
        """With more components, where an independence chain could otherwise stick.

        Two wider copies of each serve the tails. Those of the `start` serve the minor modes, which EM deserts. So do
        more even weights: a minor mode has few points to learn from, and is fitted worst.
        """
        wider = 1 + 12 / self.means.shape[1]
        copies = (1, 1), (0.7, wider), (0.5, 2 * wider)
        evened = list(zip(softmax(np.log(self.weights) / 2), self.means, self.scales, strict=True))
        modes = [(w * share, mean, scale * width) for share, width in copies for w, mean, scale in evened]
        modes += [(_START_SHARE / len(start.weights), mean, scale) for _, mean, scale in start.modes]
        return Mixture(modes, self.charts * len(copies) + start.charts)

    def refitted(self, points: Array, log_ratios: Array) -> "Mixture":
        """By weighted EM, after splitting the heaviest component as often as the points can bear."""
        size = points.shape[1]
        for power in 0.85 ** np.arange(25):
            weights = softmax(power * log_ratios)
            if (effective := 1 / np.sum(weights**2)) > max(3 * size, _LEAST_EFFECTIVE * len(points)):
                break
        fitted = start = self._split(min(int(effective / (_POINTS_A_PART * size)), _MOST_PARTS))
        coordinates, log_jacobians = start._charted(points)
        for _ in range(1 if len(start.weights) == 1 else 6):
            shares = softmax(fitted._log_parts(coordinates, log_jacobians), axis=0)
            parts = zip(coordinates, shares, start.means, start.scales, strict=True)
            fitted = Mixture([_moved(own, weights, *rest) for own, *rest in parts], start.charts)
        return fitted

    def _split(self, count: int) -> "Mixture":
        """Until there are so many components, halve the heaviest along its longest axis."""
        modes, charts = self.modes, list(self.charts)
        while len(modes) < count:
            heaviest = int(np.argmax([weight for weight, _, _ in modes]))
            weight, mean, scale = modes[heaviest]
            sizes, directions = np.linalg.eigh(scale)
            step = 0.7 * np.sqrt(sizes[-1]) * directions[:, -1]
            modes[heaviest] = weight / 2, mean - step, scale - np.outer(step, step)
            modes.append((weight / 2, mean + step, scale - np.outer(step, step)))
            charts.append(charts[heaviest])
        return Mixture(modes, charts)


def _moved(points: Array, weights: Array, share: Array, mean: Array, scale: Array) -> Mode:
    """A component fitted to its share of the points. The fewer that rests on, the less it moves."""
    part_weights, size = weights * share + 1e-300, points.shape[1]
    mass, part_weights = part_weights.sum(), part_weights / part_weights.sum()
    seen = min(1 / np.sum(part_weights**2), mass / np.sum(weights**2))
    gap = points - part_weights @ points
    spread = 0.9 * (gap.T * part_weights) @ gap  # a t is wider than its scale
    spread = (seen * spread + _DOUBT * size * np.diag(np.diag(spread))) / (seen + _DOUBT * size)
    trust = seen / (seen + size)
    return mass + 0.01, mean + trust * (part_weights @ points - mean), scale + trust * (spread - scale)
