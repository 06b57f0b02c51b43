"""The one channel for what stancp notices about the data.

While a model is being built, all that is said here goes into its `notes`, and from there into the printed fit, the
saved fit, the export and the report.
"""

import contextlib
import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar

from .errors import InputWarning

_PACKAGE = os.path.dirname(__file__) + os.sep
_listener: ContextVar[tuple[list[str], bool]] = ContextVar("listener")


class Concern(str):
    """A note that says that the data may not mean what was intended."""


def note(text: str) -> None:
    """Record how the data were read, or what was approximated."""
    notes, quiet = _listener.get(([], False))
    if text in notes:
        return
    notes.append(text)
    if isinstance(text, Concern) and not quiet:
        warnings.warn(str(text), InputWarning, stacklevel=levels_to_the_user())


def warn(text: str) -> None:
    """Record a concern about the data, and raise it as an `InputWarning`."""
    note(Concern(text))


def repeat(notes: Iterable[str]) -> None:
    """Say what was collected quietly."""
    for text in notes:
        note(text)


@contextlib.contextmanager
def collecting(notes: list[str] | None = None, quiet: bool = False) -> Iterator[list[str]]:
    """Gather the notes in a list, each once. If `quiet`, here or further out, concerns raise no warning."""
    notes = [] if notes is None else notes
    token = _listener.set((notes, quiet or _listener.get(([], False))[1]))
    try:
        yield notes
    finally:
        _listener.reset(token)


def levels_to_the_user() -> int:
    """The `stacklevel` at which the caller's warning points to the first line outside stancp."""
    frame, levels = inspect.currentframe(), 0
    while frame and frame.f_code.co_filename.startswith((_PACKAGE, contextlib.__file__)):
        frame, levels = frame.f_back, levels + 1
    return levels
