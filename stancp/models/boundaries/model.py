"""Boundaries: where neighbouring areas differ."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ... import notices
from ..._types import Array, Draws, Init, StanData
from ...core.legend import Legend
from ...core.regression import Regression
from ...core.starts import Starts
from ...engines.base import Settings
from ...errors import InputError
from ...inputs import arguments
from ...inputs.areas.neighbors import area_names, area_shapes, read_neighbors
from ...inputs.tables.columns import complete_rows, id_keys, labels, numbers, refuse, require, row_name
from ...inputs.tables.names import find_names, with_ids
from ...numerics.blocks import Blocks
from ...numerics.draws import in_parts
from ...numerics.latent import LATTICE
from ...priors import Prior, quantile
from . import sticks as stick_breaking
from .effect import AreaEffect
from .fit import BoundariesFit
from .legend import describe
from .starts import Search

MOST_RIVALS = 20_000_000
MOST_LEFTOVER = 0.15


class Boundaries(Regression[BoundariesFit]):
    """Where neighbouring areas differ, beyond what the covariates explain.

    Args:
        area: the column of area ids. Each area has one row.
        neighbors: an edge table, a matrix, libpysal weights, a GAL file or polygons. By default, the data's polygons.
        contiguity: for polygons, "queen" (a shared point is enough) or "rook" (a shared side).
        shapes: polygons to draw on, where neither the data nor `neighbors` has any.
        expected: a column of expected counts, whose log is the offset.
        concentration: a number fixes it; by default it is estimated.
        sticks: how many sticks each area keeps, of its endless sequence.
        softness: how blurred the sticks' order is. Less is closer to the exact model, and slower.

    The other arguments are as for `Spillover`.

    Attributes:
        ids: the areas, in the order of the rows.
        names: what the data or the polygons call them besides, if anything; `labels` has both, for people.
        edges: the pairs of neighbours, as positions in `ids`.
    """

    name = "boundaries"
    fit_class = BoundariesFit
    table_arguments = ("neighbors", "shapes")
    left_out = "area"
    instead_of_background = (
        "Boundaries already gives each area an effect of its own. For a few large groups, write factor(g)."
    )
    settings = Settings(draws=1500)

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        area: str | None = None,
        neighbors: Any = None,
        contiguity: str = "queen",
        shapes: Any = None,
        expected: str | None = None,
        concentration: float | None = None,
        sticks: int = 1,
        softness: float = 0.15,
        family: str = "poisson",
        offset: str | None = None,
        trials: str | None = None,
        dispersion: int | tuple[int, int] | str = (1, 100),
        priors: Mapping[str, Prior] | None = None,
        default_priors: str = "auto",
        dropna: bool = False,
    ) -> None:
        super().__init__(formula, data, priors, default_priors, dropna, family, offset, trials, dispersion)
        self.arguments |= {
            "area": area,
            "neighbors": neighbors,
            "contiguity": contiguity,
            "shapes": shapes,
            "expected": expected,
            "concentration": concentration,
            "sticks": sticks,
            "softness": softness,
        }
        self.sticks = arguments.whole("sticks", sticks)
        self.softness = arguments.positive("softness", softness)
        self.concentration = arguments.positive_or_none("concentration", concentration)
        if self.softness < 0.02:
            raise InputError(f"softness={softness} is too sharp for the sampler to follow. Use 0.02 or more.")
        if area is None:
            raise InputError("Give area=, the name of the column of area ids.")
        if expected is not None and (offset is not None or family not in ("poisson", "negative_binomial")):
            raise InputError("expected= is for the poisson and negative_binomial families, in place of offset=.")
        everything = complete_rows(self.data, [area], dropna)[0]
        self.read(area, expected)
        self._read_map(everything, require(self.data, area))
        self.screen(expected, ids=area)

        self.area_effect = AreaEffect(self)
        self.declare(self.area_effect)
        self.search = Search(self)
        self.settings = self.search.settings()

    def called(self, position: int) -> str:
        """An area, in a sentence."""
        return self.labels[position] if self.names and self.names[position] else f"area {self.labels[position]}"

    def _read_map(self, everything: pd.DataFrame, area: str) -> None:
        given, self.ids = self.arguments, labels(self.data, area)
        keys = id_keys(self.ids)
        if (repeated := pd.Index(keys).duplicated()).any():
            row = int(repeated.argmax())
            raise InputError(
                f"Area {keys[row]!r} of column {area!r} is in both {row_name(self.data, keys.index(keys[row]))} and "
                f"{row_name(self.data, row)}. Give each area one row: remove a copy, or add up the counts of its parts."
            )
        order = pd.unique(labels(everything, area))
        self.edges = read_neighbors(
            given["neighbors"],
            self.ids,
            self.data,
            given["contiguity"],
            area=area,
            order=order,
            shapes=given["shapes"],
        )
        polygons = given["neighbors"] if given["shapes"] is None else given["shapes"]
        self.shapes = area_shapes(polygons, self.ids, self.data, area, order=order)
        self.names = find_names(self.data, ids=area) or area_names(polygons, self.ids, self.data, area, order)
        self.labels = with_ids(self.names, keys)
        if not len(self.edges):
            raise InputError("No two areas are neighbours. Check neighbors=, or that the polygons touch.")
        given["neighbors"] = pd.DataFrame(self.ids[self.edges], columns=["a", "b"])
        given["shapes"] = None
        if self.shapes is not None and polygons is not None:
            given["shapes"] = self.shapes.reset_index(drop=True).to_frame("geometry").assign(**{area: self.ids})
            if self.names and area != "name":
                given["shapes"]["name"] = self.names

        self.members = stick_breaking.neighbourhoods(len(keys), self.edges)
        rivals = sum((len(members) * self.sticks) ** 2 for members in self.members)
        arguments.limit("pairs of sticks over one area", rivals, MOST_RIVALS, "Use fewer areas, neighbours or sticks.")
        sizes = stick_breaking.pieces(len(keys), self.edges)
        if islands := [key for key, members in zip(self.labels, self.members, strict=True) if len(members) == 1]:
            notices.note(f"{len(islands)} island(s) have no neighbour, and so no boundary: {', '.join(islands[:10])}.")
        if np.sum(sizes > 1) > 1:
            notices.note(
                f"The areas form {np.sum(sizes > 1)} separate pieces, and no boundary is sought between pieces. "
                "If they should touch, check the neighbours."
            )

    def offset_and_trials(self, table: pd.DataFrame) -> tuple[Array, Array]:
        offset, trials = super().offset_and_trials(table)
        if (name := self.arguments["expected"]) is None:
            return offset, trials
        expected = numbers(table, name)
        refuse(table, name, expected, expected <= 0, "Expected counts must be positive: drop or merge this area.")
        return offset + np.log(expected), trials

    def find_blocks(self) -> Blocks:
        return self.search.find_blocks()

    def legend(self) -> Legend:
        return describe(self)

    def build_data(self) -> StanData:
        shift, scale = self.blocks.main
        return self.regression_data() | {"coef_shift": shift, "coef_scale": scale}

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        return self.search.starts(chains, rng)

    def gradient_seconds(self) -> float:
        return max(super().gradient_seconds(), 8e-7 * len(self.y))

    def place(self, start: Init, values: dict[str, float]) -> list[str]:
        self.search.place(start, values)
        return super().place(start, values)

    def prior_boundaries(self, min_jump: float) -> Array:
        """The prior probability that each pair of neighbours has different sticks, whose atoms differ by `min_jump`."""
        levels, priors = (np.arange(200) + 0.5) / 200, self.params.priors
        members = [set(one.tolist()) for one in self.members]
        overlap = np.array([[len(members[a] & members[b]) / len(members[a] | members[b])] for a, b in self.edges])
        alpha = self.concentration or quantile(priors["concentration"], levels)
        apart = 1 - np.mean(2 * overlap / (2 + alpha + overlap * alpha), axis=1)
        return np.asarray(apart * np.mean(2 * ndtr(-min_jump / np.sqrt(2 * quantile(priors["effect_var"], levels)))))

    def log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        return in_parts(self.area_effect.held_out, draws, LATTICE * draws["atom_z"].shape[1] // 4)

    def _less_leftover(self, leftover: float) -> str:
        """What brings it down to about a tenth. Its logarithm is nearly proportional to the number of sticks."""
        sticks = int(np.ceil(self.sticks * np.log(0.1) / np.log(min(leftover, 0.999))))
        if sum((len(members) * sticks) ** 2 for members in self.members) > MOST_RIVALS:
            return "a smaller concentration=, since this map has no room for enough sticks"
        return f"sticks={sticks}"

    def doubts(self, draws: Draws) -> list[str]:
        found = super().doubts(draws)
        if (leftover := draws["leftover"].mean()) > MOST_LEFTOVER:
            found.append(
                f"The approximation cuts {leftover:.0%} of the areas off from their neighbours, which overstates "
                f"boundaries. Refit with {self._less_leftover(leftover)}."
            )
        prior = self.params.priors.get("concentration")
        if prior and quantile(prior, 0.5) < 1e-3 and np.median(draws["concentration"]) < 0.01:
            found.append(
                f"The prior dominates the answer for concentration: {prior!r} holds it near 0, and so decides "
                "the boundaries. Use priors={'concentration': stancp.Gamma(10, 10)}, or fix concentration=."
            )
        return found
