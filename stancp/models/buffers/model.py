"""Buffers: an exposure radius around each location, with many sources."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ... import notices
from ..._types import Array, Draws, Init, StanData
from ...core.guide import Guide
from ...core.legend import Legend
from ...core.model import same
from ...core.parameters import REAL, Parameter
from ...core.radius import Radius
from ...core.sources import SourceModel
from ...core.starts import Starts
from ...errors import InputError, InputWarning
from ...inputs import arguments
from ...inputs.guards import lengths, repeats, unused
from ...inputs.space.geometry import Space
from ...inputs.space.knots import knot_argument
from ...inputs.space.matrices import read_distances
from ...inputs.space.sites import Sites, distance_tables, pairs_by_matrix
from ...inputs.space.sources import Sources
from ...inputs.tables.columns import id_keys
from ...inputs.tables.formulas import Formula
from ...inputs.tables.geo import geometry_name
from ...numerics.blocks import Blocks
from ...numerics.draws import count, in_parts
from ...numerics.fields import Field, Tabulated
from ...numerics.latent import LATTICE, held_out
from ...priors import Prior, Uniform
from .exposure import EXPOSURES, Pairs
from .fit import BuffersFit
from .legend import describe
from .radius_field import NO_RADIUS_FIELD, RadiusField
from .starts import Search

KINDS = ("fixed", "single", "spatial")


class Buffers(SourceModel[BuffersFit]):
    """How wide an exposure buffer should be, and what the exposure within it does.

    Args:
        coords, sources: the coordinate columns, and the sources: a table with the same ones, or shapes; or else
        location, distances: a column of location ids, and a locations x sources matrix.
        weights: how much each source counts: numbers, or their column in `sources`.
        location_distances: with `distances`, the locations x locations matrix that a spatial radius needs.
        radius: a number for a fixed radius, or the bounds (a, b) of an estimated one.
        radius_formula: covariates of the radius, such as "~ w1" or "~ 1". It then varies over the map.
        effect_formula: covariates of the exposure's effect.
        exposure: "count", "presence" or "spherical".
        knots: a count, a table of points, or (without coordinates) location ids, to carry a spatial radius.

    The other arguments are as for `Spillover`.

    Attributes:
        kind: "fixed", "single" or "spatial".
        exposure_scale: the priors of `effect` are on the exposure divided by this.
    """

    name = "buffers"
    fit_class = BuffersFit
    table_arguments = ("sources", "knots", "distances", "location_distances")

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        radius: float | tuple[float, float] | None = None,
        coords: tuple[str, str] | None = None,
        sources: Any = None,
        weights: Any = None,
        location: str | None = None,
        distances: Any = None,
        location_distances: Any = None,
        radius_formula: str | None = None,
        effect_formula: str = "~ 1",
        exposure: str = "count",
        knots: Any = None,
        family: str = "gaussian",
        offset: str | None = None,
        trials: str | None = None,
        dispersion: int | tuple[int, int] | str = (1, 100),
        priors: Mapping[str, Prior] | None = None,
        default_priors: str = "auto",
        dropna: bool = False,
        lonlat: bool | None = None,
        distance_scale: float | None = None,
    ) -> None:
        super().__init__(formula, data, priors, default_priors, dropna, family, offset, trials, dispersion)
        self.arguments |= {
            "radius": radius,
            "coords": coords,
            "location": location,
            "distances": distances,
            "radius_formula": radius_formula,
            "effect_formula": effect_formula,
            "exposure": exposure,
            "lonlat": lonlat,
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
        self.effect_design = Formula(effect_formula, "effect_formula")
        self.radius_design = None if radius_formula is None else Formula(radius_formula, "radius_formula")
        placed = sources is not None or coords is not None or geometry_name(self.data)
        self.space = Space.of(self.data, coords, lonlat) if placed else None
        if radius_formula is None:
            spatial = {"knots": knots, "location_distances": location_distances, "distance_scale": distance_scale}
            unused.warn("with radius_formula=", **spatial)
        elif distances is None:
            unused.warn("with distances=, in place of sources=", location_distances=location_distances)
        if not placed:
            unused.warn("with coords=", lonlat=lonlat or None)
        everything = self.data
        self.read(
            location,
            *self.effect_design.columns,
            *(self.radius_design.columns if self.radius_design else ()),
            space=self.space,
        )
        covariates = [name for own in (self.effect_design, self.radius_design) if own for name in own.quantities]
        self.screen(*covariates, ids=location, space=self.space)
        self.sites = Sites(self.data, self.space, location)
        self.sources = None
        if self.space and sources is not None:
            self.sources = Sources.read(sources, self.space, "sources")
            self.arguments["sources"] = self.sources.plain()
            self.distance_unit = self.space.unit
        self.arguments |= distance_tables(everything, location, distances, location_distances)
        self._weights = self.arguments["weights"] = self._read_weights(weights, distances)
        self.Z = self._covariates(self.effect_design, self.sites)

        own, uniform = [], None if fixed else Uniform(*self.bounds)
        if self.kind == "single" and uniform:
            own = [Parameter("radius", uniform, draw=self._draw_radius)]
            chosen = (priors or {}).get("radius")
            self.radius = Radius.of(chosen if isinstance(chosen, Prior) else uniform, self.bounds, True)
            self.bounds = self.radius.bounds
        counted = self._pairs_of(self.sites, "count")
        self.pairs = Pairs.of(self.exposure, counted.size, counted.home, counted.distance, counted.weight)
        self._require_exposure()
        self._check_sources()
        middle = counted.exposure_at(sum(self.bounds) / 2)[self.sites.of_row]
        self.exposure_scale = float(middle.std() or 1)
        self.radius_field = self._build_radius_field(self.radius_design, knots) if self.radius_design else None
        self._declare(self.radius_field.parameters(self._draw_radius_coef) if self.radius_field else own)
        self.search = Search(self)
        self.settings = self.search.settings()

    def _covariates(self, formula: Formula, sites: Sites) -> Array:
        design = formula.design(sites.table) if sites is self.sites else formula.new_design(sites.table)
        return sites.per_location(design, formula.terms)

    def _read_weights(self, given: Any, distances: Any) -> Array | None:
        if given is None:
            return None
        if self.exposure == "presence":
            raise InputError("exposure='presence' is 0 or 1, so it takes no weights=. Use 'count' or 'spherical'.")
        if self.sources is not None:
            return self.sources.weights(given)
        if isinstance(given, pd.Series) and isinstance(distances, pd.DataFrame):
            named = distances.columns[distances.columns.isin(given.index)]
            given = given[named] if len(named) == len(given) else given
        weights, size = arguments.finite("weights", given, 0), self.arguments["distances"].shape[1] - 1
        if len(weights) != size:
            raise InputError(f"weights needs a number for each of the {size} columns of distances, in their order.")
        return weights

    def _matrix_of(self, sites: Sites) -> Array:
        assert sites.ids is not None
        return read_distances(self.arguments["distances"], sites.ids, "distances", self.arguments["location"])

    def _check_sources(self) -> None:
        """Warn of sources that are listed twice, and of a radius that does not fit the distances to them."""
        each_counts = self.exposure != "presence"
        consequence = "Each adds to the exposure."
        if self.sources is not None:
            points = np.asarray(self.sites.points)
            nearest, farthest = self.sources.nearest(points[:: len(points) // 5000 + 1]), self.sources.farthest(points)
            if each_counts:
                self.sources.warn_if_repeated("sources", consequence, self._weights)
        else:
            matrix = self._matrix_of(self.sites)
            nearest = matrix.min(axis=1)
            # A matrix may be cut off, with no distance for the pairs that are far apart.
            farthest = float(matrix.max())
            if each_counts and len(matrix) >= 5:
                out_of_reach = matrix.min(axis=0) > self.bounds[1]
                keys = np.column_stack([out_of_reach.cumsum() * out_of_reach, matrix.T])  # those have a key each
                if self._weights is not None:
                    keys = np.column_stack([keys, self._weights])
                repeats.check_sources("columns of distances", keys, None, consequence)
        lengths.check_radius("radius=", self.bounds[1], nearest, farthest, self.distance_unit)
        if self.kind == "single" and self.radius.reach != self.bounds[1]:
            lengths.check_radius("The prior of the radius", self.radius.reach, nearest, farthest, self.distance_unit)

    def _pairs_of(self, sites: Sites, kind: str) -> Pairs:
        if self.sources is not None:
            home, source, distance = self.sources.pairs_within(sites.points, self.bounds[1])
        else:
            home, source, distance = pairs_by_matrix(self._matrix_of(sites), self.bounds[1])
        weight = np.ones(len(home)) if self._weights is None else self._weights[source]
        return Pairs.of(kind, len(sites), home[weight > 0], distance[weight > 0], weight[weight > 0])

    def _require_exposure(self) -> None:
        if not len(self.pairs.home):
            raise InputError(
                f"No source lies within {self.bounds[1]:g} of any location. Check that the radius, the locations "
                "and the sources are in the same units."
            )
        varies = any(np.ptp(self.pairs.exposure_at(radius)) for radius in np.linspace(*self.bounds, 21))
        if not varies and self.has_intercept and (self.kind == "fixed" or self.pairs.distance.max() <= self.bounds[0]):
            raise InputError(
                "Every location has the same exposure, so its effect is collinear with the intercept. "
                "Use a smaller radius, and check its units."
            )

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
        W = self._covariates(formula, sites)
        notices.repeat(field.note)
        return RadiusField(field, W, formula.terms, self.bounds, self.exposure == "spherical", self.auto)

    def _declare(self, own: list[Parameter]) -> None:
        rows = self.sites.of_row
        typical = self.pairs.exposure_at(sum(self.bounds) / 2)[rows]
        # The true radius may be small, where the exposure varies less and its effect may be larger.
        a, b = self.bounds
        spreads = [self.pairs.exposure_at(a + share * (b - a))[rows].std() for share in (0.125, 0.25, 0.5)]
        one = self.pairs.weight.mean()
        size = 1.0 if self.exposure == "presence" else min(max(min(spreads), one), max(spreads)) or 1.0
        Z = self.Z[rows]
        sizes = np.where(Z.std(axis=0) > 0, Z.std(axis=0), np.abs(Z[0]))
        if np.ptp(Z[:, 0]) == 0:  # the intercept's effect is at covariates of 0, which may be far from the data
            sizes[0] /= np.sqrt(1 + np.sum((Z[:, 1:].mean(axis=0) / sizes[1:]) ** 2))
        self._usual_sd = 2.5 * self.spread / (sizes * size)
        priors = [self.coefficient_prior(sd * size / self.exposure_scale) for sd in sizes]
        effect = Parameter("effect", priors, self.effect_design.terms, REAL, 1 / self.exposure_scale)
        # Likewise beta's intercept is at no exposure.
        self.declare(effect, *own, widen=float(np.hypot(1, typical.mean() / (typical.std() or 1))))

    def stan_code(self) -> str:
        """With weights, `pair_weight` moves to the data block. The program itself must run on data that lack it."""
        code = super().stan_code()
        if self._weights is None:
            return code
        declared = "  vector<lower=0>[sum(reach)] pair_weight;      // how much each source counts, as pair_distance\n"
        return re.sub(r"\}\ntransformed data \{\n.*\n.* pair_weight = .*\n", declared + "}\ntransformed data {\n", code)

    def stan_data(self) -> StanData:
        if self._weights is not None:
            message = "buffers.stan ignores weights. Run these data with model.stan_code(), or use model.export()."
            warnings.warn(message, InputWarning, stacklevel=2)
        return super().stan_data()

    def restore(self, priors: dict[str, Prior], data: StanData) -> None:
        super().restore(priors, data)
        effects, coefs = (self.saved_terms(name, priors) for name in ("effect", "radius_coef"))
        if not same(self.Z, np.array(data["Z"])):
            self.Z, self.params["effect"] = np.array(data["Z"]), replace(self.params["effect"], terms=effects)
            self.effect_design = self.misread(self.effect_design)
        if (field := self.radius_field) and self.radius_design and not same(field.W, np.array(data["W"])):
            self.radius_field = RadiusField(
                field.field, np.array(data["W"]), coefs, self.bounds, bool(data["smooth"]), self.auto
            )
            self.params["radius_coef"] = replace(self.params["radius_coef"], terms=coefs)
            self.radius_design = self.misread(self.radius_design)

    def find_blocks(self) -> Blocks:
        return self.search.find_blocks()

    def data_for(self, guide: Guide) -> StanData:
        own = {
            "M": len(self.sites), "location": self.sites.of_row + 1, "reach": self.pairs.reach,
            "pair_distance": self.pairs.distance, "smooth": int(self.exposure == "spherical"),
            "D": self.Z.shape[1], "Z": self.Z, "kind": KINDS.index(self.kind) + 1, "radius_bounds": self.bounds,
        }  # fmt: skip
        field = self.radius_field.stan_data(self.params.priors) if self.radius_field else NO_RADIUS_FIELD
        priors = self.params.for_stan("radius", "radius_sd", "radius_decay")
        if self.kind != "single" or isinstance(self.radius.prior, Uniform):
            # It then says how far the pairs go, so that the program can refuse bounds that are later widened.
            priors["radius_prior"] = Uniform(0, self.bounds[1]).for_stan()
        own |= {} if self._weights is None else {"pair_weight": self.pairs.weight}
        return self.regression_data() | own | field | priors | self.blocks.stan_data() | guide.stan_data()

    def legend(self) -> Legend:
        return describe(self)

    def build_data(self) -> StanData:
        return self.data_for(self.search.guide)

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        return self.search.starts(chains, rng)

    def place(self, start: Init, values: dict[str, float]) -> list[str]:
        self.search.place(start, values)
        return super().place(start, values)

    def _draw_radius(self, _: Draws, size: int, rng: np.random.Generator) -> Array:
        return self.radius.quantile(rng.uniform(size=size))

    def _draw_radius_coef(self, drawn: Draws, size: int, rng: np.random.Generator) -> Array:
        assert self.radius_field
        return self.radius_field.prior_coefficients(self.params.priors, drawn["radius_sd"], rng)

    def radii(self, draws: Draws, locations: Any = slice(None)) -> Array:
        """With shape (draws, locations) for a spatial radius, and otherwise (draws, 1)."""
        if self.kind == "fixed":  # not from the CSV, whose rounding could move a source across it
            return np.full((count(draws), 1), self.bounds[1])
        return draws["radius"][:, locations] if self.radius_field else draws["radius"].reshape(-1, 1)

    def exposures(self, draws: Draws, locations: Array) -> Array:
        return self.pairs.at(locations).exposure(self.radii(draws, locations))

    def term(self, draws: Draws, rows: slice, rng: np.random.Generator) -> Array:
        locations, index = np.unique(self.sites.of_row[rows], return_inverse=True)
        return (self.exposures(draws, locations) * (draws["effect"] @ self.Z[locations].T))[:, index]

    def new_term(self, draws: Draws, table: pd.DataFrame, rng: np.random.Generator) -> Array:
        placed = self.sources is not None
        sites = Sites(table, self.space if placed else None, self.arguments["location"], by_place=placed)
        radii = self.radii(draws, [])
        if self.radius_field and self.radius_design:
            known = self.sites.find(sites)
            radii = self.radii(draws, known)
            if np.any(known < 0):
                if sites.points is None:
                    raise InputError("A spatial radius can be predicted at a new location only from coordinates.")
                W = self._covariates(self.radius_design, sites)[known < 0]
                radii[:, known < 0] = self.radius_field.at_new(draws, sites.points[known < 0], W, rng)
        effects = draws["effect"] @ self._covariates(self.effect_design, sites).T
        return (self._pairs_of(sites, self.exposure).exposure(radii) * effects)[:, sites.of_row]

    def draw_term(self, values: dict[str, Any], rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        if values.get("radius", 0) > self.bounds[1]:
            raise InputError(
                f"radius={values['radius']:g} is beyond the model's upper bound. Build it with a wider one."
            )
        radius = np.full(len(self.sites), values.get("radius", self.bounds[1]))
        radius = self.radius_field.simulate(values, rng) if self.radius_field else radius
        exposure, rows = self.pairs.exposure(radius[None])[0], self.sites.of_row
        return (exposure * (self.Z @ values["effect"]))[rows], {
            "true_radius": radius[rows],
            "true_exposure": exposure[rows],
        }

    @property
    def usual_effect_sd(self) -> Array:
        return self._usual_sd

    def particles(self, draw: Draws, draws: Draws, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        radii, log_ratio = np.repeat(self.radii(draw), size, axis=0), np.zeros(size)
        if self.radius_field:
            radii[1:] = self.radius_field.fresh(self.params.priors, draw, size - 1, rng)
        elif self.kind == "single":
            radii[:, 0], log_ratio = self.radius.proposals(radii[0, 0], draws["radius"], size, rng)
        return (self.pairs.exposure(radii)[:, None] * self.Z.T)[..., self.sites.of_row], log_ratio

    def log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        spacing = float(np.subtract(*np.quantile(draws["radius"], [0.75, 0.25])))
        return in_parts(lambda part: self._held_out(part, spacing, rng), draws, len(self.y) * LATTICE)

    def _held_out(self, draws: Draws, spacing: float, rng: np.random.Generator) -> Array:
        """Sums out the radius: each location's, or the single one over a window of a grid through its draw."""
        rows = self.sites.of_row
        if self.radius_field:
            radii, weight = self.radius_field.alternatives(draws)
        elif self.kind == "single":
            steps = np.arange(LATTICE) - rng.integers(LATTICE, size=(count(draws), 1, 1))
            radii = self.radii(draws)[..., None] + spacing * steps
            with np.errstate(divide="ignore"):
                weight = np.log(self.radius.mass(radii - 1e-4 * spacing, radii + 1e-4 * spacing))
        else:
            radii, weight = self.radii(draws)[..., None], np.zeros((count(draws), 1, 1))
        exposure = np.stack([self.pairs.exposure(radii[..., q]) for q in range(radii.shape[2])], axis=2)
        term = (exposure * (draws["effect"] @ self.Z.T)[..., None])[:, rows]
        return held_out(weight, self.row_density(draws, term), rows if self.radius_field else np.zeros_like(rows))

    def doubts(self, draws: Draws) -> list[str]:
        found = super().doubts(draws)
        if self.kind == "fixed":
            return found
        positive = np.mean(draws["effect"] @ self.Z[:: len(self.Z) // 200 + 1].T > 0, axis=0)
        radius = self.radii(draws, slice(None, None, len(self.sites) // 200 + 1))
        prior = self.radius if self.kind == "single" else Radius(Uniform(*self.bounds), self.bounds)
        if np.all((positive > 0.025) & (positive < 0.975)) or all(map(prior.at_its_prior, radius.T)):
            return [*found, prior.UNINFORMED]
        return found + prior.piled(np.median(radius, axis=1), self.has_own_prior("radius"))
