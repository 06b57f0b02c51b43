"""From the user's options, through an engine, to Stan CSVs."""

import contextlib
import dataclasses
import secrets
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._version import __version__
from ..engines.base import Engine, Job, Report, Settings, usable_cores, write_inputs
from ..engines.choice import choose
from ..inputs import arguments

MOST_SEED = 2**31 - 1


@dataclass(frozen=True)
class Run:
    """How a fit was made."""

    engine: str
    engine_version: str
    stancp_version: str
    seed: int
    chains: int
    settings: Settings
    seconds: float


@dataclass(frozen=True)
class Plan:
    """The options of `Model.fit`, checked."""

    engine: Engine
    settings: Settings
    chains: int
    seed: int
    cores: int
    progress: bool

    @classmethod
    def of(
        cls,
        defaults: Settings,
        *,
        chains: int = 4,
        seed: int | None = None,
        engine: str = "auto",
        progress: bool = False,
        cores: int | None = None,
        **tuning: Any,
    ) -> "Plan":
        s = dataclasses.replace(defaults, **{name: value for name, value in tuning.items() if value is not None})
        settings = Settings(
            arguments.whole("draws", s.draws),
            arguments.whole("warmup", s.warmup),
            arguments.fraction("adapt_delta", s.adapt_delta),
            arguments.whole("max_treedepth", s.max_treedepth),
            s.dense,
        )
        chains, seed = arguments.whole("chains", chains), arguments.seed(seed)
        cores = min(chains, usable_cores() if cores is None else arguments.whole("cores", cores))
        seed = secrets.randbelow(MOST_SEED) if seed is None else seed
        return cls(choose(engine), settings, chains, seed, cores, progress)

    def announce(self, text: str) -> None:
        if self.progress:
            print(text, file=sys.stderr, flush=True)

    def carry_out(self, job: Job, folder: Path, title: str, began: float) -> Run:
        engine = self.engine
        engine.prepare(job.name, job.code, self.announce)
        write_inputs(job, folder)
        with _bar(job, f"{title} ({engine.name})") if self.progress else contextlib.nullcontext() as report:
            engine.sample(job, folder, report)
        seconds = time.perf_counter() - began
        return Run(engine.name, engine.version, __version__, self.seed, self.chains, job.settings, seconds)


@contextlib.contextmanager
def _bar(job: Job, title: str) -> Iterator[Report]:
    from tqdm import tqdm

    done = dict.fromkeys(range(1, len(job.inits) + 1), 0)
    total = len(done) * (job.settings.warmup + job.settings.draws)
    interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 10  # spare a log file
    with tqdm(total=total, desc=title, file=sys.stderr, mininterval=interval) as bar:

        def report(chain: int, iteration: int) -> None:
            step, done[chain] = iteration - done[chain], iteration
            bar.update(step)

        yield report
