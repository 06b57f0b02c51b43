"""Spillover on the command line."""

from typing import Any

from ...flags import KNOTS, PLACES, SOURCE, column, numbers, one_of, regression, switch

QUESTION = "how far one source's effect reaches"
EXAMPLE = "chorley"
FLAGS = PLACES | SOURCE | KNOTS | regression("bernoulli") | {
    "candidates": {"metavar": "FILE", "help": "in place of --source: points or shapes, of which one is the source"},
    "weights": column("of the candidates: their prior weights"),
    "kernel": one_of(
        "the effect's shape (default: step); any weighs a step against an effect that fades",
        "step exponential gaussian fading any",
    ),
    "spatial": switch("add a Gaussian process over the locations (default: on)"),
    "radius": numbers(
        "the radius's bounds (default: those of the distances); one number fixes it", count=2, name=("A", "[B]")
    ),
    "after": column("0 before and 1 after a known start: the effect is the change near the source"),
    "time": column("in place of --after: times, if the start is unknown"),
    "timing": one_of("with --time: whether the effect lasts or ends (default: onset)", "onset episode"),
    "longest": numbers("the most times in an episode (default: half of them)", int, None),
    "date_format": {"metavar": "FORMAT", "help": "how --time is written, as for spacetime"},
}  # fmt: skip


def example() -> Any:
    """Spillover: larynx cancer around an incinerator in Lancashire (km)"""
    from ... import datasets
    from .model import Spillover

    data = datasets.load("chorley")
    return Spillover("larynx ~ 1", data, coords=("x", "y"), source=(354.5, 413.6), unit="km", spatial=False)
