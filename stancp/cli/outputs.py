"""A folder for people: a saved fit, with its report, tables and figures beside it."""

import re
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import atomic, interrupts
from ..core.fit import CHECKS, AnyFit
from ..core.storage import EXPORT, MANIFEST
from ..errors import InputError
from ..inputs.space.layers import write_layer
from ..inputs.tables.writing import write_table
from ..report.page import is_report
from .console import say

REPORT, SUMMARY = "report.html", "summary.txt"
_RECORD = ".report"  # the names of the tables and figures


def save(fit: AnyFit, folder: Path, replace: bool) -> Path:
    """Save a fit, and take away the results of any that it replaces. Unless it may, it goes beside an earlier one."""
    if not replace and (folder / MANIFEST).exists():
        folder = folder.absolute()
        folder = Path(tempfile.mkdtemp(prefix=f"{folder.name}-", dir=folder.parent))
    with interrupts.deferred():
        had_a_fit = (folder / MANIFEST).exists()
        fit.save(folder)
        if had_a_fit:
            _remove_results(folder)
    return folder


def _remove_results(folder: Path) -> None:
    record = folder / _RECORD
    names = record.read_text().split() if record.exists() else []
    for name in [SUMMARY, *(name for name in names if re.fullmatch(r"\w+\.(csv|png|gpkg)", name))]:
        (folder / name).unlink(missing_ok=True)
    if (folder / REPORT).is_file() and is_report(folder / REPORT):
        (folder / REPORT).unlink()


def hides_locations(folder: Path) -> bool:
    """Whether the report that is there was written without them."""
    report = folder / REPORT
    return report.is_file() and "locations are left out" in report.read_text(encoding="utf-8", errors="replace")


def write_results(fit: AnyFit, folder: Path, locations: bool = True) -> None:
    atomic.write(folder / SUMMARY, f"{fit}\n")
    fit.report(folder / REPORT, locations)
    tables, kinds = fit.tables() | {"checks": fit.checks(), "fitted": fit.fitted()}, (*fit.figures, *CHECKS)
    if (folder / EXPORT).exists():  # which has a groups.csv of its own
        tables = {f"fit_{name}" if name == "groups" else name: table for name, table in tables.items()}
    maps = _maps(fit)
    for name in [name for name in maps if (folder / f"{name}.gpkg").exists()]:  # an earlier fit's has been removed
        say(f"{folder / name}.gpkg is not stancp's, and is kept. To write the map elsewhere, use stancp zone.")
        del maps[name]
    names = [f"{name}.csv" for name in tables] + [f"{kind}.png" for kind in kinds] + [f"{name}.gpkg" for name in maps]
    atomic.write(folder / _RECORD, "\n".join(names))
    for name, table in tables.items():
        write_table(table, folder / f"{name}.csv")
    for kind in kinds:
        with atomic.replacing(folder / f"{kind}.png") as draft:
            fit.plot(kind).savefig(draft)
    for name, table in maps.items():
        write_layer(table, folder / f"{name}.gpkg")


def _maps(fit: Any) -> dict[str, Any]:
    """Its zone or its boundaries, if they can be drawn. `stancp zone` says why not."""
    with suppress(InputError):
        if hasattr(fit, "zone"):
            return {"zone": fit.zone()}
        if hasattr(fit, "lines"):
            return {"boundaries": fit.lines()}
    return {}
