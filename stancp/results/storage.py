"""Saved fits: plain JSON and Stan CSVs, with no pickle. docs/saving.md describes the format."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import json
import os
import re
import shutil
import uuid
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..engines.base import Settings
from ..errors import InputError, InputWarning
from ..inputs.tables.serial import decode_table, encode_table
from ..models.base import Model
from ..priors import FAMILIES, Prior
from .fit import Fit, Run
from .folders import RunFolder
from .run import fit_class, model_class

FORMAT = 1
MANIFEST = "fit.json"
_MODEL = "model.json"
_PART = re.compile(r"stan-[0-9a-f]{8}")


def describe_model(model: Model[Any]) -> bytes:
    """All that rebuilds a model. Its priors are spelled out, so later defaults cannot change them."""
    content = {
        "model": model.program,
        "arguments": _encode(model._arguments),
        "priors": _encode(model.priors),
    }
    return json.dumps(content).encode()


def save(fit: Fit[Any], folder: Path) -> Path:
    """Write everything into a new subfolder, then switch the manifest to it in one atomic step."""
    from filelock import FileLock

    files = itertools.chain(fit._files(), [(_MODEL, describe_model(fit.model))])
    part = folder / f"stan-{uuid.uuid4().hex[:8]}"
    manifest = {
        "format": "stancp-fit",
        "format_version": FORMAT,
        "run": dataclasses.asdict(fit.run),
        "folder": part.name,
    }
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".lock"):
        earlier = _named_part(folder)
        if earlier is None and (folder / MANIFEST).exists() and b"stancp" not in (folder / MANIFEST).read_bytes():
            raise InputError(f"{folder / MANIFEST} is not stancp's, and would be overwritten. Choose another folder.")
        try:
            part.mkdir()
            digests = {name: _write(part / name, content) for name, content in files}
            _write(part / MANIFEST, json.dumps(manifest | {"sha256": digests}, indent=1).encode())
            os.replace(part / MANIFEST, folder / MANIFEST)
        finally:
            unused = earlier if _named_part(folder) == part else part
            if unused:
                shutil.rmtree(unused, ignore_errors=True)
    return folder


def _write(path: Path, content: bytes) -> str:
    """Write a file through to the disk, and return its digest."""
    with open(path, "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return hashlib.sha256(content).hexdigest()


def _named_part(folder: Path) -> Path | None:
    """The subfolder that the manifest points to, if there is a readable one."""
    try:
        name = json.loads((folder / MANIFEST).read_bytes())["folder"]
        return folder / name if _PART.fullmatch(name) else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def load(folder: str | os.PathLike[str]) -> Fit[Any]:
    """Open a saved fit. Nothing in the folder is run as code."""
    folder = Path(folder).expanduser()
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} is not a saved fit: it has no {MANIFEST}. Give the folder that fit.save() wrote.")
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["format_version"] > FORMAT:
            raise InputError(
                f"{folder} was saved by a newer stancp, in format {manifest['format_version']}; this one reads up to "
                f"format {FORMAT}. Upgrade stancp to open it."
            )
        # The fit gets its own copy, so it stays whole when the folder is saved over or removed.
        copy = RunFolder.holding(_verified_files(folder, manifest["sha256"]))
        model = _rebuild(json.loads((copy.path / _MODEL).read_bytes()))
        run = Run(**manifest["run"] | {"settings": Settings(**manifest["run"]["settings"])})
        return fit_class(model.program)(model, run, copy)
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"The saved fit in {folder} is damaged ({type(error).__name__}: {error}). Restore a copy, or fit again."
        ) from error


def _verified_files(folder: Path, digests: dict[str, str]) -> Iterator[tuple[str, bytes]]:
    part = _named_part(folder)
    if part is None or not all(re.fullmatch(r"\w+\.\w+", name) for name in digests):
        raise ValueError(f"{MANIFEST} names files outside its folder")
    for name in digests:
        content = (part / name).read_bytes()
        # Git on Windows may rewrite line ends, which changes nothing that matters.
        if digests[name] not in (hashlib.sha256(c).hexdigest() for c in (content, content.replace(b"\r\n", b"\n"))):
            raise ValueError(f"{name} has changed since it was saved")
        yield name, content


def _rebuild(description: dict[str, Any]) -> Model[Any]:
    constructor: Any = model_class(description["model"])
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        model: Model[Any] = constructor(**_decode(description["arguments"], top=True))
    model._priors = _decode(description["priors"])
    return model


def _encode(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return {"table": encode_table(value)}
    if isinstance(value, np.ndarray):
        return {"array": value.ravel().tolist(), "shape": value.shape}
    if isinstance(value, Prior):
        return {"prior": type(value).__name__, "values": dataclasses.astuple(value)}
    if isinstance(value, Mapping):
        return {"mapping": {key: _encode(item) for key, item in value.items()}}
    if isinstance(value, list | tuple | pd.Index | pd.Series | range):
        return [_encode(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, top: bool = False) -> Any:
    match value:
        case {"table": table}:
            return decode_table(table)
        case {"array": items, "shape": shape}:
            return np.array(items).reshape(shape)
        case {"prior": family, "values": values}:
            return FAMILIES[family](*values)
        case {"mapping": items}:
            decoded = {key: _decode(item) for key, item in items.items()}
            # Tables are saved whole. A path in their place would make loading read some other file.
            if top and any(isinstance(decoded.get(key), str) for key in _TABLES):
                raise ValueError("a table has been replaced by a path")
            return decoded
        case list():
            return tuple(_decode(item) for item in value)
    return value


_TABLES = ("data", "source", "sources", "knots", "distances", "location_distances", "neighbors", "shapes")
