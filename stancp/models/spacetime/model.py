"""SpaceTime: when a whole field changed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ... import notices
from ..._types import Array, Draws, Init, StanData
from ...core.legend import Legend
from ...core.migration import keep_design
from ...core.model import Model, Outcomes
from ...core.starts import Starts
from ...engines.base import Settings
from ...engines.embedded import can_search
from ...errors import InputError
from ...inputs import arguments
from ...inputs.guards import lengths, unused
from ...inputs.space import units
from ...inputs.space.geometry import Space
from ...inputs.space.panel import Panel
from ...inputs.tables.columns import require
from ...inputs.tables.formulas import Formula
from ...numerics.blocks import Blocks
from ...numerics.draws import subset
from ...numerics.mixture import Chart
from ...priors import Prior, stem
from . import omissions, simulation
from .charts import charts_of
from .data import program_data
from .fit import SpaceTimeFit
from .groups import conditioning
from .hyperparameters import NAMES, Hyperparameters
from .kalman import CORRELATIONS, correlation
from .kriging import Kriging
from .legend import describe
from .parameters import default_parameters
from .posterior import Posterior, suits_stan
from .season import Season
from .shared import Shared
from .starts import Search

MOST_SITES, MOST_TIMES, MOST_CELLS = 2000, 3000, 500_000
EXACT_SITES, EXACT_WORK, MOST_EXACT_WORK = 150, 1_500_000, 50_000_000  # by default, and the last on request
_FOR_COUNTS = (
    "Counts that are seldom below 10 can be fitted as log rates, as in 'log((cases + 0.5) / population) ~ 1'. "
    "For any counts or binary outcomes, Spillover with time= finds when and how far from a source, or from which of "
    "some candidates=, they changed."
)


class SpaceTime(Model[SpaceTimeFit]):
    """Whether and when a process over many sites changed, and how.

    Args:
        coords: the two coordinate columns; a GeoDataFrame needs none.
        time: a column of numbers or dates. With dates, decays and lags are in days.
        date_format: for times that could be read in two ways: a strptime format, or a name such as "dmy",
            "iso_week", "cdc_week", "month", "quarter", "financial_year" or "number".
        nugget: include white noise.
        correlation: in space: "exponential", "matern32", "matern52" or "power_exponential".
        power: the last one's exponent, above 0 and below 2.
        change_weights: prior weights of the change times, in order or by time. The last time means no change.
        shared: a formula such as "~ rain", of terms whose coefficients are the same in both periods. The name of the
            time column gives a trend; dates count in days.
        site_levels: give each site a lasting level, which both periods share.
        season: a season that both periods share. A number is its period, in the times' unit or in days. With dates,
            "year" is that of 365.25 days, and "month" gives each calendar month an effect.
        harmonics: how many pairs of a cosine and a sine make up a season with a period.
        exact: False conditions groups of sites on their neighbours, at a cost that is linear in the sites. By default
            that is done above 150 sites, or above 1,500,000 for times x sites x sites.
        family: only "gaussian", which takes no `offset`, `trials` or `dispersion`.

    The other arguments are as for `Spillover`. Both sets of default priors are scaled to the data.
    """

    name = "spacetime"
    fit_class = SpaceTimeFit
    left_out = "cell (one site at one time)"
    instead_of_background = (
        "For a lasting level at each site, use site_levels=True. For a few large groups, write factor(g)."
    )
    settings = Settings(draws=500, warmup=40, adapt_delta=0.8, dense=True, method="proposal")

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        coords: tuple[str, str] | None = None,
        time: str | None = None,
        date_format: str | None = None,
        nugget: bool = True,
        correlation: str = "exponential",
        power: float = 1.5,
        change_weights: Any = None,
        priors: Mapping[str, Prior] | None = None,
        default_priors: str = "auto",
        dropna: bool = False,
        lonlat: bool | None = None,
        distance_scale: float | None = None,
        shared: str | None = None,
        site_levels: bool = False,
        season: float | str | None = None,
        harmonics: int = 2,
        exact: bool | None = None,
        family: str = "gaussian",
        offset: str | None = None,
        trials: str | None = None,
        dispersion: Any = None,
        unit: str | None = None,
    ) -> None:
        super().__init__(formula, data, priors, default_priors, dropna)
        self.arguments |= {
            "coords": coords,
            "time": time,
            "date_format": date_format,
            "nugget": nugget,
            "correlation": correlation,
            "power": power,
            "lonlat": lonlat,
            "unit": unit,
            "distance_scale": distance_scale,
            "shared": shared,
            "site_levels": site_levels,
            "harmonics": harmonics,
            "exact": exact,
        }
        self.correlation = arguments.choice("correlation", correlation, CORRELATIONS)
        self.nugget, self.power = arguments.flag("nugget", nugget), arguments.positive("power", power)
        if self.power >= 2:
            raise InputError(f"power={power} makes the correlation singular. Use a power below 2.")
        if correlation != "power_exponential" and power != 1.5:
            unused.warn("with correlation='power_exponential'", power=power)
        if family != "gaussian" or self.design.has_trials or trials is not None or dispersion is not None:
            raise InputError(f"SpaceTime fits only Gaussian outcomes, with no trials or dispersion. {_FOR_COUNTS}")
        if self.design.has_offset or offset is not None:
            raise InputError(
                f"SpaceTime takes no offset. Subtract it from the outcome, as in 'I(y - offset) ~ x'. {_FOR_COUNTS}"
            )
        if time is None:
            raise InputError("Give time=, the name of the column of times.")
        self.space = Space.of(self.data, coords, lonlat).with_unit(units.named(unit))
        self.distance_unit = self.space.unit
        shared_formula = None if shared is None else Formula(shared, "shared formula")
        self.read(time, *(shared_formula.columns if shared_formula else ()), space=self.space)
        self.panel = panel = Panel(self.data, self.space, time, date_format)
        quantities = shared_formula.quantities if shared_formula else []
        covariates = [name for name in quantities if require(self.data, name) != require(self.data, time)]
        self.screen(time if panel.origin is None else None, *covariates, ids=time, space=self.space)
        sites, times = len(panel.sites), len(panel.times)
        arguments.limit("sites", sites, MOST_SITES, "To have fewer, average nearby sites, or fit a sample.")
        fewer = "Average over longer periods, or use fewer sites."
        arguments.limit("times", times, MOST_TIMES, fewer)
        arguments.limit("times x sites", times * sites, MOST_CELLS, fewer)
        if sites < 2 or np.ptp(self.y) == 0:
            raise InputError("SpaceTime needs at least two sites and an outcome that varies. Check the columns.")
        self.change_weights = self.arguments["change_weights"] = panel.weights(change_weights)
        self.site_distances = self.space.distances(panel.sites, panel.sites)
        self.distance_scale = arguments.positive_or_none("distance_scale", distance_scale) or float(
            self.site_distances.max()
        )
        if not any(stem(name) == "space_decay" for name in priors or ()):
            lengths.check_scale(distance_scale, self.site_distances.max(), self.space.unit)
        self.site_levels = arguments.flag("site_levels", site_levels)
        self.season = Season(season, harmonics, panel)
        self.arguments["season"] = self.season.given
        self.shared = Shared(shared_formula, self)
        self.groups = self._groups(exact)
        self.exact = self.groups["J"] == 1
        basis = np.linalg.qr(np.c_[self.X, self.unchanging])[0]
        self.residual = self.y - basis @ (basis.T @ self.y)
        self.declare(*default_parameters(self))
        self.search = Search(self)
        if not can_search():  # no pilot run supplies a metric
            self.settings = Settings(draws=500, warmup=300, dense=True)

    def _groups(self, exact: bool | None) -> StanData:
        sites = len(self.panel.sites)
        work = len(self.panel.times) * sites**2
        if exact is None:
            exact = sites <= EXACT_SITES and work <= EXACT_WORK
        elif arguments.flag("exact", exact):
            arguments.limit("times x sites x sites", work, MOST_EXACT_WORK, "Leave out exact=True.")
        groups = conditioning(self.site_distances, np.bincount(self.panel.site), exact)
        if groups["J"] > 1:
            remedy = " exact=True avoids this, far more slowly." if work <= MOST_EXACT_WORK else ""
            notices.note(
                f"For speed, the fit is an approximation: the {sites:,} sites are taken in {groups['J']} groups, each "
                f"tied to {groups['Q']} other sites and not to all. Predictions use the {groups['K']} sites around "
                f"each place.{remedy}"
            )
        return groups

    def doubts(self, draws: Draws) -> list[str]:
        levels = [] if self.site_levels else omissions.lasting_levels(self.residual, self.panel)
        return levels + ([] if self.season.terms else omissions.season(self.residual, self.panel))

    def restore(self, priors: dict[str, Prior], data: StanData) -> None:
        position = np.argsort(np.lexsort((self.panel.site, self.panel.when)))
        keep_design(self, "beta_before", priors, *(np.array(data[name], dtype=float)[position] for name in "yX"))
        super().restore(priors, data)

    @cached_property
    def unchanging(self) -> Array:
        """The columns whose coefficients both periods share: the season's, and then those of `shared`."""
        return np.hstack([self.season.columns(self.panel.times)[self.panel.when], self.shared.X])

    def space_correlation(self, u: Array) -> Array:
        return correlation(self.correlation, self.power, u)

    # The program's data

    @property
    def program(self) -> str:
        return "spacetime" if self.exact and not (self.site_levels or self.unchanging.size) else "spacetime_network"

    @property
    def sampled(self) -> list[str]:
        """The parameters behind the program's `z`, in its order."""
        return [name for name in self.parameters if stem(name) in NAMES]

    @cached_property
    def hyper(self) -> Hyperparameters:
        return Hyperparameters([self.params.priors[name].for_stan() for name in self.sampled])

    def data_for(self, times: Any, shifts: Any, scales: Any, fold: Any = (0, 0, 0)) -> StanData:
        return program_data(self, times, shifts, scales, fold)

    @cached_property
    def blocks(self) -> Blocks:
        return self.search.find_blocks()

    def legend(self) -> Legend:
        return describe(self)

    def build_data(self) -> StanData:
        return self.data_for(self.blocks.ranges, self.blocks.shifts, self.blocks.scales, self.search.fold)

    # Starts

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        return self.search.starts(chains, rng)

    def in_numpy(self, data: StanData) -> type[Posterior] | None:
        return None if suits_stan(data) else Posterior

    def charts(self, data: StanData) -> list[Chart]:
        return list(charts_of(data).values())

    def place(self, start: Init, values: dict[str, float]) -> list[str]:
        self.search.place(start, values)
        return list(values)

    def gradient_seconds(self) -> float:
        return float(self.groups["J"] * len(self.panel.times) * (5e-5 + 1.5e-3 * (self.groups["K"] / 40) ** 2.4))

    # Prediction

    @cached_property
    def kriging(self) -> Kriging:
        return Kriging(self)

    def outcomes(self, draws: Draws, table: pd.DataFrame | None, rng: np.random.Generator) -> Iterator[Outcomes]:
        return self.kriging.outcomes(draws, table, rng)

    def log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        # A Metropolis chain often stays where it is.
        moved = np.r_[True, np.diff(np.c_[draws["beta_before"], draws["field_var"]], axis=0).any(axis=1)]
        error, variance = self.kriging.held_out(subset(draws, moved))
        return np.asarray(-0.5 * (error**2 / variance + np.log(2 * np.pi * variance)))[moved.cumsum() - 1]

    def expand(self, values: Mapping[str, Any]) -> dict[str, float]:
        if "change_time" in values:
            values = {**values, "change_time": self.panel.to_numbers(values["change_time"])}
        return super().expand(values)

    def tidy(self, outputs: dict[str, Array]) -> dict[str, Array]:
        exact = self.panel.times[outputs["change_index"].astype(int) - 1]  # the CSV rounds the time itself
        outputs = outputs | {"change_time": exact}
        if self.shared.terms:  # the program's `season` holds the coefficients of all unchanging columns
            season, outputs["beta_shared"] = np.split(outputs.pop("season"), [len(self.season.terms)], axis=2)
            if self.season.terms:
                outputs["season"] = season
        return super().tidy(outputs)

    def draw_outcome(self, values: dict[str, Any], rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        return simulation.draw_outcome(self, values, rng)
