"""Bayes factors for a finding against none: their table, and their meaning in words."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.constants import golden
from scipy.special import expit, logit

from .._types import Array
from ..inputs import arguments
from ..numerics.bayes_factors import pooled
from ..numerics.summaries import number

FITTED = "fitted prior"
WIDTHS = {FITTED: 1.0, "half its sd": 0.5, "twice its sd": 2.0}
MODERATE, STRONG, _MOST = np.log(3), np.log(10), np.log(1e6)
_BEYOND_DOUBT = np.log(1000)
_ENOUGH = 0.035  # a Monte Carlo error at which an estimate stops
_FAIR = 0.1  # one at which it stops if more draws would not help
_MOSTLY = 0.6  # a part of an error. Without one this large, four fifths of the error are left.
_FIRST_DRAWS = 120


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
            found[name] = Evidence(min(value - 2, _BEYOND_DOUBT), error, ">")
        elif abs(value) > _MOST:
            found[name] = Evidence(np.sign(value) * _MOST, error, ">" if value > 0 else "<")
        else:
            found[name] = Evidence(value, error)
    return found


def until_settled(given_at: Callable[[Array], Array], shape: tuple[int, ...], most: int) -> Array:
    """What `from_draws` takes, for ever more of the draws, until the estimate is settled or has about `most` of them.

    Args:
        given_at: for draws at these positions in the posterior, their log Bayes factors as (widths, draws).
        shape: the numbers of chains and of draws in each.
    """
    chains, length = shape
    order = np.argsort(np.arange(length) * golden % 1)  # however many of these are taken, they are evenly spread
    order = order[: math.ceil(max(most, _FIRST_DRAWS) / chains)]
    parts, done, wanted = [], 0, math.ceil(_FIRST_DRAWS / chains)
    while True:
        chosen = np.add.outer(np.arange(chains) * length, order[done:wanted])
        parts.append(given_at(chosen.ravel()).reshape(-1, *chosen.shape))
        given, done = np.concatenate(parts, axis=2)[:, :, np.argsort(order[:wanted])], wanted
        if done >= len(order) or is_settled(given):
            return given
        wanted = math.ceil(done * np.clip((_error(given) / _ENOUGH) ** 2, 1.4, 4))


def _error(log_given: Array) -> float:
    return float(np.nan_to_num(max(error for _, error, _ in pooled(log_given))))


def is_settled(log_given: Array) -> bool:
    """Whether every draw puts the finding beyond doubt, or the error is small. Fewer draws must put it further.

    A fairly small error will do if it comes from the chains' drift, since the draws in between would hardly lessen it.
    """
    draws = log_given[0].size
    if log_given[0].min() > (12 if draws < 400 else 10 if draws < 1600 else 8):
        return True
    if from_draws(log_given)[FITTED].bound:
        return False
    error = _error(log_given)
    return error < _ENOUGH or (error < _FAIR and _noise(log_given) < _MOSTLY * error)


def is_noisy(log_given: Array) -> bool:
    """Whether an error that matters is mostly noise from one draw to the next, and not the chains' slow drift."""
    if from_draws(log_given)[FITTED].log_bayes_factor >= _BEYOND_DOUBT:
        return False
    return _noise(log_given) > _MOSTLY * _error(log_given)


def _noise(log_given: Array) -> float:
    """The part of the error that changes from one draw to the next."""
    inverse = np.exp(log_given[0].min() - log_given[0])
    squared_jumps = np.sum(np.diff(inverse / inverse.mean()) ** 2)
    return float(np.sqrt(squared_jumps / 2) / inverse.size)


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
