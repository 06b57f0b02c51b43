"""For a saved fit whose formula is now read in another way than it was when it was fitted."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import notices
from .._types import Array
from ..errors import InputError
from ..inputs.tables.formulas import Formula
from ..priors import Prior

if TYPE_CHECKING:
    from .model import Model


def keep_design(model: Model[Any], name: str, priors: dict[str, Prior], y: Array, X: Array) -> None:
    """Use the saved outcome and design matrix, if they differ from the model's. `name` is its coefficients'."""
    if same(X, model.X) and same(y, model.y):
        return
    model.y, model.X, model.terms = y, X, saved_terms(name, priors)
    for parameter in [p for p in model.params.values() if p.terms is model.design.terms]:
        model.params[parameter.name] = model.coefficients(parameter.name, 0, 1)
    model.design = misread(model.design)


def saved_terms(name: str, priors: dict[str, Prior]) -> list[str]:
    return [full[len(name) + 1 : -1] for full in priors if full.startswith(f"{name}[")]


def misread(formula: Formula) -> Formula:
    notices.note(MisreadFormula.NOTE)
    return MisreadFormula(formula.text, formula.role)


def same(a: Array, b: Array) -> bool:
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=1e-9 * np.abs(b).max(initial=0))


class MisreadFormula(Formula):
    """The formula of a saved fit whose design matrix it no longer gives."""

    NOTE = (
        "The release that made this fit misread its formula. These are its own draws, under that reading. "
        "Fit the model again to get the formula's true meaning, or to predict for new rows."
    )

    def new_design(self, table: pd.DataFrame) -> Array:
        raise InputError(self.NOTE)
