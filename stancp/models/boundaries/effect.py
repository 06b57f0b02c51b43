"""The areas' effects: each area takes the atom of one stick, and neighbours often take the same."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import log_softmax, logsumexp

from ..._types import Array, Draws, Init, StanData
from ...core.parameters import PUBLISHED_VARIANCE, Parameter
from ...core.terms.base import Rows, Simulated, Term
from ...inputs.tables.columns import id_keys, labels
from ...numerics.draws import count
from ...numerics.latent import lattice
from ...priors import Gamma, InverseGamma, Prior
from . import sticks as stick_breaking

if TYPE_CHECKING:
    from .model import Boundaries


def squeezed(prior: Prior, concentration: float) -> float:
    """The program's parameter at a concentration that has this prior."""
    grid = np.geomspace(1e-6, 1e6, 2001)
    squeeze = max(1 / prior.shape - 1, 0) if isinstance(prior, Gamma) else 0
    return float(np.interp(np.log(concentration + 1e-300), np.log(grid) - squeeze * np.log1p(1 / grid), grid))


class AreaEffect(Term):
    name = "area_effect"
    summed_out = True

    def __init__(self, model: Boundaries) -> None:
        self.model = model

    def parameters(self) -> list[Parameter]:
        model = self.model
        variance = InverseGamma(1, 0.05 * model.residual_var) if model.auto else PUBLISHED_VARIANCE
        parameters = [Parameter("effect_var", variance)]
        if model.concentration is None:
            parameters.append(Parameter("concentration", Gamma(10, 10) if model.auto else Gamma(0.01, 0.01)))
        return parameters

    def stan_data(self) -> StanData:
        model = self.model
        return {
            "E": len(model.edges), "edges": model.edges + 1, "L": model.sticks, "softness": model.softness,
            "fixed_concentration": model.concentration or 0,
        } | model.params.for_stan("effect_var", "concentration")  # fmt: skip

    def start(self, rng: np.random.Generator) -> Init:
        model, params = self.model, self.model.params
        start: Init = {"effect_var": params.near("effect_var", 0.5 * model.residual_var, rng), "squeezed": []}
        if model.concentration is None:
            start["squeezed"] = [params.near("concentration", squeezed(params.priors["concentration"], 1), rng)]
        size = len(model.y) * model.sticks
        return start | {
            "atom_z": rng.normal(size=size + len(model.y)),
            "length_z": rng.normal(size=size),
            "arrival": rng.normal(0, 0.5, size),
        }

    def values(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        """An area that is not on the map has no neighbours, so its effect is a fresh atom."""
        if not rows.new:
            return draws["area_effect"][:, rows.positions]
        area, names = pd.factorize(np.array(id_keys(labels(rows.table, self.model.arguments["area"]))))
        known = pd.Index(id_keys(self.model.ids)).get_indexer(names)
        fresh = np.sqrt(draws["effect_var"])[:, None] * rng.normal(size=(count(draws), len(names)))
        return np.where(known >= 0, draws["area_effect"][:, known], fresh)[:, area]

    def simulate(self, values: dict[str, Any], rows: Rows, rng: np.random.Generator) -> Simulated:
        stick = stick_breaking.allocate(self.model.members, self.model.concentration or values["concentration"], rng)
        effect = np.sqrt(values["effect_var"]) * rng.normal(size=len(stick))[stick]
        return effect, {"true_effect": effect, "true_allocation": stick}

    def held_out(self, draws: Draws) -> Array:
        """Each area's log density, with its allocation summed out, and each stick's atom given its other areas."""
        model, sticks = self.model, self.model.sticks
        size, sd, each = len(model.y), np.sqrt(draws["effect_var"])[:, None], np.arange(count(draws))[:, None]
        hazard = np.logaddexp(0, draws["length_z"]) / (draws["concentration"][:, None] + stick_breaking.GUARD)
        allocation = draws["allocation"].astype(int) - 1
        points, atom_weight = lattice(sd * draws["atom_z"], np.zeros_like(sd), sd)
        as_allocated = np.maximum(model.row_density(draws, points[each, allocation]), -1e9)
        np.add.at(atom_weight, (each, allocation), as_allocated)
        result = np.empty((len(sd), size))
        for i, members in enumerate(model.members):
            covers = (members[:, None] * sticks + np.arange(sticks)).ravel()
            options = np.append(covers, size * sticks + i)
            weight = stick_breaking.log_weights(hazard[:, covers], draws["arrival"][:, covers] / model.softness)
            others = atom_weight[:, options] - (allocation[:, [i]] == options)[..., None] * as_allocated[:, [i]]
            density = model.row_density(draws, points[:, options].reshape(len(sd), 1, -1), slice(i, i + 1))
            joint = weight[..., None] + log_softmax(others, axis=2) + density.reshape(others.shape)
            result[:, i] = logsumexp(joint, axis=(1, 2))
        return result
