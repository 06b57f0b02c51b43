"""Buffers' spatial radius: a + (b - a) Phi(W radius_coef + field)."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr, ndtri

from ..._types import Array, Draws, StanData
from ...core.parameters import REAL, Parameter
from ...numerics.fields import NO_FIELD, Field
from ...numerics.latent import PROBIT_TO_LOGIT, lattice
from ...priors import Gamma, Prior, TiedNormal, Uniform

INDEPENDENT_SHARE = 0.02  # these two match stan/functions/radius_field.stan
LEAST_SPREAD = 0.02
NO_RADIUS_FIELD: StanData = (
    NO_FIELD | {"R": 0, "W": []} | {f"radius_coef_{p}": [] for p in ("mean", "sd", "tied", "centre")}
)


class RadiusField:
    def __init__(
        self, field: Field, W: Array, terms: list[str], bounds: tuple[float, float], smooth: bool, auto: bool
    ) -> None:
        self.field, self.W, self.bounds = field, W, bounds
        self.names = [f"radius_coef[{term}]" for term in terms]
        self._share: float = 0 if smooth else INDEPENDENT_SHARE
        self._floor: float = 0 if smooth else LEAST_SPREAD
        # The automatic priors are the published ones on standardised covariates.
        self._centre, sizes = np.zeros(len(terms)), np.ones(len(terms))
        if auto and terms[0] == "Intercept":
            self._centre[1:], sizes[1:] = W[:, 1:].mean(axis=0), W[:, 1:].std(axis=0)
        elif auto:
            sizes = np.sqrt(np.mean(W**2, axis=0))
        self._terms, self._sizes, self._auto = terms, sizes, auto

    def parameters(self, draw: Any) -> list[Parameter]:
        priors: list[Prior] = [TiedNormal(0, 1 / (size * np.sqrt(len(self._terms)))) for size in self._sizes]
        return [
            Parameter("radius_coef", priors, self._terms, REAL, draw=draw),
            Parameter("radius_sd", Uniform(0, 1), bounds=(0, 1)),
            Parameter("radius_decay", Gamma(2, 0.5) if self._auto else Gamma(1, 1), unit=1 / self.field.scale),
        ]

    def coefficient_priors(self, priors: dict[str, Prior]) -> tuple[Array, Array, Array, Array]:
        """Means, sds, which sds shrink as the field grows, and where the intercept's prior holds."""
        mean, sd = np.array([priors[name].for_stan()[1:] for name in self.names]).T
        tied = np.array([isinstance(priors[name], TiedNormal) for name in self.names], dtype=float)
        return mean, sd, tied, self._centre * tied[0]

    def stan_data(self, priors: dict[str, Prior]) -> StanData:
        parts = zip(("mean", "sd", "tied", "centre"), self.coefficient_priors(priors), strict=True)
        data = {"R": len(self.names), "W": self.W} | {f"radius_coef_{part}": value for part, value in parts}
        return data | self.field.stan_data()

    def prior_coefficients(self, priors: dict[str, Prior], radius_sd: Array, rng: np.random.Generator) -> Array:
        mean, sd, tied, centre = self.coefficient_priors(priors)
        values = rng.normal(mean, sd * np.sqrt(1 - np.outer(radius_sd.clip(0, 1) ** 2, tied)))
        values[:, 0] -= values @ centre
        return values

    def factor(self, priors: dict[str, Prior], radius_sd: float, decay: float) -> Array:
        """The Cholesky factor of the prior covariance of the coefficients and the field at the knots."""
        _, sd, tied, _ = self.coefficient_priors(priors)
        return np.asarray(
            block_diag(np.diag(sd * np.sqrt(1 - tied * radius_sd**2)), radius_sd * self.field.factor(decay))
        )

    def radius(self, probit: Array) -> Array:
        return np.asarray(self.bounds[0] + (self.bounds[1] - self.bounds[0]) * ndtr(probit))

    def probit(self, radius: Any) -> Array:
        return np.asarray(ndtri(np.clip((radius - self.bounds[0]) / (self.bounds[1] - self.bounds[0]), 1e-9, 1 - 1e-9)))

    def _parts(self, draws: Draws) -> tuple[Array, Array]:
        """The sd of the field's smooth part, and the variance of its independent part."""
        sd = draws["radius_sd"][:, None]
        return sd * np.sqrt(1 - self._share), self._share * sd**2 + self._floor**2

    def at_new(self, draws: Draws, points: Array, W: Array, rng: np.random.Generator) -> Array:
        mean, variance = self.field.krige(
            draws["radius_decay"], draws["knot_field"] / draws["radius_sd"][:, None], points
        )
        sd, nugget = self._parts(draws)
        return self.radius(draws["radius_coef"] @ W.T + rng.normal(sd * mean, np.sqrt(sd**2 * variance + nugget)))

    def fresh(self, priors: dict[str, Prior], draw: Draws, size: int, rng: np.random.Generator) -> Array:
        """Radii from the program's prior, at one draw's sd and decay. Its independent part is logistic for counts."""
        trend = self.prior_coefficients(priors, np.repeat(draw["radius_sd"], size), rng) @ self.W.T
        (carried, left_out), (sd, nugget) = self.field.fresh(draw["radius_decay"][0], size, rng), self._parts(draw)
        noise = rng.logistic(0, 1 / PROBIT_TO_LOGIT, trend.shape) if self._share else rng.normal(size=trend.shape)
        return self.radius(trend + sd * carried + np.sqrt(sd**2 * left_out + nugget) * noise)

    def alternatives(self, draws: Draws) -> tuple[Array, Array]:
        """Radii that each location might have, given all the others, with their log weights."""
        sd, nugget = self._parts(draws)
        probit, trend = self.probit(draws["radius"]), draws["radius_coef"] @ self.W.T
        mean, variance = self.field.given_the_rest(
            draws["radius_decay"],
            draws["knot_field"] / draws["radius_sd"][:, None],
            (probit - trend) / sd,
            (nugget / sd**2)[:, 0],
        )
        points, weight = lattice(probit, trend + sd * mean, sd * np.sqrt(variance))
        return self.radius(points), weight

    def simulate(self, values: dict[str, Any], rng: np.random.Generator) -> Array:
        return self.radius(
            self.W @ values["radius_coef"] + values["radius_sd"] * self.field.sample(values["radius_decay"], rng)[0]
        )
