"""What a model tells its report."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

import pandas as pd

from ..plotting.style import Figure

if TYPE_CHECKING:
    from ..core.fit import AnyFit


@dataclass(frozen=True)
class Answer:
    """One part of what a decision needs, under its question."""

    question: str
    text: str
    table: pd.DataFrame
    figure: Figure | None = None
    caption: str = ""


class About:
    """The defaults suit any model. A model's own subclass is `ABOUT` in the about.py beside it, or its `about`."""

    question = ""  # the report's title
    citation = ""
    finding = "its effect"  # what its Bayes factor is for
    replicates = 100  # draws for the check against the data
    data_caption = (
        "The dots are the data in bands, with 95% intervals, and the line is what the fit expects of the same rows. "
        "Both include what the covariates and any field add, so neither is the effect alone."
    )
    meanings: dict[str, str] = {}  # of its parameters, by name without the brackets

    def __init__(self, fit: AnyFit, locations: bool) -> None:
        self.fit, self.model, self.locations = fit, fit.model, locations

    def words(self) -> str:
        """The model, as sentences for a methods section."""
        return f"We fitted the Bayesian model {type(self.model).__name__}."

    def figure(self) -> Figure | None:
        """The main figure, which shows no individual's position unless `locations` is true."""
        return self.fit.plot() if self.fit.figures and self.locations else None

    def caption(self) -> str:
        return ""

    def figures(self) -> list[tuple[Figure, str]]:
        """All figures with their captions, under the same rule."""
        return [] if (figure := self.figure()) is None else [(figure, self.caption())]

    def answers(self) -> list[Answer]:
        """What follows from the finding, under the same rule."""
        return []

    def beside_the_data(self) -> list[tuple[Figure, str]]:
        """The figure of the data beside the model, if it has one. It shows only groups of rows, or areas."""
        return [(self.fit.plot("data"), self.data_caption)] if "data" in self.fit.figures else []

    def tables(self) -> dict[str, pd.DataFrame]:
        """The model's own tables by heading, under the same rule."""
        tables = self.fit.tables() if self.locations else {}
        return {name: table for name, table in tables.items() if name not in ("summary", "evidence")}

    def exposes(self) -> str:
        """What a report with locations shows of them, as a sentence; empty if it shows none."""
        return "Its figure and tables may show where individuals are."

    def revealing(self) -> list[float]:
        """Numbers that are one individual's, such as the least distance, and that priors or warnings may quote."""
        return []

    def aliases(self) -> dict[str, str]:
        """Phrases in its sentences that name a place, and what to say for each without locations."""
        return {}

    def facts(self) -> dict[str, str]:
        """More on what was read."""
        return {}


def about(fit: AnyFit, locations: bool) -> About:
    """A subclass of a model is described as that model is, unless it has a name of its own."""
    model = type(fit.model)
    found = getattr(model, "about", None)
    named = next((kind for kind in model.__mro__ if "name" in vars(kind)), model)
    package = named.__module__.rpartition(".")[0]
    if found is None and package and find_spec(f"{package}.about"):
        found = getattr(import_module(f"{package}.about"), "ABOUT", None)
    return (found if isinstance(found, type) and issubclass(found, About) else About)(fit, locations)
