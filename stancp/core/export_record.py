"""What an export keeps of itself, so that draws made elsewhere can be opened as a fit and edits can be told."""

from __future__ import annotations

import dataclasses
import difflib
import itertools
import json
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import notices
from .._types import StanData
from .._version import __version__
from ..engines import foreign_csv
from ..engines.base import Job
from ..errors import InputError
from . import storage

if TYPE_CHECKING:
    from .model import Model


def record(model: Model[Any], job: Job, own_data: StanData) -> str | None:
    """The text of the record, or None for a model that cannot be saved."""
    try:
        description = json.loads(storage.describe_model(model))
    except (InputError, TypeError):
        return None
    content = {
        "format": "stancp-export", "format_version": storage.FORMAT, "stancp_version": __version__,
        **storage.reading_of(model), "description": description, "settings": dataclasses.asdict(job.settings),
        "code": job.code, "data": job.data, "inits": job.inits,
        "own_data": {name: value for name, value in own_data.items() if not np.array_equal(value, job.data[name])},
    }  # fmt: skip
    return json.dumps(content, default=lambda array: array.tolist())


def edits(folder: Path, code: str, data: StanData) -> list[str]:
    """How the folder's program and data differ from these, in words."""
    found = [_program_edit(folder / "model.stan", code), data_edit(folder / "data.json", data)]
    return [text for text in found if text]


def _program_edit(path: Path, code: str) -> str:
    if not path.is_file():
        return f"the program, {path.name}, is missing"
    now = path.read_text(encoding="utf-8-sig", errors="replace")
    old, new = ([line.rstrip() for line in text.rstrip().splitlines()] for text in (code, now))
    if old == new:
        return ""
    changes = (change for change in difflib.SequenceMatcher(None, old, new).get_opcodes() if change[0] != "equal")
    return f"the program, {path.name}, was edited at line {next(changes)[3] + 1}"


def data_edit(path: Path, data: StanData) -> str:
    """Layout, order and empty entries do not count. Nor does rounding to 15 figures, which R's writers do."""
    if not path.is_file():
        return f"the data file, {path.name}, is missing"
    try:
        now = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError):
        return f"the data file, {path.name}, was edited, and is not a JSON object"
    changed = [name for name in data | now if not _same(data.get(name, []), now.get(name, []))]
    return f"the data file, {path.name}, was edited in {', '.join(changed)}" if changed else ""


def _same(first: Any, second: Any) -> bool:
    try:
        a, b = (np.squeeze(np.array(value, dtype=float)) for value in (first, second))
    except (ValueError, TypeError):
        return False
    return a.size == b.size == 0 or (a.shape == b.shape and np.allclose(a, b, rtol=1e-14, atol=0, equal_nan=True))


def set_aside(folder: Path, job: Job) -> None:
    """Before an export replaces another, move draws of another program or other data to a folder that still loads."""
    draws = foreign_csv.found_in(folder)
    if not draws or not edits(folder, job.code, job.data):
        return
    aside = next(path for n in itertools.count(1) if not (path := folder / f"earlier-{n}").exists())
    aside.mkdir()
    for name in ("model.stan", "data.json", storage.EXPORT):
        if (folder / name).is_file():
            shutil.copy(folder / name, aside)
    for path in (*draws, *storage.saved_beside_draws(folder)):
        path.rename(aside / path.name)
    notices.warn(f"The Stan CSVs in {folder} were beside another program or other data, so they are now in {aside}.")
