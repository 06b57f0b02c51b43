"""The exceptions and warnings that stancp raises."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_notes: ContextVar[list[str]] = ContextVar("notes")


class InputError(ValueError):
    """The data or arguments cannot be used. The message names the place and the remedy."""


class EngineError(RuntimeError):
    """Stan could not compile or run a program."""


class InputWarning(UserWarning):
    """The data can be used, but may not mean what was intended."""


class FitWarning(UserWarning):
    """A fit finished, but its answer may be wrong."""


def repaired(text: str) -> None:
    """Warn of a repair to a file, which its table will no longer show. Within `noting`, it is also kept."""
    _notes.get([]).append(text)
    warnings.warn(text, InputWarning, stacklevel=3)


@contextmanager
def noting(notes: list[str]) -> Iterator[None]:
    token = _notes.set(notes)
    try:
        yield
    finally:
        _notes.reset(token)
