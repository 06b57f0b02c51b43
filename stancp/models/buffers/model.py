"""Buffers: an exposure radius around each location, with many sources."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ... import notices
from ..._types import Array, Draws, Init, StanData
from ...core.legend import Legend
from ...core.migration import misread, same, saved_terms
from ...core.radius import Radius
from ...core.source_model import FAINT, SourceModel
from ...core.starts import Starts
from ...core.terms.study_field import StudyField
from ...core.timing import After
from ...errors import InputError
from ...inputs import arguments
from ...inputs.guards import lengths, unused
from ...inputs.space import units
from ...inputs.space.geometry import Space
from ...inputs.space.knots import knot_argument
from ...inputs.space.sites import Sites, distance_tables
from ...inputs.space.sources import Sources
from ...inputs.tables.columns import id_keys
from ...inputs.tables.formulas import Formula
from ...inputs.tables.geo import geometry_name
from ...inputs.tables.spans import two_columns
from ...numerics.blocks import Blocks
from ...numerics.draws import in_parts
from ...numerics.fields import Field, Tabulated
from ...numerics.latent import LATTICE
from ...priors import Prior, Uniform
from ...samplers.preconditioner import Preconditioner
from .dates import Dates, require_one_window_each
from .effect import Effect
from .exposure import EXPOSURES, Pairs
from .fit import BuffersFit
from .legend import describe
from .radius_field import RadiusField
from .sources import check_sources, pairs_of, read_weights, require_exposure
from .starts import Search


class Buffers(SourceModel[BuffersFit]):
    """How wide an exposure buffer should be, and what the exposure within it does.

    Args:
        coords, sources: the coordinate columns, and the sources: a table with the same ones, or shapes; or else
        location, distances: a column of location ids, and a locations x sources matrix.
        weights: how much each source counts: numbers, or their column in `sources`.
        active, window: the columns (start, end) of the sources, and of the rows. A source then counts only for rows
            whose window overlaps its active period. `active` may also be a table of those two columns.
        date_format: their spelling, as for `SpaceTime`, if it cannot be told.
        after: a column that is 0 before and 1 after a known start. `effect` is then the change with exposure.
        location_distances: with `distances`, the locations x locations matrix that a spatial radius needs.
        radius: a number for a fixed radius, or the bounds (a, b) of an estimated one.
        radius_formula: covariates of the radius, such as "~ w1" or "~ 1". It then varies over the map.
        effect_formula: covariates of the exposure's effect.
        exposure: "count", "presence" or "spherical".
        knots: a count, a table of points, or (without coordinates) location ids, to carry a spatial radius.
        spatial: add a Gaussian process over the locations to the outcome.
        field_knots: a count or a table of points to carry that process.

    The other arguments are as for `Spillover`.

    Attributes:
        kind: "fixed", "single" or "spatial".
        sites: the locations. With `dates`, each is the rows that share a place and a window.
        exposure_scale: the priors of `effect` are on the exposure divided by this.
    """

    name = "buffers"
    fit_class = BuffersFit
    table_arguments = ("sources", "knots", "field_knots", "distances", "location_distances", "active")

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        radius: float | tuple[float, float] | None = None,
        coords: tuple[str, str] | None = None,
        sources: Any = None,
        weights: Any = None,
        active: Any = None,
        window: tuple[str, str] | None = None,
        date_format: str | None = None,
        after: str | None = None,
        location: str | None = None,
        distances: Any = None,
        location_distances: Any = None,
        radius_formula: str | None = None,
        effect_formula: str = "~ 1",
        exposure: str = "count",
        knots: Any = None,
        spatial: bool = False,
        field_knots: Any = None,
        family: str = "gaussian",
        offset: str | None = None,
        trials: str | None = None,
        dispersion: int | tuple[int, int] | str = (1, 100),
        priors: Mapping[str, Prior] | None = None,
        default_priors: str = "auto",
        dropna: bool = False,
        lonlat: bool | None = None,
        unit: str | None = None,
        distance_scale: float | None = None,
    ) -> None:
        super().__init__(formula, data, priors, default_priors, dropna, family, offset, trials, dispersion)
        self.arguments |= {
            "radius": radius,
            "coords": coords,
            "location": location,
            "after": after,
            "distances": distances,
            "radius_formula": radius_formula,
            "effect_formula": effect_formula,
            "exposure": exposure,
            "spatial": arguments.flag("spatial", spatial),
            "lonlat": lonlat,
            "unit": unit,
            "distance_scale": distance_scale,
        }
        self._scale = arguments.positive_or_none("distance_scale", distance_scale)
        self.exposure = arguments.choice("exposure", exposure, EXPOSURES)
        fixed = not np.iterable(radius)
        if radius is None or (fixed and radius_formula is not None):
            raise InputError("Give radius=(a, b), the bounds of the radius. Without radius_formula, a number fixes it.")
        self.kind = "fixed" if fixed else "single" if radius_formula is None else "spatial"
        self.bounds = (arguments.positive("radius", radius),) * 2 if fixed else arguments.bounds("radius", radius)
        if (sources is None) == (distances is None) or (distances is not None and location is None):
            raise InputError("Give either coords= and sources=, or location= (a column of ids) and distances=.")
        if after is not None and self.kind == "spatial":
            raise InputError("after= needs one radius for all locations. Leave out radius_formula=.")
        if (active is None) != (window is None):
            raise InputError(
                "Give both active=(start, end), columns of the sources, and window=(start, end), of the rows."
            )
        if window is None:
            unused.warn("with active= and window=", date_format=date_format)
        else:
            window = two_columns("window", window, "data")
        self.effect_design = Formula(effect_formula, "effect_formula")
        self.radius_design = None if radius_formula is None else Formula(radius_formula, "radius_formula")
        placed = sources is not None or coords is not None or geometry_name(self.data)
        self.space = Space.of(self.data, coords, lonlat) if placed else None
        self.distance_unit = units.named(unit)
        if self.space and sources is not None:
            self.space = self.space.with_unit(self.distance_unit)
            self.distance_unit = self.space.unit
        if spatial and not placed:
            raise InputError(f"spatial=True needs coords=. Give them, or write (1 | {location}) in the formula.")
        if not spatial:
            unused.warn("with spatial=True", field_knots=field_knots)
        if radius_formula is None:
            scale = None if spatial else distance_scale
            unused.warn(
                "with radius_formula=", knots=knots, location_distances=location_distances, distance_scale=scale
            )
        elif distances is None:
            unused.warn("with distances=, in place of sources=", location_distances=location_distances)
        if not placed:
            unused.warn("with coords=", lonlat=lonlat or None)
        everything = self.data
        self.read(
            location,
            after,
            *(window or ()),
            *self.effect_design.columns,
            *(self.radius_design.columns if self.radius_design else ()),
            space=self.space,
        )
        covariates = [name for one in (self.effect_design, self.radius_design) if one for name in one.quantities]
        self.screen(*covariates, after, ids=location, space=self.space)
        self.sites = Sites(self.data, self.space, location)
        self.sources = None
        if self.space and sources is not None:
            self.sources = Sources.read(sources, self.space, "sources")
            self.arguments["sources"] = self.sources.plain()
        self.arguments |= distance_tables(everything, location, distances, location_distances)
        self._weights = self.arguments["weights"] = read_weights(self, weights, distances)
        self.dates: Dates | None = None
        if window:
            self._read_dates(active, window, date_format)
        self.Z = self.covariates(self.effect_design, self.sites)

        self.effect: Effect = Effect(self, self.bounds)
        if self.kind == "single":
            chosen = (priors or {}).get("radius")
            self.radius = Radius.of(chosen if isinstance(chosen, Prior) else Uniform(*self.bounds), self.bounds, True)
            self.bounds = self.radius.bounds
        counted = pairs_of(self, self.sites, "count")
        self.pairs = Pairs.of(self.exposure, counted.size, counted.home, counted.distance, counted.weight)
        require_exposure(self)
        check_sources(self)
        middle = counted.exposure_at(sum(self.bounds) / 2)[self.sites.of_row]
        self.exposure_scale = float(middle.std() or 1)
        self.radius_field = self._build_radius_field(self.radius_design, knots) if self.radius_design else None
        # The intercept is at no exposure, which may be far from the data.
        typical = self.pairs.exposure_at(sum(self.bounds) / 2)[self.sites.of_row]
        if after is not None:
            self.set_timing(After(self.data, after), self.effect.blend())
            self.require_a_change()
        field = None
        if spatial and self.space:
            self.arguments["field_knots"] = knot_argument(field_knots, self.space, "field_knots")
            field = StudyField(self, self.space, self.arguments["field_knots"], self._scale)
        self.declare_study(field, widen=float(np.hypot(1, typical.mean() / (typical.std() or 1))))
        self.search = Search(self)
        self.settings = self.search.settings()

    def _read_dates(self, active: Any, window: tuple[str, str], date_format: str | None) -> None:
        self.dates, places = Dates(self, active, window, date_format), self.sites
        self.arguments |= {"active": self.dates.table, "window": window, "date_format": date_format}
        self.sites = places.by_window(self.dates.window.fitted)
        if self.kind == "spatial":
            require_one_window_each(self, places)

    def covariates(self, formula: Formula, sites: Sites) -> Array:
        """A formula's design matrix, with a row for each location."""
        design = formula.design(sites.table) if sites is self.sites else formula.new_design(sites.table)
        return sites.per_location(design, formula.terms)

    def _build_radius_field(self, formula: Formula, knots: Any) -> RadiusField:
        given, sites, scale = self.arguments, self.sites, self._scale
        if given["location_distances"] is not None and sites.ids is not None:
            keys = id_keys(sites.ids)
            matrix = given["location_distances"].loc[keys, keys].to_numpy()
            given["knots"] = knots
            if not (knots is None or isinstance(knots, Integral)):
                knots = given["knots"] = list(dict.fromkeys(id_keys(knots)))
                if unknown := set(knots) - set(keys):
                    raise InputError(f"Knot {min(unknown)!r} is not a location's id. Give ids, or a count.")
                knots = np.array([[keys.index(key)] for key in knots])
            field = Field("exponential", Tabulated(matrix), np.arange(len(keys))[:, None], knots, scale)
            field.require_valid()
        elif self.space and sites.points is not None:
            given["knots"] = knot_argument(knots, self.space)
            field = Field("exponential", self.space, sites.points, given["knots"], scale)
        else:
            raise InputError("A spatial radius needs coords=, or location_distances= between the locations.")
        if scale and "radius_decay" not in (given["priors"] or {}):
            lengths.check_scale(scale, field.space.farthest(field.points), self.distance_unit)
        W = self.covariates(formula, sites)
        notices.repeat(field.note)
        return RadiusField(field, W, formula.terms, self.bounds, self.exposure == "spherical", self.auto)

    def has_a_faint_effect(self) -> bool:
        is_as_published = self._weights is None and not self.background
        return self.kind == "spatial" and is_as_published and self.search.gain_of_one_radius < FAINT

    @property
    def program(self) -> str:
        if self._weights is None and not (self.background or self.timing or self.is_faint):
            return "buffers"
        return "study_spatial_radius" if self.kind == "spatial" else "study_radius"

    def restore(self, priors: dict[str, Prior], data: StanData) -> None:
        super().restore(priors, data)
        effects, coefs = (saved_terms(name, priors) for name in ("effect", "radius_coef"))
        if not self.timing and not same(self.Z, np.array(data["Z"])):
            self.Z, self.params["effect"] = np.array(data["Z"]), replace(self.params["effect"], terms=effects)
            self.effect_design = misread(self.effect_design)
            self.effect_design.terms = effects
        if (field := self.radius_field) and self.radius_design and not same(field.W, np.array(data["W"])):
            self.radius_field = RadiusField(
                field.field, np.array(data["W"]), coefs, self.bounds, bool(data["smooth"]), self.auto
            )
            self.params["radius_coef"] = replace(self.params["radius_coef"], terms=coefs)
            self.radius_design = misread(self.radius_design)

    def find_blocks(self) -> Blocks:
        return self.search.find_blocks()

    def data_for(self, preconditioner: Preconditioner) -> StanData:
        data = self.regression_data()
        if self.program == "buffers":
            return data | self.blocks.stan_data() | preconditioner.stan_data()
        weighted = self._weights is not None
        data |= {"F": 1, "parts": [int(weighted)], "pair_weight": self.effect.for_stan[0].weight if weighted else []}
        data |= {"pair_limit": self.bounds[1]} | self.search.background_data
        return data if self.program == "study_radius" else data | preconditioner.stan_data()

    def legend(self) -> Legend:
        return describe(self)

    def build_data(self) -> StanData:
        return self.data_for(self.search.preconditioner)

    def data_for_the_published_program(self) -> StanData:
        return self.effect.published_data() | self.blocks.stan_data() if self.is_faint else {}

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        return self.search.starts(chains, rng)

    def gradient_seconds(self) -> float:
        guess = super().gradient_seconds()
        if self.family in ("gaussian", "poisson") or self.kind == "fixed":
            return guess
        terms = int(self.pairs.reach[self.sites.of_row].sum())  # each row at each level, in each block
        return max(guess, 4e-8 * terms * self.program_data.get("G", 1) * self.passes)

    def place(self, start: Init, values: dict[str, float]) -> list[str]:
        self.search.place(start, values)
        return super().place(start, values)

    def radii(self, draws: Draws, locations: Any = slice(None)) -> Array:
        return self.effect.radii(draws, locations)

    def exposures(self, draws: Draws, locations: Array) -> Array:
        return self.effect.exposures(draws, locations)

    def log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        if self.background:
            return self.background.log_likelihood(draws, rng)
        if self.timing:
            return super().log_likelihood(draws, rng)
        spacing = float(np.subtract(*np.quantile(draws["radius"], [0.75, 0.25])))
        return in_parts(lambda part: self.effect.held_out(part, spacing, rng), draws, len(self.y) * LATTICE)

    def doubts(self, draws: Draws) -> list[str]:
        found = super().doubts(draws)
        if self.kind == "fixed":
            return found
        positive = np.mean(draws["effect"] @ self.Z[:: len(self.Z) // 200 + 1].T > 0, axis=0)
        radius = self.radii(draws, slice(None, None, len(self.sites) // 200 + 1))
        prior = self.radius if self.kind == "single" else Radius(Uniform(*self.bounds), self.bounds)
        if np.all((positive > 0.025) & (positive < 0.975)) or all(map(prior.at_its_prior, radius.T)):
            return [*found, prior.UNINFORMED]
        return found + prior.piled(np.median(radius, axis=1), self.has_given_prior("radius"))
