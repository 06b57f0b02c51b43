"""One expression of a formula: checked, and then evaluated on a table by walking that same tree."""

import inspect
import operator
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .... import notices
from ....errors import InputError
from ... import edition
from . import groups
from .contrasts import CONTRASTS
from .functions import FUNCTIONS, MOST_PARTS, OF_LABELS, State, factor, is_labels, keys, quantity
from .syntax import COMPARISONS, Node

Reader = Callable[[str, bool], pd.Series]  # a column by its name, and whether it is wanted as labels

_COMPARE = dict(
    zip(COMPARISONS, (operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge), strict=True)
)
_ARITHMETIC: dict[str, Any] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power, "**": np.power,
    "%": np.mod, "%%": np.mod, "//": np.floor_divide, "%/%": np.floor_divide,
}  # fmt: skip
_INSTEAD = {
    **groups.FUNCTIONS,
    "ns": "For a natural spline, write cr(x, df=3, constraints='center').",
    "s": "For a smooth term, write cr(x, df=4). For a random intercept for each group, write (1 | g).",
    "offset": "An offset is a term of its own, as in 'y ~ x + offset(log(n))'.",
    "cbind": "It can only be the whole outcome, as in 'cbind(k, n - k) ~ x'.",
    "trials": "It can only follow the outcome, as in 'k | trials(n) ~ x'.",
}


class Expression:
    """Its first evaluation fixes the means, knots and levels that later ones use."""

    def __init__(self, node: Node) -> None:
        self.label, self._edition = node.label, edition.current()
        self.uses: list[tuple[str, bool]] = []  # each column, and whether as labels
        self.node = self._resolve(node)
        self._states: dict[Node | None, State] = {}  # None for the levels of the whole

    def _resolve(self, node: Node, as_labels: bool = False, known: dict[str, Any] | None = None) -> Node:
        """The tree with each name settled as a constant or a column. Refuses unknown functions."""
        known = known or {}
        if node.kind == "name" and node.value in (constants := {"np.pi": np.pi, **known}):
            return Node("constant", constants[node.value])
        if node.is_column:
            self.uses.append((node.value, as_labels))
            return Node("name", (node.value, as_labels))
        if node.kind == "call" and node.value not in FUNCTIONS | CONTRASTS:
            remedy = f"It may hold columns, arithmetic and {', '.join(FUNCTIONS)}. Put anything else in a column."
            raise InputError(f"A formula cannot use `{node.label}`. {_INSTEAD.get(node.value, remedy)}")
        for name, _ in node.keywords:
            if name.startswith("_") or name == "out":
                raise InputError(f"A formula cannot use {name}= in `{node.label}`. Leave it out.")
        if node.applies("sin", "cos"):
            known = known | {"pi": np.pi}
        options = known | {"T": True, "F": False, "Inf": np.inf} | (CONTRASTS if node.applies("C") else {})
        # A column that is compared with text keeps its labels, also where they are yes and no.
        text = node.applies(*COMPARISONS, "%in%") and any(map(_is_text, node.args))
        args = []
        for position, part in enumerate(node.args):
            is_option = position > 0 and node.applies("C", "cut", "scale")
            args.append(self._resolve(part, text or node.applies(*OF_LABELS), options if is_option else known))
        data = ("x", "data", "a", "test", "yes", "no")
        keywords = tuple(
            (name.replace(".", "_"), self._resolve(part, node.applies(*OF_LABELS), known if name in data else options))
            for name, part in node.keywords
        )
        return replace(node, args=tuple(args), keywords=keywords)

    def forget(self) -> None:
        self._states = {}

    def evaluate(self, read: Reader) -> Any:
        try:
            with np.errstate(all="ignore"), edition.reading_as(self._edition):
                value = self._value(self.node, read)
                if hasattr(value, "__formulaic_metadata__") or self.node.is_column or not np.ndim(value):
                    return value
                return factor(value, _state=self._states.setdefault(None, {})) if is_labels(value) else value
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError, RuntimeError) as error:
            reason = re.sub(r"^\S+>\S*\(\)", "it", str(error)).rstrip(".")
            raise InputError(f"In the formula, {self.label} cannot be evaluated: {reason}.") from None

    def _value(self, node: Node, read: Reader) -> Any:
        if node.kind == "constant":
            return node.value
        if node.is_column:
            return read(*node.value)
        args = [self._value(part, read) for part in node.args]
        if node.kind == "list":
            return [item for arg in args for item in (arg if isinstance(arg, list) and node.value else [arg])]
        first = node not in self._states
        state = self._states.setdefault(node, {})
        if node.kind == "operator":
            if first and node.applies("==", "!=", "%in%"):
                _warn_of_absent_labels(node.label, *args)
            return _operate(node.value, *args)
        function = (FUNCTIONS | CONTRASTS)[node.value]
        options = {name: self._value(part, read) for name, part in node.keywords}
        if "_state" in inspect.signature(function).parameters:
            options["_state"] = state
        return function(*args, **options)


def _is_text(node: Node) -> bool:
    parts = node.args if node.kind == "list" else [node]
    return any(part.kind == "constant" and isinstance(part.value, str) for part in parts)


def _warn_of_absent_labels(label: str, a: Any, b: Any) -> None:
    column, wanted = (b, a) if isinstance(a, str) else (a, b)
    if is_labels(column) and np.ndim(column) and (isinstance(wanted, list) or not np.ndim(wanted)):
        held = sorted(set(keys(column)))
        absent = [key for key in keys(wanted) if key not in held]
        if absent:
            message = f"In {label}, no row has {absent[0]!r}. Check its spelling against {', '.join(held[:10])}."
            notices.warn(message)


def _operate(sign: str, *values: Any) -> Any:
    a, b = values[0], values[-1]
    if sign == "%in%":
        return np.isin(keys(a), keys(b)) if is_labels(a) else np.isin(a, b)
    if sign in COMPARISONS and (is_labels(a) or is_labels(b)):
        if sign in ("==", "!="):
            return _COMPARE[sign](keys(a), keys(b))
        if not any(getattr(getattr(value, "dtype", None), "ordered", False) for value in values):
            raise ValueError(f"labels without an order cannot be compared by {sign}. Use == or %in%")
        return np.asarray(_COMPARE[sign](a, b))
    x, y = quantity(a), quantity(b)
    if sign == ":":
        if not abs(y - x) <= MOST_PARTS:
            raise ValueError(f"a range holds at most {MOST_PARTS} numbers")
        return [_whole(value) for value in x + np.sign(y - x) * np.arange(int(abs(y - x)) + 1)]
    logical = all(np.asarray(value).dtype == bool for value in values)
    if sign in COMPARISONS:
        truth = _COMPARE[sign](x, y)
    elif sign in ("!", "~"):
        truth = x == 0
    elif sign in ("&", "|") or logical and sign in ("*", "^"):
        truth = {"|": np.logical_or, "^": np.logical_xor}.get(sign, np.logical_and)(x, y)
    else:
        result = _ARITHMETIC[sign](x if len(values) == 2 else 0, y)
        if not np.ndim(result):
            return _whole(result) if all(isinstance(value, int) for value in values) else float(result)
        return result
    return truth


def _whole(value: Any) -> int | float:
    return int(value) if abs(value) < 2**53 and value == int(value) else float(value)
