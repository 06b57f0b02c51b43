"""(1 | g): a normal effect for each level of each grouping."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..._types import Array, Draws, Init
from ...inputs.tables.formulas import Grouping
from ...numerics.latent import lattice
from ...priors import InverseGamma, unbounded
from ..parameters import Parameter
from .base import LatentTerm, Matrix, Rows, Simulated, indicators

if TYPE_CHECKING:
    from ..regression import Regression


class Groups(LatentTerm):
    """The program's `group_effect` holds the levels of each grouping in turn, from the coarsest to the finest."""

    name = "groups"

    def __init__(self, model: Regression[Any], groupings: list[Grouping]) -> None:
        self.model, self.groupings = model, sorted(groupings, key=lambda grouping: len(grouping.levels))
        self.sizes = np.array([len(grouping.levels) for grouping in self.groupings])
        self._first = np.cumsum(self.sizes) - self.sizes

    def parameters(self) -> list[Parameter]:
        prior = InverseGamma(2, 0.3 * self.model.residual_var)
        return [Parameter("group_var", prior, [grouping.name for grouping in self.groupings])]

    def start_at(self, typical: Draws, rng: np.random.Generator) -> Init:
        priors = [self.model.params.priors[name] for name in self.model.params["group_var"].names]
        variances = typical["group_var"][0] * np.exp(rng.uniform(-0.3, 0.3, len(priors)))
        return {"group_var_z": [unbounded(prior, value) for prior, value in zip(priors, variances, strict=True)]}

    @property
    def memberships(self) -> list[Array]:
        return [grouping.codes for grouping in self.groupings]

    def values(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        """A new level gets a fresh effect, which its rows share."""
        total = np.zeros((len(draws["group_var"]), len(rows)))
        for g, (grouping, first) in enumerate(zip(self.groupings, self._first, strict=True)):
            codes = grouping.find(rows.table) if rows.new else grouping.codes[rows.positions]
            effects = draws["group_effect"][:, first + codes]
            if np.any(codes < 0):
                levels, level = np.unique(grouping.keys(rows.table)[codes < 0], return_inverse=True)
                fresh = rng.normal(size=(len(total), len(levels))) * np.sqrt(draws["group_var"][:, g, None])
                effects[:, codes < 0] = fresh[:, level]
            total += effects
        return total

    def simulate(self, values: dict[str, Any], rows: Rows, rng: np.random.Generator) -> Simulated:
        latent = {}
        for grouping, variance in zip(self.groupings, values["group_var"], strict=True):
            effects = rng.normal(0, np.sqrt(variance), len(grouping.levels))
            latent[f"true_group_effect[{grouping.name}]"] = effects[grouping.codes[rows.positions]]
        return np.sum(list(latent.values()), axis=0), latent

    def changes(self, draws: Draws) -> tuple[Array, Array]:
        effects = draws["group_effect"][:, self._first[-1] :]
        points, weight = lattice(effects, np.zeros_like(effects), np.sqrt(draws["group_var"][:, -1:]))
        return points - effects[..., None], weight

    def design(self) -> Matrix:
        return sparse.csr_array(sparse.hstack([indicators(codes) for codes in self.memberships]))

    def whitener(self, draw: Draws) -> Matrix:
        return sparse.csr_array(sparse.diags_array(np.repeat(draw["group_var"][0] ** -0.5, self.sizes)))

    def whitened(self, draw: Draws) -> tuple[Array, Matrix]:
        whitener = self.whitener(draw)
        return whitener @ draw["group_effect"][0], whitener
