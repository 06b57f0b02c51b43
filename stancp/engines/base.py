"""What an engine is given, and what it must do."""

import functools
import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from .. import atomic
from .._types import Array, Init, StanData

Report = Callable[[int, int], None]  # called with a chain's number and the iterations it has done


@dataclass(frozen=True)
class Settings:
    """How the sampler runs. A warm-up under 150 iterations tunes the step size and keeps the starting metric."""

    draws: int = 1000
    warmup: int = 300
    adapt_delta: float = 0.85
    max_treedepth: int = 10
    dense: bool = False
    method: str = "nuts"  # or "proposal", which falls back to NUTS
    thin: int = 1  # NUTS's iterations for each draw that is kept
    useful_depth: int | None = field(default=None, compare=False)  # a model's own limit, which draws no warning

    @property
    def depth(self) -> int:
        return min(self.max_treedepth, self.useful_depth or self.max_treedepth)

    @property
    def iterations(self) -> int:
        """After the warm-up."""
        return self.draws * self.thin

    @property
    def metric(self) -> str:
        return "dense_e" if self.dense else "diag_e"

    @property
    def windows(self) -> dict[str, int]:
        """Changes to Stan's adaptation. With all three at zero no window ends, so a short warm-up keeps the metric."""
        return {"init_buffer": 0, "window": 0, "term_buffer": 0} if self.warmup < 150 else {}


class Evaluator(Protocol):
    """A program's log density and outputs, with no gradient."""

    size: int  # how many unconstrained parameters it has

    @property
    def columns(self) -> list[str]:
        """The names of its outputs."""

    def unconstrain(self, values: Init) -> Array: ...

    def evaluate(self, points: Array, seeds: Array) -> tuple[Array, Array]:
        """At each point the log density, Jacobian included, and a draw of the outputs; -inf where Stan rejects."""


@dataclass(frozen=True)
class Job:
    """One sampling run. There is a chain for each element of `inits`."""

    name: str
    code: str
    data: StanData
    inits: list[dict[str, Any]]
    inv_metric: Array | None
    settings: Settings
    seed: int
    cores: int
    step_size: float | None = None  # if given, the chains are already warm and nothing is tuned


class Engine(Protocol):
    name: str
    version: str

    def prepare(self, name: str, code: str, announce: Callable[[str], None]) -> object:
        """Compile a program, unless that has been done."""

    def sample(self, job: Job, folder: Path, report: Report | None) -> int:
        """Run every chain by NUTS, leaving `chain_file(folder, chain)` and its two JSON companions.

        Returns the number of divergences after the warm-up, with those of iterations that were thinned out.
        """


def chain_file(folder: Path, chain: int | str) -> Path:
    return folder / f"chain_{chain}.csv"


def to_json(values: StanData) -> str:
    """Data, starts or a metric in CmdStan's JSON format, one variable a line."""
    lines = (f'"{key}": {json.dumps(value, default=lambda x: x.tolist())}' for key, value in values.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def input_files(job: Job) -> dict[str, str]:
    """The program, data, starts and starting metric as CmdStan reads them."""
    files = {"model.stan": job.code, "data.json": to_json(job.data)}
    files |= {f"inits_{chain}.json": to_json(init) for chain, init in enumerate(job.inits, 1)}
    if job.inv_metric is not None:
        files["metric.json"] = to_json({"inv_metric": job.inv_metric})
    return files


def write_inputs(job: Job, folder: Path) -> None:
    for name, text in input_files(job).items():
        atomic.write(folder / name, text)


def read_inputs(folder: Path, chains: int) -> tuple[str, StanData, list[Init]]:
    """The program, data and starts that `write_inputs` wrote."""
    inits = [json.loads((folder / f"inits_{chain + 1}.json").read_bytes()) for chain in range(chains)]
    return (folder / "model.stan").read_text(encoding="utf-8"), json.loads((folder / "data.json").read_bytes()), inits


def cache_folder() -> Path:
    """Where compiled programs are kept. The STANCP_CACHE variable overrides it."""
    from platformdirs import user_cache_dir

    return Path(os.environ.get("STANCP_CACHE") or user_cache_dir("stancp")).absolute()


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> Any:
    """A context for searches, whose matrices are small and whose results must not vary."""
    return _thread_pools().limit(limits=1)
