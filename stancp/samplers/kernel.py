"""One chain's moves under a fixed proposal q: an independence Metropolis step, and a slice step in the far tails.

Write w for the posterior density over q, scaled to have a mean of 1 under q. Each iteration draws a level uniformly
below w at the chain's point. Given that level the target is q, restricted to the points whose w is above it:

1. A fresh draw from q is taken if it lies there. That is the independence Metropolis step (Tierney 1994).
2. A chain at a point with a large w would wait about w iterations for such a draw. So above a high level it also
   moves along an ellipse through its point, which always succeeds (Murray, Adams and MacKay 2010; for a t
   distribution, Nishihara, Murray and Adams 2014).

Both moves keep that target, and the choice between them depends on the level alone. So the chain is exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..engines.base import Evaluator, one_thread
from ..numerics.surrogate import Proposal

HIGH_WEIGHT = 6.0  # above this level the slice step follows
_MOST_SHRINKS = 50  # by then the arc is far shorter than rounding can tell


@dataclass(frozen=True)
class State:
    """A point on the unconstrained scale, its log density, and one draw of the program's outputs there."""

    point: Array
    log_density: float
    outputs: Array


@dataclass(frozen=True)
class Segment:
    """A stretch of one chain.

    Attributes:
        states: where it stood after each iteration.
        acceptance: each independence step's probability of moving.
        offers: the independent draws from q, and `log_ratios` their log densities over q's.
    """

    states: list[State]
    acceptance: Array
    offers: list[State]
    log_ratios: Array


def evaluate(program: Evaluator, points: Array, rng: np.random.Generator) -> list[State]:
    log_densities, outputs = program.evaluate(points, rng.integers(2**31, size=len(points)))
    return [State(*parts) for parts in zip(points, log_densities, outputs, strict=True)]


def run_chain(program: Evaluator, q: Proposal, log_mean_ratio: float, state: State, length: int, seed: int) -> Segment:
    """`log_mean_ratio` estimates the constant that scales w. It decides only how often the slice step is made."""
    rng = np.random.default_rng(seed)
    with one_thread():
        points = q.draw(length, rng)
        offers = evaluate(program, points, rng)
        log_ratios = np.array([offer.log_density for offer in offers]) - q.log_density(points)
        states, acceptance, log_ratio = [], np.empty(length), _log_ratio(q, state)
        for i, offer in enumerate(offers):
            acceptance[i] = 1 if log_ratios[i] >= log_ratio else np.exp(log_ratios[i] - log_ratio)
            level = log_ratio - rng.exponential()
            if log_ratios[i] > level:
                state, log_ratio = offer, log_ratios[i]
            if level > log_mean_ratio + np.log(HIGH_WEIGHT):
                state = _slice_step(program, q, state, level, rng)
                log_ratio = _log_ratio(q, state)
            states.append(state)
    return Segment(states, acceptance, offers, log_ratios)


def _log_ratio(q: Proposal, state: State) -> float:
    return float(state.log_density - q.log_density(state.point[None])[0])


def _slice_step(program: Evaluator, q: Proposal, state: State, level: float, rng: np.random.Generator) -> State:
    """q is a mixture times a tilt. The ellipse keeps the mixture, and a second level accounts for the tilt."""
    ellipse = q.mixture.ellipse_through(state.point, rng)
    tilt_level = q.log_tilt(state.point[None])[0] - rng.exponential()
    for angle in shrinking_angles(rng):
        point = ellipse(angle)[None]
        if q.log_tilt(point)[0] > tilt_level:
            (candidate,) = evaluate(program, point, rng)
            if _log_ratio(q, candidate) > level:
                return candidate
    return state


def shrinking_angles(rng: np.random.Generator) -> Iterator[float]:
    """Along an ellipse, to try in turn. Each that fails cuts the arc short, toward the chain's own point at 0."""
    upper = rng.uniform(0, np.pi)
    lower = upper - np.pi
    for _ in range(_MOST_SHRINKS):
        angle = rng.uniform(lower, upper)
        yield angle
        if angle < 0:
            lower = angle
        else:
            upper = angle
