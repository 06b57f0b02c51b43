"""The command line's grammar."""

import argparse
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._version import __version__
from ..errors import InputError
from ..flags import COMMON, Flags, numbers, one_of, switch
from ..models import MODELS, command
from ..priors import FAMILIES, Prior

EXAMPLES = {command(name).EXAMPLE: command(name).example for name in MODELS}
SAMPLING: Flags = {
    "chains": numbers("default: 4", int, None),
    "draws": numbers("a fixed number for each chain (default: as many as --ess needs)", int, None),
    "ess": numbers("the effective sample size to reach (default: 400)", int, None),
    "max_draws": numbers("the budget for --ess, in each chain", int, None),
    "method": one_of("default: auto, which is a fitted proposal where one suits", "auto nuts proposal"),
    "warmup": numbers("for each chain (default: the model's own)", int, None),
    "seed": numbers("the same seed and engine give the same draws", int, None),
    "engine": one_of("default: auto, which is the embedded engine where it loads", "auto cmdstan embedded"),
    "adapt_delta": numbers("raise it towards 1 if transitions diverge", count=None),
    "max_treedepth": numbers("default: 10", int, None),
    "cores": numbers("chains that run at once (default: one for each core)", int, None),
    "progress": switch("show progress on standard error (default: on)"),
}
RESUMING: Flags = {
    "ess": numbers("the effective sample size to reach (default: the fit's own target, or 400)", int, None),
    "max_draws": numbers("the budget for --ess in each chain, with the draws that it has", int, None),
    "draws": numbers("in place of --ess, a fixed number for each chain, with the draws that it has", int, None),
    "cores": SAMPLING["cores"],
    "progress": SAMPLING["progress"],
}
POWER: Flags = {
    "effect": numbers("true effects, on the predictor's scale: 0.405 for a ratio of 1.5") | {"required": True},
    "true_radius": numbers("true radii, in the data's unit") | {"required": True},
    "sets": numbers("data sets for each effect and radius (default: 100)", int, None) | {"default": 100},
    "parameter": {
        "action": "append",
        "metavar": "NAME=VALUE",
        "help": "another true value, such as noise_var=2 (default: as the file's outcome gives it); may be repeated",
    },
    "seed": numbers("the same seed gives the same sets", int, None),
    "progress": SAMPLING["progress"],
}
_WITH_A_SOURCE = ("spillover", "directional", "buffers")


def _add(parser: argparse.ArgumentParser, title: str, flags: Flags) -> None:
    group = parser.add_argument_group(title)
    for name, settings in flags.items():
        group.add_argument("--" + name.replace("_", "-"), **settings)


def _add_output(parser: argparse.ArgumentParser, required: bool, text: str) -> None:
    parser.add_argument("--output", "-o", type=Path, metavar="FOLDER", required=required, help=text)
    parser.add_argument("--overwrite", action="store_true", help="write there even if it already holds files")


def _add_locations(parser: argparse.ArgumentParser) -> None:
    text = "show individuals' positions in the report (default: on)"
    parser.add_argument("--locations", action=argparse.BooleanOptionalAction, default=True, help=text)


def _add_places(commands: Any) -> None:
    attributable = commands.add_parser("attributable", help="the cases that a saved fit's effect accounts for")
    inside = commands.add_parser("inside", help="the probability that each place is within a saved fit's reach")
    zone = commands.add_parser("zone", help="write a saved fit's zone, or Boundaries' lines, for a GIS")
    for parser in (attributable, inside, zone):
        parser.add_argument("folder", type=Path)
    text = "the rows were sampled as cases and controls, of a rare disease"
    attributable.add_argument("--case-control", action="store_true", help=text)
    inside.add_argument("file", nargs="?", help="new places, with the columns that place them (default: the data)")
    inside.add_argument("--output", "-o", type=Path, metavar="FILE", help="a CSV (default: print it)")
    text = "a .gpkg in the data's reference system, or a .geojson in longitude and latitude"
    zone.add_argument("--output", "-o", type=Path, metavar="FILE", required=True, help=text)
    zone.add_argument("--probability", **numbers("the least that a place in the zone has (default: 0.5)", name="P"))
    zone.add_argument("--crs", help="the reference system of plain coordinates, such as EPSG:27700")
    zone.add_argument("--fdr", **numbers("for Boundaries: only the pairs at this false discovery rate", count=None))
    zone.add_argument("--min-jump", **numbers("for Boundaries: count only jumps larger than this", count=None))
    for parser in (inside, zone):
        parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")


def _add_model(choices: Any, name: str) -> argparse.ArgumentParser:
    question = command(name).QUESTION
    parser = choices.add_parser(name, help=question, description=question.capitalize() + ".")
    parser.add_argument("file", help="CSV, TSV, Excel, Parquet, GeoJSON, GeoPackage or a shapefile")
    _add(parser, "the model", COMMON | command(name).FLAGS)
    return parser


