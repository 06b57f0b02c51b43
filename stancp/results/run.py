"""From a model, through an engine, to a Fit."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
import secrets
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from .. import engines
from .._version import __version__
from ..engines.base import Job, Report, Settings, usable_cores, write_inputs
from ..errors import InputError
from ..files import stan_code
from ..inputs import arguments
from ..models.base import FitType, Init, Model
from .fit import Fit, Run
from .folders import RunFolder

KINDS = {name.lower(): name for name in ("Spillover", "Directional", "Buffers", "Boundaries", "SpaceTime")}
MOST_SEED = 2**31 - 1


def model_class(program: str) -> type[Model[Any]]:
    return getattr(import_module(f"..models.{program}", __package__), KINDS[program])


def fit_class(program: str) -> type[Fit[Any]]:
    return getattr(import_module(f".{program}", __package__), f"{KINDS[program]}Fit")


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def make_job(
    model: Model[Any],
    chains: int,
    settings: Settings,
    seed: int,
    inits: Init | Sequence[Init] | None,
    cores: int,
) -> Job:
    """Run the model's search, on one thread: its matrices are small, and the result must not vary."""
    given = [inits or {}] * chains if inits is None or isinstance(inits, Mapping) else inits
    if not isinstance(given, Sequence) or len(given) != chains or not all(isinstance(i, Mapping) for i in given):
        raise InputError(f"inits must be one dict of starting values, or a list of {chains}, one for each chain.")
    with _thread_pools().limit(limits=1):
        data = model._stan_data
        starts = model._starts(chains, np.random.default_rng(seed))
    chosen = [model._override(start, dict(own)) for start, own in zip(starts.inits, given, strict=True)]
    return Job(model.program, stan_code(model.program), data, chosen, starts.inv_metric, settings, seed, cores)


def run(
    model: Model[FitType],
    *,
    chains: int = 4,
    seed: int | None = None,
    engine: str = "auto",
    output_dir: str | os.PathLike[str] | None = None,
    inits: Init | Sequence[Init] | None = None,
    progress: bool = False,
    cores: int | None = None,
    **tuning: Any,
) -> FitType:
    """`Model.fit`, without its warnings. `tuning` replaces fields of the model's settings."""
    began = time.perf_counter()
    settings = _settings(model.settings, tuning)
    chains = arguments.whole("chains", chains)
    seed = arguments.seed(seed)
    seed = secrets.randbelow(MOST_SEED) if seed is None else seed
    cores = min(chains, usable_cores() if cores is None else arguments.whole("cores", cores))
    sampler = engines.choose(engine)

    def announce(text: str | None) -> None:
        if progress and text:
            print(text, file=sys.stderr, flush=True)

    folder = RunFolder(output_dir)
    sampler.prepare(model.program, stan_code(model.program), announce)
    announce(model._forecast(-(-chains // cores), settings, sampler.name) if progress else None)
    job = make_job(model, chains, settings, seed, inits, cores)
    write_inputs(job, folder.path)
    with _bar(job, sampler.name) if progress else contextlib.nullcontext() as report:
        sampler.sample(job, folder.path, report)
    record = Run(sampler.name, sampler.version, __version__, seed, chains, settings, time.perf_counter() - began)
    fit: Any = fit_class(model.program)(model, record, folder)
    return fit


def _settings(defaults: Settings, tuning: dict[str, Any]) -> Settings:
    s = dataclasses.replace(defaults, **{name: value for name, value in tuning.items() if value is not None})
    return Settings(
        arguments.whole("draws", s.draws),
        arguments.whole("warmup", s.warmup),
        arguments.fraction("adapt_delta", s.adapt_delta),
        arguments.whole("max_treedepth", s.max_treedepth),
        s.dense,
    )


@contextlib.contextmanager
def _bar(job: Job, engine: str) -> Iterator[Report]:
    from tqdm import tqdm

    done = dict.fromkeys(range(1, len(job.inits) + 1), 0)
    total = len(done) * (job.settings.warmup + job.settings.draws)
    interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 10  # spare a log file
    with tqdm(total=total, desc=f"{KINDS[job.name]} ({engine})", file=sys.stderr, mininterval=interval) as bar:

        def report(chain: int, iteration: int) -> None:
            step, done[chain] = iteration - done[chain], iteration
            bar.update(step)

        yield report
