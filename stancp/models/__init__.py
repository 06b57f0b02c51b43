"""A folder for each model. `model.py` holds it, `fit.py` its results, and `command.py` its flags and example."""

from importlib import import_module
from typing import Any

MODELS = {
    "spillover": "Spillover",
    "directional": "Directional",
    "buffers": "Buffers",
    "boundaries": "Boundaries",
    "spacetime": "SpaceTime",
}


def model_class(name: str) -> Any:
    """Imported on first use, so that `stancp --help` need not wait for pandas and SciPy."""
    return getattr(import_module(f".{name}.model", __name__), MODELS[name])


def command(name: str) -> Any:
    return import_module(f".{name}.command", __name__)
