"""`stancp compare`."""

import argparse
import textwrap

from ..core import comparison
from ..errors import InputError
from ..inputs.tables.writing import write_table
from ..loading import load
from .console import show
from .places import require_a_new_csv

_LEAST_DIFFERENCE = 4  # in elpd; below it the standard error is not to be trusted, and the difference is small anyway


def compare(args: argparse.Namespace) -> None:
    require_a_new_csv(args.output, args.overwrite)
    if len({folder.resolve() for folder in args.folders}) < len(args.folders):
        raise InputError("A folder is given twice. Give each fit once.")
    fits = {str(folder): load(folder) for folder in args.folders}
    table = comparison.compare(fits, args.method)
    best, others = table.index[0], table.iloc[1:]
    said = ["A higher elpd is better. elpd_diff is how far a fit trails the best, and dse is its standard error."]
    is_close = (others["elpd_diff"] < _LEAST_DIFFERENCE) | (others["elpd_diff"] < 2 * others["dse"])
    if is_close.any():
        said.append(f"{best} does not clearly predict better than {' or '.join(others.index[is_close])}.")
    elif len(others):
        said.append(f"{best} predicts best, by more than twice the standard error.")
    for name, count in table["unreliable"].items():
        if count:
            said.append(f"Warning: the score of {name} may be too kind, as {count} of its terms are unreliable.")
        if not fits[name].diagnostics()["ok"]:
            said.append(f"Warning: {name} has warnings of its own, which stancp summary shows.")
    text = "\n".join(textwrap.fill(line, 100, break_on_hyphens=False, break_long_words=False) for line in said)
    show(f"{table.to_string(float_format='{:.1f}'.format)}\n\n{text}")
    if args.output:
        write_table(table.rename_axis("fit"), args.output)
