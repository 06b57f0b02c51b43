"""Where the chains start: the model's choice, with the user's values in place."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array, Init, StanData
from ..engines.base import Job, one_thread
from ..errors import InputError, InputWarning
from ..notices import levels_to_the_user
from ..numerics.mixture import Chart, Mode
from ..samplers.near_prior import Normal
from ..workers import using_cores
from .plan import Plan

if TYPE_CHECKING:
    from .model import Model

Inits = Init | Sequence[Init] | None  # as the user gives them


@dataclass(frozen=True)
class Starts:
    """Where each chain starts, and the inverse metric that they all start with.

    For `Settings(method="proposal")`, `modes` are normal approximations to the unconstrained posterior: each a
    weight, a mean and a covariance. `for_nuts` then gives any better starts that are worth their cost only to NUTS.
    The modes may each be in the coordinates of one of the `charts`, and for other `data` with the same posterior.
    If the data say little of an effect, `near_prior` gives a normal that the whole posterior may be close to.
    If the program is `bulky`, one core runs it, since each would hold a copy of a gigabyte or more.
    """

    inits: list[Init]
    inv_metric: Array | None = None
    modes: list[Mode] = field(default_factory=list)
    for_nuts: Callable[[], Starts] | None = None
    bulky: bool = False
    useful_depth: int | None = None  # under `inv_metric` and the model's own tuning; see `Settings`
    too_large_for_nuts: bool = False  # so that even a poor proposal is used
    slow_for_nuts: bool = False  # the same, but inits= still ask for NUTS
    near_prior: Callable[[], Normal] | None = None
    charts: list[Chart] = field(default_factory=list)
    data: StanData | None = None


def search(model: Model[Any], plan: Plan) -> Starts:
    with one_thread(), using_cores(plan.cores):
        if len(model.y) > 5000 or model.gradient_seconds() > 0.02:  # the guess may itself need the search
            plan.announce("Searching for starting points, which takes a while at this size.")
        return model.starts(plan.chains, np.random.default_rng(plan.seed))


def for_each_chain(inits: Inits, chains: int) -> list[Init]:
    given = [inits or {}] * chains if inits is None or isinstance(inits, Mapping) else inits
    if not isinstance(given, Sequence) or len(given) != chains or not all(isinstance(one, Mapping) for one in given):
        raise InputError(f"inits must be one dict of starting values, or a list of {chains}, one a chain.")
    return [dict(one) for one in given]


def job_from(model: Model[Any], plan: Plan, starts: Starts, inits: list[Init]) -> Job:
    chosen = [_override(model, start, given) for start, given in zip(starts.inits, inits, strict=True)]
    settings = plan.settings
    as_piloted = settings.windows and settings.adapt_delta == model.settings.adapt_delta
    if as_piloted and "max_treedepth" not in plan.tuning:
        settings = replace(settings, useful_depth=starts.useful_depth)
    cores = 1 if starts.bulky else plan.cores
    program = model.program, model.stan_code(), starts.data or model.program_data
    return Job(*program, chosen, starts.inv_metric, settings, plan.seed, cores)


def nuts_job(model: Model[Any], plan: Plan, starts: Starts, inits: list[Init]) -> Job:
    if starts.for_nuts:
        with one_thread():
            starts = starts.for_nuts()
    return job_from(model, plan, starts, inits)


def _override(model: Model[Any], start: Init, given: Init) -> Init:
    """A start with the user's values, named as in the summary or as in the program's parameters."""
    start = dict(start)
    for name in given.keys() & start.keys():
        try:
            start[name] = np.broadcast_to(np.asarray(given[name], dtype=float), np.shape(start[name]))
        except (TypeError, ValueError):
            raise InputError(f"inits[{name!r}] must hold {np.size(start[name])} number(s).") from None
    if unused := model.place(start, model.expand({k: v for k, v in given.items() if k not in start})):
        message = f"inits for {', '.join(unused)} are ignored: the sampler does not move it directly."
        warnings.warn(message, InputWarning, stacklevel=levels_to_the_user())
    return start
