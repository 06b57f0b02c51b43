"""The results of Buffers."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._types import Array
from ...checks.exposure import Exposure, Kernel
from ...core.sources import SourceFit
from ...numerics.draws import chunks, count, thin
from ...numerics.fields import spherical
from ...numerics.summaries import describe_parts, interval, number, with_columns_first
from ...plotting.over_time import near_and_far
from . import plots, zone

if TYPE_CHECKING:
    from .model import Buffers  # noqa: F401


class BuffersFit(SourceFit["Buffers"]):
    """Its tables have a row for each location, in order of first appearance; with dates, for each of its windows."""

    plots = {"radius": plots.radius, "time": near_and_far}
    latent = "radius"

    @property
    def exposure_scale(self) -> float:
        """Multiply an effect by this to get it per sd of the count, as the priors are stated."""
        return self.model.exposure_scale

    def latent_labels(self) -> Array | None:
        return self.model.sites.ids

    def _by_location(self, values: Callable[[Array], Array], prob: float) -> pd.DataFrame:
        sites, space, size = self.model.sites, self.model.space, count(self.posterior)
        parts = (np.arange(len(sites))[part] for part in chunks(len(sites), size))
        table = describe_parts((np.broadcast_to(values(part), (size, len(part))) for part in parts), prob)
        columns = {} if sites.ids is None else {"location": sites.ids}
        if space and sites.points is not None:
            names = space.columns if len(space.columns) == 2 else ["x", "y"]
            columns |= dict(zip(names, sites.points.T, strict=True))
        if self.model.dates:
            columns |= {name: sites.table[name].to_numpy()[sites.first_row] for name in self.model.dates.window.names}
        return with_columns_first(table, **columns)

    def radii(self, prob: float = 0.95) -> pd.DataFrame:
        """Each location's radius."""
        return self._by_location(lambda part: self.model.radii(self.posterior, part), prob)

    def effects(self, prob: float = 0.95) -> pd.DataFrame:
        """Each location's effect on the predictor, per unit of exposure."""
        return self._by_location(lambda part: self.posterior["effect"] @ self.model.Z[part].T, prob)

    def exposures(self, prob: float = 0.95) -> pd.DataFrame:
        """Each location's exposure."""
        return self._by_location(lambda part: self.model.exposures(self.posterior, part), prob)

    def tables(self, prob: float = 0.95) -> dict[str, pd.DataFrame]:
        by_location = {"radii": self.radii(prob), "effects": self.effects(prob), "exposures": self.exposures(prob)}
        return super().tables(prob) | by_location

    def find_inside(self, table: pd.DataFrame | None) -> pd.DataFrame:
        probability = zone.inside(self.model, self.posterior, table, self.rng())
        return pd.DataFrame({"probability": probability}, (self.model.data if table is None else table).index)

    def draw_zone(self, probabilities: list[float]) -> Any:
        return zone.zone(self.model, self.posterior, probabilities)

    @property
    def to_be_inside(self) -> str:
        return "have a source within the radius"

    def about_places(self, table: pd.DataFrame | None, drawn: bool) -> str:
        model, text = self.model, super().about_places(table, drawn)
        if model.dates and (drawn or (table is not None and not zone.has_windows(model, table))):
            text += " Each source counts that was active at any time in the study."
        elif model.dates:
            text += " A source counts only if it was active in the row's window."
        if drawn and model.radius_field:
            text += " As an approximation, each point of the map has the radius of the nearest location in the data."
        return text

    @cached_property
    def exposure(self) -> Exposure:
        model, pairs = self.model, self.model.pairs
        radius = np.broadcast_to(np.median(model.radii(thin(self.posterior, 400)), axis=0), len(model.sites))
        relative, rows = pairs.distance / np.maximum(radius[pairs.home], 1e-100), model.sites.of_row
        effect = (model.Z @ self.posterior["effect"].mean(axis=0))[rows]
        kernel: Kernel = "fading" if model.exposure == "spherical" else "step"
        return Exposure(relative, pairs.home, pairs.weight, rows, effect, kernel)

    def band_axes(self) -> dict[str, Array]:
        exposure, kind = self.exposure, self.model.exposure
        kernel = spherical(exposure.relative) if kind == "spherical" else exposure.relative <= 1
        return {f"exposure ({kind}) at the median radius": exposure.total(kernel)}

    def to_let_it_fade(self) -> str:
        model = self.model
        farthest = 3 * float(np.median(model.radii(thin(self.posterior, 400))))
        wider = f", radius=(0, {float(f'{farthest:.2g}'):g})" if farthest > 1.1 * model.bounds[1] else ""
        return f"Refit with exposure='spherical'{wider}."

    def to_look_nearer(self) -> str:
        pairs = self.model.pairs
        middle = float(f"{np.median(pairs.distance[np.diff(pairs.home, prepend=-1) > 0]):.2g}")
        return f"To ask about the sources' own surroundings, refit with radius=(0, {middle:g}){self._and_a_field()}."

    @property
    def near_what(self) -> str:
        return "the sources"

    def averaged_within(self, distance: str) -> tuple[str, str, list[str]]:
        model, active = self.model, "active " if self.model.dates else ""
        where = "" if model.params["effect"].terms == ["Intercept"] else " at an average location"
        if model.exposure == "presence":
            return f"Averaged over everyone with {'an' if active else 'a'} {active}source within {distance}", where, []
        one = "source" if model.arguments["weights"] is None else "unit of weight"
        return f"Averaged over the {active}sources within {distance}", f" for each {one}{where}", []

    def verdict(self) -> str:
        model, unit = self.model, self.model.distance_unit or "units"
        if model.kind == "single":
            return self.if_there(f"its radius is {interval(self.posterior['radius'], unit)}")
        if model.kind == "fixed":
            return self.if_there(
                f"it comes from sources within {number(model.bounds[1])} {unit}, a radius that was fixed, not estimated"
            )
        medians = np.median(thin(self.posterior, 400)["radius"], axis=0)
        return self.if_there(
            f"its radius varies between locations, from about {number(medians.min())} to {number(medians.max())} {unit}"
        )

    def answer(self) -> str:
        model = self.model
        source = "active source" if model.dates else "source"
        one = source if model.arguments["weights"] is None else "unit of weight"
        where = {
            "count": f"For each {one} within the radius",
            "presence": f"With {'an' if model.dates else 'a'} {source} within the radius",
        }.get(model.exposure, "For each unit of exposure")
        if model.timing:
            where += ", after against before, and net of the change with no exposure"
        typical = self.posterior["effect"] @ model.Z.mean(axis=0)
        already = self.already(self.posterior["near"] @ model.Z.mean(axis=0)) if model.has_near else ""
        if model.params["effect"].terms == ["Intercept"]:
            return self.size(where, typical) + self.cases() + already
        size = self.size(f"{where}, at an average location", typical)
        return f"{size} It varies between locations: see the figure, or effects().{self.cases()}{already}"
