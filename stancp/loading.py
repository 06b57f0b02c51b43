"""Opening a saved fit or a sampled export."""

import os
from pathlib import Path
from typing import Any

from .core import imported, storage
from .core.fit import AnyFit
from .core.model import Model
from .errors import InputError
from .models import MODELS, model_class


def load(folder: str | os.PathLike[str]) -> AnyFit:
    """Open a saved fit, or an export that holds its Stan CSVs. Nothing in the folder is run as code."""
    path = Path(folder).expanduser()
    return imported.load(path, _find) if imported.is_wanted(path) else storage.load(path, _find)


def _find(name: str) -> type[Model[Any]]:
    if name in MODELS:
        return model_class(name)
    if name not in Model.defined:
        raise InputError(f"This is a fit of the model {name!r}, which is not part of stancp. Import its class first.")
    return Model.defined[name]
