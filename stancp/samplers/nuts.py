"""Stan's No-U-Turn sampler, on either engine."""

import json
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from .._types import Draws
from ..engines import stan_csv
from ..engines.base import Engine, Job, Report, chain_file
from .base import Round, last_positions


class Nuts:
    """The first round warms up. Later ones go on from the last draws, with the chains' average step and metric."""

    title: ClassVar[str] = "Stan's No-U-Turn sampler"
    statistics: ClassVar[tuple[str, ...]] = (
        "lp__", "accept_stat__", "stepsize__", "treedepth__", "n_leapfrog__", "divergent__", "energy__",
    )  # fmt: skip
    cost: ClassVar[float] = 30
    budget: int = 1
    autocorrelation_time: float = 8
    margin: ClassVar[float] = 1

    def __init__(self, engine: Engine, job: Job, note: str = "") -> None:
        self._engine, self._next = engine, job
        self.job = replace(job, settings=replace(job.settings, method="nuts"))
        self.warmup_to_come, self.note, self.warning = job.settings.warmup, note, ""
        size = sum(np.size(values) for values in job.inits[0].values())
        self.worst_cost: float = min(2**job.settings.depth, size**2)  # a few parameters seldom need deep trees
        self._chains = range(1, len(job.inits) + 1)

    def prepare(self, report: Report | None = None) -> bool:
        return True

    def resume(self, folder: Path, outputs: Draws) -> None:
        job = self._next
        if job.step_size is None:
            tuned = [json.loads((folder / f"chain_{c}_metric.json").read_text()) for c in self._chains]
            step = float(np.mean([chain["stepsize"] for chain in tuned]))
            metric = np.mean([chain["inv_metric"] for chain in tuned], axis=0)
            job = replace(job, step_size=step, inv_metric=metric, settings=replace(job.settings, warmup=0))
        self._next = replace(job, inits=last_positions(outputs, job.inits))

    def advance(self, draws: int, seed: int, folder: Path, report: Report | None) -> Round:
        job = replace(self._next, seed=seed, settings=replace(self._next.settings, draws=draws))
        divergences = self._engine.sample(job, folder, report)
        outputs = stan_csv.read([str(chain_file(folder, c)) for c in self._chains])
        self.resume(folder, outputs)
        return Round(outputs, divergences)

    def close(self) -> None:
        pass
