"""The knots that a user gives for a field."""

from numbers import Integral
from typing import Any

import numpy as np

from ...errors import InputError
from ..tables.files import read_table
from .geometry import Space, distinct


def knot_argument(knots: Any, space: Space) -> Any:
    """`knots=` in plain form: None, a count, or coordinates."""
    if knots is None or isinstance(knots, Integral):
        return knots
    if isinstance(knots, float | bool):
        raise InputError(f"knots must be a whole number or a table of coordinates, not {knots!r}.")
    plain = isinstance(knots, list | tuple | np.ndarray)
    return distinct(space.points(knots if plain else read_table(knots, "knots")))[0]
