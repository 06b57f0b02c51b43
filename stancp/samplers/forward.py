"""What the samplers share that need no gradient: copies of the program, and Stan CSVs of their own writing."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np

from .._types import Array, StanData
from ..engines import stan_csv
from ..engines.base import Evaluator, Job, chain_file
from ..engines.embedded import ForwardProgram
from ..workers import Replicas
from .base import Round

InNumpy = Callable[[StanData], Evaluator] | None
_NONE = ("treedepth__", "n_leapfrog__", "divergent__")  # counts that are 0 here, and that readers of the CSVs expect


class Forward:
    """`in_numpy` builds the program's NumPy twin from its data, for sizes at which the engine needs too much memory."""

    statistics: ClassVar[tuple[str, ...]] = ("lp__", "accept_stat__")

    def __init__(self, job: Job, version: str, in_numpy: InNumpy = None) -> None:
        self.job, self._version, self._in_numpy = job, version, in_numpy
        self.warmup_to_come, self.warning, self._warmup_seconds = 0, "", 0.0

    @cached_property
    def _programs(self) -> Replicas:
        return Replicas(_load, (self.job.code, self.job.data, self._in_numpy), self.job.cores)

    def close(self) -> None:
        if programs := vars(self).pop("_programs", None):
            programs.close()

    def _write(self, chains: Iterable[Array], folder: Path, began: float, moves: str) -> Round:
        """Each chain has a row for each draw: its `statistics`, and then the program's outputs."""
        count = len(self.job.inits)
        columns = [*self.statistics, *_NONE, *self._programs.local.columns]
        seconds = self._warmup_seconds / count, (time.perf_counter() - began) / count
        self._warmup_seconds = 0
        for chain, rows in enumerate(chains, 1):
            job = replace(self.job, settings=replace(self.job.settings, draws=len(rows)))
            values = np.insert(rows, [len(self.statistics)] * len(_NONE), 0, axis=1)
            stan_csv.write(chain_file(folder, chain), job, chain, columns, values, seconds, self._version, moves)
        return Round(stan_csv.read([str(chain_file(folder, chain + 1)) for chain in range(count)]))


def _load(source: tuple[str, StanData, InNumpy]) -> Evaluator:
    """This runs in worker processes too."""
    code, data, in_numpy = source
    return in_numpy(data) if in_numpy else ForwardProgram(code, data)
