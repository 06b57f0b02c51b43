"""The numbers behind parts of a figure, which a report shows to whoever points at them."""

from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from ..numerics.summaries import number


@dataclass(frozen=True)
class Tips:
    """A row of `table` for each of `shapes`, in the data's coordinates.

    A strip is an x value, a dot is a point, a line is an array of points, and an area is a list of rings.
    """

    kind: Literal["strip", "dot", "line", "area"]
    shapes: Any
    table: pd.DataFrame


def attach(ax: Any, kind: Literal["strip", "dot", "line", "area"], shapes: Any, table: pd.DataFrame) -> None:
    """Later tips lie over earlier ones."""
    ax.stancp_tips = [*attached(ax), Tips(kind, shapes, table)]


def attached(ax: Any) -> list[Tips]:
    return getattr(ax, "stancp_tips", [])


def estimates(table: pd.DataFrame, name: str, prob: float = 0.95, middle: str = "mean") -> dict[str, Any]:
    """Two columns for a table of tips, from a summary of draws."""
    spans = [f"{number(low)} to {number(high)}" for low, high in zip(table["lower"], table["upper"], strict=True)]
    return {name: table[middle].to_numpy(), f"{prob:.0%} interval": spans}
