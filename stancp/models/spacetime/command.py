"""SpaceTime on the command line."""

from argparse import SUPPRESS
from typing import Any

from ...flags import PLACES, column, numbers, one_of, switch

QUESTION = "when a whole field changed"
EXAMPLE = "pm10"
FLAGS = PLACES | {
    "time": column("numbers or dates", required=True),
    "date_format": {"metavar": "FORMAT", "help": "such as %%d/%%m/%%Y or cdc_week, for times that are not clear"},
    "nugget": switch("include white noise (default: on)"),
    "correlation": one_of("in space (default: exponential)", "exponential matern32 matern52 power_exponential"),
    "power": numbers("of the power exponential (default: 1.5)", count=None),
    "change_weights": numbers("a prior weight for each time, in order; the last is for no change"),
    "shared": {"metavar": "FORMULA", "help": "terms that do not change, such as '~ rain', or the time for a trend"},
    "site_levels": switch("give each site a lasting level (default: off)"),
    "season": {"metavar": "PERIOD|year|month", "help": "a season: its period, in the times' unit or in days"},
    "harmonics": numbers("pairs of waves in a season with a period (default: 2)", int, count=None),
    "exact": switch("the exact likelihood, not groups of sites (default: up to 150 sites)"),
    # The model answers these by saying what can fit counts.
    "family": {"help": SUPPRESS}, "offset": {"help": SUPPRESS}, "trials": {"help": SUPPRESS},
    "dispersion": {"help": SUPPRESS, "nargs": "+"},
}  # fmt: skip


def example() -> Any:
    """SpaceTime: yearly particulate matter at twelve rural German stations, 2002-09"""
    from ... import datasets
    from .model import SpaceTime

    quarters = datasets.load("german_pm10")
    quarters["year"] = quarters["quarter"].dt.year
    years = quarters.groupby(["station", "lon", "lat", "year"], as_index=False)["pm10"].mean()
    return SpaceTime("log(pm10) ~ 1", years, coords=("lon", "lat"), lonlat=True, time="year", site_levels=True)
