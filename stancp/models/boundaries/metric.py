"""NUTS's metric for a large map.

A warm-up would set each parameter's mass from its posterior variance. For thousands of them that estimate is noisy,
and it is the wrong aim: the scalars can move only as fast as the sticks follow them. So each kind of parameter is
made as light as the step size allows, by its mean squared gradient over a short pilot run.
"""

import numpy as np

from ..._types import Array, Init
from ...engines.embedded import Density

# Squared frequencies to aim for. The many atoms and arrivals set the step size, so the others can be quicker.
_STICKS = {"atom_z": 2.0, "arrival": 2.0, "length_z": 4.5}
_SCALAR = 12.0
_STAGES, _WARMUP, _DRAWS = 3, 25, 25


def pilot_metric(density: Density, start: Init, metric: Array) -> Array:
    """The diagonal of the inverse metric, from a rough one."""
    names, point = np.array(density.names), density.unconstrain(start)
    for _ in range(_STAGES):
        draws = density.pilot(point, _WARMUP, _DRAWS, inv_metric=metric, delta=0.7)
        points = [density.unconstrain(start | {n: draws[n][i] for n in set(names)}) for i in range(_DRAWS)]
        point, squares = points[-1], np.mean([density(own)[1] ** 2 for own in points], axis=0)
        metric = _SCALAR / (squares + 1)
        for name, aim in _STICKS.items():
            metric[names == name] = aim / squares[names == name].mean()
    return metric
