"""The exposures that a source's term may have, and how a few of them are chosen to stand for the rest."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..numerics.draws import chunks
from .terms.base import indicators
from .timing import Onset, Timing

_MOST_PAIRS = 2_000_000  # of a shape and a window


def most_shapes(rows: int) -> int:
    """How many can each be fitted."""
    return int(np.clip(1e6 / rows, 100, 600))


def sampled_shapes(rows: int) -> int:
    """How many to draw from a prior that no grid can cover."""
    return int(np.clip(2e7 / rows, 1000, 10_000))


@dataclass(frozen=True)
class Shapes:
    """Exposures as (shapes, rows), and the prior probability of each."""

    exposures: Array
    chance: Array


class Alternatives:
    """Each shape in each window of times, numbered in that order.

    Args:
        modifiers: (1 or rows, effects), which the exposure multiplies.
        near: whether the same columns, at all times, follow the effects' own.
    """

    def __init__(self, shapes: Shapes, modifiers: Array, timing: Timing, near: bool) -> None:
        self._exposures, self._near, rows = shapes.exposures, near, shapes.exposures.shape[1]
        self._modifiers = np.broadcast_to(modifiers, (rows, modifiers.shape[1]))
        self._when = np.broadcast_to(timing.typical, rows).astype(int)  # 1 in the one window, unless that is unknown
        self._first = self._last = np.ones(1, int)
        if isinstance(timing, Onset):
            most = max(_MOST_PAIRS // len(shapes.chance), 100)
            some = np.sort(np.random.default_rng(0).permutation(len(timing.first))[:most])
            self._when, self._first, self._last = timing.when, timing.first[some], timing.last[some]
        self.log_prior = np.repeat(np.log(shapes.chance / len(self._first) + 1e-300), len(self._first))

    def columns(self, numbers: Array) -> Array:
        """What the effects multiply, as (alternatives, effects, rows)."""
        shape, window = np.divmod(numbers, len(self._first))
        first, last = (ends[window, None, None] for ends in (self._first, self._last))
        always = self._exposures[shape, None] * self._modifiers.T
        during = always * ((self._when >= first) & (self._when <= last))
        return np.concatenate([during, always], axis=1) if self._near else during

    def rough_gains(self, slope: Array, weight: Array, sd: float) -> Array:
        """Each one's log Bayes factor as a score test would have it, from the rows' slopes and weights with no effect.

        The rows inside are scored apart in the window and out of it, which allows for a lasting difference.
        """
        times, shapes = indicators(self._when), len(self._exposures)
        gains = np.zeros((shapes, len(self._first)))

        def in_and_out(exposures: Array, by_row: Array) -> Array:
            totals = np.cumsum(exposures @ (times * by_row[:, None]), axis=1)
            inside = totals[:, self._last] - totals[:, self._first - 1]
            return np.array([inside, totals[:, -1:] - inside])

        for modifier in np.linalg.qr(self._modifiers)[0].T * np.sqrt(len(slope)):
            weights = weight * modifier**2
            for part in chunks(shapes, max(len(slope), 4 * len(self._first))):
                exposures = self._exposures[part].astype(float)
                score, total = in_and_out(exposures, slope * modifier), in_and_out(exposures, weights)
                precision = in_and_out(exposures**2, weights) + sd**-2
                gains[part] += np.sum(score**2 / precision - np.log(precision * sd**2), axis=0) / 2
                outside = weights.sum() - np.sum(total**2 / precision, axis=0)  # where the intercept moves instead
                gains[part] += np.sum(score * total / precision, axis=0) ** 2 / np.maximum(outside, sd**-2) / 2
        return gains.ravel()


def thinned(log_prior: Array, gain: Array, most: int, powers: tuple[float, ...]) -> tuple[Array, Array]:
    """The positions of a systematic sample of about so many, and log weights that stand for the whole prior.

    Those with a high `gain` in log density are favoured. As it may be wrong, it is raised to several `powers`.
    """
    if len(gain) <= most:
        return np.arange(len(gain)), log_prior
    by_power = [_log_inclusion(log_prior + power * gain, most / len(powers)) for power in powers]
    log_inclusion = _log_inclusion(np.max(by_power, axis=0), most)
    chosen = np.flatnonzero(np.diff(np.floor(np.cumsum(np.exp(log_inclusion)) + 0.5), prepend=0))
    return chosen, log_prior[chosen] - log_inclusion[chosen]


def _log_inclusion(log_size: Array, count: float) -> Array:
    """Of probabilities that add up to `count`, in proportion to these sizes but at most 1."""
    ordered, certain = -np.sort(-log_size), np.arange(int(count))
    log_unit = np.logaddexp.accumulate(ordered[::-1])[::-1][certain] - np.log(count - certain)
    return np.asarray(np.minimum(log_size - log_unit.min(), 0))
