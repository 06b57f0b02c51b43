"""The outcome families in NumPy. `nuisance` is the noise variance or the dispersion r."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, gammaln

from .._types import Array

CODES = {"gaussian": 1, "bernoulli": 2, "binomial": 2, "poisson": 3, "negative_binomial": 4}
NUISANCE = {"gaussian": "noise_var", "negative_binomial": "dispersion"}


@dataclass(frozen=True)
class Family:
    name: str

    @property
    def code(self) -> int:
        """The family's number in stan/functions/families.stan."""
        return CODES[self.name]

    def mean(self, eta: Array, trials: Any, nuisance: Any) -> Array:
        if self.code == 1:
            return eta
        if self.code == 2:
            return trials * expit(eta)
        return np.exp(np.minimum(eta, 700)) * (nuisance if self.code == 4 else 1)

    def log_density(self, y: Array, eta: Array, trials: Any, nuisance: Any) -> Array:
        if self.code == 1:
            return -0.5 * ((y - eta) ** 2 / nuisance + np.log(2 * np.pi * nuisance))
        if self.code == 3:
            return y * eta - self.mean(eta, trials, nuisance) - gammaln(y + 1)
        if self.code == 2:
            size, constant = trials, gammaln(trials + 1) - gammaln(trials - y + 1)
        else:
            size, constant = y + nuisance, gammaln(y + nuisance) - gammaln(nuisance)
        return y * eta - size * np.logaddexp(0, eta) + (constant - gammaln(y + 1))

    def slope_and_curvature(self, y: Array, eta: Array, trials: Array, nuisance: float) -> tuple[Array, Array]:
        """The log density's first derivative in eta, and minus its second."""
        if self.code == 1:
            return (y - eta) / nuisance, np.full(len(y), 1 / nuisance)
        if self.code == 3:
            mean = self.mean(eta, trials, nuisance)
            return y - mean, mean
        size, p = trials if self.code == 2 else y + nuisance, expit(eta)
        return y - size * p, size * p * (1 - p)

    def sample(self, eta: Array, trials: Array, nuisance: Any, rng: np.random.Generator) -> Array:
        if self.code == 1:
            return rng.normal(eta, np.sqrt(nuisance))
        if self.code == 2:
            return rng.binomial(trials.astype(int), expit(eta))
        rate = np.exp(np.minimum(eta, 40))
        if self.code == 4:
            rate = rng.gamma(nuisance, rate)
        return rng.poisson(np.minimum(rate, 1e18))  # NumPy's largest rate

    def level(self, y: Array, trials: Array, offset: Array) -> float:
        """A typical value of the predictor less the offset (of the log mean, for the negative binomial)."""
        if self.code == 1:
            return float(np.mean(y - offset))
        if self.code == 2:
            return float(np.log((y.sum() + 0.5) / ((trials - y).sum() + 0.5)) - offset.mean())
        return float(np.log(y.sum() + 0.5) - np.logaddexp.reduce(offset))
