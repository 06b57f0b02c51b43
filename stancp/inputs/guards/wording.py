"""How the guards name rows."""

import pandas as pd

from ..._types import Array
from ..tables import origin

_MOST_NAMED = 5


def rows_named(table: pd.DataFrame, positions: Array) -> str:
    """Such as "line 4, line 9 of homes.csv", or the first few and how many more there are."""
    *others, last = positions[:_MOST_NAMED]
    names = ", ".join([*(origin.row_name(table, position) for position in others), origin.place(table, last)])
    if len(positions) > _MOST_NAMED:
        return f"{names} and {len(positions) - _MOST_NAMED:,} more"
    return names
