"""The `stancp` command. Results go to standard output, and everything else to standard error."""

import argparse
import io
import itertools
import sys
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import EngineError, FitWarning, InputError
from ..models import model_class
from . import flags


def main(argv: Sequence[str] | None = None) -> int:
    args = flags.build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label may hold what the console cannot show
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # the printed fit shows them
            warnings.showwarning = lambda message, *_: _say(f"warning: {message}")  # type: ignore[assignment]
            _run(args)
    except (InputError, EngineError, OSError) as error:
        _say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        _say("Interrupted.")
        return 130
    return 0


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _run(args: argparse.Namespace) -> None:
    if args.command == "doctor":
        from .doctor import doctor

        print(doctor())
    elif args.command == "summary":
        from ..loading import load

        print(load(args.folder))
    elif args.command == "report":
        _report(args)
    elif args.command == "example":
        names = (Path(f"stancp-{args.name}{f'-{n}' * (n > 1)}") for n in itertools.count(1))
        folder = args.output or next(name for name in names if args.overwrite or not name.exists())
        _check_output(folder, args.overwrite)
        args.seed = 1 if args.seed is None else args.seed
        _say(f"{flags.EXAMPLES[args.name].__doc__}\n")
        _fit(flags.EXAMPLES[args.name](), args, folder)
    else:
        _check_output(args.output, args.overwrite)
        model = model_class(args.model)(data=args.file, **flags.model_arguments(args))
        if args.command == "fit":
            _fit(model, args, args.output)
        else:
            print(f"Exported. {model.export(args.output, overwrite=True) / 'README.md'} says how to sample it.")


def _check_output(folder: Path, overwrite: bool) -> None:
    """Fail before the sampling, not after it."""
    if folder.is_dir() and any(folder.iterdir()) and not overwrite:
        raise InputError(f"{folder} already holds files. Choose another --output, or add --overwrite.")
    try:
        tempfile.TemporaryFile(dir=next(path for path in (folder, *folder.absolute().parents) if path.exists())).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder} ({error.strerror}). Choose another --output.") from None


def _report(args: argparse.Namespace) -> None:
    from ..loading import load
    from ..report.page import is_report
    from .outputs import REPORT

    path = args.output or args.folder
    path = path / REPORT if path.is_dir() else path
    fit = load(args.folder)
    if path.exists() and not (args.overwrite or is_report(path)):
        raise InputError(f"{path} exists, and is not a report. Choose another --output, or add --overwrite.")
    print(f"The report is in {fit.report(path, args.locations)}")


def _fit(model: Any, args: argparse.Namespace, folder: Path) -> None:
    from .outputs import REPORT, write_folder

    try:
        fit = model.sample(**{"progress": True} | flags.given(args, flags.SAMPLING))
    except KeyboardInterrupt as interrupt:
        if partial := getattr(interrupt, "fit", None):
            _say(f"The draws so far are kept: stancp summary {partial.save(folder)}")
        raise
    print(fit, flush=True)
    if fit.all_warnings():
        _say("Here an option such as max_draws=8000 is written --max-draws 8000, and fit.plot('trace') is trace.png.")
    if not args.overwrite and (folder / "fit.json").exists():  # another run finished there meanwhile
        folder = Path(tempfile.mkdtemp(prefix=f"{folder.name}-", dir=folder.parent))
    write_folder(fit, folder, args.locations)
    print(f"\nThe fit, its tables and its figures are in {folder}. Start with {folder / REPORT}")
    if not args.locations:
        _say(f"Only {REPORT} leaves out the locations. The folder's other files hold the data.")
