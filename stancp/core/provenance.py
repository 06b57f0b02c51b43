"""Whether draws that were made elsewhere are from a given program and its data."""

from collections import Counter

import numpy as np

from .._types import Array
from ..engines import stan_csv
from ..engines.base import Job
from ..engines.embedded import Density
from ..engines.foreign_csv import Chain
from ..errors import InputError

_TRIED = 12  # draws of each chain
_LEEWAY = 1e-3  # in the log density, beyond what rounding explains


def require_the_columns(chain: Chain, first: Chain, job: Job) -> None:
    """Each parameter must be there at its size, and all chains must have the same outputs."""
    sizes = Counter(column.partition(".")[0] for column in chain.columns)
    for name, value in job.inits[0].items():
        if sizes[name] != np.size(value):
            raise InputError(
                f"{chain.name} is from another program or other data: it has {sizes[name]} columns of {name}, where "
                f"the export has {np.size(value)}. Move it out of the folder."
            )
    if chain.columns != first.columns:
        raise InputError(
            f"{first.name} and {chain.name} have different columns, so one is from another program or sampler. Move "
            "that out of the folder."
        )


def strangers(chains: list[Chain], job: Job) -> list[str]:
    """The chains whose `lp__` does not rise and fall with the log density at their draws.

    Engines drop different constants, so a chain may be off by any amount that is the same for all its draws.
    """
    density = Density(job.code.partition("\ngenerated quantities {")[0], job.data)
    found = []
    for chain in chains:
        gap, error = _gaps(chain, density, job)
        if len(gap) and not _is_steady(gap, error):
            found.append(chain.name)
    return found


def _is_steady(gap: Array, error: Array) -> bool:
    """A few draws may fail, since rounding can move one across a step in the density."""
    usual = np.median(gap)
    return bool(np.isfinite(usual) and np.mean(np.abs(gap - usual) <= error + np.median(error)) >= 0.75)


def _gaps(chain: Chain, density: Density, job: Job) -> tuple[Array, Array]:
    """At some draws, `lp__` less the log density, and the most that the file's rounding could put that off by."""
    rounding = 5 * 10.0 ** -min(chain.setting("sig_figs", 6) or 6, 6)
    values = chain.values(slice(None, None, -(-len(chain.lines) // _TRIED)))
    draws = stan_csv.variables(chain.columns, values[None])
    start, gaps, errors = job.inits[0], [], []
    for row, height in enumerate(draws["lp__"][0]):
        draw = {name: draws[name][0, row] for name in start if name in draws}
        try:
            point = density.unconstrain(start | draw)
            nudged = density.unconstrain(start | {name: value * (1 - rounding) for name, value in draw.items()})
        except ValueError:  # rounded onto a bound
            continue
        value, gradient = density(point)
        if np.isfinite(height) and np.isfinite(point).all() and np.isfinite(nudged).all():
            gaps.append(height - value)
            errors.append(_LEEWAY + rounding * abs(height) + np.abs(gradient) @ np.abs(nudged - point))
    return np.array(gaps), np.array(errors)
