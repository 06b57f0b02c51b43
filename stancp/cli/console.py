"""Results go to standard output, and all else to standard error. A stream that has closed stops no work."""

import os
import sys
from contextlib import suppress
from typing import TextIO


def show(result: object) -> None:
    try:
        print(result, flush=True)
    except BrokenPipeError:  # as when a pager has been quit
        _silence(sys.stdout)


def say(text: str) -> None:
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        _silence(sys.stderr)


def _silence(stream: TextIO) -> None:
    """Or Python would fail on it again as it exits."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
