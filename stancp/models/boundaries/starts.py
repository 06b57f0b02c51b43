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

_SQUARED_FREQUENCIES = {"atom_z": 2, "arrival": 2, "length_z": 4.5}  # of the latent values, for `tune`


class Search:
    def __init__(self, model: Boundaries) -> None:
        self.model = model

    def settings(self) -> Settings:
        model = self.model
        if len(model.y) > 300 and can_search():
            # A pilot run finds the metric, so the warm-up tunes only the step size. The scalars move ever more slowly
            # as the map grows, until every fourth draw says as much as all.
            thin = 4 if len(model.y) > 1000 else 1
            return Settings(draws=1500 // thin, warmup=100, adapt_delta=0.7, thin=thin)
        return model.settings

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
        size, inits = len(model.y) * model.sticks, [model.start(rng) for _ in range(chains)]
        # The scalars narrow as the map grows. Under a unit metric, warm-up would then begin with the deepest trees.
        scalars = dict.fromkeys(["noise_var", "dial", "effect_var", "squeezed"], min(20 / len(model.y), 1))
        # The last atoms are the leftover sticks', which the data seldom inform.
        atoms = np.repeat([0.7, 1], [size, len(model.y)])
        metric = by_name(model.stan_code(), inits[0], scalars | {"z": 2, "atom_z": atoms, "length_z": 3})
        if not model.settings.windows:
            return Starts(inits, metric)
        density = model.density()
        tuned = tune(density, inits[0], metric, _SQUARED_FREQUENCIES)
        # A standard normal that the data leave free, with inverse mass m, is farthest from its start after a time of
        # pi / sqrt(m). With so many of them in step, NUTS can miss that turn and go round several times.
        half_period = np.pi / np.sqrt(tuned.inv_metric[np.isin(density.names, list(_SQUARED_FREQUENCIES))].min())
        return Starts(inits, tuned.inv_metric, useful_depth=round(np.log2(half_period / tuned.step_size)))

    def place(self, start: Init, values: dict[str, float]) -> None:
        if "concentration" in values:
            start["squeezed"] = [squeezed(self.model.params.priors["concentration"], values.pop("concentration"))]
