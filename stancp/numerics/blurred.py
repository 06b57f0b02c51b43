"""A family's log density, averaged over normal noise in each row's predictor.

Laplace's method is poor for latent values that few binary outcomes or small counts inform, such as a household's. With
this family, and the latent values' posterior variances, it becomes the Gaussian variational approximation (Ormerod and
Wand 2012). Its evidence then lacks only half the sum of the rows' weights times those variances.
"""

from typing import Any

import numpy as np

from .._types import Array
from .cubature import normal_nodes
from .families import Family

_POINTS, _SHARES = normal_nodes(4)


class Blurred:
    """It has what a `MixedModel` asks of a `Family`."""

    continuous = False

    def __init__(self, family: Family, variances: Array) -> None:
        self._family, self.variances, self.gap = family, variances, family.gap
        self._noise = _POINTS[:, None] * np.sqrt(variances)

    def log_density(self, y: Array, eta: Array, trials: Any, nuisance: Any) -> Array:
        return _SHARES @ self._family.log_density(y, eta[..., None, :] + self._noise, trials, nuisance)

    def slope_and_curvature(self, y: Array, eta: Array, trials: Any, nuisance: Any) -> tuple[Array, Array]:
        slope, curvature = self._family.slope_and_curvature(y, eta[..., None, :] + self._noise, trials, nuisance)
        return _SHARES @ slope, _SHARES @ curvature
