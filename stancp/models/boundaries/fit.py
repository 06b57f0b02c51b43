"""The results of Boundaries."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._types import Array
from ...checks.family import Family
from ...checks.few_rows import FewAreas
from ...checks.slope import SmoothSlope
from ...checks.working import Working
from ...core import caveats
from ...core.evidence import WIDTHS, Evidence, from_draws, until_settled
from ...core.fit import Fit
from ...errors import InputError
from ...inputs import arguments
from ...inputs.areas.borders import borders
from ...inputs.space.crs import defined
from ...inputs.tables import geo
from ...numerics.draws import chunks, count, subset
from ...numerics.summaries import describe, describe_parts, interval, number, with_columns_first
from ...plotting import observed
from . import evidence, plots
from . import sticks as stick_breaking

if TYPE_CHECKING:
    from .model import Boundaries  # noqa: F401


class BoundariesFit(Fit["Boundaries"]):
    plots = {"boundaries": plots.boundaries, "data": observed.by_area}
    latent = "area_effect"
    assumptions = (SmoothSlope, FewAreas, Family)

    @property
    def default_jump(self) -> float:
        """The least jump that the printed fit and its figure count: a ratio of 1.2, or a quarter of the residual sd."""
        return float(np.log(1.2) if self.model.likelihood.ratio else f"{0.25 * np.sqrt(self.model.residual_var):.2g}")

    def latent_labels(self) -> Array:
        return self.model.ids

    def _edge_parts(self) -> list[Array]:
        return [self.model.edges[part].T for part in chunks(len(self.model.edges), count(self.posterior))]

    def _jumps(self) -> Iterator[Array]:
        effect = self.posterior["area_effect"]
        return (effect[:, b] - effect[:, a] for a, b in self._edge_parts())

    def edge_probabilities(self, min_jump: float | None = None) -> Array:
        """That each pair of neighbours uses different sticks, or with `min_jump` that it differs by more than that."""
        if min_jump is not None:
            least = arguments.finite("min_jump", min_jump, 0)[0]
            return np.concatenate([np.mean(np.abs(jump) > least, axis=0) for jump in self._jumps()])
        stick = self.posterior["allocation"]
        return np.concatenate([np.mean(stick[:, a] != stick[:, b], axis=0) for a, b in self._edge_parts()])

    def boundaries(self, prob: float = 0.95, fdr: float | None = None, min_jump: float | None = None) -> pd.DataFrame:
        """A row for each pair of neighbours: the probability of a boundary, and the jump in effect from a to b.

        Args:
            fdr: keep only the pairs above a threshold on `probability`: the lowest, from 0.5 up, at which the expected
                share of false ones is at most this.
            min_jump: count only jumps larger than this, on the predictor's scale. Without it any two sticks count,
                however alike, so compare `probability` with `prior_probability`.
        """
        (a, b), probability = self.model.ids[self.model.edges].T, self.edge_probabilities(min_jump)
        table = with_columns_first(describe_parts(self._jumps(), prob), a=a, b=b, probability=probability)
        table["prior_probability"] = self.model.prior_boundaries(min_jump or 0)
        if self.model.names:
            table[["a_name", "b_name"]] = np.array(self.model.names, dtype=object)[self.model.edges]
        return (
            table
            if fdr is None
            else table.iloc[stick_breaking.discoveries(probability, arguments.fraction("fdr", fdr))]
        )

    def lines(self, prob: float = 0.95, fdr: float | None = None, min_jump: float | None = None) -> Any:
        """`boundaries` as a GeoDataFrame in the polygons' reference system, with the border that each pair shares.

        `listed` marks the pairs that the verdict counts. Neighbours with no stretch of border have an empty line.
        """
        if (shapes := self.model.shapes) is None:
            raise InputError(
                "This fit has no polygons, and so no borders to draw. boundaries() lists the pairs of areas. For a "
                "map, fit with shapes=."
            )
        table = self.boundaries(prob, fdr, min_jump)
        table["listed"] = table.index.isin(self._listed)
        lines = borders(shapes.to_numpy(), self.model.edges[table.index])
        table = geo.geopandas("Drawing boundaries").GeoDataFrame(table, geometry=lines, crs=defined(shapes.crs))
        jump = "at all" if min_jump is None else f"by more than {min_jump:.3g} on the predictor's scale"
        note = (
            f"The borders between neighbours, each with the probability that its two areas differ {jump}, and "
            f"estimates of the jump from a to b. Those that are listed differ by more than {self.default_jump:.3g}, "
            "at a false discovery rate of 5%."
        )
        note += "" if len(table) else " No pair qualifies, so there are no lines."
        return caveats.warn(caveats.attach(table, note, caveats.doubts(self, "a difference between areas")))

    def weigh(self) -> dict[str, Evidence]:
        """For the areas' effects against none. The widths are those of the atoms' sd."""
        model, priors, widths = self.model, self.model.params.priors, np.array([*WIDTHS.values()])
        variances, mass = evidence.variance_grid(priors["effect_var"], self.posterior["effect_var"], widths)
        atoms, weights = evidence.atom_grid(variances)

        def given(position: int) -> Array:
            draw = subset(self.posterior, [position])
            stick = np.unique(draw["allocation"], return_inverse=True)[1].ravel()
            if model.likelihood.continuous:
                residuals = model.y - model.predictor(draw, without=["area_effect"])[0]
                drawn = self.posterior["noise_var"]
                top = np.mean(residuals**2) * np.exp(8 / np.sqrt(len(stick)))
                noise = np.geomspace(min(drawn.min(), top) / 2, max(top, drawn.max()), 150)
                gain = evidence.gaussian_given(residuals, stick, variances, priors["noise_var"], noise)
            else:
                density = model.row_density(draw, np.r_[0, atoms])[0]
                gain = evidence.counts_given(density[:, 1:] - density[:, :1], stick, weights)
            return np.asarray(np.logaddexp.reduce(gain + mass, axis=1))

        shape = self.scalars.shape[:2]
        most = shape[0] * min(10**5 // len(model.y) + 40, 250)
        return from_draws(until_settled(lambda chosen: np.transpose([given(s) for s in chosen]), shape, most))

    def effects(self, prob: float = 0.95) -> pd.DataFrame:
        """Each area's effect on the predictor, and its `name` if the data give one beside its id."""
        table = with_columns_first(describe(self.posterior["area_effect"], prob), area=self.model.ids)
        return table.assign(name=self.model.names) if self.model.names else table

    def diagnostics(self) -> dict[str, Any]:
        """As for any Fit, with `leftover_mass`: the share of stick mass that truncation leaves over."""
        return super().diagnostics() | {"leftover_mass": float(self.posterior["leftover"].mean())}

    def tables(self, prob: float = 0.95) -> dict[str, pd.DataFrame]:
        return super().tables(prob) | {
            "boundaries": self.boundaries(prob),
            "jumps": self.boundaries(prob, min_jump=self.default_jump),
            "effects": self.effects(prob),
        }

    @cached_property
    def working(self) -> Working:
        return Working(self, "area_effect")

    @cached_property
    def layout(self) -> Array:
        """A point for each area, from the neighbours alone."""
        return plots.layout(len(self.model.y), self.model.edges)

    def positions(self) -> pd.DataFrame:
        """Each area's `map_x` and `map_y`, within -1 to 1: its polygon's centre, or its place among its neighbours."""
        shapes = self.model.shapes
        points = self.layout if shapes is None else np.array([shape.centroid.coords[0][:2] for shape in shapes])
        points = points - points.mean(axis=0)
        return pd.DataFrame(points / (np.abs(points).max() or 1), self.model.data.index, ["map_x", "map_y"])

    @cached_property
    def _listed(self) -> Array:
        return stick_breaking.discoveries(self.edge_probabilities(self.default_jump), 0.05)

    def verdict(self) -> str:
        model, found = self.model, len(self._listed)
        jump = f"{number(self.default_jump)} in {model.design.outcome_name}"
        jump = (
            f"20% in the {'odds' if 'odds' in model.likelihood.ratio else 'rate'}" if model.likelihood.ratio else jump
        )
        return self.with_doubt(
            f"{self.support.sentence('a difference between areas')} Of the {len(model.edges):,} pairs of neighbours, "
            f"{found or 'none'} can be said to differ by more than {jump}, at a false discovery rate of 5%."
        )

    def answer(self) -> str:
        if not len(self._listed):
            return ""
        model, effect = self.model, self.posterior["area_effect"]
        means, pairs = effect.mean(axis=0), model.edges[self._listed]
        low, high = sorted(pairs[np.abs(np.diff(means[pairs])).argmax()], key=means.__getitem__)
        jump, ratio = effect[:, high] - effect[:, low], model.likelihood.ratio
        size = f"{ratio} of {interval(np.exp(jump))}" if ratio else f"difference of {interval(jump)}"
        pair = f"from {model.called(low)} up to {model.called(high)}"
        return f"The largest jump is {pair}: {'an' if size[0] == 'o' else 'a'} {size}."
