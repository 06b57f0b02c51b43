"""Boundaries on the command line."""

from importlib.util import find_spec
from typing import Any

from ...flags import column, numbers, one_of, regression

QUESTION = "where neighbouring areas differ"
EXAMPLE = "sids"
FLAGS = regression("poisson") | {
    "area": column("area ids", required=True),
    "neighbors": {"metavar": "FILE", "help": "edges, a matrix, a GAL file or polygons (default: the data's own)"},
    "contiguity": one_of("for polygons (default: queen)", "queen rook"),
    "shapes": {"metavar": "FILE", "help": "polygons to draw on"},
    "expected": column("expected counts, whose log is the offset"),
    "concentration": numbers("fix the concentration (default: estimate it)", count=None),
    "sticks": numbers("sticks kept for each area (default: 1)", int, None),
    "softness": numbers("of the sticks' order (default: 0.15)", count=None),
}  # fmt: skip


def example() -> Any:
    """Boundaries: sudden infant deaths in North Carolina's counties, 1974-78"""
    from ... import datasets
    from .model import Boundaries

    has_polygons = find_spec("geopandas") is not None
    data = datasets.load("nc_sids" if has_polygons else "nc_sids_counts")
    neighbors = None if has_polygons else datasets.load("nc_sids_edges")
    return Boundaries("deaths ~ 1", data, area="fips", neighbors=neighbors, expected="expected")
