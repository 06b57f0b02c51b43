"""A folder for people: a saved fit, with its report, tables and figures beside it."""

import re
from pathlib import Path
from typing import Any

from ..core.fit import CHECKS, Fit
from ..inputs.tables.writing import write_table

REPORT = "report.html"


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
