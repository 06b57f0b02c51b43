"""The results of Directional."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ..._types import Array
from ...core.sources import SourceFit
from ...inputs import arguments
from ...numerics.draws import chunks, count
from ...numerics.summaries import describe, describe_parts, number, with_columns_first
from . import plots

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

    def inside(self) -> pd.DataFrame:
        """For each row of the data, the probability that the effect reaches it."""
        sides = (
            self.model.effect.sides(self.posterior, rows) for rows in chunks(len(self.model.y), count(self.posterior))
        )
        probability = np.concatenate([expit(inside - outside).mean(axis=0) for outside, inside, _ in sides])
        columns = {"distance": self.model.distance, "angle": self.model.angle, "probability": probability}
        return pd.DataFrame(columns, self.model.data.index)

    def area(self, prob: float = 0.95) -> pd.DataFrame:
        """The affected area in squared units: in all, and only as far as there are data."""
        angles = np.arange(0.5, 360)
        radii = self._radii(angles, self.rng().normal(size=(count(self.posterior), len(angles))))
        areas = [np.pi * np.mean(r**2, axis=1) for r in (radii, np.minimum(radii, self._farthest(angles)))]
        return describe(np.column_stack(areas), prob, ["total", "within_data"])

    def tables(self, prob: float = 0.95) -> dict[str, pd.DataFrame]:
        return super().tables(prob) | {
            "radii": self.radii(prob=prob),
            "area": self.area(prob),
            "inside": self.inside(),
        }

    def verdict(self) -> str:
        radii = self.radii(np.arange(0.0, 360, 15))
        radii = radii[radii["has_data"]] if radii["has_data"].any() else radii
        near, far = (
            f"{_COMPASS[round(row['angle'] / 45) % 8]}, {number(row['median'])} {self.model.distance_unit or 'units'} "
            f"(95% interval {number(row['lower'])} to {number(row['upper'])})"
            for row in (radii.loc[radii["median"].idxmin()], radii.loc[radii["median"].idxmax()])
        )
        return self.if_there(f"its reach is longest to the {far}, and shortest to the {near}")

    def answer(self) -> str:
        model = self.model
        at_source = self.posterior["effect"] * model.shape(np.zeros(1), 1)
        return self.size("Within its reach" if model.kernel == "step" else "At the source", at_source)
