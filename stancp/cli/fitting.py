"""The commands that sample. Each saves its draws before it does anything else with them."""

import argparse
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import interrupts
from ..core import sampling
from ..core.fit import AnyFit
from ..core.model import Model
from ..core.storage import MANIFEST
from ..errors import InputError
from ..loading import load
from . import flags, outputs
from .console import say, show


def fit(model: Model[Any], args: argparse.Namespace, folder: Path) -> None:
    """A run that is stopped never replaces a fit that is in the folder, and a finished one only with --overwrite."""
    options: dict[str, Any] = {"progress": True} | flags.given(args, flags.SAMPLING)
    _deliver(lambda: sampling.sample(model, **options), folder, args.overwrite, False, args.locations)


def resume(args: argparse.Namespace) -> None:
    """In its own folder the longer fit replaces the shorter, whose draws it holds, even if it is stopped."""
    earlier, in_place = load(args.folder), args.output is None
    options = {name: getattr(args, name) for name in flags.RESUMING} | {"progress": args.progress is not False}
    locations = args.locations
    if locations is None:
        locations = not outputs.hides_locations(args.folder)
    folder = args.output or args.folder
    _deliver(lambda: sampling.resume(earlier, **options), folder, in_place or args.overwrite, in_place, locations)


def _deliver(
    sample: Callable[[], AnyFit], folder: Path, replace: bool, replace_if_stopped: bool, locations: bool
) -> None:
    try:
        finished = sample()
    except BaseException as error:
        if stopped := getattr(error, "fit", None):
            with interrupts.deferred():
                _say_kept(_save(stopped, folder, replace_if_stopped)[0])
        raise
    with interrupts.deferred():
        folder, failure = _save(finished, folder, replace)
    try:
        interrupts.check()
        show(finished)
        if finished.all_warnings():
            say(
                f"Here fit.resume(max_draws=8000) is written stancp resume {shlex.quote(str(folder))} --max-draws 8000"
                ", other options are flags too, and fit.plot('trace') is trace.png."
            )
        if finished.in_doubt:
            say(
                "Here a remedy such as spatial=True or kernel='any' is written --spatial or --kernel any, and one that "
                "starts with data= means a changed copy of your file."
            )
        if failure:
            raise failure
        outputs.write_results(finished, folder, locations)
    except BaseException:
        _say_kept(folder)
        raise
    show(f"\nThe fit, its tables and its figures are in {folder}. Start with {folder / outputs.REPORT}")
    if not locations:
        say(f"Only {outputs.REPORT} leaves out the locations. The folder's other files hold the data.")


def _save(fit: AnyFit, folder: Path, replace: bool) -> tuple[Path, Exception | None]:
    """Where the fit is saved: in the folder, or else where it was sampled, with the reason."""
    try:
        return outputs.save(fit, folder, replace), None
    except (InputError, OSError) as failure:
        return sampling.keep_in_place(fit), failure


def _say_kept(folder: Path) -> None:
    if (folder / MANIFEST).exists():
        name = shlex.quote(str(folder))
        say(f"The draws so far are kept. To see them: stancp summary {name}\nTo go on: stancp resume {name}")
    else:
        say(f"The fit could not be saved, but its Stan CSVs are in {folder}")
