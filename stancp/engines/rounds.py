"""NUTS in rounds, on either engine. After each round the Stan CSVs are whole."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._types import Draws
from . import stan_csv
from .base import Engine, Job, Report, chain_file, write_inputs


class Nuts:
    """The first round warms up. Later ones go on from its last draws, with the chains' average step and metric."""

    method, trimmed = "nuts", 0.0

    def __init__(self, engine: Engine, job: Job, folder: Path) -> None:
        self._engine, self._job, self._folder = engine, job, folder
        self._chains = range(1, len(job.inits) + 1)

    def advance(self, draws: int, report: Report | None) -> Draws:
        """Add draws to each chain's CSV, and return them."""
        job = replace(self._job, settings=replace(self._job.settings, draws=draws))
        if job.step_size is None:
            outputs = self._sample(job, self._folder, report)
            tuned = [json.loads((self._folder / f"chain_{c}_metric.json").read_text()) for c in self._chains]
            step, metric = (np.mean([own[key] for own in tuned], axis=0) for key in ("stepsize", "inv_metric"))
            job = replace(job, step_size=float(step), inv_metric=metric, settings=replace(job.settings, warmup=0))
        else:
            with tempfile.TemporaryDirectory(dir=self._folder) as scratch:
                outputs = self._sample(job, Path(scratch), report)
                stan_csv.append(*([chain_file(Path(f), c) for c in self._chains] for f in (self._folder, scratch)))
        inits = [
            start | {name: outputs[name][c, -1] for name in start if name in outputs}
            if np.isfinite([values[c, -1].sum() for values in outputs.values()]).all()
            else start
            for c, start in enumerate(job.inits)
        ]
        self._job = replace(job, inits=inits, seed=int(np.random.default_rng(job.seed).integers(2**31)))
        return outputs

    def _sample(self, job: Job, folder: Path, report: Report | None) -> Draws:
        write_inputs(job, folder)
        self._engine.sample(job, folder, report)
        return stan_csv.read([str(chain_file(folder, c)) for c in self._chains])
