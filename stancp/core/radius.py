"""One radius between two bounds: its prior, and what its posterior may warn of."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ..errors import InputError
from ..numerics.blocks import interval_edges
from ..priors import Beta, Prior, Uniform, quantile

UNIFORM_OVER_BOUNDS = Uniform(0, 1).for_stan()  # as a program's radius_prior


@dataclass(frozen=True)
class Radius:
    """A beta prior is stretched over the bounds. Any other is cut off at them."""

    UNINFORMED = (
        "The data say little about the radius, which stays near its prior, as it does when there is no effect. "
        "Do not report it as an estimate."
    )

    prior: Prior
    bounds: tuple[Any, Any]

    @classmethod
    def of(cls, prior: Prior, bounds: tuple[float, float], given: bool) -> "Radius":
        """A uniform prior sets the bounds, or narrows them if they were `given`."""
        if isinstance(prior, Uniform):
            lower, upper = bounds if given else (0, np.inf)
            bounds = (max(lower, prior.lower), min(upper, prior.upper))
        radius = cls(prior, bounds)
        if bounds[0] >= bounds[1] or np.diff(radius.below(np.array(bounds)))[0] < 1e-9:
            raise InputError(f"The radius's prior {prior!r} has no mass within its bounds. Check its unit.")
        return radius

    @property
    def reach(self) -> float:
        """The largest radius that the user has in mind: the upper bound, or the upper end of a prior with a unit."""
        if isinstance(self.prior, Uniform | Beta):
            return float(self.bounds[1])
        low, high = quantile(self.prior, np.array([0.01, 0.9]))
        return float(high if low > self.bounds[1] else min(high, self.bounds[1]))  # a vague prior is merely flat

    def below(self, radius: Array) -> Array:
        """The prior's distribution function, up to a constant and a factor."""
        share = (radius - self.bounds[0]) / (self.bounds[1] - self.bounds[0])
        if isinstance(self.prior, Uniform):
            return share
        return np.asarray(self.prior.cdf(share if isinstance(self.prior, Beta) else radius))

    def mass(self, low: Array, high: Array) -> Array:
        """The prior's mass between radii, up to the same factor, without loss of precision in its upper tail."""
        low, high = np.clip([low, high], *self.bounds)
        mass = self.below(high) - self.below(low)
        if isinstance(self.prior, Uniform | Beta):
            return np.asarray(mass)
        return np.where(mass > 1e-10, mass, np.maximum(mass, self.prior.sf(low) - self.prior.sf(high)))

    def quantile(self, probability: Any) -> Array:
        if isinstance(self.prior, Uniform):
            return np.asarray(self.bounds[0] + (self.bounds[1] - self.bounds[0]) * probability)
        if isinstance(self.prior, Beta):
            return self.bounds[0] + (self.bounds[1] - self.bounds[0]) * quantile(self.prior, probability)
        return np.asarray(quantile(self.prior, probability, *self.bounds))

    def stretches(self, distances: Array, most: int, smooth: bool) -> tuple[Array, Array]:
        """Radii that stand for the stretches between these distances, and each stretch's prior probability.

        If the distances are too many, the nearest are kept apart most finely, since there each row counts.
        A `smooth` exposure changes between distances too, and so they are cut further.
        """
        edges = interval_edges(distances, self.bounds)
        if smooth:
            edges = np.union1d(edges, self.quantile(np.linspace(0, 1, 41)[1:-1]))
        if len(edges) > most:
            ranks = np.r_[np.geomspace(1, len(edges), most // 4), np.linspace(1, len(edges), most // 2)]
            by_prior = np.searchsorted(edges, self.quantile(np.linspace(0, 1, most // 4)[1:-1]))
            edges = edges[np.union1d(ranks.round().astype(int) - 1, by_prior)]
        mass = self.mass(edges[:-1], edges[1:])
        return ((edges[:-1] + edges[1:]) / 2)[mass > 0], mass[mass > 0] / mass.sum()

    @staticmethod
    def ends_between(draws: Array) -> Array:
        """The ends of stretches of radii that hold equal shares of these draws, as a first axis for `proposals`."""
        inner = np.quantile(draws[:: len(draws) // 1000 + 1], np.linspace(0, 1, 13)[1:-1])
        return np.r_[0, inner, np.inf][:, None, None]

    def proposals(self, own: Array, ends: Array, size: int) -> tuple[Array, Array]:
        """For each of the `own` radii, itself and then others, and the log of their prior density over the proposal's.

        The proposal is the prior, reweighted so that the stretches between the `ends` count nearly alike. The radii are
        a systematic sample from it, at evenly spaced levels, which steadies a sum over them. The bounds and the ends
        may differ by radius.
        """
        ends = ends.clip(*self.bounds)
        below = self.below(ends)
        at_own = (self.below(own[:, None].clip(*self.bounds)) - below[0]) / (below[-1] - below[0])
        below = (below - below[0]) / (below[-1] - below[0])
        mass = np.diff(below, axis=0)
        chance = 0.3 * mass + 0.7 * (mass > 0) / np.sum(mass > 0, axis=0)
        passed = np.clip(at_own - below[:-1], 0, mass) / (mass + 1e-300)
        level = (np.sum(passed * chance, axis=0)[:, :1] + np.arange(size) / size) % 1
        before = chance.cumsum(axis=0) - chance
        radii = self.quantile(np.sum(mass * np.clip((level - before) / (chance + 1e-300), 0, 1), axis=0).clip(0, 1))
        radii[:, 0] = own
        stretch = np.sum(ends[1:-1] < radii, axis=0)
        log_ratio = np.log((mass + 1e-300) / (chance + 1e-300))
        return radii, np.take_along_axis(log_ratio, stretch[None], axis=0)[0]

    def at_its_prior(self, draws: Array) -> bool:
        """Whether the posterior is nearly as wide as the prior, and in much the same place."""
        levels = np.linspace(0.05, 0.95, 19)
        prior = self.quantile(levels)
        return bool(np.mean(np.abs(np.quantile(draws, levels) - prior)) < 0.15 * (prior[-1] - prior[0]))

    def piled(self, draws: Array, own_prior: bool, least: float = 0, most: float = np.inf) -> list[str]:
        """A warning for a bound that the posterior does not fall away from, or that it is close to although
        the data, which run from `least` to `most`, go on beyond it. `own_prior` says that the user set the prior."""
        width = self.bounds[1] - self.bounds[0]
        for side, bound in zip(("lower", "upper"), self.bounds, strict=True):
            gap = np.abs(draws - bound)
            middle = np.median(gap)
            leaning = middle < 0.2 * width and np.mean(gap < 0.2 * middle) > 0.06
            if leaning or (least < bound < most and middle < 0.1 * min(width, bound)):
                return [f"The radius is piled against its {side} bound, {bound:.4g}, {self._advice(bound, own_prior)}"]
        return []

    def _advice(self, bound: float, own_prior: bool) -> str:
        if bound == 0:
            return "so it may be smaller than the data can show. Report only its upper limit."
        limits = "radius=(a, b)"
        if own_prior and isinstance(self.prior, Uniform) and bound in (self.prior.lower, self.prior.upper):
            limits = "its Uniform prior, and any radius=(a, b) with it"
        return f"so the true one may lie beyond it. Widen {limits}; if the data end there, they cannot tell the radius."
