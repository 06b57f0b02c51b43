"""Predictive scores, and the comparison of fits by them.

One row can pin down a latent quantity, which would ruin importance sampling. So the log likelihood sums these out:

    Spillover      whether the row's location is inside, and the field there
    Directional    whether the row is inside
    Buffers        the radius, or its location's
    with groups    the effect of the row's group or location, whichever has more levels
    with strata    the level
    Boundaries     the area's allocation, and the atoms that it might take; the area stays on the map
    SpaceTime      all three fields, for one site at one time

Not summed out are the field at a knot's own location, so those rows may warn; a candidate and its radius; and the order
of Boundaries' sticks. Fits are of the same rows if `dropna` dropped the same ones and their shared columns agree.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from .. import atomic
from .._types import Array
from ..errors import FitWarning, InputError
from ..inputs import arguments
from ..numerics.pareto import MOST_K, leave_one_out, pareto_limit
from . import same_rows


@dataclass(frozen=True, repr=False)
class Score:
    """An estimate of the expected log predictive density (`elpd`) of new data. Higher is better.

    Attributes:
        method: "loo" or "waic".
        unit: what is left out.
        p: the effective number of parameters, apart from latent quantities that are summed out.
        pointwise: each row's part of `elpd`.
        pareto_k: for "loo", each row's reliability; above 0.7 is poor, or above 1 - 1 / log10(draws) if that is less.
        unreliable: how many rows fail the method's check.
    """

    method: str
    unit: str
    p: float
    pointwise: pd.Series
    pareto_k: pd.Series | None
    unreliable: int

    @property
    def elpd(self) -> float:
        return float(self.pointwise.sum())

    @property
    def se(self) -> float:
        return _se(self.pointwise.to_numpy())

    def __repr__(self) -> str:
        return (
            f"{self.method}: elpd {self.elpd:.1f} (se {self.se:.1f}), p {self.p:.1f}, leaving out one {self.unit}; "
            f"{self.unreliable} of {len(self.pointwise)} unreliable"
        )


def _se(pointwise: Array) -> float:
    return float(np.sqrt(len(pointwise) * pointwise.var()))


def score(method: str, log_likelihood: Array, efficiency: float, unit: str, index: pd.Index) -> Score:
    flat = log_likelihood.reshape(-1, len(index))
    within = logsumexp(flat, axis=0) - np.log(len(flat))
    if method == "loo":
        pointwise, k = leave_one_out(flat, efficiency)
        limit = pareto_limit(len(flat))
        # An infinite k also comes from ratios that are tied, as they are when they hardly vary.
        unreliable = int(np.sum(~(k <= limit) & (np.ptp(flat, axis=0) > 1)))
        advice = f"(Pareto k above {limit:.2g}). `pareto_k` says which: refit without each to check it"
        if limit < MOST_K:
            advice += f". The limit rises to {MOST_K} with 2,200 draws in all"
    else:
        pointwise, k = within - flat.var(axis=0), None
        unreliable = int(np.sum(flat.var(axis=0) > 0.4))
        advice = "(log-likelihood variance above 0.4). Prefer loo()"
    if unreliable:
        text = (
            f"{method} may be wrong, and too kind to this model: {unreliable} of {len(index)} rows have great influence"
        )
        warnings.warn(f"{text} {advice}.", FitWarning, stacklevel=4)
    pareto_k = None if k is None else pd.Series(k, index)
    return Score(method, unit, float(np.sum(within - pointwise)), pd.Series(pointwise, index), pareto_k, unreliable)


def write_log_likelihood(log_likelihood: Array, path: Path) -> Path:
    chains, draws, width = log_likelihood.shape
    index = pd.MultiIndex.from_product([range(1, chains + 1), range(1, draws + 1)], names=["chain", "draw"])
    table = pd.DataFrame(log_likelihood.reshape(-1, width), index, [f"log_lik.{n + 1}" for n in range(width)])
    if not path.name.lower().endswith((".csv", ".csv.gz")):
        raise InputError(f"The log likelihood is written as a CSV, so {path.name!r} must end in .csv or .csv.gz.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic.replacing(path) as draft:
            table.to_csv(draft, float_format="%.10g", lineterminator="\n")
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}). Choose another file.") from None
    return path


def _same_strata(first: Any, second: Any) -> bool:
    a, b = first.design.strata, second.design.strata
    if a is None or b is None:
        return a is b
    return bool(np.array_equal(a.codes, b.codes))


def compare(fits: Mapping[str, Any], method: str = "loo") -> pd.DataFrame:
    """A row for each fit, best first. `elpd_diff` is how far it trails the best, with standard error `dse`."""
    arguments.choice("method", method, ("loo", "waic"))
    if not isinstance(fits, Mapping) or not fits:
        raise InputError("Give compare a dict of fits by name, such as {'step': first, 'gaussian': second}.")
    (first, reference), *others = ((name, fit.model) for name, fit in fits.items())
    for name, model in others:
        if model.y.shape != reference.y.shape or not np.allclose(model.y, reference.y, rtol=1e-12, atol=0):
            raise InputError(
                f"{first!r} and {name!r} were fitted to different data. Compare fits to the same outcome, with the "
                "same rows in the same order; dropna=True can drop different rows."
            )
        if sign := same_rows.difference(reference, model):
            raise InputError(
                f"{first!r} and {name!r} were fitted to different rows, although their outcomes agree: {sign}. Fit "
                "both to one table that holds only the rows that are complete for both."
            )
        if not _same_strata(reference, model):
            raise InputError(
                f"{first!r} and {name!r} do not have the same strata(), so they predict different things: a set "
                "given its total, or a row. Compare fits with the same strata."
            )
        if (model.family == "gaussian") != (reference.family == "gaussian"):
            raise InputError(
                f"One of {first!r} and {name!r} gives densities and the other probabilities of counts, which do "
                "not compare. Use count families for both, or the Gaussian for both."
            )
    scores = sorted(((name, getattr(fit, method)()) for name, fit in fits.items()), key=lambda item: -item[1].elpd)
    best = scores[0][1]
    rows = {
        name: {
            "rank": rank, "elpd": score.elpd, "se": score.se, "p": score.p, "elpd_diff": best.elpd - score.elpd,
            "dse": _se(best.pointwise.to_numpy() - score.pointwise.to_numpy()), "unreliable": score.unreliable,
        }
        for rank, (name, score) in enumerate(scores)
    }  # fmt: skip
    return pd.DataFrame.from_dict(rows, orient="index")
