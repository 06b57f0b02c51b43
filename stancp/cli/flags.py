"""The command line's grammar. A model's flags mirror its constructor's arguments."""

import argparse
import re
from pathlib import Path
from typing import Any

from .._version import __version__
from ..errors import InputError
from ..examples import EXAMPLES
from ..priors import FAMILIES, Prior

Flags = dict[str, dict[str, Any]]


def _column(text: str, **more: Any) -> dict[str, Any]:
    return {"metavar": "COLUMN", "help": text, **more}


def _switch(text: str) -> dict[str, Any]:
    return {"action": argparse.BooleanOptionalAction, "help": text}


def _one_of(text: str, choices: str) -> dict[str, Any]:
    return {"choices": choices.split(), "help": text}


def _numbers(text: str, kind: type = float, count: Any = "+", name: Any = "N") -> dict[str, Any]:
    return {"type": kind, "nargs": count, "metavar": name, "help": text}


def _regression(family: str) -> Flags:
    return {
        "family": _one_of(f"default: {family}", "gaussian bernoulli binomial poisson negative_binomial"),
        "offset": _column("added to the linear predictor"),
        "trials": _column("the binomial's trials"),
        "dispersion": _numbers("the negative binomial's least and greatest r, or one value (default: 1 100)", int),
    }


_COMMON: Flags = {
    "formula": {"required": True, "help": "such as 'y ~ x1 + x2'; put `backticks` around names with spaces"},
    "prior": {
        "action": "append",
        "metavar": "NAME=PRIOR",
        "help": "such as 'effect=Normal(0, 2.5)'; may be repeated",
    },
    "default_priors": _one_of("default: auto, which is scaled to the data", "auto published"),
    "dropna": _switch("drop rows with missing values"),
}
_PLACES: Flags = {
    "coords": {
        "nargs": 2,
        "metavar": ("X", "Y"),
        "help": "the coordinate columns; a file with geometry needs none",
    },
    "lonlat": _switch("the coordinates are longitude and latitude; distances are then in km"),
    "distance_scale": _numbers("divides distances in kernels and priors (default: the largest)", count=None),
}
_SOURCE: Flags = {
    "source": {"nargs": "+", "metavar": "X", "help": "the source's two coordinates, or a file with one row"},
    "distance": _column("distances to the source, in place of --source"),
}
_KNOTS: Flags = {
    "knots": {"metavar": "N|FILE", "help": "a count or a file of points (default: exact up to 150 locations)"}
}

MODELS: dict[str, tuple[str, Flags]] = {
    "spillover": ("how far one source's effect reaches", _PLACES | _SOURCE | _KNOTS | _regression("bernoulli") | {
        "kernel": _one_of("the effect's shape inside the radius (default: step)", "step exponential gaussian"),
        "spatial": _switch("add a Gaussian process over the locations (default: on)"),
        "radius": _numbers("the radius's bounds (default: those of the distances)", count=2, name=("A", "B")),
    }),
    "directional": ("how that reach varies with direction", _PLACES | _SOURCE | _regression("gaussian") | {
        "angle": _column("with --distance: degrees counterclockwise from east"),
        "kernel": _one_of("default: step", "step linear exponential gaussian spherical"),
        "knots": _numbers("a count (default: 24), or two or more angles in degrees"),
        "remainder": _switch("integrate out what the knots leave (default: on)"),
    }),
    "buffers": ("how wide an exposure buffer should be", _PLACES | _KNOTS | _regression("gaussian") | {
        "sources": {"metavar": "FILE", "help": "the sources, with the same coordinate columns"},
        "location": _column("location ids"),
        "distances": {"metavar": "FILE", "help": "with --location: a locations x sources matrix"},
        "location_distances": {"metavar": "FILE", "help": "with --distances: between locations, for a spatial radius"},
        "radius": _numbers("a fixed radius, or the two bounds of an estimated one") | {"required": True},
        "radius_formula": {"metavar": "FORMULA", "help": "such as '~ w1' or '~ 1': the radius varies over the map"},
        "effect_formula": {"metavar": "FORMULA", "help": "covariates of the effect (default: '~ 1')"},
        "exposure": _one_of("default: count", "count presence spherical"),
    }),
    "boundaries": ("where neighbouring areas differ", _regression("poisson") | {
        "area": _column("area ids", required=True),
        "neighbors": {"metavar": "FILE", "help": "edges, a matrix, a GAL file or polygons (default: the data's own)"},
        "contiguity": _one_of("for polygons (default: queen)", "queen rook"),
        "shapes": {"metavar": "FILE", "help": "polygons to draw on"},
        "expected": _column("expected counts, whose log is the offset"),
        "concentration": _numbers("fix the concentration (default: estimate it)", count=None),
        "sticks": _numbers("sticks kept for each area (default: 1)", int, None),
        "softness": _numbers("of the sticks' order (default: 0.15)", count=None),
    }),
    "spacetime": ("when a whole field changed", _PLACES | {
        "time": _column("numbers or dates", required=True),
        "date_format": {"metavar": "FORMAT", "help": "such as %%d/%%m/%%Y, for dates that could be read in two ways"},
        "nugget": _switch("include white noise (default: on)"),
        "correlation": _one_of("in space (default: exponential)", "exponential matern32 matern52 power_exponential"),
        "power": _numbers("of the power exponential (default: 1.5)", count=None),
        "change_weights": _numbers("a prior weight for each time, in order; the last is for no change"),
    }),
}  # fmt: skip
SAMPLING: Flags = {
    "chains": _numbers("default: 4", int, None),
    "draws": _numbers("for each chain (default: the model's own)", int, None),
    "warmup": _numbers("for each chain (default: the model's own)", int, None),
    "seed": _numbers("the same seed and engine give the same draws", int, None),
    "engine": _one_of("default: auto, which is CmdStan where it is installed", "auto cmdstan embedded"),
    "adapt_delta": _numbers("raise it towards 1 if transitions diverge", count=None),
    "max_treedepth": _numbers("default: 10", int, None),
    "cores": _numbers("chains that run at once (default: one for each core)", int, None),
    "progress": _switch("show progress on standard error (default: on)"),
}


