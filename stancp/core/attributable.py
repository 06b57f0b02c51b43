"""The cases that a source's effect accounts for, if it has one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import log_expit

from .._types import Array, Draws
from ..engines.base import one_thread
from ..errors import InputError
from ..numerics.draws import chunks, count, subset, thin
from ..numerics.summaries import describe, interval

if TYPE_CHECKING:
    from .source_model import SourceModel

_MOST_WORK, _LEAST_DRAWS = 20_000_000, 1000  # draws x rows, beyond which the draws are thinned
_BINARY = ("bernoulli", "binomial")
_RARE = "The odds ratio stands for the risk ratio, which assumes a rare disease."


def number(model: SourceModel[Any], posterior: Draws, case_control: bool, rng: np.random.Generator) -> Array:
    """Draws of the total over the data's rows. In each, the effect and all other terms are drawn jointly."""
    family, rows = model.likelihood, model.rows()
    if case_control and model.family not in _BINARY:
        raise InputError(f"case_control=True is for a binary outcome, not for the {model.family} family. Leave it out.")
    among_cases = not family.continuous and bool(model.family in _BINARY or model.design.strata)
    if among_cases:
        rows = rows[model.y > 0]
    y = model.y[rows.positions]

    def total(draws: Draws) -> Array:
        effect = model.effect.values(draws, rows, rng)
        if family.continuous:
            return np.asarray(effect.sum(axis=1))
        if case_control or model.design.strata:
            return np.asarray(-np.expm1(-effect) @ y)
        without = model.predictor(draws, rows, [model.effect.name], rng)
        if among_cases:
            return np.asarray(-np.expm1(log_expit(without) - log_expit(without + effect)) @ y)
        nuisance = model.nuisance(draws)
        return np.asarray((family.mean(without + effect, 1, nuisance) - family.mean(without, 1, nuisance)).sum(axis=1))

    if not len(rows):
        return np.zeros(count(posterior))
    some = thin(posterior, max(_MOST_WORK // len(rows), _LEAST_DRAWS))
    with one_thread():
        return np.concatenate([total(subset(some, part)) for part in chunks(count(some), len(rows))])


def table(model: SourceModel[Any], draws: Array, prob: float) -> pd.DataFrame:
    """From draws of the `number`. A Gaussian outcome has no cases to take a share of."""
    rows = {"total_excess": draws}
    if not model.likelihood.continuous:
        rows = {"number": draws, "share": draws / max(model.y.sum(), 1)}
    return describe(np.column_stack(list(rows.values())), prob, pd.Index(list(rows), name="if there is an effect"))


def note(model: SourceModel[Any], case_control: bool) -> str:
    """What the table means, and what it assumes."""
    if model.likelihood.continuous:
        text = f"If there is an effect, what it adds to {model.design.outcome_name}, summed over all rows."
    else:
        text = (
            f"If there is an effect, the number of cases that it accounts for, and their share of all "
            f"{model.y.sum():,.0f}. A negative number is of cases prevented. Read the median, as a few draws can "
            "sway the mean."
        )
    if model.timing:
        text += " Only the change counts, and not any lasting difference between near and far."
    if model.family not in _BINARY:
        return text
    if case_control or model.design.strata:
        return f"{text} {_RARE}"
    return f"{text} This takes the rows for a cohort or a survey. For cases and controls, give case_control=True."


def sentence(model: SourceModel[Any], draws: Array) -> str:
    """Draws of the `number` in words, with what they assume."""
    subject = f"If it is real, the {'change' if model.timing else 'effect'}"
    if getattr(model, "candidates", None):
        subject += ", from whichever candidate,"
    if model.likelihood.continuous:
        return f"{subject} adds {interval(draws)} to {model.design.outcome_name}, summed over all rows."
    cases, prevents = model.y.sum(), np.median(draws) < 0
    median, lower, upper = np.quantile(-draws if prevents else draws, [0.5, 0.025, 0.975])
    spread = f"95% interval {_rounded(lower)} to {_rounded(upper)}"
    if lower < 0:
        spread += f"; a negative number is of cases {'added' if prevents else 'prevented'}"
    if prevents:
        text = f"{subject} prevented {_rounded(median)} cases ({spread}), beside the {cases:,.0f} that there were."
    else:
        share = _rounded(100 * median / max(cases, 1))
        text = f"{subject} accounts for {_rounded(median)} of the {cases:,.0f} cases ({spread}), or {share}%."
    if model.family not in _BINARY:
        return text
    if model.design.strata:
        return f"{text} That assumes a rare disease."
    return f"{text} That is for a cohort or a survey: for cases and controls, see attributable(case_control=True)."


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 else f"{value:z.1f}"
