"""stanli: the Stan compiler, maths library and NUTS in one wheel.

The programs keep within what stanli 0.24 compiles, and mark each workaround "stanli 0.24:".

- No void functions, tuples, to_int or inc_beta, and no csr_matrix_times_vector in transformed data.
- Assigning a whole row of a two-dimensional array of integers can give wrong values, with no error. Use flat arrays.
- A data entry that the program does not declare can take the place of a local variable of the same name.
- A function that holds vectors has one return, at its end. A loop with continue may not compile.
- In generated quantities, an index that was drawn must be a plain variable: x[c], not x[c + 1] or x[g[c]]. Otherwise
  the block runs in a slow interpreter, and stanli warns. Even then, a block that holds a drawn int runs one number at
  a time, at several times the cost. So Spillover and Buffers draw a matrix of zeros with a single 1 (states.stan).
- So does a block with an if on rows() of a local, or on a call. It may also misread a constant vector, with no error.
  Put the size in an int first.
- rows() and size() copy their argument, even in a loop's bound, which makes loading quadratic. Indices that take a
  loop over the data belong in transformed data: elsewhere they cost many times the memory.
- Pass a variable, not an expression, to a function that loops over it. An expression is built again at every pass,
  and one that the function uses twice can give gradients that are not finite.
- Give sort_indices_asc a variable too: CmdStan 2.39 sorts an expression wrongly, with no error. Nor does it compile
  min or max of an int and rows().
- fmin, fmax and ^ on vectors cost about ten times as much as a product, and log_sum_exp of a long vector about twice
  as much as writing it out. diag_pre_multiply and diag_post_multiply cost a full matrix product, and inverse is slower
  than mdivide_left_spd.
"""

import contextlib
import ctypes
import functools
import hashlib
import io
import re
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from .. import atomic, interrupts
from .._types import Array, Init, StanData
from ..errors import EngineError, InputError
from . import stan_csv, threads
from .base import Job, Report, cache_folder, chain_file, to_json
from .threads import stanli

_ITERATION = re.compile(r"Chain \[(\d+)\] Iteration:\s*(\d+)")
_TRANSFORMED = re.compile(r"\ntransformed parameters \{(.*?)\n\}\nmodel \{\n\}\ngenerated quantities \{", re.DOTALL)
_STILL = {"warmup": 0, "step_size": 1e-300, "adapt_engaged": False, "max_depth": 1}
_OTHER_OUTPUT = re.compile(r"\s*$|.* seconds \(|Warning: \d+ of \d+ post-warmup")


def can_search() -> bool:
    """Whether there is a `Density` for the models' searches. Without one they use plainer starts."""
    return not threads.PROBLEM


@functools.lru_cache(maxsize=16)
def _compile(code: str) -> str:
    """The compiled program is kept on disk, if it can be, under a digest that shows whether the file is whole."""
    if "#include" in code:  # whose files may change
        return str(stanli.stan_to_mir(code))
    path = cache_folder() / f"stanli-{stanli.__version__}" / f"{_digest(code)[:32]}.mir"
    with contextlib.suppress(OSError, UnicodeError):
        digest, _, compiled = path.read_bytes().decode().partition("\n")
        if digest == _digest(code + compiled):
            return compiled
    compiled = str(stanli.stan_to_mir(code))
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        atomic.write(path, f"{_digest(code + compiled)}\n{compiled}")
    return compiled


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _instantiate(code: str, data: StanData) -> Any:
    try:
        return stanli.Model(mir=_compile(code), data=to_json(data))
    except RuntimeError as error:
        raise EngineError(f"Stan could not load the program and its data: {error}") from error


class _Instance:
    """A program with its data, in the thread that may use it."""

    def __init__(self, code: str, data: StanData) -> None:
        self._model = _instantiate(code, data)

    def names(self) -> list[str]:
        return [name.partition("[")[0] for name in self._model.constrained_names]

    def gradient(self, point: Array) -> tuple[float, Array]:
        interrupts.check()
        try:
            return self._model.log_prob_grad(point)
        except RuntimeError:
            return -np.inf, point

    def unconstrain(self, values: dict[str, Any]) -> Array:
        return np.asarray(self._model.unconstrain(to_json(values)))

    def columns(self) -> list[str]:
        return list(self._model._column_names()[0])

    def rows(self, points: Array, seeds: Array) -> tuple[Array, Array]:
        """The log density at each point, and one draw of all outputs there; NaN where Stan rejects.

        stanli 0.24 has this in its C interface alone. The way round, a chain of one draw, takes 0.4 ms longer.
        """
        library, model = stanli._lib, ctypes.c_void_p(self._model._m)
        outputs = np.empty((len(points), library.stanli_wa_n_columns(model)))
        for point, seed, row in zip(np.ascontiguousarray(points, dtype=float), seeds, outputs, strict=True):
            library.stanli_wa_seed(model, ctypes.c_uint32(int(seed)))
            if library.stanli_wa_row(model, stanli._dptr(point), stanli._dptr(row)):
                row[:] = np.nan
        return np.array([self.gradient(point)[0] for point in points]), outputs

    def chain(self, options: dict[str, Any]) -> dict[str, Array]:
        interrupts.check()
        run = self._model.sample(chains=1, refresh=0, **options)
        return {name: run[name] for name in run.variables}


def _instance(code: str, data: StanData) -> Any:
    return _Instance(code, data) if threads.at_home() else threads.Remote(_Instance, code, data)


