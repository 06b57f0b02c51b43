"""From a model and the user's options, through the first sampler that suits, to a fit.

Whatever stops the sampling, its exception has the finished rounds as its `fit`.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import interrupts
from .._types import Init
from .._version import __version__
from ..engines import stan_csv
from ..engines.base import Job, read_inputs, write_inputs
from ..errors import InputError
from ..samplers import Metropolis, NearPrior, Nuts, Sampler
from . import storage
from .folders import RunFolder
from .outlook import first_guess
from .plan import Plan, Run
from .progress import Progress
from .rounds import Rounds
from .starts import Inits, Starts, for_each_chain, job_from, nuts_job, search

if TYPE_CHECKING:
    from .fit import AnyFit
    from .model import Model


def sample(model: Model[Any], output_dir: Any = None, inits: Inits = None, **options: Any) -> Any:
    plan, began = Plan.of(model.settings, **options), time.perf_counter()
    given, folder = for_each_chain(inits, plan.chains), RunFolder(output_dir)
    starts = search(model, plan)
    plan.engine.prepare(model.program, model.stan_code(), plan.announce)
    for sampler in _samplers(model, plan, starts, given):
        with closing(sampler), closing(_progress(model, plan)) as progress:
            report = None if sampler.warmup_to_come else progress.open_ended(partial(first_guess, plan, sampler))
            if sampler.prepare(report):
                write_inputs(sampler.job, folder.path)
                run = Run(
                    plan.engine.name, plan.engine.version, __version__, plan.seed, plan.chains,
                    replace(sampler.job.settings, draws=0), 0.0, plan.ess,
                    note=_note(sampler, plan), warning=sampler.warning, bulky=starts.bulky,
                )  # fmt: skip
                return _carry_out(Rounds(model, plan, folder, run, began), sampler, progress)
            progress.erase()
    raise AssertionError("NUTS suits every program")


def _samplers(model: Model[Any], plan: Plan, starts: Starts, inits: list[Init]) -> Iterator[Sampler]:
    """In order of preference. A later one is made only if it is needed."""
    note = ""
    if plan.settings.method == "proposal" and starts.modes:
        insist = plan.method == "proposal" or starts.too_large_for_nuts
        if any(inits) and not insist:
            note = "Stan's NUTS was used, since inits were given: the quick sampler leaves its start at once."
        else:
            plan.announce("Preparing the sampler.")
            job = job_from(model, plan, starts, inits)
            insist = insist or starts.slow_for_nuts
            yield Metropolis(job, plan.engine.version, starts.modes, model.in_numpy(job.data), insist, starts.charts)
            note = "The quick sampler did not suit these data, so Stan's NUTS was used."
        plan.announce(note)
    if starts.near_prior and plan.method == "auto" and plan.engine.name == "embedded" and not any(inits):
        yield NearPrior(job_from(model, plan, starts, inits), plan.engine.version, starts.near_prior())
    yield Nuts(plan.engine, nuts_job(model, plan, starts, inits), note)


def _note(sampler: Sampler, plan: Plan) -> str:
    if plan.tuning and not isinstance(sampler, Nuts):
        return f"{sampler.note} It tunes itself, and took no notice of {' or '.join(plan.tuning)}."
    return sampler.note


def resume(fit: AnyFit, output_dir: Any = None, **options: Any) -> Any:
    """The program, data and tuning are those in the fit's own files, whatever the model would build today."""
    model, run, began = fit.model, fit.run, time.perf_counter()
    if run.capped:
        raise InputError(
            "These draws come from an earlier release's quick sampler, which cut the tails of the posterior short, so "
            "they cannot be pooled with new ones. Fit again: in Python, fit.model.fit() does so."
        )
    plan, folder = Plan.resuming(run, model.settings, **options), RunFolder(output_dir)
    folder.fill(fit.files())
    code, data, inits = read_inputs(folder.path, run.chains)
    job = Job(model.program, code, data, inits, None, plan.settings, run.seed, plan.cores)
    plan.engine.prepare(job.name, job.code, plan.announce)
    held = stan_csv.read(fit.csv_files)
    if run.divergences is None:
        run = replace(run, divergences=int(held["divergent__"].sum()))
    if run.imported and not run.resumed_after:
        run = replace(run, note=f"{run.note} After {plan.held:,} draws the {plan.engine.name} engine went on.")
    rounds = Rounds(model, plan, folder, replace(run, ess=plan.ess, resumed_after=plan.held), began, held)
    sampler: Sampler
    if run.settings.method == "proposal":
        sampler = Metropolis(job, plan.engine.version, in_numpy=model.in_numpy(data), charts=model.charts(data))
    elif run.settings.method == "near_prior":
        sampler = NearPrior(job, plan.engine.version)
    else:
        sampler = Nuts(plan.engine, job)
    with closing(sampler), closing(_progress(model, plan)) as progress:
        sampler.resume(folder.path, held)
        return _carry_out(rounds, sampler, progress)


def _progress(model: Model[Any], plan: Plan) -> Progress:
    return Progress(f"{type(model).__name__} ({plan.engine.name})", plan.chains, plan.progress)


def _carry_out(rounds: Rounds, sampler: Sampler, progress: Progress) -> Any:
    held = rounds.done
    try:
        rounds.carry_out(sampler, progress)
        with interrupts.deferred():
            sampler.close()
            return rounds.fit()
    except BaseException as error:
        if rounds.done > held:
            with interrupts.deferred(), suppress(Exception):
                vars(error)["fit"] = rounds.fit()
        raise


@contextmanager
def keeping() -> Iterator[list[AnyFit]]:
    """If the block is stopped, keep the finished rounds, or else the fit in this list, and say where they are."""
    finished: list[AnyFit] = []
    with interrupts.stoppable():
        try:
            yield finished
            interrupts.check()
        except BaseException as error:
            if finished and isinstance(error, KeyboardInterrupt):
                vars(error)["fit"] = finished[0]
            if fit := getattr(error, "fit", None):
                with interrupts.deferred(), suppress(OSError):
                    folder = keep_in_place(fit)
                    if (folder / storage.MANIFEST).exists():
                        print(f"The draws so far are kept: stancp.load({str(folder)!r})", file=sys.stderr)
                    else:
                        print(f"The fit could not be saved, but its Stan CSVs are in {folder}", file=sys.stderr)
            raise


def keep_in_place(fit: AnyFit) -> Path:
    """Make the folder of a fit's Stan CSVs last, as a saved fit. If the disk is full, its last checkpoint stands."""
    fit.folder.keep()
    with suppress(InputError, OSError, TypeError):
        storage.save_in_place(fit.model, fit.run, fit.folder, storage.describe_model(fit.model))
    return fit.folder.path
