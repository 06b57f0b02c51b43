"""The knots that a user gives for a field."""

from numbers import Integral
from typing import Any

import numpy as np

from ...errors import InputError
from .. import arguments
from ..tables.files import read_table
from .geometry import Space, distinct


def knot_argument(knots: Any, space: Space, name: str = "knots") -> Any:
    """`knots=` in plain form: None, a count, or coordinates."""
    if isinstance(knots, Integral) and name != "knots":
        return arguments.whole(name, knots, 2)
    if knots is None or isinstance(knots, Integral):
        return knots
    if isinstance(knots, float | bool):
        raise InputError(f"{name} must be a whole number or a table of coordinates, not {knots!r}.")
    plain = isinstance(knots, list | tuple | np.ndarray)
    return distinct(space.points(knots if plain else read_table(knots, name)))[0]
