"""Pieces from which each model describes its command-line flags. Flags mirror a constructor's arguments."""

import argparse
from typing import Any

Flags = dict[str, dict[str, Any]]


def column(text: str, **more: Any) -> dict[str, Any]:
    return {"metavar": "COLUMN", "help": text, **more}


def switch(text: str) -> dict[str, Any]:
    return {"action": argparse.BooleanOptionalAction, "help": text}


def one_of(text: str, choices: str) -> dict[str, Any]:
    return {"choices": choices.split(), "help": text}


def numbers(text: str, kind: Any = float, count: Any = "+", name: Any = "N") -> dict[str, Any]:
    return {"type": kind, "nargs": count, "metavar": name, "help": text}


def _whole_or_word(text: str) -> int | str:
    return int(text) if text.isdigit() else text


def regression(family: str) -> Flags:
    return {
        "family": one_of(f"default: {family}", "gaussian bernoulli binomial poisson negative_binomial"),
        "offset": column("added to the linear predictor"),
        "trials": column("the binomial's trials"),
        "dispersion": numbers(
            "the negative binomial's least and greatest r (default: 1 100), one r, or continuous", _whole_or_word
        ),
    }


COMMON: Flags = {
    "formula": {"required": True, "help": "such as 'y ~ x1 + x2'; put `backticks` around names with spaces"},
    "prior": {
        "action": "append",
        "metavar": "NAME=PRIOR",
        "help": "such as 'effect=Normal(0, 2.5)'; may be repeated",
    },
    "default_priors": one_of("default: auto, which is scaled to the data", "auto published"),
    "dropna": switch("drop rows with missing values"),
}
PLACES: Flags = {
    "coords": {
        "nargs": 2,
        "metavar": ("X", "Y"),
        "help": "the coordinate columns; a file with geometry needs none",
    },
    "lonlat": switch("the coordinates are longitude and latitude; distances are then in km"),
    "unit": {"metavar": "NAME", "help": "names the unit of plain coordinates or distances, such as km"},
    "distance_scale": numbers("divides distances in kernels and priors (default: the largest)", count=None),
}
SOURCE: Flags = {
    "source": {"nargs": "+", "metavar": "X", "help": "the source's two coordinates, or a file that holds it"},
    "distance": column("distances to the source, in place of --source"),
}
OUTCOME_FIELD: Flags = {
    "spatial": switch("add a Gaussian process over the locations to the outcome (default: off)"),
    "field_knots": {"metavar": "N|FILE", "help": "with --spatial: a count or a file of points to carry that process"},
}
KNOTS: Flags = {"knots": {"metavar": "N|FILE", "help": "a count or a file of points to carry the spatial process"}}
