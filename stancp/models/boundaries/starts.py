"""How Boundaries is sampled: its settings, starting points and metric."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._types import Init
from ...core.starts import Starts
from ...engines.base import Settings
from ...engines.embedded import can_search
from ...numerics.blocks import Blocks
from ...numerics.laplace import Laplace
from ...samplers.metric import by_name, tune
from .effect import squeezed

if TYPE_CHECKING:
    from .model import Boundaries

_FEW_AREAS = 64  # up to here Stan's own warm-up does as well as a pilot
_SQUARED_FREQUENCIES = {"atom_z": 2, "arrival": 2, "length_z": 4.5}  # of the latent values, for `tune`


class Search:
    def __init__(self, model: Boundaries) -> None:
        self.model = model

    def settings(self) -> Settings:
        model = self.model
        if len(model.y) <= _FEW_AREAS or not can_search():
            return model.settings
        # A pilot run finds the metric, so the warm-up tunes only the step size.
        if len(model.y) <= 300:
            return Settings(draws=1000, warmup=100)
        # The scalars move ever more slowly as the map grows, until every fourth draw says as much as all.
        thin = 4 if len(model.y) > 1000 else 1
        return Settings(draws=1500 // thin, warmup=100, adapt_delta=0.7, thin=thin)

    def find_blocks(self) -> Blocks:
        """The plain regression, widened as if every area had an effect of its own."""
        model = self.model
        fit = model.problem.solve(model.X)
        gap = model.intercept * model.likelihood.gap(fit.nuisance)
        eta = model.offset + model.X @ (fit.mean - gap)
        weight = model.likelihood.slope_and_curvature(model.y, eta, model.trials, fit.nuisance)[1]
        weight = weight / (1 + 0.2 * model.residual_var * weight)
        precision = (model.X.T * weight) @ model.X + model.problem.whiten.T @ model.problem.whiten
        size = np.outer(*[np.sqrt(np.diag(precision))] * 2)
        return Blocks.single(Laplace(fit.mean, np.linalg.inv(precision / size) / size, fit.nuisance, fit.log_evidence))

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        model = self.model
        inits = [model.start(rng) for _ in range(chains)]
        if not model.settings.windows:
            return Starts(inits)
        # The scalars narrow as the map grows. Under a unit metric, the pilot would then begin with tiny steps.
        scalars = dict.fromkeys(["noise_var", "dial", "effect_var", "squeezed"], 20 / len(model.y))
        # The last atoms are the leftover sticks', which the data seldom inform.
        atoms = np.repeat([0.7, 1], [len(model.y) * model.sticks, len(model.y)])
        rough = by_name(model.stan_code(), inits[0], scalars | {"z": 2, "atom_z": atoms, "length_z": 3})
        return Starts(inits, tune(model.density(), inits[0], rough, _SQUARED_FREQUENCIES).inv_metric)

    def place(self, start: Init, values: dict[str, float]) -> None:
        if "concentration" in values:
            start["squeezed"] = [squeezed(self.model.params.priors["concentration"], values.pop("concentration"))]
