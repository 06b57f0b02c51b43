"""Spillover: one radius around one source."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._types import Array, Draws, Init, StanData
from ...core.guide import NO_GUIDE, Guide, find_guide
from ...core.model import Starts
from ...core.parameters import REAL, Parameter
from ...core.radius import Radius
from ...core.sources import SourceFit, SourceModel
from ...engines.base import Settings
from ...engines.embedded import can_search
from ...errors import InputError
from ...inputs import arguments
from ...inputs.space.geometry import Space, distinct, match
from ...inputs.tables.columns import distances_from
from ...inputs.tables.geo import geometry_name
from ...numerics.blocks import Blocks, find_blocks, interval_edges
from ...numerics.draws import chunks, count, in_parts
from ...numerics.fields import NO_FIELD, Field, knot_argument
from ...numerics.laplace import Laplace
from ...numerics.latent import LATTICE, group_sums, held_out, lattice
from ...numerics.summaries import describe_parts, interval, with_columns_first
from ...priors import Gamma, InverseGamma, Prior, Uniform
from . import plots

KERNELS = ("step", "exponential", "gaussian")


class SpilloverFit(SourceFit["Spillover"]):
    plots = {"effect": plots.effect}
    latent = "field"

    def effect_curve(self, distances: Any = None, prob: float = 0.95) -> pd.DataFrame:
        """The effect on the predictor at each distance, and `p_inside`, the probability that it reaches there."""
        if distances is None:
            distances = np.linspace(0, max(self.model.distance.max(), self.model.radius.bounds[1]), 201)
        at = arguments.finite("distances", distances, 0)
        parts = (self.model.effect_at(self.posterior, at[part]) for part in chunks(len(at), count(self.posterior)))
        radius = np.sort(self.posterior["radius"])
        table = describe_parts(parts, prob).assign(p_inside=1 - np.searchsorted(radius, at) / len(radius))
        return with_columns_first(table, distance=at)

    def tables(self, prob: float = 0.95) -> dict[str, pd.DataFrame]:
        return super().tables(prob) | {"effect_curve": self.effect_curve(prob=prob)}

    def verdict(self) -> str:
        return self.if_there(
            f"it reaches {interval(self.posterior['radius'], self.model.distance_unit)} from the source"
        )

    def answer(self) -> str:
        return self.size("Within that" if self.model.kernel == "step" else "At the source", self.posterior["effect"])


class Spillover(SourceModel[SpilloverFit]):
    """How far one source's effect reaches.

    Args:
        formula: such as "case ~ age + sex".
        data: a DataFrame, a GeoDataFrame or a path.
        coords: the two coordinate columns; a GeoDataFrame needs none.
        source: the source's position, in the same coordinates.
        distance: a column of distances to the source, in place of `source`.
        kernel: how the effect falls off inside the radius: "step", "exponential" or "gaussian".
        spatial: add a Gaussian process over the locations.
        knots: a count or a table of points to carry that process. By default it is exact up to 150 locations.
        radius: the least and greatest radius; by default those of the distances.
        family: "gaussian", "bernoulli", "binomial", "poisson" or "negative_binomial".
        offset, trials: columns.
        dispersion: the negative binomial's least and greatest r, or one fixed value.
        priors: replacements for default priors, by parameter name.
        default_priors: "auto" (scaled to the data) or "published".
        dropna: drop rows with missing values, where they would be an error.
        lonlat: the coordinates are longitude and latitude, and distances are in km.
        distance_scale: what distances are divided by in kernels and priors; by default the largest one.
    """

    name = "spillover"
    fit_class = SpilloverFit
    table_arguments = ("source", "knots")

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        coords: tuple[str, str] | None = None,
        source: Any = None,
        distance: str | None = None,
        kernel: str = "step",
        spatial: bool = True,
        knots: Any = None,
        radius: tuple[float, float] | None = None,
        family: str = "bernoulli",
        offset: str | None = None,
        trials: str | None = None,
        dispersion: int | tuple[int, int] = (1, 100),
        priors: Mapping[str, Prior] | None = None,
        default_priors: str = "auto",
        dropna: bool = False,
        lonlat: bool | None = None,
        distance_scale: float | None = None,
    ) -> None:
        super().__init__(formula, data, priors, default_priors, dropna, family, offset, trials, dispersion)
        self.arguments |= {
            "coords": coords,
            "distance": distance,
            "kernel": kernel,
            "spatial": spatial,
            "radius": radius,
            "lonlat": lonlat,
            "distance_scale": distance_scale,
        }
        self.kernel = arguments.choice("kernel", kernel, KERNELS)
        spatial, scale = (
            arguments.flag("spatial", spatial),
            arguments.positive_or_none("distance_scale", distance_scale),
        )
        if (source is None) == (distance is None):
            raise InputError("Give either source=(x, y) with coords=, or distance=, the name of a column.")
        if spatial and distance is not None and coords is None and not geometry_name(self.data):
            raise InputError("The spatial process needs coords=. Give them, or leave it out with spatial=False.")
        self.space = Space.of(self.data, coords, lonlat) if spatial or coords is not None or distance is None else None
        self.read(distance, space=self.space)
        self.points = self.space.points(self.data) if self.space else None
        self.source = None
        if self.space and self.points is not None and source is not None:
            self.source = self.arguments["source"] = self.space.point(source)
            self.space.warn_if_far(self.source, self.points)
            self.distance_unit = self.space.unit
        self.distance = self._distance(self.data)
        self.distance_scale = scale or float(self.distance.max())
        if np.ptp(self.distance) == 0:
            raise InputError("Every row is at the same distance from the source. Check the coordinates.")

        bounds = (self.distance.min(), self.distance.max()) if radius is None else arguments.bounds("radius", radius)
        own = [
            Parameter("effect", self.coefficient_prior(), bounds=REAL),
            Parameter("radius", Uniform(*bounds), draw=self._draw_radius),
        ]
        self.field: Field | None = None
        if spatial and self.space and self.points is not None:
            locations, self.location = distinct(self.points)
            self.arguments["knots"] = knot_argument(knots, self.space)
            self.field = Field("spherical", self.space, locations, self.arguments["knots"], scale)
            self.notes += self.field.note
            own += [
                Parameter("spatial_var", InverseGamma(2, 0.3 * self.residual_var) if self.auto else InverseGamma(3, 2)),
                Parameter("spatial_decay", Gamma(2, 0.5) if self.auto else Gamma(1, 1), unit=1 / self.field.scale),
            ]
        self.settings = Settings(draws=1500 if spatial else 2000, adapt_delta=0.85 if spatial else 0.9)
        self.declare(*own)
        self.radius = Radius.of(self.params.priors["radius"], bounds, radius is not None)
        lower, upper = self.radius.bounds
        if not np.any((self.distance >= lower) & (self.distance <= upper)) or upper <= self.distance.min():
            raise InputError(
                f"No observation lies between the radius's bounds, {lower:g} and {upper:g}: the distances run from "
                f"{self.distance.min():g} to {self.distance.max():g}. Check the unit of radius=."
            )

    def _distance(self, table: pd.DataFrame) -> Array:
        if self.source is None or self.space is None:
            return distances_from(table, self.arguments["distance"])
        return self.space.paired(self.space.points(table), self.source)

    def _shape(self, distance: Array) -> Array:
        power = KERNELS.index(self.kernel)
        return np.exp(-((distance / self.distance_scale) ** power)) if power else np.ones_like(distance)

    def effect_at(self, draws: Draws, distance: Array) -> Array:
        return draws["effect"][:, None] * self._shape(distance) * (distance <= draws["radius"][:, None])

    def find_blocks(self) -> Blocks:
        shape = self._shape(self.distance)
        design = np.column_stack([self.X, shape])
        if self.field:
            basis = self.field.basis(2 / self.field.scale, 20)[self.location]
            design = np.column_stack([design, basis - basis.mean(axis=0)])
        size = len(self.terms) + 1

        def fit_at(radius: float, near: Laplace | None) -> Laplace:
            design[:, size - 1] = shape * (self.distance <= radius)
            return self.problem.solve(design, near, 2 / self.residual_var)

        edges = interval_edges(self.distance, self.radius.bounds)
        return find_blocks(edges, self.radius.mass(edges[:-1], edges[1:]), fit_at, size)

    def data_for(self, guide: Guide) -> StanData:
        field = NO_FIELD | {"M": 0, "location": []}
        if self.field:
            field = self.field.stan_data() | {"M": len(self.field.points), "location": self.location + 1}
        own = {
            "distance": self.distance,
            "kernel": KERNELS.index(self.kernel) + 1,
            "distance_scale": self.distance_scale,
            "radius_bounds": self.radius.bounds,
        }
        priors = self.params.for_stan("radius", "spatial_var", "spatial_decay")
        return self.regression_data() | own | field | priors | self.blocks.stan_data() | guide.stan_data()

    def build_data(self) -> StanData:
        if not (self.field and can_search()):
            return self.data_for(NO_GUIDE)
        start = self.starts(1, np.random.default_rng(0)).inits[0]
        factor = np.sqrt(start["spatial_var"][0]) * self.field.factor(start["scaled_decay"][0] / self.field.scale)
        guide, _ = find_guide(
            lambda g: self.density(self.data_for(g)),
            [start],
            "knot_x",
            ["spatial_var", "scaled_decay"],
            factor,
            _knot_field,
        )
        return self.data_for(guide)

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        inits = [self.start(rng) for _ in range(chains)]
        field = self.field
        for init in inits:
            init["spatial_var"] = [self.params.near("spatial_var", 0.5 * self.residual_var, rng)] if field else []
            init["scaled_decay"] = [self.params.near("spatial_decay", 1.5, rng)] if field else []
            init["knot_x"] = rng.normal(0, 0.3, field.size if field else 0)
            init["remainder_z"] = rng.normal(0, 0.3, len(field.points) if field and not field.exact else 0)
        return Starts(inits)

    def place(self, start: Init, values: dict[str, float]) -> list[str]:
        if "spatial_decay" in values:
            start["scaled_decay"] = [values.pop("spatial_decay") / self.params["spatial_decay"].unit]
        return super().place(start, values)

    def _at_knots(self, draws: Draws) -> Array:
        """The field at the knots, scaled to unit variance."""
        return _knot_field(draws) / np.sqrt(draws["spatial_var"])[:, None]

    def _draw_radius(self, _: Draws, size: int, rng: np.random.Generator) -> Array:
        return self.radius.quantile(rng.uniform(size=size))

    def term(self, draws: Draws, rows: slice, rng: np.random.Generator) -> Array:
        term = self.effect_at(draws, self.distance[rows])
        return term + draws["field"][:, self.location[rows]] if self.field else term

    def new_term(self, draws: Draws, table: pd.DataFrame, rng: np.random.Generator) -> Array:
        term = self.effect_at(draws, self._distance(table))
        if not (self.field and self.space):
            return term
        points, location = distinct(self.space.points(table))
        known = match(points, self.field.points)
        field = draws["field"][:, known]
        if np.any(known < 0):
            mean, variance = self.field.krige(draws["spatial_decay"], self._at_knots(draws), points[known < 0])
            field[:, known < 0] = np.sqrt(draws["spatial_var"])[:, None] * rng.normal(mean, np.sqrt(variance))
        return term + field[:, location]

    def draw_term(self, values: dict[str, Any], rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        term = values["effect"] * self._shape(self.distance) * (self.distance <= values["radius"])
        if not self.field:
            return term, {}
        field = np.sqrt(values["spatial_var"]) * self.field.sample(values["spatial_decay"], rng)[self.location]
        return term + field, {"true_field": field}

    def particles(self, draw: Draws, draws: Draws, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        radii, log_ratio = self.radius.proposals(draw["radius"][0], draws["radius"], size, rng)
        return (self._shape(self.distance) * (self.distance <= radii[:, None]))[:, None], log_ratio

    def field_design(self) -> sparse.csr_array | None:
        if not self.field:
            return None
        rows, before = np.arange(len(self.y)), 0 if self.field.exact else self.field.size
        return sparse.csr_array((np.ones(len(rows)), (rows, before + self.location)))

    def field_prior(self, draw: Draws) -> tuple[Array, Any]:
        assert self.field
        values = np.r_[draw.get("knot_field", [[]])[0], draw["field"][0]]
        return values, self.field.whitener(draw["spatial_decay"][0]) / np.sqrt(draw["spatial_var"][0])

    def log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        width = len(self.y) * (2 * LATTICE if self.field else 2)
        return in_parts(self._held_out, draws, width)

    def _held_out(self, draws: Draws) -> Array:
        """Sums out whether the row's location is inside, and the field's value there."""
        rings, ring = np.unique(self.distance, return_inverse=True)
        sides = (draws["effect"][:, None] * self._shape(self.distance))[..., None] * [0, 1]
        field = draws["field"][:, self.location, None] if self.field else 0
        density = np.maximum(self.row_density(draws, sides + field), -1e9)
        gain = density[..., 1] - density[..., 0]
        # State c has the first c rings inside. A ring is inside in the later states, outside in the earlier.
        prior = self.radius.mass(np.r_[0, rings], np.r_[rings, np.inf])
        with np.errstate(divide="ignore"):
            states = np.log(prior) + np.pad(np.cumsum(group_sums(gain, ring), axis=1), ((0, 0), (1, 0)))
        outside = np.logaddexp.accumulate(states, axis=1)[:, :-1]
        inside = np.logaddexp.accumulate(states[:, ::-1], axis=1)[:, -2::-1]
        if not self.field:
            side_prior = np.stack([outside, inside - group_sums(gain, ring)], axis=2)
            return held_out(side_prior, density, ring)

        location, sd = self.location, np.sqrt(draws["spatial_var"])[:, None]
        unit = draws["field"] / sd
        mean, variance = self.field.given_the_rest(
            draws["spatial_decay"], self._at_knots(draws), unit, np.zeros(len(sd))
        )
        points, weight = lattice(draws["field"], sd * mean, sd * np.sqrt(variance))
        home = ring[np.unique(location, return_index=True)[1]]
        if np.any(home[location] != ring):  # rows at one location differ in distance: keep the sampled radius
            term = self.effect_at(draws, self.distance)[..., None] + points[:, location]
            return held_out(weight, self.row_density(draws, term), location)
        side_prior = np.stack([outside[:, home], inside[:, home] - group_sums(gain, location)], axis=2)
        term = (sides[..., None] + points[:, location, None, :]).reshape(*gain.shape, -1)
        joint_prior = (side_prior[..., None] + weight[:, :, None, :]).reshape(*unit.shape, -1)
        return held_out(joint_prior, self.row_density(draws, term), location)

    def doubts(self, draws: Draws) -> list[str]:
        found = super().doubts(draws) + self.radius.piled(draws["radius"], self.distance.min(), self.distance.max())
        if self.radius.at_its_prior(draws["radius"]):
            found.append(Radius.UNINFORMED)
        return found


def _knot_field(draws: Draws) -> Array:
    """The field at the knots, which are the locations themselves when the process is exact."""
    return draws.get("knot_field", draws["field"])
