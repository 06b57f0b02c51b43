"""Type aliases shared across the package."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
StanData = dict[str, Any]
