"""The rules by which tables and formulas are read.

A saved fit holds its tables and its formula, and is rebuilt from them when it is loaded. It must get the model that it
was fitted under, so a rule that refuses more, or reads the same cells in another way, applies only `since` the edition
that brought it in. Editions are numbered like the formats of saved fits. Rules for files need none, as no file is read.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

LATEST = 3
_edition: ContextVar[int] = ContextVar("edition", default=LATEST)


def current() -> int:
    return _edition.get()


def since(edition: int) -> bool:
    """Whether the rules of this edition apply."""
    return current() >= edition


@contextmanager
def reading_as(edition: int) -> Iterator[None]:
    token = _edition.set(edition)
    try:
        yield
    finally:
        _edition.reset(token)
