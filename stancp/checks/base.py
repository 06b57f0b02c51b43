"""What a check is, and the words that several share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._types import Array
from ..inputs.tables.origin import row_name
from ..report.text import listed

if TYPE_CHECKING:
    from ..core.model import AnyModel


@dataclass(frozen=True)
class Result:
    """`finding` and `remedy` are whole sentences. Only a check that failed has a remedy."""

    passed: bool
    finding: str
    remedy: str = ""


class Check(ABC):
    """One assumption of one fit. It fails only if the departure is both beyond chance and large enough to matter."""

    name: ClassVar[str]  # of its row
    subject: ClassVar[str]  # completes "The check of"

    def __init__(self, fit: Any) -> None:
        self.fit, self.model = fit, fit.model

    def applies(self) -> bool:
        """Whether this fit makes the assumption at all."""
        return True

    def obstacle(self) -> str:
        """Why it cannot be made, as a clause, if so. This is quick to tell."""
        return ""

    @abstractmethod
    def run(self) -> Result: ...


def table(results: dict[str, Result]) -> pd.DataFrame:
    rows = [(bool(one.passed), one.finding, one.remedy) for one in results.values()]
    index = pd.Index(list(results), name="check")
    return pd.DataFrame(rows, index, ["passed", "finding", "remedy"]).astype({"passed": bool})


def doubt(results: Iterable[Result]) -> str:
    """A line for each failed check, the first of which says that the finding is in doubt."""
    lines = [f"{one.finding} {one.remedy}" for one in results if not one.passed]
    return "The finding is in doubt. " + "\n".join(lines) if lines else ""


def named_rows(model: AnyModel, positions: Iterable[int]) -> str:
    return listed([row_name(model.data, int(position)) for position in positions])


def with_terms(model: AnyModel, terms: str) -> str:
    """The argument that adds terms to the formula."""
    return f"formula={f'{model.formula} + {terms}'!r}"


def in_formula(column: object) -> str:
    return str(column) if str(column).isidentifier() else f"`{column}`"


def robust_sd(values: Array) -> float:
    """The sd that the middle of the values suggests, or the plain one if most of them are equal."""
    return float(np.median(np.abs(values - np.median(values))) / ndtri(0.75) or np.std(values) or 1)
