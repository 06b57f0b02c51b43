"""The commands that ask a saved fit how many cases there were, which places are inside, and where on a map."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from ..inputs.space.layers import labelled, write_layer
from ..inputs.tables.files import read_table
from ..inputs.tables.geo import geometry_name
from ..inputs.tables.writing import as_csv, write_table
from ..loading import load
from ..numerics.summaries import number
from .console import say, show


def attributable(args: argparse.Namespace) -> None:
    table = with_a_source(args).attributable(args.case_control)
    show(f"{table.attrs['note']}\n\n{table.map(number).rename_axis(None).to_string()}")
    say_doubts(table)


def inside(args: argparse.Namespace) -> None:
    """The places keep their own columns, by which their owner knows them."""
    require_a_new_csv(args.output, args.overwrite)
    fit = with_a_source(args)
    places = fit.model.data if args.file is None else read_table(args.file, "new data")
    found = fit.inside(None if args.file is None else places)
    given = pd.DataFrame(places.drop(columns=geometry_name(places) or []))
    table = given.rename(columns={name: f"given_{name}" for name in found}).assign(**found)
    say(found.attrs["note"])
    say_doubts(found)
    if args.output is None:
        show(as_csv(table).removesuffix("\n"))
        return
    write_table(table, args.output)
    likely = f"{(found['probability'] >= 0.5).sum():,} of {len(found):,} places have a probability of 0.5 or more"
    show(f"{likely}. The table is in {args.output}")


def zone(args: argparse.Namespace) -> None:
    refuse_to_overwrite(args.output, args.overwrite)
    fit = load(args.folder)
    if hasattr(fit, "lines"):
        if args.probability:
            raise InputError("Boundaries' lines are chosen by --fdr and --min-jump. Leave out --probability.")
        table = fit.lines(fdr=args.fdr, min_jump=args.min_jump)
    elif args.fdr is not None or args.min_jump is not None:
        raise InputError("--fdr and --min-jump are for a fit of Boundaries. Leave them out.")
    else:
        table = with_a_source(args, fit).zone(args.probability or 0.5)
    if args.crs:
        table = labelled(table, args.crs, fit.model.distance_unit)
    write_layer(table, args.output)
    show(f"{table.attrs['note']}\nThe map is in {args.output}")
    if table.crs is None:
        say("The coordinates have no reference system, so nor has the map. To place it on the earth, give --crs.")
    say_doubts(table)


def with_a_source(args: argparse.Namespace, fit: Any = None) -> Any:
    fit = fit or load(args.folder)
    if not hasattr(fit, "inside"):
        raise InputError(
            f"stancp {args.command} needs a fit of Spillover, Directional or Buffers, since "
            f"{type(fit.model).__name__} has no source. stancp summary prints what it found."
        )
    return fit


def refuse_to_overwrite(path: Path | None, overwrite: bool) -> None:
    if path is not None and path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another --output, or add --overwrite.")
    if path is not None and (path.is_dir() or not path.absolute().parent.is_dir()):
        raise InputError(f"Cannot write to {path}. Give --output the name of a file, in a folder that exists.")


def require_a_new_csv(path: Path | None, overwrite: bool) -> None:
    if path is not None and path.suffix.lower() not in (".csv", ".txt", ""):
        raise InputError(
            f"The table is written as CSV, so {path.name} would not open as what its name says. Give --output "
            f"{path.with_suffix('.csv')}."
        )
    refuse_to_overwrite(path, overwrite)


def say_doubts(table: pd.DataFrame) -> None:
    for doubt in table.attrs["doubts"]:
        say(f"warning: {doubt}")
