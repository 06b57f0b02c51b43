"""Saved fits: plain JSON and Stan CSVs, with no pickle. docs/saving.md describes the format.

Loading passes the saved arguments through the model's `upgrade`, calls its constructor under the saved edition of the
reading rules, and then `restore` puts back the saved priors and design. A new refusal or reading goes under
`edition.since(...)`. A change to knots, row order or the names of a program's outputs needs a migration in those two
methods. Either needs a new format, and a fit in tests/saved.
"""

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
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import notices
from .._types import StanData
from ..engines import foreign_csv, stan_csv
from ..engines.base import Settings, chain_file
from ..errors import InputError, InputWarning
from ..inputs import edition
from ..inputs.tables.serial import decode_table, encode_table
from ..priors import FAMILIES, Prior
from .folders import RunFolder
from .plan import Run

if TYPE_CHECKING:
    from .model import Model

FORMAT = 3
MANIFEST = "fit.json"
EXPORT = "stancp.json"  # an export's record of its model
_MODEL = "model.json"
_PART = re.compile(r"stan-[0-9a-f]{8}")


def _require_a_name(model: Model[Any]) -> None:
    kind = type(model)
    if "name" not in vars(kind) or any(getattr(parent, "name", None) == kind.name for parent in kind.__mro__[1:]):
        raise InputError(
            f"{kind.__name__} has no name of its own, so its fit would load as that of another class. "
            f"Give the class one, as in name = {kind.__name__.lower()!r}."
        )


def describe_model(model: Model[Any]) -> bytes:
    """All that rebuilds a model. Its priors are spelled out, so later defaults cannot change them."""
    _require_a_name(model)
    content = {"model": model.name, "arguments": _encode(model.arguments), "priors": _encode(model.priors)}
    return json.dumps(content).encode()


def reading_of(model: Model[Any]) -> dict[str, Any]:
    """How its data were read. What was repaired cannot be seen in the repaired tables."""
    concerns = [i for i, note in enumerate(model.notes) if isinstance(note, notices.Concern)]
    return {"edition": model.edition, "notes": model.notes, "concerns": concerns}


def saved_description(folder: Path) -> bytes:
    """What `describe_model` gave when a fit was saved."""
    with damage(folder):
        return ((_named_part(folder) or folder) / _MODEL).read_bytes().replace(b"\r\n", b"\n")


def save(model: Model[Any], run: Run, files: Iterable[tuple[str, bytes]], folder: Path) -> Path:
    return _save(model, run, itertools.chain(files, [(_MODEL, describe_model(model))]), folder)


def save_in_place(model: Model[Any], run: Run, folder: RunFolder, description: bytes) -> None:
    """Make a run's own folder a saved fit. That takes little room, since its files are linked and not copied."""
    _save(model, run, [*((path.name, path) for path in folder.paths()), (_MODEL, description)], folder.path)


def remove(folder: Path) -> None:
    """Undo `save_in_place`."""
    if part := _named_part(folder):
        (folder / MANIFEST).unlink()
        shutil.rmtree(part, ignore_errors=True)
    (folder / ".lock").unlink(missing_ok=True)


def _save(model: Model[Any], run: Run, files: Iterable[tuple[str, bytes | Path]], folder: Path) -> Path:
    """Write everything into a new subfolder, then switch the manifest to it in one atomic step."""
    from filelock import FileLock

    part = folder / f"stan-{uuid.uuid4().hex[:8]}"
    manifest = {
        "format": "stancp-fit",
        "format_version": FORMAT,
        "run": dataclasses.asdict(run),
        "folder": part.name,
        **reading_of(model),
    }
    if (folder / EXPORT).exists():
        manifest["beside"] = _exported_draws(folder)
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


def _exported_draws(folder: Path) -> list[str]:
    """The digests of the Stan CSVs that were sampled in an export's folder."""
    contents = (path.read_bytes().replace(b"\r\n", b"\n") for path in foreign_csv.found_in(folder))
    return [hashlib.sha256(content).hexdigest() for content in contents]


def has_newer_draws(folder: Path) -> bool:
    """Whether an export was sampled after a fit was saved in its folder."""
    with damage(folder):
        return not set(_exported_draws(folder)) <= set(json.loads((folder / MANIFEST).read_bytes()).get("beside", ()))


def saved_beside_draws(folder: Path) -> list[Path]:
    """The manifest and subfolder of a fit that was saved in a sampled export, as `stancp resume` saves one."""
    part = _named_part(folder)
    if part and part.is_dir() and json.loads((folder / MANIFEST).read_bytes()).get("beside"):
        return [folder / MANIFEST, part]
    return []


def _write(path: Path, content: bytes | Path) -> str:
    """Write a file through to the disk, or link it to another, and return its digest."""
    if isinstance(content, Path):
        try:
            os.link(content, path)
        except OSError:  # not every file system has links
            shutil.copyfile(content, path)
        with open(path, "rb") as linked:
            return hashlib.file_digest(linked, "sha256").hexdigest()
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


