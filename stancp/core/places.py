"""The answers that take a source's effect for granted: how many cases, which places, and where on a map."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .. import notices
from .._types import Array
from ..inputs import arguments, edition
from ..inputs.guards.lengths import length
from ..inputs.tables.files import read_table
from . import attributable, caveats
from .fit import Fit
from .source_model import SourceModel

_ELSEWHERE = 10  # widths of the data

SourceType = TypeVar("SourceType", bound=SourceModel[Any], covariant=True)


class PlacesFit(Fit[SourceType], ABC):
    """Each answer states its condition in `attrs["note"]`, holds the verdict's `attrs["doubts"]`, and warns of them."""

    def attributable(self, case_control: bool = False, prob: float = 0.95) -> pd.DataFrame:
        """If there is an effect, the `number` of cases that it accounts for, and their `share` of all cases.

        For a Gaussian outcome, the `total_excess`. With `after=` or `time=`, only the change counts.

        Args:
            case_control: a binary outcome's rows were sampled by that outcome, so they do not show its risk. The odds
                ratio then stands for the risk ratio, as in matched sets, which assumes a rare disease.
        """
        return caveats.warn(self.attributable_table(arguments.flag("case_control", case_control), prob))

    def inside(self, new_data: Any = None) -> pd.DataFrame:
        """If there is an effect, the `probability` that each row of the data or of `new_data` is within its radius.

        Where the effect fades, that is to have at least half of it. New rows need only the columns that place them,
        and those of any `radius_formula`.
        """
        return caveats.warn(self.inside_table(None if new_data is None else read_table(new_data, "new data")))

    def zone(self, probability: Any = 0.5) -> Any:
        """If there is an effect, all places that are `inside` with at least this probability.

        It is a GeoDataFrame in the data's reference system, with a row for each probability if given several.
        """
        levels = [arguments.fraction("probability", float(p)) for p in arguments.finite("probability", probability)]
        table = self.draw_zone(levels)
        note = f"If there is an effect, the places that {self.to_be_inside} with at least the given probability."
        note += self.about_places(None, drawn=True)
        if (is_empty := table.is_empty.to_numpy()).any():
            note += f" No place has a probability of {np.array(levels)[is_empty].min():g} or more."
        return caveats.warn(self._given_an_effect(table, note))

    def attributable_sentence(self) -> str:
        """`attributable()` in words."""
        return attributable.sentence(self.model, self._number)

    def tables(self, prob: float = 0.95) -> dict[str, pd.DataFrame]:
        return super().tables(prob) | {
            "attributable": self.attributable_table(False, prob),
            "inside": self.inside_table(None),
        }

    @cached_property
    def _number(self) -> Array:
        return attributable.number(self.model, self.posterior, False, self.rng())

    def attributable_table(self, case_control: bool = False, prob: float = 0.95) -> pd.DataFrame:
        """As `attributable`, for output that shows the doubts itself."""
        model = self.model
        number = attributable.number(model, self.posterior, True, self.rng()) if case_control else self._number
        return self._given_an_effect(attributable.table(model, number, prob), attributable.note(model, case_control))

    def inside_table(self, table: pd.DataFrame | None = None) -> pd.DataFrame:
        """As `inside`, for output that shows the doubts itself."""
        with edition.reading_as(self.model.edition):
            found = self.find_inside(table)
            if table is not None:
                self._warn_if_elsewhere(table)
        note = f"If there is an effect, the probability that places {self.to_be_inside}."
        return self._given_an_effect(found, note + self.about_places(table, drawn=False))

    def _warn_if_elsewhere(self, table: pd.DataFrame) -> None:
        """Places in other coordinates than the data's would all seem to be safely outside."""
        model: Any = self.model
        if model.arguments.get("distance") is not None or model.arguments.get("distances") is not None:
            return
        space, points = model.space, model.space.points(model.data)
        nearest = space.paired(space.points(table), points[0]).min()
        if nearest > _ELSEWHERE * space.paired(points, points[0]).max():
            notices.warn(
                f"Even the nearest of the new places is about {length(nearest, space.unit)} from the data, far more "
                "than those are wide. Check that they have the same coordinates, in the same order and unit."
            )

    def _given_an_effect(self, table: pd.DataFrame, note: str) -> pd.DataFrame:
        return caveats.attach(table, note, caveats.doubts(self, self.finding))

    @abstractmethod
    def find_inside(self, table: pd.DataFrame | None) -> pd.DataFrame:
        """The bare table of `inside`, for new rows or (None) the data's."""

    @abstractmethod
    def draw_zone(self, probabilities: list[float]) -> Any:
        """The bare table of `zone`."""

    # Words

    @property
    def finding(self) -> str:
        return f"a change near {self.near_what}" if self.model.timing else "an effect"

    @property
    def near_what(self) -> str:
        return "the source"

    @property
    def to_be_inside(self) -> str:
        return "are within its reach"

    def about_places(self, table: pd.DataFrame | None, drawn: bool) -> str:
        """Further sentences on what `inside` means for this table, or the zone if it is `drawn`."""
        return " That is where the change applies, and says nothing of when." if self.model.timing else ""

    def cases(self) -> str:
        """A further sentence on the attributable cases, unless the evidence is too weak to count any."""
        return f" {self.attributable_sentence()}" if self.support.found and self.model.likelihood.ratio else ""
