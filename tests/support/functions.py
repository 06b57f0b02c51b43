"""The functions in stan/functions, called from Python: `stan.spherical(u)`. Indices are Stan's, from 1."""

import functools
import re

import numpy as np
import stanli

import stancp
from stancp.engines.embedded import Density
from stancp.files import stan_code

_TYPE = r"(?:array\[,*\] )?(?:int|real|vector|row_vector|matrix)"
_DEFINITION = re.compile(rf"^ *{_TYPE} (\w+)\(([^)]*)\) \{{", re.MULTILINE)
PROGRAMS = sorted(path.stem for path in stancp.include_path().glob("*.stan"))


def signatures(code):
    """Each function's arguments, as pairs of a type and a name."""
    return {name: re.findall(rf"({_TYPE}) (\w+)", arguments) for name, arguments in _DEFINITION.findall(code)}


@functools.cache
def _library(name):
    """The functions block of the first program that has this function."""
    blocks = (stan_code(program).partition("\ndata {")[0] for program in PROGRAMS)
    return next(block for block in blocks if name in signatures(block))


_compiled = functools.cache(stanli.stan_to_mir)


class _Functions:
    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        code = _library(name)

        def call(*values):
            arguments = {
                argument: np.asarray(value, dtype=int if kind.endswith("int") else float)[()]
                for (kind, argument), value in zip(signatures(code)[name], values, strict=True)
            }
            if name.endswith("_rng"):
                return _draws(code, name, arguments)
            return stanli.Function(name, mir=_compiled(code))(arguments)

        return call


def _draws(code, name, arguments, count=4000):
    """A function that draws needs a program around it."""

    def declare(kind, argument, shape):
        sizes = ", ".join(map(str, shape))
        return (
            f"array[{sizes}] int {argument};"
            if "array" in kind
            else f"{kind}{f'[{sizes}]' if shape else ''} {argument};"
        )

    signature, result = signatures(code)[name], re.search(rf"(\w+) {name}\(", code)[1]
    data = " ".join(declare(kind, argument, np.shape(arguments[argument])) for kind, argument in signature)
    like = next(argument for kind, argument in signature if kind == result)
    drawn = declare(result, "drawn", np.shape(arguments[like]))
    outputs = f"{drawn} drawn = {name}({', '.join(arguments)});"
    program = f"{code} data {{ {data} }} parameters {{ real unused; }} generated quantities {{ {outputs} }}"
    return Density(program, arguments).outputs(np.zeros(1), count)["drawn"].reshape(count, *np.shape(arguments[like]))


stan = _Functions()
