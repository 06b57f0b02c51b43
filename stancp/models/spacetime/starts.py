"""How SpaceTime is sampled: its blocks of change times, starting points and metric."""

from __future__ import annotations

import warnings
from contextlib import closing
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ..._types import Array, Init, StanData
from ...core.starts import Starts
from ...engines.embedded import can_search
from ...errors import InputWarning
from ...numerics.blocks import Blocks
from ...numerics.search import LogDensity
from ...priors import quantile, stem
from ...samplers.metric import tune
from ...workers import Replicas
from .blocks import arrange, change_or_none, modes_of_z
from .charts import starting_modes
from .parameters import typical_variances
from .peaks import NO_FOLD, Peak, Run, find_peaks
from .posterior import MOST_FOR_NUTS, SMALL, Posterior, footprint, suits_stan

if TYPE_CHECKING:
    from .model import SpaceTime

_IMPLAUSIBLE = 8.0  # in log mass, below the heaviest peak


class Search:
    def __init__(self, model: SpaceTime) -> None:
        self.model = model

    def _plain_data(self, run: Run = (0, 0), fold: Array = NO_FOLD) -> StanData:
        """With one block, in which z is h."""
        size = len(self.model.sampled)
        return self.model.data_for([run], [np.zeros(size)], [np.eye(size)], fold)

    @cached_property
    def _footprint(self) -> int:
        return footprint(self._plain_data())

    def _typical(self) -> Array:
        """A start for the search: the priors' lower quartiles, but the data's variance where they allow."""
        model, values = self.model, []
        variance = typical_variances(model)[0]
        for name in model.sampled:
            least, quartile, most = quantile(model.params.priors[name], np.array([0.02, 0.25, 0.98]))
            values.append(np.clip(variance / 3, least, most) if "_var" in name else quartile)
        return np.array(values)

    @cached_property
    def _peaks_and_fold(self) -> tuple[list[Peak], Array]:
        model = self.model

        def program(run: Run, fold: Array) -> LogDensity | None:
            data = self._plain_data(run, fold)
            return model.density(data) if suits_stan(data) and can_search() else None

        with closing(Replicas(Posterior, self._plain_data())) as posteriors:
            return find_peaks(posteriors, model.change_weights, model.hyper.unbounded(self._typical()), program)

    @property
    def fold(self) -> Array:
        return self._peaks_and_fold[1]

    def find_blocks(self) -> Blocks:
        return arrange(self._peaks_and_fold[0], self.model.change_weights, thrifty=self._footprint > SMALL)

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        model, peaks = self.model, self._peaks_and_fold[0]
        modes = modes_of_z(peaks, model.blocks)
        inits = [{"z": rng.multivariate_normal(*modes[chain % len(modes)][1:])} for chain in range(chains)]
        for_nuts = partial(self._for_nuts, inits, len(modes), rng)
        starts = Starts(inits, modes=modes, for_nuts=for_nuts, too_large_for_nuts=self._footprint > MOST_FOR_NUTS)
        heaviest = max(peak.log_mass for peak in peaks)
        plausible = [peak for peak in peaks if peak.log_mass > heaviest - _IMPLAUSIBLE]
        may_not_change = any(peak.run[0] == len(model.panel.times) - 1 for peak in plausible)
        # With a clear change in a large panel, each offer is too costly to spend on broad components.
        if (self._footprint > SMALL and not may_not_change) or model.hyper.bounds_a_variance:
            return starts
        data = model.data_for(*change_or_none(peaks, model.blocks, len(model.panel.times)), self.fold)
        modes, charts = starting_modes(plausible, data)
        return replace(starts, modes=modes, charts=charts, data=data, slow_for_nuts=self._footprint > SMALL)

    def _for_nuts(self, inits: list[Init], modes: int, rng: np.random.Generator) -> Starts:
        size = len(self.model.sampled)
        if self._footprint > MOST_FOR_NUTS:
            warnings.warn(
                f"At this size Stan's sampler (NUTS) may need {self._footprint * 1.5e-5:.0f} GB for each core, "
                "and many hours. The default engine and method need neither.", InputWarning, stacklevel=2,
            )  # fmt: skip
        if self._footprint > MOST_FOR_NUTS or modes > 1 or not can_search():
            return Starts(inits, np.eye(size))
        tuned = tune(self.model.density(), {"z": np.full(size, 0.1)}, np.eye(size))
        chosen = np.resize(rng.permutation(len(tuned.points)), len(inits))
        return Starts([{"z": rng.normal(z, 0.2)} for z in tuned.points[chosen]], tuned.inv_metric)

    def place(self, start: Init, values: dict[str, float]) -> None:
        model = self.model
        if not any(name in values for name in model.sampled):
            return
        wanted = self._typical()
        for i, name in enumerate(model.sampled):
            if name in values:
                wanted[i] = values.pop(name) / model.params[stem(name)].unit
        shift, scale = model.blocks.main
        start["z"] = np.linalg.solve(scale, model.hyper.unbounded(wanted) - shift)
