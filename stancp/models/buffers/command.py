"""Buffers on the command line."""

from typing import Any

from ...flags import KNOTS, OUTCOME_FIELD, PLACES, column, numbers, one_of, regression

QUESTION = "how wide an exposure buffer should be"
EXAMPLE = "pumps"
FLAGS = PLACES | KNOTS | OUTCOME_FIELD | regression("gaussian") | {
    "sources": {"metavar": "FILE", "help": "the sources, as shapes or with the same coordinate columns"},
    "weights": column("of the sources: how much each counts"),
    "active": column(
        "the sources' start and end, which is empty if still active; with --distances, a file of those two", nargs="+"
    ),
    "window": {"nargs": 2, "metavar": ("START", "END"), "help": "columns: a source counts only if active then"},
    "date_format": {"metavar": "FORMAT", "help": "of those times, if unclear: such as %%d/%%m/%%Y, or iso_week"},
    "after": column("0 before and 1 after a known start: the effect is the change with exposure"),
    "location": column("location ids"),
    "distances": {"metavar": "FILE", "help": "with --location: a locations x sources matrix"},
    "location_distances": {"metavar": "FILE", "help": "with --distances: between locations, for a spatial radius"},
    "radius": numbers("a fixed radius, or the two bounds of an estimated one") | {"required": True},
    "radius_formula": {"metavar": "FORMULA", "help": "such as '~ w1' or '~ 1': the radius varies over the map"},
    "effect_formula": {"metavar": "FORMULA", "help": "covariates of the effect (default: '~ 1')"},
    "exposure": one_of("default: count", "count presence spherical"),
}  # fmt: skip


def example() -> Any:
    """Buffers: the same deaths, and having one of the thirteen pumps nearby (m)"""
    from scipy.spatial import KDTree

    from ... import datasets
    from .model import Buffers

    data, sources = datasets.load("snow"), datasets.load("snow_pumps")
    nearest = KDTree(sources[["east", "north"]]).query(data[["east", "north"]])[1]
    data["broad_street"] = sources["broad_street"].to_numpy()[nearest]
    return Buffers(
        "deaths ~ 1", data, coords=("east", "north"), sources=sources, radius=(0, 250), exposure="presence",
        effect_formula="~ broad_street", family="negative_binomial", dispersion="continuous", unit="m",
    )  # fmt: skip
