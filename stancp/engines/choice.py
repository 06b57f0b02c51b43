"""Which engine to use."""

from ..errors import EngineError
from ..inputs import arguments
from . import threads
from .base import Engine
from .cmdstan import CmdStan
from .embedded import Embedded


def choose(name: str) -> Engine:
    """The engine called `name`. "auto" is the embedded one, and CmdStan where that does not load."""
    if arguments.choice("engine", name, ("auto", "cmdstan", "embedded")) == "cmdstan":
        return CmdStan()
    if name == "embedded" or not threads.PROBLEM:
        return Embedded()
    try:
        return CmdStan()
    except EngineError as error:
        raise EngineError(f"{threads.PROBLEM} {error}") from None
