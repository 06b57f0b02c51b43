"""The functions that a formula may call, with R's meanings. Each takes and gives columns or constants."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ... import edition
from ..columns import id_keys
from . import contrasts, splines

State = dict[str, Any]  # what a call keeps of the fitted rows, to treat new rows alike
MOST_PARTS = 1000  # of a range


def is_labels(value: Any) -> bool:
    return isinstance(value, str) or getattr(value, "dtype", np.dtype(float)).kind in "OUT"


def quantity(value: Any) -> Any:
    """Numbers, with TRUE and FALSE as 1 and 0."""
    if is_labels(value) or isinstance(value, list | dict) or value is None:
        raise ValueError("it does arithmetic on labels or a list. Compare labels, as in group == 'a'")
    return np.asarray(value, dtype=float)


def keys(value: Any) -> Any:
    """Labels as text, so that 1, 1.0 and "1" match."""
    return np.array(id_keys([value] if np.ndim(value) == 0 else value), dtype=object)


def factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False, *, _state: State) -> pd.Series:
    if "levels" not in _state:
        _state["levels"] = pd.Categorical(x).categories if levels is None else pd.Index(levels)
    codes = pd.Index(keys(_state["levels"])).get_indexer(keys(x))
    if (codes < 0).any():
        raise ValueError(f"{keys(x)[np.argmin(codes)]!r} is not among the levels {', '.join(keys(_state['levels']))}")
    if labels is not None and len(labels) != len(_state["levels"]):
        raise ValueError("it needs one label for each level")
    names = _state["levels"] if labels is None else pd.Index(labels)
    used = _state.setdefault("used", names[np.unique(codes)].unique())
    if not names[codes].isin(used).all():
        raise ValueError(f"the fitted data had only the levels {', '.join(keys(used))}")
    return pd.Series(pd.Categorical(names[codes], used, ordered))


def _relevel(x: Any, ref: Any, *, _state: State) -> pd.Series:
    column = factor(x, _state=_state)
    levels = list(column.cat.categories)
    if not isinstance(ref, str):  # a number is a position, as in R
        if ref not in range(1, len(levels) + 1):
            raise ValueError(f"ref={ref} is a position among {len(levels)} levels. Put a label in quotes")
        ref = keys(levels)[int(ref) - 1]
    if ref not in keys(levels):
        raise ValueError(f"{ref!r} is not among the levels {', '.join(keys(levels))}")
    first = levels.pop(list(keys(levels)).index(ref))
    return column.cat.reorder_categories([first, *levels])


def _cut(x: Any, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True) -> pd.Series:
    if not isinstance(breaks, list) or labels is False:
        raise ValueError("it needs the breaks themselves, as in cut(age, c(0, 40, 65, Inf))")
    x, edges = quantity(x), np.sort(breaks)
    codes = np.searchsorted(edges, x, "left" if right else "right") - 1
    if include_lowest:
        codes = np.where(x == edges[0], 0, np.where(x == edges[-1], len(edges) - 2, codes))
    if (outside := (codes < 0) | (codes > len(edges) - 2)).any():
        raise ValueError(f"{x[outside][0]:g} is outside the breaks. Widen them")
    ends = "(]" if right else "[)"
    names = [f"{ends[0]}{a:g},{b:g}{ends[1]}" for a, b in zip(edges, edges[1:], strict=False)]
    if include_lowest:
        names[0], names[-1] = "[" + names[0][1:], names[-1][:-1] + "]"
    return pd.Series(pd.Categorical.from_codes(codes, labels or names))


def _where(test: Any, yes: Any, no: Any) -> Any:
    kind = object if is_labels(yes) or is_labels(no) else None
    test = quantity(test)
    chosen = np.where(test != 0, np.asarray(yes, dtype=kind), np.asarray(no, dtype=kind))
    return np.where(np.isnan(test), np.nan, chosen) if np.isnan(test).any() else chosen


def _as_numeric(x: Any) -> Any:
    if is_labels(x):
        raise ValueError("labels have no numbers. Put their scores in a column, or compare, as in group == 'a'")
    return quantity(x)


def _of_one(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x: function(quantity(x))


def _of_many(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(first: Any, *rest: Any, na_rm: bool = False) -> Any:
        values = [x if np.asarray(x).dtype == bool else quantity(x) for x in (first, *rest)]
        return functools.reduce(function, values)

    return call


def _summary(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(x: Any, *, na_rm: bool = False, _state: State) -> float:
        if not _state:
            _state["value"] = float(function(quantity(x)))
        return float(_state["value"])

    return call


def _round(x: Any, digits: Any = 0) -> Any:
    """As in R 4: the nearer of the two neighbours as they are stored, and the even one in a tie."""
    x = quantity(x)
    if not edition.since(3):
        return np.round(x, digits)
    scale = 10.0 ** int(digits)
    below = np.floor(x * scale)
    down, up = below / scale, np.ceil(x * scale) / scale
    rounded = np.where((x - down < up - x) | ((x - down == up - x) & (below % 2 == 0)), down, up)
    return np.where(np.abs(below) < 1e15, rounded, x)[()]


_PLAIN = (
    "abs", "arcsin", "cos", "exp", "expm1", "floor", "log10", "log1p", "log2", "sign", "sin", "sqrt", "square", "tanh",
)  # fmt: skip
OF_LABELS = ("C", "factor", "as.factor", "relevel")
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "C": contrasts.categories,
    "factor": factor,
    "as.factor": factor,
    "relevel": _relevel,
    "cut": _cut,
    "ifelse": _where,
    "where": _where,
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    **{name: splines.transform(name, quantity) for name in splines.NAMES},
    "log": lambda x, base=None: np.log(quantity(x)) / (1 if base is None else np.log(quantity(base))),
    **{name: _of_one(getattr(np, name)) for name in _PLAIN},
    "asin": _of_one(np.arcsin),
    "ceiling": _of_one(np.ceil),
    "round": _round,
    "power": lambda x, y: quantity(x) ** quantity(y),
    "clip": lambda a, a_min=None, a_max=None, min=None, max=None: np.clip(
        quantity(a), min if a_min is None else a_min, max if a_max is None else a_max
    ),
    **dict.fromkeys(["pmax", "maximum"], _of_many(np.maximum)),
    **dict.fromkeys(["pmin", "minimum"], _of_many(np.minimum)),
    **{name: _summary(getattr(np, name)) for name in ("mean", "median", "min", "max", "sum")},
    "sd": _summary(functools.partial(np.std, ddof=1)),
}
