"""Spillover: one radius around one source."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ... import notices
from ..._types import Array, Draws, Init, StanData
from ...core.legend import Legend
from ...core.radius import Radius
from ...core.source_model import WITH_A_BACKGROUND, SourceModel
from ...core.starts import Starts
from ...core.terms.field import FEWER_LOCATIONS, MOST_SAMPLED, SampledField
from ...core.terms.study_field import StudyField
from ...core.timing import Onset
from ...engines.base import Settings
from ...errors import InputError
from ...inputs import arguments
from ...inputs.guards import lengths, unused
from ...inputs.space import units
from ...inputs.space.geometry import Space
from ...inputs.space.knots import knot_argument
from ...inputs.space.points import distinct
from ...inputs.space.sources import Sources
from ...inputs.tables.columns import distances_from
from ...inputs.tables.geo import geometry_name
from ...numerics.blocks import Blocks
from ...numerics.fields import EXACT_UP_TO, Field
from ...numerics.neighbours import NeighbourField
from ...priors import Prior, Uniform
from . import leave_one_out, radius_checks, times
from .candidates import MOST_PAIRS, Candidates
from .effect import FADING_PROBABILITY, KERNELS, SHARP, CandidateEffect, Effect
from .fit import SpilloverFit
from .integrated import Integrated
from .integrated_field import IntegratedField
from .legend import describe
from .sampled import Sampled
from .starts import Search
from .study import Study

MOST_INTEGRATED = 50_000  # locations
_STUDY_COST = 10  # of a row, in the study program with its many blocks


class Spillover(SourceModel[SpilloverFit]):
    """How far one source's effect reaches.

    Args:
        formula: such as "case ~ age + sex", and perhaps with (1 | village) or strata(set).
        data: a DataFrame, a GeoDataFrame or a path.
        coords: the two coordinate columns; a GeoDataFrame needs none.
        source: a point in the same coordinates; or lines, polygons or several points, measured to the nearest.
        distance: a column of distances to the source, in place of `source`.
        candidates: in place of `source`, a table of points or shapes, of which one is the source.
        weights: the candidates' prior weights, or their column in that table.
        kernel: how the effect falls off inside the radius: "step", "exponential" or "gaussian". Or "fading", for
            an effect with no edge, which has halved at the radius; or "any", which averages that with the step.
        spatial: add a Gaussian process over the locations.
        knots: a count or a table of points to carry that process. By default it is exact over few locations, and
            approximated by nearest neighbours over many.
        radius: the least and greatest radius; by default those of the distances. One number fixes it.
        after: a column that is 0 before and 1 after a known start. `effect` is then the change near the source.
        time: in its place, a column of times, if the start is unknown. `date_format` is as for `SpaceTime`.
        timing: with `time`, "onset" for an effect that lasts, or "episode" for one that ends.
        longest: the most times in an episode; by default half of them.
        family: "gaussian", "bernoulli", "binomial", "poisson" or "negative_binomial".
        offset, trials: columns.
        dispersion: the negative binomial's least and greatest whole r, one fixed value, or "continuous".
        priors: replacements for default priors, by parameter name.
        default_priors: "auto" (scaled to the data) or "published".
        dropna: drop rows with missing values, where they would be an error.
        lonlat: the coordinates are longitude and latitude, and distances are in km.
        unit: the name of the unit of plain coordinates, or of `distance`, such as "km". It converts nothing.
        distance_scale: what distances are divided by in kernels and priors; by default the largest one.

    Attributes:
        sources: the source's points or shapes, or the candidates; None with `distance=`.
        distances: (1 or candidates, rows). `distance` is its one row, if there are no candidates.
        effect, field_term: its terms. `field` is the field's process, and `location` each row's place in it.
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
        radius: float | tuple[float, float] | None = None,
        after: str | None = None,
        time: str | None = None,
        timing: str = "onset",
        longest: int | None = None,
        date_format: str | None = None,
        family: str = "bernoulli",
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
            "coords": coords, "distance": distance, "kernel": kernel, "spatial": spatial, "radius": radius,
            "lonlat": lonlat, "distance_scale": distance_scale, "after": after, "time": time, "timing": timing,
            "longest": longest, "date_format": date_format, "unit": unit,
        }  # fmt: skip
        self.kernel, self.candidates = (
            arguments.choice("kernel", kernel, (*KERNELS, *FADING_PROBABILITY)),
            candidates is not None,
        )
        self.fading_probability = FADING_PROBABILITY.get(kernel, 0.0)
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
        self.distance_unit = units.named(unit)
        if self.space and distance is None:
            self.space = self.space.with_unit(self.distance_unit)
            self.distance_unit = self.space.unit
        if not spatial:
            unused.warn("with spatial=True", knots=knots)
        if not spatial and not self.kernel_power:
            unused.warn("with spatial=True, or the exponential or Gaussian kernel", distance_scale=scale)
        if not self.space:
            unused.warn("with coords=", lonlat=lonlat or None)
        times.check_arguments(self)
        self.read(distance, after, time, space=self.space)
        self.screen(distance, after, ids=time, space=self.space)
        self.points = self.space.points(self.data) if self.space else None
        self._read_sources(candidates if self.candidates else source)
        self.distance_scale = scale or float(self.distances.max())

        self.fixed_radius = None if radius is None or np.iterable(radius) else arguments.positive("radius", radius)
        limits = arguments.bounds("radius", radius) if np.iterable(radius) else None
        if self.fixed_radius:  # the programs sum over radii, so they get a range too narrow to matter
            limits = (self.fixed_radius, self.fixed_radius * (1 + 1e-9))
        widest = limits or (self.distances.min(), self.distances.max())
        self.effect: Effect = CandidateEffect(self, widest) if self.candidates else Effect(self, widest)
        self.field: Field | NeighbourField | None = None
        self.field_term: SampledField | IntegratedField | None = None
        self.location = np.arange(len(self.y))
        self.method: Sampled | Integrated | Study = Sampled(self, None)
        times.read(self, widest)
        if self.design.groups or self.design.strata or self.fading_probability or self.timing:
            self._declare_study(spatial, knots, scale)
        else:
            if spatial:
                self._add_field(knots, scale)
            self.declare(self.effect, *([self.field_term] if self.field_term else []))
        self.radius = Radius.of(self.params.priors.get("radius", Uniform(*widest)), widest, bool(limits))
        radius_checks.require_a_contrast(self)
        self.require_a_change()
        radius_checks.check_units(self, limits, scale)
        if self.field_term and not self.is_study:  # a study has done so
            self.field_term.span_decays()
        if self.candidates:
            self._read_candidates(weights, limits)
        self.settings, self.search = self._settings(), Search(self)
        if not (spatial or self.background.sampled):
            self.offer_proposal(self.distances.size * (_STUDY_COST if self.is_study else 1))

    def _declare_study(self, spatial: bool, knots: Any, scale: float | None) -> None:
        field = None
        if spatial and self.space:
            self.arguments["knots"] = knot_argument(knots, self.space)
            field = self.field_term = StudyField(self, self.space, self.arguments["knots"], scale)
            self.field, self.location = field.process, field.location
        self.method = Study(self)
        self.declare_study(field, samples_strata=isinstance(self.timing, Onset))

    def _read_sources(self, given: Any) -> None:
        self.sources = self.source = None
        if self.space and given is not None:
            name = "candidates" if self.candidates else "source"
            self.sources = sources = Sources.read(given, self.space, name)
            self.arguments[name] = sources.table if self.candidates and sources.table is not None else sources.plain()
            self.source = sources.points[0] if len(sources) == 1 and sources.are_points else None
            sources.warn_if_far(self.points)
            if self.candidates:
                remedy = "Use a coarser grid of candidates."
                arguments.limit("pairs of a row and a candidate", len(sources) * len(self.y), MOST_PAIRS, remedy)
        self.distances = self.measure(self.data)
        self.distance = None if self.candidates else self.distances[0]
        plane = self.sources.space.embed(self.points) if self.sources else None
        if self.candidates:
            for k, distance in enumerate(self.distances, 1):
                lengths.require_spread(distance, plane, f"candidate {k}", "Leave it out, or check the coordinates.")
        else:
            lengths.require_spread(self.distances[0], plane, "the source", "Check the coordinates or distances.")

    def measure(self, table: pd.DataFrame) -> Array:
        if self.sources is None:
            return distances_from(table, self.arguments["distance"])[None]
        points = self.sources.space.points(table)
        return np.array([one.nearest(points) for one in (self.sources.each() if self.candidates else [self.sources])])

    def _add_field(self, knots: Any, scale: float | None) -> None:
        """A Gaussian outcome's is integrated out where it can be. Any other is sampled."""
        assert self.space
        locations, self.location = distinct(self.points)
        knots = self.arguments["knots"] = knot_argument(knots, self.space)
        self.field = Field("spherical", self.space, locations, knots, scale)
        if knots is None and (len(locations) > EXACT_UP_TO or self.candidates):
            self.field = NeighbourField(self.space, locations, self.field.scale)
        if self.likelihood.continuous and knots is None and not self.candidates:
            arguments.limit("locations", len(locations), MOST_INTEGRATED, FEWER_LOCATIONS)
            self.method = Integrated(self, self.field.scale)
            self.field_term = IntegratedField(self, self.space, self.field, self.method)
            notices.repeat(self.method.note)
            return
        self.method = Sampled(self, self.field)
        self.field_term = SampledField(self, self.space, self.field, self.location)
        if isinstance(self.field, NeighbourField):
            arguments.limit("locations", len(locations), MOST_SAMPLED, FEWER_LOCATIONS)
            notices.repeat(self.field.note(takes_knots=not self.candidates))
        else:
            notices.repeat(self.field.note)

    def _read_candidates(self, weights: Any, limits: tuple[float, float] | None) -> None:
        """Each candidate's radius spans its own distances, unless bounds or a uniform prior were given."""
        assert self.sources and not isinstance(self.field, Field)
        prior = (self.arguments["priors"] or {}).get("radius")
        self.candidate_radii = [self.radius] * len(self.sources)
        if not (limits or isinstance(prior, Uniform)):
            spans = [(distance.min(), distance.max()) for distance in self.distances]
            self.candidate_radii = [Radius.of(prior or Uniform(*span), span, True) for span in spans]
        weights = self.arguments["weights"] = self.sources.weights(weights)
        self.sources.warn_if_repeated("candidates", "That place gets the prior weight of them all.", weights)
        self.candidate_weights = weights / weights.sum()
        if not self.is_study:
            self.method = Candidates(self, self.field, self.candidate_radii, weights)

    def _settings(self) -> Settings:
        if self.is_study and not self.background.sampled and self.family in ("poisson", "bernoulli", "binomial"):
            # The blocks whiten every parameter, so only the step size needs tuning.
            return replace(WITH_A_BACKGROUND, warmup=80, adapt_delta=0.8)
        if self.is_study:
            return WITH_A_BACKGROUND
        if self.candidates:
            return Settings(draws=1000, warmup=200)
        if isinstance(self.method, Integrated):
            return Settings(draws=1000, warmup=100, dense=True, method="proposal")
        if self.field is None:
            return Settings(draws=2000, adapt_delta=0.9)
        if isinstance(self.method, Sampled) and self.method.has_a_pilot:
            return Settings(draws=1500, warmup=80, adapt_delta=0.72, dense=True)
        if self.field.exact:
            return Settings(draws=1500, warmup=200, adapt_delta=0.8)
        return Settings(draws=1500, adapt_delta=0.85)

    @classmethod
    def upgrade(cls, arguments: dict[str, Any], version: int, data: StanData) -> dict[str, Any]:
        """Format 1 always sampled the field, on knots where there were many locations."""
        if version == 1 and data["J"] and arguments["knots"] is None:
            return arguments | {"knots": data["J"]}
        return arguments

    # Fitting

    @property
    def program(self) -> str:
        return self.method.program

    @property
    def kernel_power(self) -> int:
        """Of the distance in the kernel within a sharp edge, or 0 for a step."""
        return KERNELS.index(self.kernel) if self.kernel in KERNELS else 0

    def shape(self, distance: Array) -> Array:
        """The kernel within a sharp edge."""
        power = self.kernel_power
        return np.exp(-((distance / self.distance_scale) ** power)) if power else np.ones_like(distance)

    def find_blocks(self) -> Blocks:
        if isinstance(self.method, Candidates | Study):
            return self.method.best
        return self.search.survey(self.distances[0], self.radius)

    def gradient_seconds(self) -> float:
        if isinstance(self.method, Integrated):
            return max(1.5e-5 * len(self.method.first), 1e-9 * len(self.method.first) ** 3 * self.method.exact)
        if isinstance(self.method, Study):  # each block takes a pass over the rows
            by_blocks = self.program_data["G"] * len(self.y) * (1e-7 + 2e-9 * len(self.terms)) * self.passes
            return max(float(by_blocks), super().gradient_seconds())
        return super().gradient_seconds()

    def source_data(self) -> StanData:
        """The programs take a field's priors even when they have no field."""
        return self.params.for_stan("spatial_var", "spatial_decay") | self.regression_data()

    def legend(self) -> Legend:
        return describe(self)

    def build_data(self) -> StanData:
        return self.method.build_data()

    def data_for_the_published_program(self) -> StanData:
        """spillover.stan may need knots."""
        if self.program == "spillover" or self.candidates or self.is_study:
            return {}
        return Sampled(self, self.search.on_knots).build_data()

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        return self.method.starts(chains, rng)

    def place(self, start: Init, values: dict[str, float]) -> list[str]:
        if isinstance(self.method, Integrated):
            return self.method.place(start, values)
        if "spatial_decay" in values and not self.is_study:
            start["scaled_decay"] = [values.pop("spatial_decay") / self.params["spatial_decay"].unit]
        return super().place(start, values)

    # From draws

    def tidy(self, outputs: Draws) -> Draws:
        outputs = super().tidy(outputs)
        outputs |= {name: outputs[name][..., 0].round() for name in ("first_time", "last_time") if name in outputs}
        if self.fixed_radius:  # not from the CSV, whose rounding could move a row across it
            outputs["radius"] = np.full_like(outputs["radius"], self.fixed_radius)
        return outputs

    def simulate(self, parameters: Mapping[str, Any] | None = None, seed: int | None = None) -> pd.DataFrame:
        """As for any model. With kernel="any" the effect fades if `steepness` is given, and otherwise half the time."""
        given = dict(parameters or {})
        if self.kernel == "any" and "steepness" not in given:
            entropy = None if seed is None else [arguments.whole("seed", seed, 0), 1]
            if np.random.default_rng(entropy).uniform() >= self.fading_probability:
                given["steepness"] = SHARP
        return super().simulate(given, seed)

    def log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        if self.background:
            return self.background.log_likelihood(draws, rng)
        return leave_one_out.log_likelihood(self, draws, rng)

    def doubts(self, draws: Draws) -> list[str]:
        if self.fixed_radius:
            return super().doubts(draws)
        span = self.distances.min(), self.distances.max()
        found = super().doubts(draws) + self.radius.piled(draws["radius"], self.has_given_prior("radius"), *span)
        if not self.candidates and self.radius.at_its_prior(draws["radius"]):
            found.append(Radius.UNINFORMED)
        return found
