"""Statements about parameters, such as "effect > 0 and radius < 2", evaluated without running them as code."""

import ast
import functools
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..priors import stem

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: np.power, ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Not: np.logical_not,
    ast.And: np.logical_and, ast.Or: np.logical_or, ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt,
    ast.GtE: operator.ge, ast.Eq: operator.eq, ast.NotEq: operator.ne,
}  # fmt: skip
# As words these bind more loosely than comparisons, as they do in R.
_WORDS = {"&&?": " and ", r"\|\|?": " or ", "[~!](?!=)": " not "}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {"abs": np.abs, "exp": np.exp, "log": np.log, "sqrt": np.sqrt}


def probability(statement: str, draws: pd.DataFrame) -> float:
    """The share of draws in which the statement holds."""
    stems = [stem(name) for name in draws]
    # A parameter with one term may go by its bare name.
    columns = {stem(name): name for name in draws if stems.count(stem(name)) == 1} | {name: name for name in draws}
    names = sorted(columns, key=len, reverse=True)
    pattern = rf"(?<!\w)`?({'|'.join(map(re.escape, names))})`?(?![\w\[])"

    def evaluate(node: ast.AST) -> Any:
        match node:
            case ast.Constant(value=str() as text):
                return pd.Timestamp(text)
            case ast.Constant(value=int() | float() as value):
                return float(value)
            case ast.Name(id=name) if re.fullmatch(r"_\d+", name):
                return draws[columns[names[int(name[1:])]]]
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
                return _FUNCTIONS[name](evaluate(argument))
            case ast.UnaryOp(op=op, operand=operand):
                return _OPERATORS[type(op)](evaluate(operand))
            case ast.BinOp(left=left, op=op, right=right):
                return _OPERATORS[type(op)](evaluate(left), evaluate(right))
            case ast.BoolOp(op=op, values=values):
                return functools.reduce(_OPERATORS[type(op)], map(evaluate, values))
            case ast.Compare(left=left, ops=ops, comparators=others):
                sides = [evaluate(side) for side in (left, *others)]
                tests = (_OPERATORS[type(op)](sides[i], sides[i + 1]) for i, op in enumerate(ops))
                return functools.reduce(np.logical_and, tests)
        raise ValueError

    try:
        code = re.sub(pattern, lambda found: f"_{names.index(found[1])}", statement)
        for symbol, word in _WORDS.items():
            code = re.sub(symbol, word, code)
        result = np.asarray(evaluate(ast.parse(code.strip(), mode="eval").body))
        if result.dtype != bool:
            raise ValueError
    except (SyntaxError, ValueError, TypeError, LookupError):
        raise InputError(
            f"Cannot read {statement!r}. Write a comparison such as '{draws.columns[0]} > 0', with arithmetic, "
            f"`and`, `or` and these names: {', '.join(draws.columns)}."
        ) from None
    return float(result.mean())
