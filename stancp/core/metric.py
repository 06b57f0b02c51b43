"""NUTS's metric for a model with many latent values, from a short pilot run.

A warm-up would set each parameter's mass from its posterior variance. For thousands of them that estimate is noisy,
and it is the wrong aim: the scalars can move only as fast as the latent values follow them. So each kind of parameter
is made as light as the step size allows, by its mean squared gradient.
"""

from collections.abc import Mapping

import numpy as np

from .._types import Array, Init
from ..engines.embedded import Density

_SCALAR = 12.0  # the squared frequency of every parameter that is not latent; they are too few to limit the step size
_STAGES, _WARMUP, _DRAWS = 3, 25, 25


def pilot_metric(density: Density, start: Init, metric: Array, latent: Mapping[str, float]) -> tuple[Array, float]:
    """The diagonal of the inverse metric, from a rough one, and about the step size that goes with it.

    Args:
        latent: the squared frequency to aim for in each vector of latent values, whose elements share one mass.
    """
    names, point = np.array(density.names), density.unconstrain(start)
    for _ in range(_STAGES):
        draws = density.pilot(point, _WARMUP, _DRAWS, inv_metric=metric, delta=0.7)
        points = density.unconstrain_each(draws, start)
        point, squares = points[-1], np.mean([density(own)[1] ** 2 for own in points], axis=0)
        metric = _SCALAR / (squares + 1)
        for name, aim in latent.items():
            metric[names == name] = aim / squares[names == name].mean()
    return metric, float(draws["stepsize__"][0])
