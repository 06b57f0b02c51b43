"""Many fits at once, on local processes or on any `concurrent.futures` executor."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import json
import os
import re
import secrets
import sys
import tempfile
import warnings
from collections.abc import Hashable, Iterable, Mapping
from concurrent.futures import Executor, as_completed
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from . import atomic, interrupts
from .core.fit import AnyFit
from .core.model import Model
from .core.storage import MANIFEST, describe_model, saved_description
from .engines.base import usable_cores
from .errors import FitWarning, InputError
from .inputs import arguments
from .inputs.tables.writing import write_table
from .loading import load
from .notices import levels_to_the_user
from .workers import LocalProcesses

_RECORD = "batch.json"
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d")
_OPTIONS: tuple[str, ...] = ("chains", "draws", "warmup", "engine", "inits", "adapt_delta", "max_treedepth", "cores")
_OPTIONS += ("ess", "max_draws", "method")


class BatchError(RuntimeError):
    """Some fits failed.

    Attributes:
        fits: those that finished, by key (or position).
        errors: the exception of each that did not.
    """

    def __init__(self, fits: dict[Any, AnyFit], errors: dict[Any, BaseException]) -> None:
        key, error = next(iter(errors.items()))
        super().__init__(
            f"{len(errors)} of {len(fits) + len(errors)} fits failed; the rest are in this error's `fits`. "
            f"The first, {key!r}: {type(error).__name__}: {error}"
        )
        self.fits, self.errors = fits, errors


class FitsByName(dict[Any, Any]):
    def table(self) -> pd.DataFrame:
        """A row for each fit: its verdict and answer, the finding's probability and Bayes factor, and `in_doubt`."""
        return pd.DataFrame([_row(fit) for fit in self.values()], list(self))


class Fits(list[Any]):
    def table(self) -> pd.DataFrame:
        return FitsByName(enumerate(self)).table()


def _row(fit: AnyFit | BaseException) -> dict[str, Any]:
    if isinstance(fit, BaseException):
        return {"verdict": f"The fit failed: {type(fit).__name__}: {fit}", "ok": False}
    row: dict[str, Any] = {"verdict": fit.with_doubt(fit.verdict()), "answer": fit.answer()}
    if fit.weighed:
        support = fit.support
        row |= {
            "probability": support.probability(fit.prior_probability),
            "bayes_factor": support.bayes_factor,
            "bound": support.bound,
        }
    return row | {"ok": not fit.all_warnings(), "in_doubt": fit.in_doubt}


@interrupts.stoppable()
def fit_many(
    models: Mapping[Any, Model[Any]] | Iterable[Model[Any]],
    executor: Any = None,
    *,
    seed: int | None = None,
    output_dir: str | os.PathLike[str] | None = None,
    errors: str = "return",
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Any:
    """Fit each model, and return the fits in a dict with the same keys, or in a list. Either has a `table()`.

    Args:
        executor: a `concurrent.futures` executor or a Dask client. By default, local processes.
        seed: each fit's seed comes from this and its key (or position) alone.
        output_dir: each fit is saved there as it finishes, and a rerun fits only what is missing. The table
            is written there as fits.csv.
        errors: "return" warns, and puts a failed fit's exception in its place. "raise" raises a `BatchError`
            that holds the finished fits, once all have been tried.
        workers: how many local processes; by default one for each core.
        options: for `Model.fit`. Each fit uses one core unless `cores` says otherwise.

    If it is stopped, the finished fits are saved, and are in the exception's `fits`.
    """
    keyed: dict[Any, Model[Any]] = dict(models.items() if isinstance(models, Mapping) else enumerate(models))
    arguments.choice("errors", errors, ("return", "raise"))
    for name in options:
        arguments.choice("option", name, _OPTIONS)
    for key, model in keyed.items():
        if not isinstance(model, Model):
            raise InputError(
                f"models[{key!r}] is a {type(model).__name__}. Give models, such as stancp.Spillover(...)."
            )
    folder = None if output_dir is None else Path(output_dir).expanduser().absolute()
    seed = _batch_seed(None if seed is None else arguments.whole("seed", seed, 0), folder)
    tasks = {key: {"cores": 1, **options, "seed": int(_digest(f"{seed} {_name(key)}"), 16) % 2**31} for key in keyed}
    if len({_name(key) for key in keyed}) < len(keyed):
        raise InputError("Two keys have the same text, such as 1 and '1'. Give each model a distinct name.")
    fits = {key: fit for key in keyed if folder and (fit := _finished(folder / _name(key), keyed[key], tasks[key]))}
    failed: dict[Any, BaseException] = {}

    pool = _pool(executor, workers)
    futures = {}
    try:
        for key in [key for key in keyed if key not in fits]:
            try:
                futures[pool.submit(functools.partial(keyed[key].sample, **tasks[key]))] = key
            except RuntimeError as error:  # a pool that has already lost a worker takes no more
                failed[key] = error
        for future in tqdm(
            as_completed(futures),
            "Fits",
            len(keyed),
            initial=len(fits),
            disable=not progress,
            file=sys.stderr,
        ):
            key = futures.pop(future)
            try:
                fits[key] = future.result()
                if folder:
                    with interrupts.deferred():
                        _keep(fits[key], folder / _name(key), _stamp(describe_model(keyed[key]), tasks[key]))
            except Exception as error:
                failed[key] = error
            interrupts.check()
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["fits"] = fits
        if fits and folder is None:
            _rescue(fits)
        raise
    finally:
        for future in futures:
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False, cancel_futures=True)

    if doubtful := [key for key, fit in fits.items() if not fit.diagnostics()["ok"]]:
        message = (
            f"{len(doubtful)} of {len(keyed)} fits have warnings, such as {doubtful[0]!r}. See their diagnostics()."
        )
        warnings.warn(message, FitWarning, stacklevel=levels_to_the_user())
    if failed and errors == "raise":
        raise BatchError(fits, failed)
    if failed:
        key, error_ = next(iter(failed.items()))
        message = f"{len(failed)} of {len(keyed)} fits failed, such as {key!r}: {type(error_).__name__}: {error_}"
        warnings.warn(message, FitWarning, stacklevel=levels_to_the_user())
    results = FitsByName({key: fits[key] if key in fits else failed[key] for key in keyed})
    if folder:
        write_table(results.table(), folder / "fits.csv")
    return results if isinstance(models, Mapping) else Fits(results.values())


