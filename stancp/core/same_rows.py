"""Whether two models with equal outcomes hold the same rows. Counts and yes-or-no outcomes can agree by chance."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype


def difference(first: Any, second: Any) -> str | None:
    """What shows that their rows differ, if anything does. Either may have its own index, columns and codings."""
    kept, other_kept = (model.arguments["data"].index.isin(model.data.index) for model in (first, second))
    if len(kept) == len(other_kept) and np.any(kept != other_kept):
        return "each dropped rows that the other kept"
    a, b = (pd.DataFrame(model.data).reset_index(drop=True) for model in (first, second))
    changed = {name: _changed(a[name], b[name]) for name in a.columns.intersection(b.columns)}
    equal = [name for name, rows in changed.items() if not rows.any()]
    if equal and not a[equal].astype(str).duplicated().any():  # the columns that agree tell every row apart
        return None
    for name, rows in changed.items():
        if rows.any() and not _recoded(a[name], b[name], rows):
            return f"column {name!r} differs in {rows.sum():,} of {len(rows):,} rows"
    return None


def _changed(a: pd.Series, b: pd.Series) -> pd.Series:
    if is_numeric_dtype(a) and is_numeric_dtype(b):
        return pd.Series(~np.isclose(a.astype(float), b.astype(float), rtol=1e-7, atol=0, equal_nan=True))
    return (a.astype(str) != b.astype(str)) & ~(a.isna() & b.isna())


def _recoded(a: pd.Series, b: pd.Series, changed: pd.Series) -> bool:
    """Whether one column is the other with new labels, in bands, or on another scale."""
    a_levels, b_levels = (column.astype(str).nunique(dropna=False) for column in (a, b))
    pairs = len(pd.DataFrame({"a": a.astype(str), "b": b.astype(str)}).drop_duplicates())
    if pairs == max(a_levels, b_levels) <= len(a) / 2:
        return True
    if not (is_numeric_dtype(a) and is_numeric_dtype(b)) or min(a_levels, b_levels) == 1:
        return False
    # A few rows out of step also leave a high correlation, but they leave most values as they were.
    return bool(changed.mean() > 0.9 and abs(a.astype(float).corr(b.astype(float), method="spearman")) > 0.95)
