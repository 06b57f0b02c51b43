"""What was read: the rows, the units and the repairs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from ..inputs.tables import origin

if TYPE_CHECKING:
    from ..core.model import AnyModel


def facts(model: AnyModel) -> dict[str, str]:
    given, used = len(model.arguments.get("data", model.data)), len(model.y)
    record, space = origin.recall(model.data), getattr(model, "space", None)
    found = {
        "Data": _file(record) or "a table in memory",
        "Rows": f"{used:,} used, of {given:,}; {f'{given - used:,}' if given > used else 'none'} dropped",
        "Outcome": f"{model.design.outcome_name} ({model.family.replace('_', ' ')})",
    }
    if space:
        system = space.crs.name if space.crs else "longitude and latitude" if space.in_degrees else "on a plane"
        found["Coordinates"] = f"{', '.join(space.columns)} ({system})"
    if column := model.arguments.get("distance"):
        found["Distances"] = f"as given in {column}, in {model.distance_unit or 'its unit'}"
    elif model.arguments.get("distances") is not None:
        found["Distances"] = f"as given in a matrix, in {model.distance_unit or 'its unit'}"
    elif space:
        found["Distances"] = f"in {space.unit or 'the unit of the coordinates'}"
        if space.curved:
            found["Distances"] += ", on the ground"
    return found


def _file(record: dict[str, Any]) -> str:
    return str(record.get("file", "")) + (f", sheet {record['sheet']}" if "sheet" in record else "")


def repairs(model: AnyModel) -> list[str]:
    """How each file's layout was understood."""
    found = []
    for table in model.arguments.values():
        record = origin.recall(table) if isinstance(table, pd.DataFrame) else {}
        runs = [tuple(map(int, run.split(":"))) for run in record.get("lines", "").split()]
        said = []
        if runs and (above := runs[0][1] - 2) > 0:
            said.append(f"{above} {record['unit']}(s) above the data, besides the column names, were passed over")
        if runs and (among := runs[-1][1] - runs[-1][0] - runs[0][1]) > 0:
            said.append(f"{among} {record['unit']}(s) among the data held no new row")
        if record.get("marks") == ",":
            said.append("a comma was read as the decimal mark")
        if "encoding" in record:
            said.append(f"the text was taken to be in the code page {record['encoding']}")
        if record.get("duplicates"):
            said.append(f"several columns are named {', '.join(record['duplicates'])}")
        found += [f"In {_file(record)}, {text}." for text in said if "file" in record]
    return found
