"""Bayes factors for a finding against none: their table, and their meaning in words."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from .._types import Array
from ..inputs import arguments
from ..numerics.bayes_factors import pooled
from ..numerics.summaries import number

FITTED = "fitted prior"
WIDTHS = {FITTED: 1.0, "half its sd": 0.5, "twice its sd": 2.0}
MODERATE, STRONG, _MOST = np.log(3), np.log(10), np.log(1e6)


@dataclass(frozen=True)
class Evidence:
    """A log Bayes factor and its Monte Carlo error. `bound` is ">" or "<" if the truth lies beyond it."""

    log_bayes_factor: float
    error: float
    bound: str = ""

    @property
    def bayes_factor(self) -> float:
        return float(np.exp(np.clip(self.log_bayes_factor, -700, 700)))

    @property
    def found(self) -> bool:
        """Whether the evidence for the finding is at least moderate."""
        return self.log_bayes_factor >= MODERATE

    @property
    def refuted(self) -> bool:
        """Whether the evidence against it is at least moderate."""
        return self.log_bayes_factor <= -MODERATE

    def probability(self, prior: float) -> float:
        """The finding's posterior probability."""
        return float(expit(self.log_bayes_factor + logit(prior)))

    def sentence(self, finding: str, aside: str = "") -> str:
        """Such as "There is strong evidence of an effect (Bayes factor 31)."."""
        side = {">": "above ", "<": "below ", "": ""}[self.bound]
        size = f"{self.bayes_factor:.2g}" if self.bayes_factor < 100 else number(float(f"{self.bayes_factor:.2g}"))
        if aside:
            size += f"; {aside}"
        strength = "strong" if abs(self.log_bayes_factor) >= STRONG else "moderate"
        if abs(self.log_bayes_factor) < MODERATE:
            return f"The evidence is weak: the data cannot tell whether there is {finding} (Bayes factor {side}{size})."
        return (
            f"There is {strength} evidence {'of' if self.found else 'against'} {finding} (Bayes factor {side}{size})."
        )


def from_draws(log_given: Array) -> dict[str, Evidence]:
    """From each draw's log Bayes factor given its other parameters, as (widths of the prior, chains, draws).

    Draws under a strong finding seldom visit what the null would need, and then show only that it is strong.
    """
    found = {}
    for name, (value, error, effective_draws) in zip(WIDTHS, pooled(log_given), strict=False):
        if effective_draws < 10 and value > STRONG + 3:
            found[name] = Evidence(min(value - 2, np.log(1000)), error, ">")
        elif abs(value) > _MOST:
            found[name] = Evidence(np.sign(value) * _MOST, error, ">" if value > 0 else "<")
        else:
            found[name] = Evidence(value, error)
    return found


def table(found: dict[str, Evidence], prior: float) -> pd.DataFrame:
    if prior not in (0, 1):
        arguments.fraction("prior", prior)
    rows = {
        name: {
            "prior": prior, "posterior": evidence.probability(prior), "bayes_factor": evidence.bayes_factor,
            "log_bayes_factor": evidence.log_bayes_factor, "mcse": evidence.error, "bound": evidence.bound,
        }
        for name, evidence in found.items()
    }  # fmt: skip
    return pd.DataFrame.from_dict(rows, orient="index")