def load(folder: Path, model_class: Callable[[str], type[Model[Any]]]) -> Any:
    if not (folder / MANIFEST).is_file():
        raise InputError(
            f"{folder} is not a saved fit: it has no {MANIFEST}. Give the folder that fit.save() or an export wrote."
        )
    with damage(folder):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        require_a_known_format(folder, manifest)
    try:  # The fit gets its own copy, so it stays whole when the folder is saved over or removed.
        copy = RunFolder.holding(_verified_files(folder, manifest))
    except OSError as error:
        raise OSError(
            f"Cannot copy {folder} to the temporary folder ({error}). Free some space, or set TMPDIR to another folder."
        ) from error
    with damage(folder):
        description, data = (json.loads((copy.path / name).read_bytes()) for name in (_MODEL, "data.json"))
        model = rebuild(manifest, description, data, model_class)
        return model.fit_class(model, _saved_run(manifest, copy), copy)


def require_a_known_format(folder: Path, manifest: dict[str, Any]) -> None:
    if (version := manifest["format_version"]) > FORMAT:
        raise InputError(
            f"{folder} was saved by a newer stancp, in format {version}; this one reads up to format {FORMAT}. "
            "Upgrade stancp to open it."
        )


def rebuild(
    manifest: dict[str, Any], description: dict[str, Any], data: StanData, model_class: Callable[[str], Any]
) -> Model[Any]:
    """The model that `describe_model` and `reading_of` recorded, whose program had these data."""
    kind, version = model_class(description["model"]), manifest["format_version"]
    arguments = kind.upgrade(_decode(description["arguments"]), version, data)
    # Tables are saved whole. A path in their place would make loading read some other file.
    if any(isinstance(arguments.get(key), str) for key in ("data", *kind.table_arguments)):
        raise ValueError("a table has been replaced by a path")
    with edition.reading_as(manifest.get("edition", version)), notices.collecting(quiet=True):
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # an outside model's own
            model: Model[Any] = kind(**arguments)
        model.notes = _saved_notes(manifest, model.notes)
        with notices.collecting(model.notes):
            model.restore(_decode(description["priors"]), data)
    return model


def _saved_run(manifest: dict[str, Any], folder: RunFolder) -> Run:
    run = Run(**manifest["run"] | {"settings": Settings(**manifest["run"]["settings"])})
    if manifest["format_version"] >= 3:
        return run
    if run.settings.method == "proposal":
        return dataclasses.replace(run, capped=True)
    depth = stan_csv.max_depth(chain_file(folder.path, 1))
    if depth < run.settings.max_treedepth:
        return dataclasses.replace(run, settings=dataclasses.replace(run.settings, useful_depth=depth))
    return run


def _saved_notes(manifest: dict[str, Any], heard: list[str]) -> list[str]:
    """Before format 3 a fit kept only some of its concerns. The others are `heard` again as its model is rebuilt."""
    notes = [str(note) for note in manifest.get("notes", heard)]
    if "concerns" in manifest:
        concerns = [notes[i] for i in manifest["concerns"]]
    else:
        concerns = [str(note) for note in heard if isinstance(note, notices.Concern)]
    return [notices.Concern(note) if note in concerns else note for note in dict.fromkeys(notes + concerns)]


@contextmanager
def damage(folder: Path, what: str = "saved fit", again: str = "fit") -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"The {what} in {folder} is damaged ({type(error).__name__}: {error}). Restore a copy, or {again} again."
        ) from error
    except OSError as error:
        raise InputError(f"Cannot read the {what} in {folder} ({error}). Check its permissions.") from error


def _verified_files(folder: Path, manifest: dict[str, Any]) -> Iterator[tuple[str, bytes]]:
    with damage(folder):
        part, digests = _named_part(folder), manifest["sha256"]
        if part is None or not all(re.fullmatch(r"\w+\.\w+", name) for name in digests):
            raise ValueError(f"{MANIFEST} names files outside its folder")
        for name in digests:
            content = (part / name).read_bytes()
            if digests[name] not in (hashlib.sha256(form).hexdigest() for form in _line_ends(content)):
                raise ValueError(f"{name} has changed since it was saved")
            yield name, content


def _line_ends(content: bytes) -> Iterator[bytes]:
    """A file as it is, and as it may have been before Git rewrote its line ends either way."""
    yield content
    yield (plain := content.replace(b"\r\n", b"\n"))
    yield plain.replace(b"\n", b"\r\n")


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


def _decode(value: Any) -> Any:
    match value:
        case {"table": table}:
            return decode_table(table)
        case {"array": items, "shape": shape}:
            return np.array(items).reshape(shape)
        case {"prior": family, "values": values}:
            return FAMILIES[family](*values)
        case {"mapping": items}:
            return {key: _decode(item) for key, item in items.items()}
        case list():
            return tuple(_decode(item) for item in value)
    return value
