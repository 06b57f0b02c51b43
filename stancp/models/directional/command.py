"""Directional on the command line."""

from typing import Any

from ...flags import OUTCOME_FIELD, PLACES, SOURCE, column, numbers, one_of, regression, switch

QUESTION = "how that reach varies with direction"
EXAMPLE = "snow"
FLAGS = PLACES | SOURCE | OUTCOME_FIELD | regression("gaussian") | {
    "angle": column("with --distance: degrees counterclockwise from east"),
    "kernel": one_of("default: step", "step linear exponential gaussian spherical"),
    "knots": numbers("a count (default: 24), or two or more angles in degrees"),
    "remainder": switch("integrate out what the knots leave (default: on)"),
}  # fmt: skip


def example() -> Any:
    """Directional: cholera deaths around the Broad Street pump in 1854 (m)"""
    from ... import datasets
    from .model import Directional

    data, pump = datasets.load("snow"), datasets.load("snow_pumps").query("broad_street == 1")
    options: dict[str, Any] = {"kernel": "spherical", "family": "negative_binomial", "dispersion": "continuous"}
    return Directional("deaths ~ 1", data, coords=("east", "north"), source=pump, unit="m", **options)
