"""The exceptions and warnings that stancp raises."""


class InputError(ValueError):
    """The data or arguments cannot be used. The message names the place and the remedy."""


class EngineError(RuntimeError):
    """Stan could not compile or run a program."""


class InputWarning(UserWarning):
    """The data can be used, but may not mean what was intended."""


class FitWarning(UserWarning):
    """A fit finished, but its answer may be wrong."""
