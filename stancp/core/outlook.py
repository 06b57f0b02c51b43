"""What the rounds so far say of a fit that is still running: how many draws it needs, and whether it is in trouble."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from ..numerics.convergence import mixing
from . import diagnostics
from .diagnostics import LEAST_ESS, MOST_R_HAT

if TYPE_CHECKING:
    from ..samplers import Sampler
    from .plan import Plan, Run

_MANY_DIVERGENCES = 0.01  # of the iterations
_LEAST_DRAWS = 200  # in all chains, to judge from


def first_guess(plan: Plan, sampler: Sampler) -> int:
    """The draws that each chain will make, before there are any."""
    if not plan.ess:
        return plan.least_draws
    iterations = sampler.autocorrelation_time * plan.ess / plan.chains
    return min(max(round(iterations / sampler.job.settings.thin), plan.least_draws, 1), plan.most_draws(sampler.budget))


class Outlook:
    """Of the quantities that must mix, as (chains, draws, quantities).

    Attributes:
        for_ess, for_r_hat: roughly how many times as many draws each needs: at most 1 when its target is met.
    """

    def __init__(self, scalars: Array, run: Run) -> None:
        self._run, self._target = run, run.ess or LEAST_ESS
        found = mixing(scalars)
        self._ess = np.fmin(found["ess_bulk"], found["ess_tail"])
        self.for_ess = float(np.fmax.reduce(self._target / self._ess, initial=0))
        self.for_r_hat = float(np.fmax.reduce((found["r_hat"] - 1) / (MOST_R_HAT - 1), initial=0))
        if scalars.shape[1] < 4:
            self.for_ess = self.for_r_hat = np.inf

    def troubles(self, names: list[str], log_density: Array, most: int) -> dict[str, str]:
        """By kind, the warnings that the fit is all but sure to end with, if each chain may make `most` draws."""
        run, found = self._run, {}
        done, iterations = run.settings.draws, run.chains * run.settings.iterations
        if run.chains * done < _LEAST_DRAWS:
            return {}
        if diagnostics.chains_are_apart(log_density):
            found["mixing"] = (
                "This fit is not converging: the chains have settled on different answers, some of which fit far "
                "worse than others. Look at fit.plot('trace'), and use firmer priors or inits= from the best chain."
            )
        elif self._falls_short(most / done):
            slowest = int(np.nanargmin(self._ess))
            needed = round(done * self.for_ess * 1.5, -2)
            found["mixing"] = (
                f"This fit is unlikely to converge in its {most:,} draws for each chain: after {done:,} of them, the "
                f"effective sample size (ESS) is {self._ess[slowest]:.0f} for {names[slowest]}, and {self._target:,} "
                f"is needed. That takes {'max_draws' if run.ess else 'draws'}={needed:.0f} or more. Or else fit again "
                f"with firmer priors or {diagnostics.other_tuning(run)}."
            )
        if (run.divergences or 0) > max(_MANY_DIVERGENCES * iterations, 10):
            found["divergences"] = (
                f"The sampler has diverged in {run.divergences:,} of {iterations:,} iterations so far, and more draws "
                f"will not cure that. {diagnostics.against_divergences(run)}"
            )
        return found

    def _falls_short(self, growth: float) -> bool:
        """Whether so many times the draws would be too few even if the ESS, which is rough when small, is too low."""
        least = np.fmin.reduce(self._ess, initial=np.inf)
        return bool((least + 4 * np.sqrt(least)) * growth < self._target)
