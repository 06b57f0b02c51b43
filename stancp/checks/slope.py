"""Does a smooth slope across the map fit as well as steps? The model would draw it as boundaries.

It fails if a polynomial of the areas' positions explains a clear difference, fits as well as one to three straight or
round steps, and leaves no clear step. The positions are the polygons' centres, or else a layout of the neighbours.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import orth
from scipy.special import chdtrc

from .._types import Array
from .base import Check, Result, with_terms

if TYPE_CHECKING:
    from ..models.boundaries.fit import BoundariesFit

_FEWEST = 12  # areas
_LEVEL = 0.002  # of the test for any slope
_LEFT = 0.15  # the share of the differences between areas that a slope may leave
_PENALTIES = (4, 16, 28)  # on the deviance
_CUT = 4.0  # standard errors, for the best of many steps


def neighbours_agree(residuals: Array, edges: Array) -> bool:
    """Whether Moran's statistic is over 2 standard errors."""
    products = residuals[edges[:, 0]] * residuals[edges[:, 1]]
    return bool(products.sum() > 2 * np.sqrt(products @ products))


class SmoothSlope(Check):
    """By weighted least squares on the predictor's scale. A slope is a polynomial of the areas' positions."""

    name, subject = "steps", "steps against a smooth slope"
    fit: BoundariesFit

    def obstacle(self) -> str:
        fewest = _FEWEST + len(self.model.terms) - 1
        return "" if len(self.model.y) >= fewest else f"it needs {fewest} areas"

    def run(self) -> Result:
        model, fitted = self.model, self.fit.working.with_effect
        self._root, self._points = np.sqrt(fitted.weight), self.fit.positions().to_numpy()
        self._y = self._root * (fitted.eta - model.offset) + fitted.pearson
        degrees = [degree for degree in range(1, 5) if degree == 1 or 5 * len(_powers(degree)) <= len(model.y)]
        bases = {degree: self._basis(degree) for degree in (0, *degrees)}
        degree = min(degrees, key=lambda d: self._misfit(bases[d]) + np.log(len(model.y)) * bases[d].shape[1])
        flat, smooth = bases[0], bases[degree]
        added, gain = smooth.shape[1] - flat.shape[1], self._misfit(flat) - self._misfit(smooth)
        slope = (self._left(flat) - self._left(smooth))[self._root > 0] / self._root[self._root > 0]
        if not added or chdtrc(added, max(gain, 0)) > _LEVEL or np.ptp(slope) < self.fit.default_jump:
            return Result(True, "There is no smooth slope across the map that could pass for steps.")
        if self._misfit_of_steps(flat) < self._misfit(smooth) + 2 * added or self._leaves_steps(flat, smooth):
            return Result(True, "A smooth slope across the map fits worse than steps.")
        terms = " + ".join(_term(*powers) for powers in _powers(degree))
        return Result(
            False,
            "A smooth slope across the map fits as well as steps do, so a boundary may be only a line drawn across it.",
            f"To look for steps beside the slope, refit with {with_terms(model, terms)}, "
            "data=fit.model.data.assign(**fit.positions()).",
        )

    def _basis(self, degree: int) -> Array:
        x, y = self._points.T
        design = self._root[:, None] * np.column_stack([self.model.X, *(x**i * y**j for i, j in _powers(degree))])
        return np.asarray(orth(design / (np.linalg.norm(design, axis=0) + 1e-300), 1e-8))

    def _left(self, basis: Array) -> Array:
        return np.asarray(self._y - basis @ (basis.T @ self._y))

    def _misfit(self, basis: Array) -> float:
        """The deviance, up to a constant."""
        squares = np.sum(self._left(basis) ** 2) + 1e-300
        freedom = len(self._y) - len(self.model.terms)
        return float(freedom * np.log(squares) if self.model.likelihood.continuous else squares)

    def _best_step(self, basis: Array) -> tuple[Array, float]:
        """Among straight and round edges, the one that adds most to a basis: as its next column, and its height."""
        angles, points = np.linspace(0, np.pi, 24, endpoint=False), self._points
        across = list(np.c_[np.cos(angles), np.sin(angles)] @ points.T)
        around = [np.hypot(*(points - centre).T) for centre in points[:: len(points) // 60 + 1]]
        left, best = self._left(basis), (-1.0, np.zeros(len(points)), 0.0)
        for order in np.argsort([*across, *around], axis=1):
            root = self._root[order]
            information = np.cumsum(root**2) - np.sum(np.cumsum(root[:, None] * basis[order], axis=0) ** 2, axis=1)
            information = np.maximum(information, 1e-6 * np.mean(root**2))[:-1]
            score = np.cumsum(root * left[order])[:-1]
            k = int(np.argmax(score**2 / information))
            if (gain := score[k] ** 2 / information[k]) > best[0]:
                best = gain, self._root * (np.argsort(order) <= k), score[k] / information[k]
        column = best[1] - basis @ (basis.T @ best[1])
        return column / (np.linalg.norm(column) + 1e-300), best[2]

    def _misfit_of_steps(self, basis: Array) -> float:
        """The least for one to three steps, each found in turn, with a penalty for that search."""
        misfits = []
        for penalty in _PENALTIES:
            basis = np.column_stack([basis, self._best_step(basis)[0]])
            misfits.append(self._misfit(basis) + penalty)
        return min(misfits)

    def _leaves_steps(self, flat: Array, smooth: Array) -> bool:
        """Whether one clear step is left beside the slope, or a good part of the differences between areas."""
        step, height = self._best_step(smooth)
        gain = self._misfit(smooth) - self._misfit(np.column_stack([smooth, step]))
        if gain > _CUT**2 and abs(height) > self.fit.default_jump:
            return True
        left, whole, freedom = self._left(smooth), self._left(flat), len(self._y) - smooth.shape[1]
        noise = 0 if self.model.likelihood.continuous else freedom
        is_real = neighbours_agree(left, self.model.edges) or (noise and chdtrc(freedom, left @ left) < 0.01)
        return bool(is_real and left @ left - noise > _LEFT * (whole @ whole - noise))


def _powers(degree: int) -> list[tuple[int, int]]:
    return [(total - j, j) for total in range(1, degree + 1) for j in range(total + 1)]


def _term(i: int, j: int) -> str:
    factors = [name if power == 1 else f"{name}^{power}" for name, power in (("map_x", i), ("map_y", j)) if power]
    return factors[0] if i + j == 1 else f"I({' * '.join(factors)})"
