"""A folder for people: a saved fit, with its report, tables and figures beside it."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.fit import CHECKS, Fit

REPORT = "report.html"
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")  # what a spreadsheet would run


def write_folder(fit: Fit[Any], folder: Path, locations: bool = True) -> None:
    fit.save(folder)  # first, so that the draws are safe whatever happens next
    (folder / "summary.txt").write_text(f"{fit}\n", encoding="utf-8")
    fit.report(folder / REPORT, locations)
    tables = fit.tables() | {"fitted": fit.fitted()}
    figures = {kind: fit.plot(kind) for kind in (*fit.figures, *CHECKS)}
    for name, table in tables.items():
        write_table(table, folder / f"{name}.csv")
    for kind, figure in figures.items():
        figure.savefig(folder / f"{kind}.png")
    # What an earlier report of another model left would be mistaken for this one's.
    written = [f"{name}.csv" for name in tables] + [f"{kind}.png" for kind in figures]
    record = folder / ".report"
    for name in record.read_text().split() if record.exists() else ():
        if name not in written and re.fullmatch(r"\w+\.(csv|png)", name):
            (folder / name).unlink(missing_ok=True)
    record.write_text("\n".join(written))


def write_table(table: pd.DataFrame, path: Path) -> None:
    """A CSV in which text stays text: a label that looks like a formula gets a leading apostrophe."""
    if not table.index.equals(pd.RangeIndex(len(table))):
        names = [name or ("row" if table.index.dtype.kind in "iu" else "name") for name in table.index.names]
        table = table.reset_index(names=names, allow_duplicates=True)
    table = table.rename(columns=_as_text).apply(
        lambda column: column if column.dtype.kind in "fiubM" else column.map(_as_text)
    )
    text = table.to_csv(index=False, lineterminator="\n")
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark for accents


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
