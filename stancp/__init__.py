"""Bayesian spatial change-point models, written in Stan."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .errors import EngineError, FitWarning, InputError, InputWarning
from .files import include_path, stan_file
from .models import MODELS, model_class
from .priors import Beta, Gamma, InverseGamma, LogNormal, Normal, Uniform

if TYPE_CHECKING:
    from . import datasets
    from .batch import BatchError, fit_many
    from .core.comparison import compare
    from .core.fit import Fit
    from .core.model import Model, Outcomes
    from .core.parameters import REAL, Parameter
    from .core.regression import Regression
    from .core.starts import Starts
    from .core.terms.base import Rows, Term
    from .engines.base import Settings
    from .loading import load

# These and the models load on first use, so that `import stancp` need not wait for pandas and SciPy.
_LAZY = {
    "batch": ("BatchError", "fit_many"),
    "core.comparison": ("compare",),
    "core.fit": ("Fit",),
    "core.model": ("Model", "Outcomes"),
    "core.starts": ("Starts",),
    "core.parameters": ("Parameter", "REAL"),
    "core.regression": ("Regression",),
    "core.terms.base": ("Rows", "Term"),
    "engines.base": ("Settings",),
    "loading": ("load",),
}

__all__ = [
    "BatchError", "Beta", "EngineError", "Fit", "FitWarning", "Gamma", "InputError", "InputWarning", "InverseGamma",
    "LogNormal", "Model",
    "Normal", "Outcomes", "Parameter", "REAL", "Regression", "Rows", "Settings", "Starts", "Term", "Uniform",
    "__version__", "compare", "datasets", "fit_many", "include_path", "load", "stan_file",
]  # fmt: skip
__all__ += MODELS.values()


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module(".datasets", __name__)
    for module, names in _LAZY.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    for model, title in MODELS.items():
        if name == title:
            return model_class(model)
    raise AttributeError(f"module 'stancp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
