"""Bayesian spatial change-point models, written in Stan."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .errors import EngineError, FitWarning, InputError, InputWarning
from .files import include_path, stan_file
from .priors import Beta, Gamma, InverseGamma, Normal, Uniform

if TYPE_CHECKING:
    from . import datasets
    from .batch import BatchError, fit_many
    from .models.boundaries import Boundaries
    from .models.buffers import Buffers
    from .models.directional import Directional
    from .models.spacetime import SpaceTime
    from .models.spillover import Spillover
    from .results.comparison import compare
    from .results.fit import Fit
    from .results.storage import load

# These load on first use, so that `import stancp` and `stancp --help` need not wait for pandas and SciPy.
_LAZY = {
    "BatchError": "batch",
    "Boundaries": "models.boundaries",
    "Buffers": "models.buffers",
    "Directional": "models.directional",
    "Fit": "results.fit",
    "SpaceTime": "models.spacetime",
    "Spillover": "models.spillover",
    "compare": "results.comparison",
    "fit_many": "batch",
    "load": "results.storage",
}

__all__ = [
    "BatchError", "Beta", "Boundaries", "Buffers", "Directional", "EngineError", "Fit", "FitWarning", "Gamma",
    "InputError", "InputWarning", "InverseGamma", "Normal", "SpaceTime", "Spillover", "Uniform", "__version__",
    "compare", "datasets", "fit_many", "include_path", "load", "stan_file",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module(".datasets", __name__)
    if name in _LAZY:
        return getattr(import_module(f".{_LAZY[name]}", __name__), name)
    raise AttributeError(f"module 'stancp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
