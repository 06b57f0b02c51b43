"""The `stancp` command."""

import argparse
import io
import itertools
import sys
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

from .. import interrupts
from ..errors import EngineError, FitWarning, InputError
from ..models import model_class
from . import flags
from .console import say, show


def main(argv: Sequence[str] | None = None) -> int:
    args = flags.build_parser().parse_args(flags.with_a_pair_of_radii(sys.argv[1:] if argv is None else argv))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label may hold what the console cannot show
    try:
        # The printed fit shows its own warnings.
        with interrupts.stoppable(), warnings.catch_warnings(action="ignore", category=FitWarning):
            warnings.showwarning = lambda message, *_: say(f"warning: {message}")  # type: ignore[assignment]
            _run(args)
    except (InputError, EngineError, OSError) as error:
        say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        say("Interrupted.")
        return 130
    return 0


def _run(args: argparse.Namespace) -> None:
    if args.command == "doctor":
        from .doctor import doctor

        show(doctor())
    elif args.command == "summary":
        _summary(args)
    elif args.command == "report":
        _report(args)
    elif args.command == "compare":
        from .comparing import compare

        compare(args)
    elif args.command in ("attributable", "inside", "zone"):
        from . import places

        getattr(places, args.command)(args)
    elif args.command in ("within", "power"):
        from . import limits

        getattr(limits, args.command)(args)
    elif args.command == "resume":
        from .fitting import resume

        _check_output(args.output or args.folder, args.overwrite or args.output is None)
        resume(args)
    elif args.command == "example":
        from .fitting import fit

        names = (Path(f"stancp-{args.name}-{n}" if n > 1 else f"stancp-{args.name}") for n in itertools.count(1))
        folder = args.output or next(name for name in names if args.overwrite or not name.exists())
        _check_output(folder, args.overwrite)
        args.seed = 1 if args.seed is None else args.seed
        say(f"{flags.EXAMPLES[args.name].__doc__}\n")
        fit(flags.EXAMPLES[args.name](), args, folder)
    else:
        _check_output(args.output, args.overwrite)
        model = model_class(args.model)(data=args.file, **flags.model_arguments(args))
        if args.command == "fit":
            from .fitting import fit

            fit(model, args, args.output)
        else:
            show(f"Exported. {model.export(args.output, overwrite=True) / 'README.md'} says how to sample it.")


def _check_output(folder: Path, overwrite: bool) -> None:
    """Fail before the sampling, not after it."""
    if folder.is_dir() and any(folder.iterdir()) and not overwrite:
        raise InputError(f"{folder} already holds files. Choose another --output, or add --overwrite.")
    try:
        tempfile.TemporaryFile(dir=next(path for path in (folder, *folder.absolute().parents) if path.exists())).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder} ({error.strerror}). Choose another --output.") from None


def _summary(args: argparse.Namespace) -> None:
    from ..loading import load
    from ..numerics.summaries import number

    fit = load(args.folder)
    parts = [str(fit)]
    if args.reach:
        if not hasattr(fit, "reach"):
            raise InputError(f"--reach needs a fit of Spillover, not of {type(fit.model).__name__}. Leave it out.")
        with warnings.catch_warnings(action="default", category=FitWarning):
            table = fit.reach(args.reach).map(number).to_string(index=False)
        unit = fit.model.distance_unit or "your unit"
        parts.append(f"If there is an effect, it is smaller than each size beyond this distance, in {unit}:\n{table}")
    if args.onsets:
        if not hasattr(fit, "onsets") or fit.model.arguments["time"] is None:
            raise InputError("--onsets needs a fit of Spillover with --time. Leave it out.")
        starts = fit.onsets()
        table = starts.round(dict.fromkeys(starts.columns[1:], 3)).to_string(index=False)
        parts.append(f"If there is a change, the probability that it starts at each time:\n{table}")
    if args.log_likelihood:
        parts.append(f"The log likelihood is in {fit.write_log_likelihood(args.log_likelihood)}")
    show("\n\n".join(parts))


def _report(args: argparse.Namespace) -> None:
    from ..loading import load
    from ..report.page import is_report
    from .outputs import REPORT

    path = args.output or args.folder
    path = path / REPORT if path.is_dir() else path
    fit = load(args.folder)
    if path.exists() and not (args.overwrite or is_report(path)):
        raise InputError(f"{path} exists, and is not a report. Choose another --output, or add --overwrite.")
    show(f"The report is in {fit.report(path, args.locations)}")
