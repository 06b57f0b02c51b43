"""The bias of a logistic regression with a coefficient for every few rows: the incidental parameter problem.

With one for each matched pair, the log odds ratio tends to twice the true one, however many pairs there are.
"""

import numpy as np

from .._types import Array

_ENOUGH_TRIALS = 10  # for each coefficient; the bias is then about a tenth
_FEW_COEFFICIENTS = 5  # whose priors are enough to hold them


def warnings(family: str, trials: Array, coefficients: int) -> list[str]:
    """A warning, if a binary or binomial outcome has too few trials for so many coefficients."""
    if family not in ("bernoulli", "binomial") or coefficients <= _FEW_COEFFICIENTS:
        return []
    if np.minimum(trials, _ENOUGH_TRIALS).sum() >= _ENOUGH_TRIALS * coefficients:
        return []
    return [
        f"The formula has {coefficients:,} coefficients for {len(trials):,} rows of a {family} outcome. With one for "
        "every few rows, odds ratios come out too far from 1, often many times over, and the evidence is overstated. "
        "Use fewer predictors. For matched sets, write strata(set) in place of factor(set). For other small groups, "
        "write (1 | g)."
    ]
