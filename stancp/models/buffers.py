"""Buffers: an exposure radius around each location, with many sources."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._types import Array, StanData
from ..engines.base import Settings
from ..errors import InputError
from ..inputs import arguments
from ..inputs.space.geometry import Space
from ..inputs.space.matrices import read_distances
from ..inputs.space.sites import Sites, distance_tables, pairs_by_matrix, pairs_by_position, source_points
from ..inputs.tables.columns import id_keys
from ..inputs.tables.formulas import Formula
from ..priors import Prior, Uniform
from .base import Init, Starts
from .blocks import Blocks, find_blocks, interval_edges
from .draws import Draws, count, in_parts
from .exposure import EXPOSURES, Pairs
from .fields import Field, Tabulated, knot_argument
from .guide import NO_GUIDE, Guide, find_guide
from .laplace import Laplace
from .latent import LATTICE, held_out
from .radius import Radius
from .radius_field import NO_RADIUS_FIELD, RadiusField
from .regression import Regression

if TYPE_CHECKING:
    from ..results.buffers import BuffersFit  # noqa: F401  (named in the base class)

KINDS = ("fixed", "single", "spatial")


class Buffers(Regression["BuffersFit"]):
    """How wide an exposure buffer should be, and what the exposure within it does.

    Args:
        coords, sources: the coordinate columns, and a table of sources with the same ones; or else
        location, distances: a column of location ids, and a locations x sources matrix.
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

    program = "buffers"

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        radius: float | tuple[float, float] | None = None,
        coords: tuple[str, str] | None = None,
        sources: Any = None,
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
        dispersion: int | tuple[int, int] = (1, 100),
        priors: Mapping[str, Prior] | None = None,
        default_priors: str = "auto",
        dropna: bool = False,
        lonlat: bool | None = None,
        distance_scale: float | None = None,
    ) -> None:
        super().__init__(locals())
        self.exposure = arguments.choice("exposure", exposure, EXPOSURES)
        fixed = not np.iterable(radius)
        if radius is None or (fixed and radius_formula is not None):
            raise InputError("Give radius=(a, b), the bounds of the radius. Without radius_formula, a number fixes it.")
        self.kind = "fixed" if fixed else "single" if radius_formula is None else "spatial"
        self._bounds = (arguments.positive("radius", radius),) * 2 if fixed else arguments.bounds("radius", radius)
        if (sources is None) == (distances is None) or (distances is not None and location is None):
            raise InputError("Give either coords= and sources=, or location= (a column of ids) and distances=.")
        self._effect_formula = Formula(effect_formula, "effect_formula")
        self._radius_formula = None if radius_formula is None else Formula(radius_formula, "radius_formula")
        placed = sources is not None or coords is not None or self._has_geometry
        self.space = Space.of(self.data, coords, lonlat) if placed else None
        everything = self.data
        self._read(
            location,
            *(self.space.columns if self.space else ()),
            *self._effect_formula.columns,
            *(self._radius_formula.columns if self._radius_formula else ()),
        )
        self._sites = Sites(self.data, self.space, location)
        self.sources = None
        if self.space and sources is not None:
            self.sources = self._arguments["sources"] = source_points(sources, self.space)
            self._distance_unit = self.space.unit
        self._arguments |= distance_tables(everything, location, distances, location_distances)
        self._Z = self._covariates(self._effect_formula, self._sites)

        defaults: dict[str, Prior] = {}
        if self.kind == "single":
            defaults["radius"] = Uniform(*self._bounds)
            chosen = (priors or {}).get("radius")
            self._radius = Radius.of(chosen if isinstance(chosen, Prior) else defaults["radius"], self._bounds, True)
            self._bounds = self._radius.bounds
        counted = self._pairs_of(self._sites, "count")
        self._pairs = Pairs.of(self.exposure, counted.size, counted.home, counted.distance)
        self._require_exposure()
        middle = counted.exposure_at(sum(self._bounds) / 2)[self._sites.of_row]
        self.exposure_scale = float(middle.std() or 1)
        self._units["effect"] = 1 / self.exposure_scale

        self._labels |= {"effect": self._effect_formula.terms, **dict.fromkeys(defaults)}
        self._radius_field = self._build_radius_field(self._radius_formula) if self._radius_formula else None
        if self._radius_field:
            defaults |= self._radius_field.defaults
        else:
            self._arguments["knots"] = None
        self._set_exposure_priors(defaults)
        # A Gaussian outcome's coefficients are whitened so well that only the step size needs tuning.
        self._whitened = (
            family == "gaussian" and self.kind != "spatial" and exposure != "spherical" and len(self.y) >= 100
        )
        if self._radius_field:
            self.settings = Settings(draws=1500, warmup=300, adapt_delta=0.8)
        elif self._whitened:
            self.settings = Settings(draws=2000, warmup=140, adapt_delta=0.75)

    def _covariates(self, formula: Formula, sites: Sites) -> Array:
        design = formula.design(sites.table) if sites is self._sites else formula.new_design(sites.table)
        return sites.per_location(design, formula.terms)

    def _pairs_of(self, sites: Sites, kind: str) -> Pairs:
        if self.space and self.sources is not None and sites.points is not None:
            found = pairs_by_position(self.space, sites.points, self.sources, self._bounds[1])
        else:
            assert sites.ids is not None
            matrix = read_distances(self._arguments["distances"], sites.ids, "distances", self._arguments["location"])
            found = pairs_by_matrix(matrix, self._bounds[1])
        return Pairs.of(kind, len(sites), *found)

    def _require_exposure(self) -> None:
        if not len(self._pairs.home):
            raise InputError(
                f"No source lies within {self._bounds[1]:g} of any location. Check that the radius, the locations "
                "and the sources are in the same units."
            )
        varies = any(np.ptp(self._pairs.exposure_at(radius)) for radius in np.linspace(*self._bounds, 21))
        if (
            not varies
            and self._has_intercept
            and (self.kind == "fixed" or self._pairs.distance.max() <= self._bounds[0])
        ):
            raise InputError(
                "Every location has the same exposure, so its effect is collinear with the intercept. "
                "Use a smaller radius, and check its units."
            )

    def _build_radius_field(self, formula: Formula) -> RadiusField:
        given, sites, scale = self._arguments, self._sites, self._given_scale
        if given["location_distances"] is not None and sites.ids is not None:
            keys = id_keys(sites.ids)
            matrix = given["location_distances"].loc[keys, keys].to_numpy()
            knots = given["knots"]
            if not (knots is None or isinstance(knots, Integral)):
                knots = given["knots"] = list(dict.fromkeys(id_keys(knots)))
                if unknown := set(knots) - set(keys):
                    raise InputError(f"Knot {min(unknown)!r} is not a location's id. Give ids, or a count.")
                knots = np.array([[keys.index(key)] for key in knots])
            field = Field("exponential", Tabulated(matrix), np.arange(len(keys))[:, None], knots, scale)
            field.require_valid()
        elif self.space and sites.points is not None:
            given["knots"] = knot_argument(given["knots"], self.space)
            field = Field("exponential", self.space, sites.points, given["knots"], scale)
        else:
            raise InputError("A spatial radius needs coords=, or location_distances= between the locations.")
        W = self._covariates(formula, sites)
        self.notes += field.note
        self._labels |= {"radius_coef": formula.terms, "radius_sd": None, "radius_decay": None}
        self._units["radius_decay"], self._ranges["radius_sd"] = 1 / field.scale, (0, 1)
        return RadiusField(field, W, formula.terms, self._bounds, self.exposure == "spherical", self._auto)

    def _set_exposure_priors(self, defaults: dict[str, Prior]) -> None:
        rows = self._sites.of_row
        typical = self._pairs.exposure_at(sum(self._bounds) / 2)[rows]
        # The true radius may be small, where the exposure varies less and its effect may be larger.
        a, b = self._bounds
        spreads = [self._pairs.exposure_at(a + share * (b - a))[rows].std() for share in (0.125, 0.25, 0.5)]
        size = 1.0 if self.exposure == "presence" else min(max(min(spreads), 1), max(spreads)) or 1.0
        Z = self._Z[rows]
        sizes = np.where(Z.std(axis=0) > 0, Z.std(axis=0), np.abs(Z[0]))
        if np.ptp(Z[:, 0]) == 0:  # the intercept's effect is at covariates of 0, which may be far from the data
            sizes[0] /= np.sqrt(1 + np.sum((Z[:, 1:].mean(axis=0) / sizes[1:]) ** 2))
        effects = {
            f"effect[{term}]": self._coefficient_prior(own * size / self.exposure_scale)
            for term, own in zip(self._effect_formula.terms, sizes, strict=True)
        }
        # Likewise beta's intercept is at no exposure.
        self._set_priors(effects | defaults, float(np.hypot(1, typical.mean() / (typical.std() or 1))))

    def _find_blocks(self) -> Blocks:
        rows = self._sites.of_row

        def fit_at(radius: float, near: Laplace | None) -> Laplace:
            exposed = (self._pairs.exposure_at(radius)[:, None] * self._Z)[rows]
            return self._problem.solve(np.column_stack([self.X, exposed]), near)

        if self.kind == "fixed":
            return Blocks.single(fit_at(self._bounds[1], None))
        summed = self.kind == "single" and self.exposure != "spherical"
        edges = interval_edges(self._pairs.distance, self._bounds) if summed else np.linspace(*self._bounds, 65)
        prior = self._radius.mass(edges[:-1], edges[1:]) if self.kind == "single" else np.diff(edges)
        return find_blocks(edges, prior, fit_at, len(self._problem.lift), *(() if summed else (1,)))

    def _data_for(self, guide: Guide) -> StanData:
        own = {
            "M": len(self._sites), "location": self._sites.of_row + 1, "reach": self._pairs.reach,
            "pair_distance": self._pairs.distance, "smooth": int(self.exposure == "spherical"),
            "D": self._Z.shape[1], "Z": self._Z, "kind": KINDS.index(self.kind) + 1, "radius_bounds": self._bounds,
        }  # fmt: skip
        field = self._radius_field.stan_data(self._priors) if self._radius_field else NO_RADIUS_FIELD
        priors = self._prior_data("radius", "radius_sd", "radius_decay")
        return self._regression_data() | own | field | priors | self._blocks.stan_data() | guide.stan_data()

    @cached_property
    def _field_search(self) -> tuple[Guide, Array]:
        """A spatial radius's guide, and the coefficients' `z` at its best mode."""
        spatial = self._radius_field
        assert spatial
        start = self._own_start(np.random.default_rng(0))
        mean, sd, _, centre = spatial.coefficient_priors(self._priors)
        factor = spatial.factor(self._priors, start["radius_sd"][0], start["roughness"][0] / spatial.field.scale)
        at_best = start["field_x"].copy()
        at_best[0] += np.clip((spatial.probit(self._blocks.best_radius) - mean[0]) / sd[0], -2, 2)
        starts = [start | {"field_x": at_best}]
        # One radius for all can get the effect's sign wrong, so the search also starts from each sign.
        shift, scale = self._blocks.main
        exposed = (self._pairs.exposure_at(sum(self._bounds) / 2) * self._Z[:, 0])[self._sites.of_row]
        for effect in np.array([0.5, -0.5]) * self._spread / (exposed.std() or 1):
            coef = self._problem.lift * (self._level - effect * exposed.mean())
            coef[len(self.terms)] = effect
            starts.append(start | {"z": np.linalg.solve(scale, coef - shift)})

        def field_of(draws: Draws) -> Array:
            coef = draws["radius_coef"]
            return np.hstack([coef + np.outer(coef @ centre, np.eye(len(mean))[0]) - mean, draws["knot_field"]])

        return find_guide(
            lambda guide: self._search_density(self._data_for(guide)), starts, "field_x", factor, field_of
        )

    def _build_data(self) -> StanData:
        return self._data_for(self._field_search[0] if self._radius_field else NO_GUIDE)

    def _own_start(self, rng: np.random.Generator) -> Init:
        smooth, spatial = self.exposure == "spherical", self._radius_field
        near = self._blocks.best_radius + rng.uniform(-1, 1) * (self._bounds[1] - self._bounds[0]) / 150
        remainders = len(self._sites) if smooth and spatial and not spatial.field.exact else 0
        own = {
            "smooth_radius": [near] if smooth and self.kind == "single" else [],
            "radius_sd": [self._near("radius_sd", 0.55, rng)] if spatial else [],
            "roughness": [self._near("radius_decay", 1.5, rng)] if spatial else [],
            "field_x": rng.normal(0, 0.3, len(spatial.names) + spatial.field.size if spatial else 0),
            "remainder_z": rng.normal(0, 0.3, remainders),
        }
        return self._start(rng) | own

    def _starts(self, chains: int, rng: np.random.Generator) -> Starts:
        inits = [self._own_start(rng) for _ in range(chains)]
        for init in inits if self._radius_field else ():
            init["z"] = self._field_search[1] + 0.5 * init["z"]
        known = self._whitened and self._priors["noise_var"].code <= 3  # its log, not a logit, is sampled
        return Starts(inits, np.r_[np.ones(len(inits[0]["z"])), 2 / len(self.y)] if known else None)

    def _place(self, start: Init, values: dict[str, float]) -> list[str]:
        if "radius" in values and len(start["smooth_radius"]):
            start["smooth_radius"] = [values.pop("radius")]
        if "radius_decay" in values:
            tied = self._stan_data["H"] > 0 and self._priors["radius_decay"].code <= 3
            start["roughness"] = (
                values.pop("radius_decay") / self._unit("radius_decay") * np.power(start["radius_sd"], 2 * tied)
            )
        return super()._place(start, values)

    def _other_prior_draws(self, drawn: Draws, count: int, rng: np.random.Generator) -> Draws:
        others = super()._other_prior_draws(drawn, count, rng)
        if self._radius_field:
            others |= self._radius_field.prior_coefficients(self._priors, drawn["radius_sd"], rng)
        return others | ({"radius": self._radius.quantile(rng.uniform(size=count))} if self.kind == "single" else {})

    def _radii(self, draws: Draws, locations: Any = slice(None)) -> Array:
        """With shape (draws, locations) for a spatial radius, and otherwise (draws, 1)."""
        if self.kind == "fixed":  # not from the CSV, whose rounding could move a source across it
            return np.full((count(draws), 1), self._bounds[1])
        return draws["radius"][:, locations] if self._radius_field else draws["radius"].reshape(-1, 1)

    def _exposures(self, draws: Draws, locations: Array) -> Array:
        return self._pairs.at(locations).exposure(self._radii(draws, locations))

    def _term(self, draws: Draws, rows: slice, rng: np.random.Generator) -> Array:
        locations, index = np.unique(self._sites.of_row[rows], return_inverse=True)
        return (self._exposures(draws, locations) * (draws["effect"] @ self._Z[locations].T))[:, index]

    def _new_term(self, draws: Draws, table: pd.DataFrame, rng: np.random.Generator) -> Array:
        placed = self.sources is not None
        sites = Sites(table, self.space if placed else None, self._arguments["location"], by_place=placed)
        radii = self._radii(draws, [])
        if self._radius_field and self._radius_formula:
            known = self._sites.find(sites)
            radii = self._radii(draws, known)
            if np.any(known < 0):
                if sites.points is None:
                    raise InputError("A spatial radius can be predicted at a new location only from coordinates.")
                W = self._covariates(self._radius_formula, sites)[known < 0]
                radii[:, known < 0] = self._radius_field.at_new(draws, sites.points[known < 0], W, rng)
        effects = draws["effect"] @ self._covariates(self._effect_formula, sites).T
        return (self._pairs_of(sites, self.exposure).exposure(radii) * effects)[:, sites.of_row]

    def _simulate_term(self, values: dict[str, Any], rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        if values.get("radius", 0) > self._bounds[1]:
            raise InputError(
                f"radius={values['radius']:g} is beyond the model's upper bound. Build it with a wider one."
            )
        radius = np.full(len(self._sites), values.get("radius", self._bounds[1]))
        radius = self._radius_field.simulate(values, rng) if self._radius_field else radius
        exposure, rows = self._pairs.exposure(radius[None])[0], self._sites.of_row
        return (exposure * (self._Z @ values["effect"]))[rows], {
            "true_radius": radius[rows],
            "true_exposure": exposure[rows],
        }

    def _log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        spacing = float(np.subtract(*np.quantile(draws["radius"], [0.75, 0.25])))
        return in_parts(lambda part: self._held_out(part, spacing, rng), draws, len(self.y) * LATTICE)

    def _held_out(self, draws: Draws, spacing: float, rng: np.random.Generator) -> Array:
        """Sums out the radius: each location's, or the single one over a window of a grid through its draw."""
        rows = self._sites.of_row
        if self._radius_field:
            radii, weight = self._radius_field.alternatives(draws)
        elif self.kind == "single":
            steps = np.arange(LATTICE) - rng.integers(LATTICE, size=(count(draws), 1, 1))
            radii = self._radii(draws)[..., None] + spacing * steps
            with np.errstate(divide="ignore"):
                weight = np.log(self._radius.mass(radii - 1e-4 * spacing, radii + 1e-4 * spacing))
        else:
            radii, weight = self._radii(draws)[..., None], np.zeros((count(draws), 1, 1))
        exposure = np.stack([self._pairs.exposure(radii[..., q]) for q in range(radii.shape[2])], axis=2)
        term = (exposure * (draws["effect"] @ self._Z.T)[..., None])[:, rows]
        return held_out(weight, self._row_density(draws, term), rows if self._radius_field else np.zeros_like(rows))

    def _warnings(self, draws: Draws) -> list[str]:
        found = super()._warnings(draws)
        if self.kind == "fixed":
            return found
        positive = np.mean(draws["effect"] @ self._Z[:: len(self._Z) // 200 + 1].T > 0, axis=0)
        radius = self._radii(draws, slice(None, None, len(self._sites) // 200 + 1))
        prior = self._radius if self.kind == "single" else Radius(Uniform(*self._bounds), self._bounds)
        if np.all((positive > 0.025) & (positive < 0.975)) or all(map(prior.at_its_prior, radius.T)):
            return [*found, prior.UNINFORMED]
        return found + prior.piled(np.median(radius, axis=1))