def _rescue(fits: dict[Any, AnyFit]) -> None:
    """Save the finished fits of a batch that was stopped, and had no folder of its own."""
    with interrupts.deferred(), contextlib.suppress(InputError, OSError):
        folder = Path(tempfile.mkdtemp(prefix="stancp-fits-"))
        for key, fit in fits.items():
            fit.save(folder / _name(key))
        print(f"The finished fits are kept, each in a folder for stancp.load, in {folder}", file=sys.stderr)


def _pool(executor: Any, workers: int | None) -> Executor:
    if executor is None:
        return LocalProcesses(usable_cores() if workers is None else arguments.whole("workers", workers))
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    return executor


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _name(key: Hashable) -> str:
    """A folder name that is safe everywhere, and distinct for distinct keys even where case is ignored."""
    text = repr([str(part) for part in key]) if isinstance(key, tuple) else str(key)
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,60}", text) and not _WINDOWS_DEVICE.fullmatch(text):
        return text
    return f"{re.sub(r'[^A-Za-z0-9_]+', '-', text).strip('-')[:40]}_.{_digest(text)}"


def _batch_seed(seed: int | None, folder: Path | None) -> int:
    """The seed given, or else the one that this folder was begun with, or else a new one."""
    fresh = secrets.randbelow(2**31) if seed is None else seed
    if folder is None:
        return fresh
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / _RECORD).exists():
            atomic.write(folder / _RECORD, json.dumps({"seed": fresh}))
        return int(json.loads((folder / _RECORD).read_text())["seed"]) if seed is None else seed
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"Cannot use output_dir {str(folder)!r} ({error}). Choose another folder.") from None


def _stamp(description: bytes, options: dict[str, Any]) -> str:
    """Identifies a task, so that a rerun cannot take another's result for its own."""
    settings = {name: value for name, value in sorted(options.items()) if name != "cores"}
    return _digest(description.decode() + repr(settings))


def _finished(folder: Path, model: Model[Any], options: dict[str, Any]) -> AnyFit | None:
    """This task's fit, if it has been saved. Any other fit there, readable or not, is an error and stays."""
    if not (folder / MANIFEST).exists():
        return None
    remedy = "Choose a new output_dir, or remove that folder to refit it."
    try:
        fit = load(folder)
    except InputError as error:
        raise InputError(f"{error} It has been left as it is. {remedy}") from error
    wanted = describe_model(model)
    # An earlier release described the same model in other words.
    spellings = [wanted, saved_description(folder)] if describe_model(fit.model) == wanted else [wanted]
    if not any((folder / f"task-{_stamp(spelling, options)}").exists() for spelling in spellings):
        raise InputError(f"{folder} holds a fit of another model, or with other data or settings. {remedy}")
    return fit


def _keep(fit: AnyFit, folder: Path, stamp: str) -> None:
    folder.mkdir(exist_ok=True)
    for earlier in folder.glob("task-*"):
        earlier.unlink()
    (folder / f"task-{stamp}").touch()
    fit.save(folder)