def _add(parser: argparse.ArgumentParser, title: str, flags: Flags) -> None:
    group = parser.add_argument_group(title)
    for name, settings in flags.items():
        group.add_argument("--" + name.replace("_", "-"), **settings)


def _add_output(parser: argparse.ArgumentParser, required: bool, text: str) -> None:
    parser.add_argument("--output", "-o", type=Path, metavar="FOLDER", required=required, help=text)
    parser.add_argument("--overwrite", action="store_true", help="write there even if it already holds files")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stancp",
        description="Bayesian spatial change-point models.",
        epilog="Start with: stancp example chorley",
    )
    parser.add_argument("--version", action="version", version=f"stancp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    listing = "examples:\n" + "\n".join(f"  {name:9}{make.__doc__}" for name, make in EXAMPLES.items())
    example = commands.add_parser(
        "example",
        help="fit a real example",
        epilog=listing,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    example.add_argument("name", choices=EXAMPLES)
    _add_output(example, False, "for the fit, tables and figures (default: a new stancp-NAME here)")
    _add(example, "sampling", SAMPLING)

    for command, text, output in (
        ("fit", "fit a model to a file", "for the saved fit, its Stan CSVs, the tables and the figures"),
        (
            "export",
            "write a Stan program and its data, for CmdStan or R",
            "for the program, data and instructions",
        ),
    ):
        models = commands.add_parser(command, help=text, description=text.capitalize()[0] + text[1:] + ".")
        choices = models.add_subparsers(dest="model", required=True, metavar="MODEL")
        for name, (question, flags) in MODELS.items():
            own = choices.add_parser(name, help=question, description=question.capitalize() + ".")
            own.add_argument("file", help="CSV, TSV, Excel, Parquet, GeoJSON, GeoPackage or a shapefile")
            _add_output(own, True, output)
            _add(own, "the model", _COMMON | flags)
            if command == "fit":
                _add(own, "sampling", SAMPLING)

    summary = commands.add_parser("summary", help="print a saved fit")
    summary.add_argument("folder", type=Path)
    commands.add_parser("doctor", help="say which engines and extras work here")
    return parser


def given(args: argparse.Namespace, flags: Flags) -> dict[str, Any]:
    """The flags that were used, so that the library's defaults apply to the rest."""
    return {name: getattr(args, name) for name in flags if getattr(args, name) is not None}


def model_arguments(args: argparse.Namespace) -> dict[str, Any]:
    values = given(args, _COMMON | MODELS[args.model][1])
    values["priors"] = dict(map(_prior, values.pop("prior", ())))
    for name in ("radius", "dispersion", "knots", "source"):
        if isinstance(values.get(name), list) and len(values[name]) == 1:
            values[name] = values[name][0]
    if re.fullmatch(r"-?[\d.]+, *-?[\d.]+", str(values.get("source"))):
        values["source"] = values["source"].split(",")
    if re.fullmatch(r"\d+(\.0)?", str(values.get("knots"))):
        values["knots"] = int(float(values["knots"]))
    return values


def _prior(text: str) -> tuple[str, Prior]:
    found = re.fullmatch(r"\s*(.+?)\s*=\s*(?:stancp\.)?(\w+)\((.+),(.+)\)\s*", text)
    try:
        if found and found[2] in FAMILIES:
            return found[1], FAMILIES[found[2]](float(found[3]), float(found[4]))
    except InputError:
        raise
    except ValueError:
        pass
    raise InputError(
        f"Cannot read --prior {text!r}. Write it like 'effect=Normal(0, 2.5)', "
        "with Normal, Gamma, InverseGamma, Beta or Uniform."
    )