def _add_limits(commands: Any) -> None:
    within = commands.add_parser("within", help="a saved fit's effect within fixed distances, and so what it rules out")
    within.add_argument("folder", type=Path)
    text = "in the data's unit (default: one that holds about a quarter of the rows)"
    within.add_argument("distances", **numbers(text, count="*", name="DISTANCE"))
    power = commands.add_parser("power", help="how often a study on a file's rows would find an effect")
    choices = power.add_subparsers(dest="model", required=True, metavar="MODEL")
    models = [_add_model(choices, name) for name in _WITH_A_SOURCE]
    for parser in models:
        _add(parser, "the simulation", POWER)
    for parser in (within, *models):
        parser.add_argument("--output", "-o", type=Path, metavar="FILE", help="also write the table, as a CSV")
        parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")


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
    _add_output(example, False, "for the report, fit, tables and figures (default: a new stancp-NAME here)")
    _add_locations(example)
    _add(example, "sampling", SAMPLING)

    for verb, text, output in (
        ("fit", "fit a model to a file", "for the report, the saved fit, its Stan CSVs, the tables and the figures"),
        (
            "export",
            "write a Stan program and its data, for CmdStan or R",
            "for the program, data and instructions",
        ),
    ):
        models = commands.add_parser(verb, help=text, description=text.capitalize()[0] + text[1:] + ".")
        choices = models.add_subparsers(dest="model", required=True, metavar="MODEL")
        for name in MODELS:
            for_model = _add_model(choices, name)
            _add_output(for_model, True, output)
            if verb == "fit":
                _add_locations(for_model)
                _add(for_model, "sampling", SAMPLING)

    resume = commands.add_parser("resume", help="go on sampling a stopped or unconverged fit")
    resume.add_argument("folder", type=Path)
    _add_output(resume, False, "for the longer fit and its results (default: the same folder)")
    text = "show individuals' positions in the report (default: as in the folder's report)"
    resume.add_argument("--locations", action=argparse.BooleanOptionalAction, help=text)
    _add(resume, "sampling", RESUMING)

    summary = commands.add_parser("summary", help="print a saved fit, or an export that has been sampled")
    summary.add_argument("folder", type=Path)
    text = "for Spillover: the distance beyond which the effect is below each size, on the predictor's scale"
    summary.add_argument("--reach", **numbers(text, name="SIZE"))
    summary.add_argument("--onsets", action="store_true", help="for a fit with --time: the probability of each start")
    text = "also write each row's log likelihood in each draw, as a .csv or .csv.gz for R's loo package"
    summary.add_argument("--log-likelihood", type=Path, metavar="FILE", help=text)
    compare = commands.add_parser("compare", help="compare saved fits by leave-one-out cross-validation")
    compare.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    compare.add_argument("--method", choices=("loo", "waic"), default="loo", help="default: loo")
    compare.add_argument("--output", "-o", type=Path, metavar="FILE", help="also write the table, as a CSV")
    compare.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    report = commands.add_parser("report", help="write a saved fit's report, as one HTML file")
    report.add_argument("folder", type=Path)
    report.add_argument("--output", "-o", type=Path, metavar="FILE", help="default: report.html in the folder")
    report.add_argument("--overwrite", action="store_true", help="replace that file even if it is not a report")
    _add_locations(report)
    _add_places(commands)
    _add_limits(commands)
    commands.add_parser("doctor", help="say which engines and extras work here")
    return parser


def with_a_pair_of_radii(argv: Sequence[str]) -> list[str]:
    """Spillover's --radius takes exactly two numbers, so that the data's path may follow. One is given twice here."""
    words = [part for word in argv for part in (word.split("=", 1) if word.startswith("--radius=") else [word])]
    if "spillover" in words[:2] and "--radius" in words[:-1]:
        at = words.index("--radius") + 1
        if not re.fullmatch(r"[-+]?[\d._]+([eE][-+]?\d+)?", "".join(words[at + 1 : at + 2])):
            words.insert(at, words[at])
    return words


def given(args: argparse.Namespace, flags: Flags) -> dict[str, Any]:
    """The flags that were used, so that the library's defaults apply to the rest."""
    return {name: getattr(args, name) for name in flags if getattr(args, name) is not None}


def model_arguments(args: argparse.Namespace) -> dict[str, Any]:
    values = given(args, COMMON | command(args.model).FLAGS)
    values["priors"] = dict(map(_prior, values.pop("prior", ())))
    if args.model == "spillover" and len(set(values.get("radius", ()))) == 1:
        values["radius"] = values["radius"][0]
    for name in ("radius", "dispersion", "knots", "source", "active"):
        if isinstance(values.get(name), list) and len(values[name]) == 1:
            values[name] = values[name][0]
    if re.fullmatch(r"-?[\d.]+, *-?[\d.]+", str(values.get("source"))):
        values["source"] = values["source"].split(",")
    for name in ("knots", "field_knots"):
        if re.fullmatch(r"\d+(\.0)?", str(values.get(name))):
            values[name] = int(float(values[name]))
    return values


def parameter(text: str) -> tuple[str, Any]:
    """Its value is a number, or else text such as a date."""
    name, _, value = (part.strip() for part in text.rpartition("="))
    if not name:
        raise InputError(f"Cannot read --parameter {text!r}. Write it like 'noise_var=2'.")
    for kind in (int, float):
        with suppress(ValueError):
            return name, kind(value)
    return name, value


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
        "with Normal, Gamma, InverseGamma, Beta, Uniform or LogNormal."
    )
