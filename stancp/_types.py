"""Type aliases shared across the package."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
StanData = dict[str, Any]
Init = dict[str, Any]  # a chain's start
Draws = dict[str, Array]  # a program's outputs, each with one leading axis over all chains' draws