class Density:
    """A program's log density and gradient on the unconstrained scale, for searches and tests."""

    def __init__(self, code: str, data: StanData) -> None:
        self._instance = _instance(code, data)
        self.names: list[str] = self._instance.names()

    def __call__(self, point: Array) -> tuple[float, Array]:
        """The log density, Jacobian included, and its gradient; minus infinity where Stan rejects."""
        value, gradient = self._instance.gradient(point)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return -np.inf, np.zeros(len(point))
        return value, gradient

    def unconstrain(self, values: dict[str, Any]) -> Array:
        return self._instance.unconstrain(values)

    def unconstrain_each(self, draws: dict[str, Array], start: dict[str, Any]) -> Array:
        """A point for each of a pilot's draws. `start` supplies the empty parameters, which draws lack."""
        names, size = set(self.names), len(draws[self.names[0]])
        return np.array([self.unconstrain(start | {name: draws[name][i] for name in names}) for i in range(size)])

    def outputs(self, point: Array, draws: int = 1) -> dict[str, Array]:
        """Parameters and generated quantities at a point, with a leading axis of `draws`."""
        return self._instance.chain(_STILL | {"inits": point, "samples": draws})

    def pilot(self, point: Array, warmup: int, draws: int, **options: Any) -> dict[str, Array]:
        """The outputs of one short, seeded chain from a point. The options are stanli's."""
        short = {"inits": point, "warmup": warmup, "samples": draws, "max_depth": 5}
        return self._instance.chain(short | options)

    def constrain(self, point: Array) -> dict[str, Array]:
        return {name: value[0] for name, value in self.outputs(point).items() if name in self.names}


class ForwardProgram:
    """The `Evaluator` of a program that generates `log_density`, which is its model block's without the Jacobian.

    The model block is loaded empty, which halves the memory and leaves the Jacobian as its density. Transformed
    parameters join the generated quantities, so that they are worked out once and with no gradient.
    """

    def __init__(self, code: str, data: StanData) -> None:
        emptied = re.sub(r"\nmodel \{\n.*?\n\}\n", "\nmodel {\n}\n", code, count=1, flags=re.DOTALL)
        if "jacobian +=" not in code:
            emptied = _TRANSFORMED.sub(r"\nmodel {\n}\ngenerated quantities {\1", emptied)
        self._instance = _instance(emptied, data)
        self.size = len(self._instance.names())
        self.columns: list[str] = self._instance.columns()

    def unconstrain(self, values: Init) -> Array:
        return self._instance.unconstrain(values)

    def evaluate(self, points: Array, seeds: Array) -> tuple[Array, Array]:
        interrupts.check()
        log_jacobian, outputs = self._instance.rows(points, seeds)
        log_density = log_jacobian + outputs[:, self.columns.index("log_density")]
        return np.where(np.isfinite(log_density) & np.isfinite(outputs).all(axis=1), log_density, -np.inf), outputs

    def __call__(self, point: Array) -> float:
        """The log density at one point, for searches."""
        return float(self.evaluate(point[None], np.ones(1))[0][0])


class Embedded:
    name = "embedded"

    def __init__(self) -> None:
        if threads.PROBLEM:
            raise EngineError(f"{threads.PROBLEM} Use engine='cmdstan'.")
        self.version = f"stanli {stanli.__version__}"
        self._loaded: tuple[Job, Any] | None = None  # so that later rounds need not load the program again

    def prepare(self, name: str, code: str, announce: Callable[[str], None]) -> str:
        return _compile(code) if threads.at_home() else threads.in_helper(_compile, code)

    def sample(self, job: Job, folder: Path, report: Report | None) -> int:
        if not threads.at_home():
            return int(threads.in_helper(self.sample, job, folder, None))
        if not (self._loaded and self._loaded[0].code == job.code and self._loaded[0].data is job.data):
            self._loaded = job, _instantiate(job.code, job.data)
        model, s = self._loaded[1], job.settings
        try:
            inits = [model.unconstrain(to_json(init)) for init in job.inits]
        except ValueError as error:
            raise InputError(f"inits cannot start a chain: {error}") from error
        interrupts.check()
        began = time.perf_counter()
        try:
            with contextlib.redirect_stdout(_Listener(report, sys.stdout)) if report else contextlib.nullcontext():
                run = model.sample(
                    chains=len(inits), seed=job.seed, warmup=s.warmup, samples=s.iterations, thin=s.thin,
                    max_depth=s.depth, inits=np.array(inits), parallel_chains=job.cores,
                    refresh=20 if report else 0, metric=s.metric, inv_metric=job.inv_metric,
                    delta=s.adapt_delta, step_size=job.step_size, adapt_engaged=job.step_size is None,
                )  # fmt: skip
        except RuntimeError as error:
            raise EngineError(f"Sampling failed: {error}") from error
        seconds = (time.perf_counter() - began) * min(job.cores, len(inits)) / len(inits)
        warming = seconds * s.warmup / (s.warmup + s.iterations)
        for c in range(len(inits)):
            stan_csv.write(
                chain_file(folder, c + 1), job, c + 1, [*stanli.SAMPLER_COLUMNS, *run.names],
                np.hstack([run.sampler_stats[c], run.draws()[c]]), (warming, seconds - warming), self.version,
                stan_csv.Adaptation(float(run.step_size[c]), run.inv_metric[c]),
            )  # fmt: skip
        return int(np.sum(run.divergences))


class _Listener(io.TextIOBase):
    """Stands in for stdout, where stanli prints its progress, and passes other threads' text through."""

    def __init__(self, report: Report, stdout: TextIO) -> None:
        self._report, self._stdout, self._mine = report, stdout, {threading.get_ident()}

    def write(self, text: str) -> int:
        if step := _ITERATION.match(text):
            self._mine.add(threading.get_ident())
            self._report(int(step[1]), int(step[2]))
        elif threading.get_ident() not in self._mine or not _OTHER_OUTPUT.match(text):
            self._stdout.write(text)
        return len(text)
