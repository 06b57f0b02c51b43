"""Two ways to run a Stan program, behind one interface. Engines know no model."""

import warnings

from ..errors import EngineError, InputError
from .base import Engine


def choose(name: str) -> Engine:
    """The engine called `name`. "auto" is CmdStan where a working one is installed."""
    from . import cmdstan
    from .embedded import Embedded

    if name == "embedded":
        return Embedded()
    if name not in ("auto", "cmdstan"):
        raise InputError(f"engine={name!r} is not known. Choose 'auto', 'cmdstan' or 'embedded'.")
    try:
        return cmdstan.CmdStan()
    except EngineError as error:
        if name == "cmdstan":
            raise
        if cmdstan.is_expected():
            warnings.warn(f"Using the embedded engine. {error}", stacklevel=3)
        return Embedded()
