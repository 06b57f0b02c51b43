"""Directional: a radius that varies with direction."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ... import notices
from ..._types import Array, Draws, Init, StanData
from ...core.legend import Legend
from ...core.source_model import FAINT, SourceModel
from ...core.starts import Starts
from ...core.terms.study_field import StudyField
from ...engines.base import Settings
from ...errors import InputError
from ...inputs import arguments
from ...inputs.guards import lengths, unused
from ...inputs.space import units
from ...inputs.space.geometry import Space
from ...inputs.space.knots import knot_argument
from ...inputs.tables.columns import distances_from, numbers, require
from ...numerics.blocks import Blocks
from ...numerics.draws import chunks, count, thin
from ...numerics.fields import spherical
from ...priors import Prior, quantile
from .effect import KERNELS, Effect
from .fit import DirectionalFit
from .legend import describe
from .starts import REAL_MASS, Search
from .study_starts import StudySearch

MOST_KNOTS = 360


class Directional(SourceModel[DirectionalFit]):
    """How far a source's effect reaches in each direction.

    Args:
        coords, source: the coordinate columns and the source's position; or else
        distance, angle: columns of distances, and of degrees counterclockwise from east.
        kernel: "step", "linear", "exponential", "gaussian" or "spherical".
        knots: how many evenly spaced knots carry the radius, or their angles in degrees.
        remainder: integrate out what the knots leave. False gives the plain predictive process.
        spatial: add a Gaussian process over the locations to the outcome.
        field_knots: a count or a table of points to carry that process. With `distance` and `angle`, points are
            in columns x and y, east and north of the source.

    The other arguments are as for `Spillover`.
    """

    name = "directional"
    fit_class = DirectionalFit
    table_arguments = ("source", "field_knots")

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        coords: tuple[str, str] | None = None,
        source: Any = None,
        distance: str | None = None,
        angle: str | None = None,
        kernel: str = "step",
        knots: Any = 24,
        remainder: bool = True,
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
            "coords": coords,
            "distance": distance,
            "angle": angle,
            "kernel": kernel,
            "knots": knots,
            "remainder": remainder,
            "spatial": arguments.flag("spatial", spatial),
            "lonlat": lonlat,
            "unit": unit,
            "distance_scale": distance_scale,
        }
        self.kernel = arguments.choice("kernel", kernel, KERNELS)
        self.remainder = arguments.flag("remainder", remainder)
        self.softness = 0.01 if remainder else 0.005  # the least sd of the edge, in log distance
        self.knots = _knot_angles(knots)
        if (source is None) == (distance is None) or (distance is None) != (angle is None):
            raise InputError("Give either coords= and source=(x, y), or the columns distance= and angle=.")
        self.distance_unit = units.named(unit)
        self.space = None if source is None else Space.of(self.data, coords, lonlat).with_unit(self.distance_unit)
        if self.space:
            self.read(space=self.space)
            self.screen(space=self.space)
            self.source = self.arguments["source"] = self.space.point(source)
            self.space.warn_if_far(self.source, self.space.points(self.data))
            self.distance_unit = self.space.unit
        else:
            unused.warn("with source=, in place of distance= and angle=", coords=coords, lonlat=lonlat or None)
            self.data = self._with_source_angles(self.data)
            self.read(distance, angle)
            self.screen(distance, angle)
            given = numbers(self.data, str(angle))
            if 0 < np.abs(given).max() <= 2 * np.pi + 0.01:
                message = f"Column {angle!r} looks like radians, but is read as degrees. Convert it with np.degrees."
                notices.warn(message)
        self.distance, self.angle = self.polar(self.data)
        plane = self.space.embed(self.space.points(self.data)) if self.space else None
        lengths.require_spread(self.distance, plane, "the source", "Check the coordinates or distances.")
        self.distance_scale = arguments.positive_or_none("distance_scale", distance_scale) or float(self.distance.max())
        if self.distance.max() > self.distance_scale * (1 + 1e-9):
            raise InputError(
                f"distance_scale={distance_scale:g} is below the largest distance, {float(self.distance.max())}, and "
                "would cap base_radius. Use that distance or more, or leave distance_scale out."
            )
        lengths.check_scale(distance_scale, self.distance.max(), self.distance_unit)
        self.effect: Effect = Effect(self)
        if not spatial:
            unused.warn("with spatial=True", field_knots=field_knots)
        self.declare_study(self._field(field_knots, distance_scale) if spatial else None)
        self._check_base_prior()

    @cached_property
    def settings(self) -> Settings:  # type: ignore[override]
        warmup = 250 if self.is_study else 500  # the study program's map leaves less to learn
        return Settings(draws=1000 if self.background else 1500, warmup=warmup, adapt_delta=0.9)

    @cached_property
    def search(self) -> Search:
        return StudySearch(self) if self.is_study else Search(self)

    def has_a_faint_effect(self) -> bool:
        """Not under a prior so vague that the radius, if left to it, would overflow."""
        if self.background or quantile(self.params.priors["radius_var"], 0.999) > 1e3:
            return False
        return Search(self).gain_of_a_circle() < FAINT

    def _field(self, knots: Any, scale: float | None) -> StudyField:
        space = self.space or Space(["x", "y"], self.distance_unit)
        knots = self.arguments["field_knots"] = knot_argument(knots, space, "field_knots")
        return StudyField(self, space, knots, scale, None if self.space else self._around_the_source)

    def _around_the_source(self, table: pd.DataFrame) -> Array:
        """Each row's position east and north of the source."""
        distance, angle = self.polar(table)
        return np.column_stack([distance * np.cos(np.radians(angle)), distance * np.sin(np.radians(angle))])

    @property
    def program(self) -> str:
        return "study_directional" if self.background or self.is_faint else super().program

    def _check_base_prior(self) -> None:
        prior = self.params.priors["base_radius"]
        if self.distance_scale != 1 and prior.sf(1) > 0.5:
            notices.warn(
                f"The prior of base_radius, {prior!r}, lies mostly above 1, where it is cut off. It has no unit, as it "
                f"is on base_radius / distance_scale. Divide its lengths by {self.distance_scale:.4g}."
            )

    def restore(self, priors: dict[str, Prior], data: StanData) -> None:
        """Format 1 took angles along a projected grid's axes."""
        super().restore(priors, data)
        turn = np.abs((self.angle - data["angle"] + 180) % 360 - 180)[self.distance > 0].max()
        if self.space and turn > 1e-6:
            self.space, self.angle = replace(self.space, projection=None), np.array(data["angle"])
            if turn > 1:
                notices.note(
                    f"This fit's angles follow the grid, up to {turn:.0f} degrees off. Fit again for true directions."
                )

    def _with_source_angles(self, table: pd.DataFrame) -> pd.DataFrame:
        """A row at the source needs no angle, so a missing one there becomes 0."""
        name = require(table, self.arguments["angle"])
        angle = numbers(table, name, allow_missing=True)
        at_source = numbers(table, self.arguments["distance"], allow_missing=True) == 0
        return table.assign(**{name: np.where(at_source & np.isnan(angle), 0, angle)})

    def polar(self, table: pd.DataFrame) -> tuple[Array, Array]:
        if self.space:
            points = self.space.points(table)
            return self.space.paired(points, self.source), self.space.bearings(self.source, points)
        table = self._with_source_angles(table)
        return distances_from(table, self.arguments["distance"]), numbers(table, self.arguments["angle"]) % 360

    def shape(self, distance: Array, radius: Any = None) -> Array:
        d = distance / self.distance_scale
        if self.kernel == "spherical":
            return spherical(distance / radius)
        if self.kernel == "linear":
            return np.asarray(np.maximum(self.distance.max() / self.distance_scale - d, 0))
        return np.ones_like(d) if self.kernel == "step" else np.exp(-d if self.kernel == "exponential" else -(d**2))

    def log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        if self.background:
            return self.background.log_likelihood(draws, rng)
        parts = (self.effect.sides(draws, rows) for rows in chunks(len(self.y), count(draws)))
        return np.hstack([np.logaddexp(outside, inside) for outside, inside, _ in parts])

    def density_if_moved(self, draws: Draws, change: Array, rng: np.random.Generator) -> Array:
        odds, effect = (part[..., None] for part in self.effect.if_inside(draws, self.distance, self.angle))
        outside, inside = self.row_density(draws, change), self.row_density(draws, change + effect)
        return np.asarray(np.logaddexp(outside - np.logaddexp(0, odds), inside - np.logaddexp(0, -odds)))

    def data_for(self, blocks: Blocks, softness: float, centred: bool) -> StanData:
        shift, scale = blocks.main
        for_the_sampler = {"softness": softness, "coef_shift": shift, "coef_scale": scale, "centred": int(centred)}
        return self.regression_data() | for_the_sampler

    def find_blocks(self) -> Blocks:
        return self.search.find_blocks()

    def legend(self) -> Legend:
        return describe(self)

    def build_data(self) -> StanData:
        return self.search.build_data()

    def data_for_the_published_program(self) -> StanData:
        return self.data_for(self.blocks, self.softness, False) if self.is_faint else {}

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        return self.search.starts(chains, rng)

    def gradient_seconds(self) -> float:
        return super().gradient_seconds() if self.background else (5e-5 + 1.3e-7 * len(self.y)) * self.passes

    def place(self, start: Init, values: dict[str, float]) -> list[str]:
        self.search.place(start, values)
        return super().place(start, values)

    def doubts(self, draws: Draws) -> list[str]:
        found = super().doubts(draws)
        if 0.05 < np.mean(draws["effect"] > 0) < 0.95:
            found.append(
                "It is unclear whether the source raises or lowers the outcome, so the radii mostly reflect their "
                "prior. Do not report them as estimates."
            )
        if np.median(np.sqrt(self.effect.log_radius(thin(draws, 200), self.angle[:500])[1])) > 0.5:
            found.append(
                "The radius is so rough that rows side by side fall inside and outside, so it describes noise more "
                f"than a boundary. {self._against_roughness()}"
            )
        lead = self.search.fit_within(1.001 * self.distance.max()).best.log_evidence - self.blocks.best.log_evidence
        rows = slice(None, None, len(self.y) // 2000 + 1)
        inside = np.mean(self.effect.if_inside(thin(draws, 200), self.distance[rows], self.angle[rows])[0] > 0)
        if inside > 0.995:
            found.append(
                "Every row, or nearly, is inside the boundary, so the data show a trend with distance and no edge. "
                "The radii come from their prior: do not report them as estimates."
            )
        if lead > REAL_MASS and inside < 0.9:
            found.append(
                "This fit puts a boundary among the data, but one with every row inside fits better. This answer holds "
                f"only given that there is a boundary. {self._without_an_edge()}"
            )
        return found

    def _against_roughness(self) -> str:
        """With overdispersed counts a firm prior only hides the roughness, and the effect stays far too large."""
        if self.family in ("poisson", "negative_binomial") and not self.continuous_dispersion:
            return "Use family='negative_binomial' with dispersion='continuous', which allows for noisy counts."
        if self.kernel == "spherical":
            return "Give radius_var a firmer prior."
        return "Give radius_var a firmer prior, or try kernel='spherical'."

    def _without_an_edge(self) -> str:
        if self.kernel == "step":
            return "With every row inside there is no contrast, so read the evidence for an effect first."
        scaled = f"distance / {self.distance_scale:.3g}"
        trend = {"exponential": f"exp(-{scaled})", "gaussian": f"exp(-({scaled})^2)"}.get(self.kernel, "the distance")
        return f"The effect may fade with no edge. To tell the two apart, add a column of {trend} to the formula."


def _knot_angles(knots: Any) -> Array:
    if np.ndim(knots) == 0:
        return np.arange(arguments.whole("knots", knots, 2, MOST_KNOTS)) * 360 / knots
    angles = np.unique(np.round(arguments.finite("knots", knots) % 360, 7) % 360)
    if 2 <= len(angles) <= MOST_KNOTS:
        return angles
    raise InputError(f"knots must be a count, or a list of 2 to {MOST_KNOTS} distinct angles in degrees.")
