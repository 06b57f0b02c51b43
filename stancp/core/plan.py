"""The options of a fit, checked; and the record of how it went."""

import math
import secrets
import sys
from dataclasses import dataclass, replace
from typing import Any

from ..engines.base import Engine, Settings, usable_cores
from ..engines.choice import choose
from ..errors import InputError
from ..inputs import arguments
from .diagnostics import LEAST_ESS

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
    ess: int | None = None  # the target, unless the draws were fixed
    ending: str = "fixed"  # or "target", "budget" or "interrupted"
    note: str = ""  # on the method
    trimmed: float = 0.0  # if `capped`, the share of the posterior that this was seen to leave out
    capped: bool = False  # whether an earlier release's proposal made the draws, which capped its weights
    warning: str = ""  # the sampler's own
    divergences: int | None = None  # in all iterations, of which thinning keeps only some; None if not recorded
    bulky: bool = False  # see `Starts`
    resumed_after: int = 0  # the draws in each chain when it was last resumed
    imported: bool = False  # whether the draws were made from an export, so that their engine may not be here


@dataclass(frozen=True)
class Plan:
    """Without an `ess` to aim for, the draws are fixed. Numbers of draws are for each chain, any `held` included.

    Attributes:
        method: as the user gave it, and `tuning` the names of the NUTS settings that they gave.
        held: the draws of the fit that is being resumed.
    """

    engine: Engine
    settings: Settings
    chains: int
    seed: int
    cores: int
    progress: bool
    ess: int | None
    least_draws: int
    max_draws: int | None
    method: str = "auto"
    tuning: tuple[str, ...] = ()
    held: int = 0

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
        draws: int | None = None,
        ess: int | None = None,
        max_draws: int | None = None,
        method: str = "auto",
        **tuning: Any,
    ) -> "Plan":
        chosen = choose(engine)
        offered = defaults.method == "proposal" and chosen.name == "embedded"
        if arguments.choice("method", method, ("auto", "nuts", "proposal")) == "proposal" and not offered:
            raise InputError("method='proposal' needs the embedded engine and a model with few parameters. Omit it.")
        tuning = {name: value for name, value in tuning.items() if value is not None}
        given = replace(defaults, **tuning)
        settings = replace(
            given,
            warmup=arguments.whole("warmup", given.warmup),
            adapt_delta=arguments.fraction("adapt_delta", given.adapt_delta),
            max_treedepth=arguments.whole("max_treedepth", given.max_treedepth),
            method="proposal" if offered and method != "nuts" else "nuts",
        )
        chains, seed = arguments.whole("chains", chains), arguments.seed(seed)
        cores = min(chains, usable_cores() if cores is None else arguments.whole("cores", cores))
        seed = secrets.randbelow(MOST_SEED) if seed is None else seed
        least = 0 if draws is None else arguments.whole("draws", draws)
        if draws is None or ess is not None or max_draws is not None:
            ess = LEAST_ESS if ess is None else arguments.whole("ess", ess)
        if max_draws is not None:
            max_draws = arguments.whole("max_draws", max_draws, max(least, 1))
        return cls(chosen, settings, chains, seed, cores, progress, ess, least, max_draws, method, tuple(tuning))

    @classmethod
    def resuming(
        cls, run: Run, defaults: Settings, *, draws: int | None, ess: int | None, max_draws: int | None, **options: Any
    ) -> "Plan":
        """To go on from a run, with its settings and by default its target."""
        if ess is None and (draws is None or max_draws is not None):
            ess = run.ess
        engine = "auto" if run.imported else run.engine
        plan = cls.of(
            defaults, chains=run.chains, seed=run.seed, engine=engine, draws=draws, ess=ess, max_draws=max_draws,
            **options,
        )  # fmt: skip
        held = run.settings.draws
        name, most = ("max_draws", plan.max_draws) if plan.ess else ("draws", plan.least_draws)
        if most is not None and most <= held:
            raise InputError(
                f"{name}={most} counts the {held:,} draws that each chain already has, so it leaves none to add. "
                f"Give more, such as {name}={2 * held}."
            )
        settings = replace(run.settings, draws=defaults.draws)
        return replace(plan, settings=settings, held=held, cores=1 if run.bulky else plan.cores)

    def most_draws(self, multiple: int) -> int:
        """The budget. By default it is this `multiple` of four times the model's own draws, in four chains."""
        if self.ess is None:
            return self.least_draws
        if self.max_draws is not None:
            return self.max_draws
        usual = math.ceil(16 * self.settings.draws / self.chains * max(self.ess / LEAST_ESS, 1))
        return max(self.held + multiple * max(usual, self.settings.draws), self.least_draws)

    def announce(self, text: str) -> None:
        if self.progress:
            print(text, file=sys.stderr, flush=True)
