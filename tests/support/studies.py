"""Small data sets with groups and strata."""

import numpy as np


def grouped(data):
    """With the groups `g` and `h`, which cross; `k`, nested in `g`; and strata `s` of two to five rows."""
    row = np.arange(len(data))
    stratum = np.searchsorted(np.cumsum(np.resize([3, 5, 2, 4], len(data))), row, side="right")
    return data.assign(g=row % 3, h=row * 4 // len(data), k=row % 2, s=np.minimum(stratum, stratum[-2]))


def matched(data, predictor, seed=1):
    """With one case in each stratum, chosen with odds exp(predictor)."""
    score = predictor + np.random.default_rng(seed).gumbel(size=len(data))
    return data.assign(out=1 * (score == score.groupby(data.s).transform("max")))
