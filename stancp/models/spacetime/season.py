"""A season that both periods share: harmonics of a period, or an effect for each calendar month.

At most half as many harmonics as there are times in a cycle are used. At just half, the data fix only one of the last
pair's two terms, which matters only to predictions between the times.
"""

import calendar
from contextlib import suppress
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from ... import notices
from ..._types import Array
from ...errors import InputError
from ...inputs import arguments
from ...inputs.guards import unused
from ...inputs.space.panel import Panel
from ...inputs.tables.time_column import DAY

YEAR = 365.25
_PERIODS_IN_A_CYCLE: dict[str | None, tuple[int, ...]] = {"iso_week": (52, 53), "cdc_week": (52, 53), "hour": (24, 168)}


class Season:
    """The columns of `SpaceTime(season=...)`, which has none if that is None.

    Attributes:
        given: the argument, in a form that can be saved.
        terms: the columns' names.
    """

    def __init__(self, season: Any, harmonics: int, panel: Panel) -> None:
        harmonics, self._panel = arguments.whole("harmonics", harmonics), panel
        self._waves = self._months = np.empty(0, int)
        if isinstance(season, str):
            with suppress(ValueError):
                season = float(season)
        if isinstance(season, str):
            season = arguments.choice("season, if it is not a number,", season, ("year", "month"))
        if isinstance(season, str | timedelta | np.timedelta64) and panel.origin is None:
            raise InputError(
                f"season={season!r} needs dates. With times that are numbers, give the period, such as 12."
            )
        self.given = season = season / DAY if isinstance(season, timedelta | np.timedelta64) else season
        self.terms: list[str] = []
        if isinstance(season, str) and season == "month":
            self._months = np.unique(self._month(panel.times))
            self.terms = [calendar.month_abbr[month] for month in self._months[:-1]]
        elif season is not None:
            period = YEAR if isinstance(season, str) else arguments.positive("season", season)
            if panel.origin is not None and round(period) in _PERIODS_IN_A_CYCLE.get(panel.period, ()):
                notices.warn(
                    f"season={season:g} is in days, since the times were read as dates. For a yearly cycle give "
                    "season='year', for a weekly one 7, and for a daily one 1."
                )
            # A wave that is quicker than the times cannot be told from a slower one.
            most = int(period / np.median(np.diff(panel.times)) / 2 + 0.02)
            self._waves = 2 * np.pi / period * np.arange(1, min(harmonics, most) + 1)
            self.terms = [f"{shape}{k + 1}" for k in range(len(self._waves)) for shape in ("cos", "sin")]
        if harmonics != 2 and not len(self._waves):
            unused.warn("with a season= that has a period, such as 'year'", harmonics=harmonics)
        elif harmonics > max(len(self._waves), 2):
            notices.warn(
                f"harmonics={harmonics} is more than the times can tell apart, so {len(self._waves)} are used."
            )
        if season is not None and not self.terms:
            raise InputError(
                f"season={season!r} needs at least two times in each cycle, and the data have fewer. Leave it out, or "
                f"give the period in {'days' if panel.origin is not None else 'the unit of the times'}."
            )

    def _month(self, times: Array) -> Array:
        return np.asarray(pd.DatetimeIndex(self._panel.to_labels(times)).month)

    def columns(self, times: Array) -> Array:
        """Months sum to zero. With dates, waves count from 1 January of the first year."""
        if len(self._months):
            marks = (month := self._month(times))[:, None] == self._months
            if len(unseen := month[~marks.any(axis=1)]):
                raise InputError(
                    f"The data have no {calendar.month_name[unseen[0]]}, so season='month' cannot predict it. "
                    "Fit with season='year'."
                )
            return 1.0 * marks[:, :-1] - marks[:, -1:]
        origin = self._panel.origin
        angle = np.outer(times + (0 if origin is None else origin.day_of_year - 1), self._waves)
        return np.stack([np.cos(angle), np.sin(angle)], axis=2).reshape(len(times), len(self.terms))
