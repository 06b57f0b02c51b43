"""The commands that ask what a study can show: the effects that a fit rules out, and a design's power."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

from ..inputs.tables.writing import write_table
from ..models import model_class
from ..numerics.summaries import number
from . import flags
from .console import show
from .places import require_a_new_csv, say_doubts, with_a_source


def within(args: argparse.Namespace) -> None:
    require_a_new_csv(args.output, args.overwrite)
    fit = with_a_source(args)
    _deliver(fit.effect_within(args.distances or fit.typical_distance), args.output)


def power(args: argparse.Namespace) -> None:
    require_a_new_csv(args.output, args.overwrite)
    parameters = dict(map(flags.parameter, args.parameter or ()))
    model: Any = model_class(args.model)(data=args.file, **flags.model_arguments(args))
    table = model.power(args.effect, args.true_radius, args.sets, args.seed, parameters, args.progress is not False)
    values = table.attrs["parameters"].items()
    shown = ", ".join(
        f"{name} = {number(value) if isinstance(value, float | pd.Timestamp) else value}" for name, value in values
    )
    _deliver(table, args.output, f" The sets were drawn with {shown}." if shown else "")


def _deliver(table: pd.DataFrame, path: Path | None, more: str = "") -> None:
    show(f"{table.attrs['note']}{more}\n\n{table.map(number).to_string(index=False)}")
    say_doubts(table)
    if path:
        write_table(table, path)
