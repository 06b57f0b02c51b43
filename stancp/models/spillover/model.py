"""Spillover: one radius around one source."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ... import notices
from ..._types import Array, Draws, Init, StanData
from ...core.legend import Legend
from ...core.parameters import REAL, Parameter
from ...core.radius import UNIFORM_OVER_BOUNDS, Radius
from ...core.sources import SourceModel
from ...core.starts import Starts
from ...engines.base import Settings, one_thread
from ...errors import InputError
from ...inputs import arguments
from ...inputs.guards import lengths, unused
from ...inputs.space.geometry import Space
from ...inputs.space.knots import knot_argument
from ...inputs.space.points import distinct
from ...inputs.space.sources import Sources
from ...inputs.tables.columns import distances_from
from ...inputs.tables.geo import geometry_name
from ...numerics.blocks import Blocks
from ...numerics.fields import EXACT_UP_TO, Field
from ...numerics.neighbours import NeighbourField
from ...priors import Gamma, InverseGamma, Prior, Uniform, quantile
from .candidates import MOST_PAIRS, Candidates
from .fit import SpilloverFit
from .integrated import Integrated
from .legend import describe
from .sampled import Sampled
from .starts import Search

KERNELS = ("step", "exponential", "gaussian")
MOST_INTEGRATED, MOST_SAMPLED = 50_000, 10_000  # locations
_FEWER = "Round the coordinates, so that near rows share a location, or use spatial=False."


class Spillover(SourceModel[SpilloverFit]):
    """How far one source's effect reaches.

    Args:
        formula: such as "case ~ age + sex".
        data: a DataFrame, a GeoDataFrame or a path.
        coords: the two coordinate columns; a GeoDataFrame needs none.
        source: a point in the same coordinates; or lines, polygons or several points, measured to the nearest.
        distance: a column of distances to the source, in place of `source`.
        candidates: in place of `source`, a table of points or shapes, of which one is the source.
        weights: the candidates' prior weights, or their column in that table.
        kernel: how the effect falls off inside the radius: "step", "exponential" or "gaussian".
        spatial: add a Gaussian process over the locations.
        knots: a count or a table of points to carry that process. By default it is exact over few locations, and
            approximated by nearest neighbours over many.
        radius: the least and greatest radius; by default those of the distances.
        family: "gaussian", "bernoulli", "binomial", "poisson" or "negative_binomial".
        offset, trials: columns.
        dispersion: the negative binomial's least and greatest whole r, one fixed value, or "continuous".
        priors: replacements for default priors, by parameter name.
        default_priors: "auto" (scaled to the data) or "published".
        dropna: drop rows with missing values, where they would be an error.
        lonlat: the coordinates are longitude and latitude, and distances are in km.
        distance_scale: what distances are divided by in kernels and priors; by default the largest one.

    Attributes:
        sources: the source's points or shapes, or the candidates; None with `distance=`.
        distances: (1 or candidates, rows). `distance` is its one row, if there are no candidates.
        method: how it is fitted, which decides its Stan program.
    """

    name = "spillover"
    fit_class = SpilloverFit
    table_arguments = ("source", "candidates", "knots")

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        coords: tuple[str, str] | None = None,
        source: Any = None,
        distance: str | None = None,
        candidates: Any = None,
        weights: Any = None,
        kernel: str = "step",
        spatial: bool = True,
        knots: Any = None,
        radius: tuple[float, float] | None = None,
        family: str = "bernoulli",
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
            "coords": coords, "distance": distance, "kernel": kernel, "spatial": spatial, "radius": radius,
            "lonlat": lonlat, "distance_scale": distance_scale,
        }  # fmt: skip
        self.kernel, self.candidates = arguments.choice("kernel", kernel, KERNELS), candidates is not None
        spatial, scale = (
            arguments.flag("spatial", spatial),
            arguments.positive_or_none("distance_scale", distance_scale),
        )
        if (source is not None) + (distance is not None) + self.candidates != 1:
            raise InputError("Give either source=(x, y) with coords=, or distance=, a column's name, or candidates=.")
        if (knots if self.candidates else weights) is not None:
            raise InputError("weights= goes only with candidates=, and knots= only without. Leave it out.")
        if spatial and distance is not None and coords is None and not geometry_name(self.data):
            raise InputError("The spatial process needs coords=. Give them, or leave it out with spatial=False.")
        self.space = Space.of(self.data, coords, lonlat) if spatial or coords is not None or distance is None else None
        if not spatial:
            unused.warn("with spatial=True", knots=knots)
        if not spatial and self.kernel == "step":
            unused.warn("with spatial=True or a kernel that fades", distance_scale=scale)
        if not self.space:
            unused.warn("with coords=", lonlat=lonlat or None)
        self.read(distance, space=self.space)
        self.screen(distance, space=self.space)
        self.points = self.space.points(self.data) if self.space else None
        self._read_sources(candidates if self.candidates else source)
        self.distance_scale = scale or float(self.distances.max())

        limits = None if radius is None else arguments.bounds("radius", radius)
        widest = limits or (self.distances.min(), self.distances.max())
        own = [
            Parameter("effect", self.coefficient_prior(), bounds=REAL),
            Parameter("radius", Uniform(*widest), draw=self._draw_radius),
        ]
        self.field: Field | NeighbourField | None = None
        self.location = np.arange(len(self.y))
        self.declare(*own, *(self._field_parameters(knots, scale) if spatial else ()))
        self.radius = Radius.of(self.params.priors["radius"], widest, bool(limits))
        lower, upper = self.radius.bounds
        if not np.any((self.distances >= lower) & (self.distances <= upper)) or upper <= self.distances.min():
            raise InputError(
                f"No observation lies between the radius's bounds, {lower:g} and {upper:g}: the distances run from "
                f"{self.distances.min():g} to {self.distances.max():g}. Check the unit of radius=."
            )
        self._check_units(limits, scale)
        self.settings = Settings(draws=1500 if spatial else 2000, adapt_delta=0.85 if spatial else 0.9)
        self.search = Search(self)
        self.method = self._choose_method(weights, limits)
        if not spatial:
            self.offer_proposal(self.distances.size)

    def _check_units(self, limits: tuple[float, float] | None, scale: float | None) -> None:
        chosen, unit = self.arguments["priors"] or {}, self.distance_unit
        nearest, farthest = self.distances.min(axis=0), float(self.distances.max())
        if limits:
            lengths.check_radius("radius=", limits[1], nearest, farthest, unit)
        if "radius" in chosen and not (limits and self.radius.reach == limits[1]):
            lengths.check_radius("The prior of the radius", self.radius.reach, nearest, farthest, unit)
        if self.kernel != "step":
            lengths.check_scale(scale, farthest, unit)
        elif scale and self.field and "spatial_decay" not in chosen:
            lengths.check_scale(scale, self.field.space.farthest(self.field.points), unit)

    def _read_sources(self, given: Any) -> None:
        self.sources = self.source = None
        if self.space and given is not None:
            name = "candidates" if self.candidates else "source"
            self.sources = sources = Sources.read(given, self.space, name)
            self.arguments[name] = sources.table if self.candidates and sources.table is not None else sources.plain()
            self.source = sources.points[0] if len(sources) == 1 and sources.are_points else None
            self.distance_unit = self.space.unit
            sources.warn_if_far(self.points)
            pairs = len(sources) * len(self.y) * self.candidates
            arguments.limit("pairs of a row and a candidate", pairs, MOST_PAIRS, "Use a coarser grid of candidates.")
        self.distances = self._measure(self.data)
        self.distance = None if self.candidates else self.distances[0]
        plane = self.sources.space.embed(self.points) if self.sources else None
        if self.candidates:
            for k, own in enumerate(self.distances, 1):
                lengths.require_spread(own, plane, f"candidate {k}", "Leave it out, or check the coordinates.")
        else:
            lengths.require_spread(self.distances[0], plane, "the source", "Check the coordinates or distances.")

    def _measure(self, table: pd.DataFrame) -> Array:
        if self.sources is None:
            return distances_from(table, self.arguments["distance"])[None]
        points = self.sources.space.points(table)
        return np.array([one.nearest(points) for one in (self.sources.each() if self.candidates else [self.sources])])

    def _field_parameters(self, knots: Any, scale: float | None) -> list[Parameter]:
        assert self.space
        locations, self.location = distinct(self.points)
        knots = self.arguments["knots"] = knot_argument(knots, self.space)
        self.field = Field("spherical", self.space, locations, knots, scale)
        many = max(len(locations) / EXACT_UP_TO, 1)
        if knots is None and (many > 1 or self.candidates):
            self.field = NeighbourField(self.space, locations, self.field.scale)
        # More locations can show a shorter range, so the automatic prior allows for it.
        decay = Gamma(2, 0.5 / np.sqrt(many)) if self.auto else Gamma(1, 1)
        return [
            Parameter("spatial_var", InverseGamma(2, 0.3 * self.residual_var) if self.auto else InverseGamma(3, 2)),
            Parameter("spatial_decay", decay, unit=1 / self.field.scale),
        ]

    def _choose_method(self, weights: Any, limits: tuple[float, float] | None) -> Sampled | Integrated:
        field, method = self.field, Sampled(self, self.field)
        if isinstance(field, NeighbourField):
            field.span(*quantile(self.params.priors["spatial_decay"], np.array([1e-3, 1 - 1e-6])))
        if self.candidates and self.sources and not isinstance(field, Field):
            # Each candidate's radius spans its own distances, unless bounds or a uniform prior were given.
            prior = (self.arguments["priors"] or {}).get("radius")
            spans = () if limits or isinstance(prior, Uniform) else [(own.min(), own.max()) for own in self.distances]
            radii = [Radius.of(prior or Uniform(*span), span, True) for span in spans] or [self.radius] * len(
                self.sources
            )
            self.arguments["weights"] = self.sources.weights(weights)
            consequence = "That place gets the prior weight of them all."
            self.sources.warn_if_repeated("candidates", consequence, self.arguments["weights"])
            method = Candidates(self, field, radii, self.arguments["weights"])
            self.settings = Settings(draws=1000, warmup=200)
        if field and self.likelihood.continuous and self.arguments["knots"] is None and not self.candidates:
            arguments.limit("locations", len(field.points), MOST_INTEGRATED, _FEWER)
            self.settings = Settings(draws=1000, warmup=100, dense=True, method="proposal")
            integrated = Integrated(self, field.scale)
            notices.repeat(integrated.note)
            return integrated
        if isinstance(field, NeighbourField):
            arguments.limit("locations", field.size, MOST_SAMPLED, _FEWER)
            notices.repeat(field.note(takes_knots=not self.candidates))
        elif field and field.exact:
            self.settings = Settings(draws=1500, warmup=200, adapt_delta=0.8)
        elif field:
            notices.repeat(field.note)
        return method

    @classmethod
    def upgrade(cls, arguments: dict[str, Any], version: int, data: StanData) -> dict[str, Any]:
        """Format 1 always sampled the field, on knots where there were many locations."""
        return (
            arguments | {"knots": data["J"]} if version == 1 and data["J"] and arguments["knots"] is None else arguments
        )

    # Fitting

    @property
    def program(self) -> str:
        return self.method.program

    def shape(self, distance: Array) -> Array:
        power = KERNELS.index(self.kernel)
        return np.exp(-((distance / self.distance_scale) ** power)) if power else np.ones_like(distance)

    def find_blocks(self) -> Blocks:
        return (
            self.method.best
            if isinstance(self.method, Candidates)
            else self.search.survey(self.distances[0], self.radius)
        )

    def gradient_seconds(self) -> float:
        if isinstance(self.method, Integrated):
            return max(1.5e-5 * len(self.method.first), 1e-9 * len(self.method.first) ** 3 * self.method.exact)
        return super().gradient_seconds()

    def source_data(self) -> StanData:
        own = {
            "distance": self.distances[0], "kernel": KERNELS.index(self.kernel) + 1,
            "distance_scale": self.distance_scale, "radius_bounds": self.radius.bounds,
        }  # fmt: skip
        priors = self.params.for_stan("radius", "spatial_var", "spatial_decay")
        if isinstance(self.params.priors["radius"], Uniform):  # its ends are in the bounds, and are stated only there
            priors["radius_prior"] = UNIFORM_OVER_BOUNDS
        return self.regression_data() | own | priors

    def legend(self) -> Legend:
        return describe(self)

    def build_data(self) -> StanData:
        return self.method.build_data()

    def stan_data(self) -> StanData:
        """The data for its `program`. Without candidates they also serve spillover.stan, which may then use knots."""
        if self.program == "spillover" or self.candidates:
            return super().stan_data()
        with one_thread():
            plain = Sampled(self, self.search.on_knots).build_data()
        return {key: np.asarray(value).tolist() for key, value in plain.items()} | super().stan_data()

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        return self.method.starts(chains, rng)

    def place(self, start: Init, values: dict[str, float]) -> list[str]:
        if isinstance(self.method, Integrated):
            return self.method.place(start, values)
        if "spatial_decay" in values:
            start["scaled_decay"] = [values.pop("spatial_decay") / self.params["spatial_decay"].unit]
        return super().place(start, values)

    # From draws

    def effect_at(self, draws: Draws, distance: Array) -> Array:
        return draws["effect"][:, None] * self.shape(distance) * (distance <= draws["radius"][:, None])

    def effect_on(self, draws: Draws, distances: Array) -> Array:
        """The effect on rows, from their distances to the source or to each candidate."""
        return self.effect_at(draws, distances[draws["candidate"].astype(int) - 1] if self.candidates else distances)

    def term(self, draws: Draws, rows: slice, rng: np.random.Generator) -> Array:
        effect = self.effect_on(draws, self.distances[:, rows])
        return effect + self.method.field_at(draws, rows, rng) if self.field else effect

    def new_term(self, draws: Draws, table: pd.DataFrame, rng: np.random.Generator) -> Array:
        effect = self.effect_on(draws, self._measure(table))
        return (
            effect + self.method.new_field(draws, self.space.points(table), rng)
            if self.field and self.space
            else effect
        )

    def _draw_radius(self, _: Draws, size: int, rng: np.random.Generator) -> Array:
        if isinstance(self.method, Candidates):
            return self.method.prior_radii(size, rng)
        return self.radius.quantile(rng.uniform(size=size))

    def draw_term(self, values: dict[str, Any], rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        source = self.method.draw_given(values["radius"], rng) if isinstance(self.method, Candidates) else 0
        term = values["effect"] * self.shape(self.distances[source]) * (self.distances[source] <= values["radius"])
        latent = {"true_candidate": np.full(len(term), source + 1)} if self.candidates else {}
        if not self.field:
            return term, latent
        field = np.sqrt(values["spatial_var"]) * self.field.sample(values["spatial_decay"], rng)[0, self.location]
        return term + field, latent | {"true_field": field}

    def log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        return self.method.log_likelihood(draws, rng)

    def particles(self, draw: Draws, draws: Draws, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        if isinstance(self.method, Candidates):
            source, radii, log_ratio = self.method.proposals(draw, draws, size, rng)
        else:
            source, (radii, log_ratio) = (
                np.zeros(1, int),
                self.radius.proposals(draw["radius"][0], draws["radius"], size, rng),
            )
        return (self.shape(self.distances[source]) * (self.distances[source] <= radii[:, None]))[:, None], log_ratio

    def field_design(self) -> sparse.csr_array | None:
        if not self.field:
            return None
        rows, knots = np.arange(len(self.y)), self.field.size * (isinstance(self.field, Field) and not self.field.exact)
        return sparse.csr_array((np.ones(len(rows)), (rows, knots + self.location)))

    def field_prior(self, draw: Draws) -> tuple[Array, Any]:
        assert self.field
        values = np.r_[draw.get("knot_field", [[]])[0], draw["field"][0]]
        return values, self.field.whitener(draw["spatial_decay"][0]) / np.sqrt(draw["spatial_var"][0])

    def doubts(self, draws: Draws) -> list[str]:
        span = self.distances.min(), self.distances.max()
        found = super().doubts(draws) + self.radius.piled(draws["radius"], self.has_own_prior("radius"), *span)
        return found + [Radius.UNINFORMED] * (not self.candidates and self.radius.at_its_prior(draws["radius"]))
