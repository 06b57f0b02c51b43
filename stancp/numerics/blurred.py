"""A family's log density, averaged over normal noise in each row's predictor.

Laplace's method is poor for latent values that few binary outcomes or small counts inform, such as a household's. With
this family, and the latent values' posterior variances, it becomes the Gaussian variational approximation (Ormerod and
Wand 2012). Its evidence then lacks only half the sum of the rows' weights times those variances.
"""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from .._types import Array
from .cubature import normal_nodes
from .families import Family
from .latent import group_sums

_POINTS, _SHARES = normal_nodes(4)
_MOST_VARIANCE = 6  # that so few points can follow


class Blurred:
    """It has what a `MixedModel` asks of a `Family`."""

    continuous = False

    def __init__(self, family: Family, variances: Array) -> None:
        self._family, self.gap = family, family.gap
        self.blur(variances)

    def blur(self, variances: Array) -> None:
        self.variances = variances.clip(0, _MOST_VARIANCE)
        self._noise = _POINTS[:, None] * np.sqrt(self.variances)

    def log_density(self, y: Array, eta: Array, trials: Any, nuisance: Any) -> Array:
        return _SHARES @ self._family.log_density(y, eta[..., None, :] + self._noise, trials, nuisance)

    def slope_and_curvature(self, y: Array, eta: Array, trials: Any, nuisance: Any) -> tuple[Array, Array]:
        slope, curvature = self._family.slope_and_curvature(y, eta[..., None, :] + self._noise, trials, nuisance)
        return _SHARES @ slope, _SHARES @ curvature

    def shortfall(self, y: Array, eta: Array, trials: Any, nuisance: Any, level: Array, variance: Array) -> float:
        """What the evidence loses by taking the posterior of each level's effect as normal, found by quadrature.

        Args:
            level: each row's, in one grouping.
            variance: of those effects a priori.
        """
        (points, shares), (slope, weight) = normal_nodes(15), self.slope_and_curvature(y, eta, trials, nuisance)
        moves = points[:, None] / np.sqrt(np.bincount(level, weight) + 1 / variance)[level]
        beyond = self._family.log_density(y, eta + moves, trials, nuisance) - slope * moves + weight * moves**2 / 2
        beyond = group_sums(beyond, level)
        return float(np.sum(logsumexp(beyond, axis=0, b=shares[:, None]) - shares @ beyond))
