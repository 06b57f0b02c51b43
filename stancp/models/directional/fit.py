"""The results of Directional."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ..._types import Array
from ...checks.exposure import Exposure, Kernel
from ...core.sources import SourceFit
from ...inputs import arguments
from ...numerics.draws import chunks, count, thin
from ...numerics.summaries import describe, describe_parts, interval, number, with_columns_first
from ...plotting.style import in_unit
from . import circle, plots, zone

if TYPE_CHECKING:
    from .model import Directional  # noqa: F401

_COMPASS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")


class DirectionalFit(SourceFit["Directional"]):
    plots = {"boundary": plots.boundary}
    latent = "knot_radius"

    def latent_labels(self) -> Array:
        """The knots' angles."""
        return self.model.knots

    def _radii(self, angles: Array, remainder: Array) -> Array:
        """Draws of the radius, given standard normals for what the knots leave out."""
        mean, variance = self.model.effect.log_radius(self.posterior, angles)
        return np.exp((mean + np.sqrt(variance) * remainder).clip(-300, 300))

    def _farthest(self, angles: Array) -> Array:
        """The distance of the farthest row near each direction, or 0. Near is within half a knot spacing."""
        model, half = self.model, min(180 / len(self.model.knots), 15)
        return np.array(
            [model.distance[np.abs((model.angle - a + 180) % 360 - 180) <= half].max(initial=0) for a in angles]
        )

    def radii(self, angles: Any = None, prob: float = 0.95) -> pd.DataFrame:
        """The radius at each angle, in degrees counterclockwise from east; by default every 5.

        `has_data` is False where no row lies in that direction, and `farthest` is how far the rows there
        go. Beyond them a radius is only an extrapolation.
        """
        at = np.arange(0.0, 360, 5) if angles is None else arguments.finite("angles", angles)
        # One normal for each draw serves all angles, so neighbouring rows share their Monte Carlo error.
        remainder, farthest = self.rng().normal(size=(count(self.posterior), 1)), self._farthest(at)
        table = describe_parts(
            (self._radii(at[part], remainder) for part in chunks(len(at), count(self.posterior))), prob
        )
        return with_columns_first(table.assign(has_data=farthest > 0, farthest=farthest), angle=at)

    def find_inside(self, table: pd.DataFrame | None) -> pd.DataFrame:
        return zone.inside(self.model, self.posterior, table)

    def draw_zone(self, probabilities: list[float]) -> Any:
        return zone.zone(self.model, self.posterior, probabilities)

    def about_places(self, table: pd.DataFrame | None, drawn: bool) -> str:
        if table is None and not drawn:
            return " Each row's own outcome bears on that."
        return " Beyond the data, the reach is only an extrapolation."

    def area(self, prob: float = 0.95) -> pd.DataFrame:
        """The affected area in the square of the distances' unit: in all, and only as far as there are data."""
        angles = np.arange(0.5, 360)
        radii = self._radii(angles, self.rng().normal(size=(count(self.posterior), len(angles))))
        areas = [np.pi * np.mean(r**2, axis=1) for r in (radii, np.minimum(radii, self._farthest(angles)))]
        return describe(np.column_stack(areas), prob, ["total", "within_data"])

    def tables(self, prob: float = 0.95) -> dict[str, pd.DataFrame]:
        return super().tables(prob) | {"radii": self.radii(prob=prob), "area": self.area(prob)}

    @cached_property
    def places(self) -> Array:
        radians = np.radians(self.model.angle)
        return np.asarray(self.model.distance[:, None] * np.c_[np.cos(radians), np.sin(radians)])

    @cached_property
    def exposure(self) -> Exposure:
        model, angles = self.model, np.arange(0.0, 360, 2)
        log_radius = np.median(model.effect.log_radius(thin(self.posterior, 400), angles)[0], axis=0)
        radius = np.exp(np.interp(model.angle, angles, log_radius, period=360).clip(-300, 300))
        kernel: Kernel = "fading" if model.kernel == "spherical" else "step" if model.kernel == "step" else "cut off"
        exposure = Exposure.of_rows(model.distance, radius, self.posterior["effect"], kernel)
        draws = thin(self.posterior, int(np.clip(2e6 // len(model.y), 20, 200)))
        odds, effect = model.effect.if_inside(draws, model.distance, model.angle)
        expected = np.mean(expit(odds) * effect, axis=0)
        return replace(exposure, circular=model.distance / np.median(radius), expected=expected)

    def band_axes(self) -> dict[str, Array]:
        return {
            in_unit("distance from the source", self.model.distance_unit): self.model.distance,
            "distance over the median radius in its direction": self.exposure.relative,
        }

    def to_let_it_fade(self) -> str:
        return "Refit with kernel='spherical'."

    def to_look_nearer(self) -> str:
        """No prior bounds the radius, so the rows outside are left out."""
        inside = "data=fit.model.data[fit.inside()['probability'] > 0.5]"
        return f"To ask about the source's own surroundings, refit with {inside}{self._and_a_field()}."

    @cached_property
    def _around(self) -> tuple[Array, Array]:
        """The angles at which there are data, and draws of the log radius there."""
        angles = np.arange(0.0, 360, 15)
        seen = self._farthest(angles) > 0
        angles = angles[seen] if seen.any() else angles
        return angles, self.model.effect.log_radius(self.posterior, angles)[0]

    @property
    def differs_by_direction(self) -> bool:
        """Whether a simultaneous 95% band for the log radius, less its mean over the directions, excludes a circle.

        The log radius is averaged over 30 degrees each way, which steadies it.
        """
        angles, log_radius = self._around
        near = circle.arcs(angles, angles) < np.radians(31)
        sectors = log_radius @ (near / near.sum(axis=0))
        away = sectors - sectors.mean(axis=1, keepdims=True)
        mean, sd = away.mean(axis=0), away.std(axis=0) + 1e-9
        return bool(np.max(np.abs(mean) / sd) > np.quantile(np.max(np.abs(away - mean) / sd, axis=1), 0.95))

    def averaged_within(self, distance: str) -> tuple[str, str, list[str]]:
        return super().averaged_within(distance)[0], "", ["in a single direction"]

    def verdict(self) -> str:
        (angles, log_radius), unit = self._around, self.model.distance_unit or "units"
        if not self.differs_by_direction:
            typical = interval(np.exp(log_radius.mean(axis=1).clip(-300, 300)), unit)
            unknown = "The data do not show that this differs by direction, so it may be a circle"
            return self.if_there(f"it typically reaches {typical}. {unknown}")
        radii = self.radii(angles)
        near, far = (
            f"{_COMPASS[round(row['angle'] / 45) % 8]}, {number(row['median'])} {unit} "
            f"(95% interval {number(row['lower'])} to {number(row['upper'])})"
            for row in (radii.loc[radii["median"].idxmin()], radii.loc[radii["median"].idxmax()])
        )
        return self.if_there(
            f"its reach differs by direction: it is not a circle. It is longest to the {far}, and shortest to "
            f"the {near}"
        )

    def answer(self) -> str:
        model = self.model
        at_source = self.posterior["effect"] * model.shape(np.zeros(1), 1)
        return self.size("Within its reach" if model.kernel == "step" else "At the source", at_source) + self.cases()
