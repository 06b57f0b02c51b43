"""The outcome families. `nuisance` is the value of a family's own parameter: the noise variance or the dispersion r."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import expit, gammaln

from .._types import Array


class Family(ABC):
    """A link, a likelihood, a simulation and a check of the outcome."""

    code: int  # its number in stan/functions/families.stan
    parameter = ""  # the name of its own parameter
    scale: str  # what the predictor measures
    ratio = ""  # what exp(a coefficient) is called
    wanted = "a count"
    continuous = False

    @abstractmethod
    def mean(self, eta: Array, trials: Any, nuisance: Any) -> Array: ...

    @abstractmethod
    def log_density(self, y: Array, eta: Array, trials: Any, nuisance: Any) -> Array: ...

    @abstractmethod
    def slope_and_curvature(self, y: Array, eta: Array, trials: Any, nuisance: Any) -> tuple[Array, Array]:
        """The log density's first derivative in eta, and minus its second."""

    @abstractmethod
    def sample(self, eta: Array, trials: Array, nuisance: Any, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def level(self, y: Array, trials: Array, offset: Array) -> float:
        """A typical value of the sampled intercept."""

    def impossible(self, y: Array, trials: Array) -> Array:
        return np.asarray((y < 0) | (y != np.round(y)))

    def gap(self, nuisance: Any) -> Any:
        """How far the sampled intercept lies above the model's."""
        return 0.0

    def estimate(self, y: Array, eta: Array, nuisance: float) -> float:
        """A moment estimate of the family's own parameter, from a fit at its current value."""
        return 1.0


class Gaussian(Family):
    code, parameter, scale, continuous = 1, "noise_var", "outcome", True

    def mean(self, eta: Array, trials: Any, nuisance: Any) -> Array:
        return eta

    def log_density(self, y: Array, eta: Array, trials: Any, nuisance: Any) -> Array:
        return -0.5 * ((y - eta) ** 2 / nuisance + np.log(2 * np.pi * nuisance))

    def slope_and_curvature(self, y: Array, eta: Array, trials: Any, nuisance: Any) -> tuple[Array, Array]:
        return (y - eta) / nuisance, np.ones_like(eta) / nuisance

    def sample(self, eta: Array, trials: Array, nuisance: Any, rng: np.random.Generator) -> Array:
        return rng.normal(eta, np.sqrt(nuisance))

    def level(self, y: Array, trials: Array, offset: Array) -> float:
        return float(np.mean(y - offset))

    def impossible(self, y: Array, trials: Array) -> Array:
        return np.zeros(len(y), dtype=bool)

    def estimate(self, y: Array, eta: Array, nuisance: float) -> float:
        return float(np.mean((y - eta) ** 2))


class Binomial(Family):
    code, scale, ratio, wanted = 2, "log odds", "odds ratio", "a count from 0 to its trials"

    def mean(self, eta: Array, trials: Any, nuisance: Any) -> Array:
        return trials * expit(eta)

    def log_density(self, y: Array, eta: Array, trials: Any, nuisance: Any) -> Array:
        return y * eta - trials * softplus(eta) + (gammaln(trials + 1) - gammaln(trials - y + 1) - gammaln(y + 1))

    def slope_and_curvature(self, y: Array, eta: Array, trials: Any, nuisance: Any) -> tuple[Array, Array]:
        p = expit(eta)
        return y - trials * p, trials * p * (1 - p)

    def sample(self, eta: Array, trials: Array, nuisance: Any, rng: np.random.Generator) -> Array:
        return rng.binomial(trials.astype(int), expit(eta))

    def level(self, y: Array, trials: Array, offset: Array) -> float:
        return float(np.log((y.sum() + 0.5) / ((trials - y).sum() + 0.5)) - offset.mean())

    def impossible(self, y: Array, trials: Array) -> Array:
        return super().impossible(y, trials) | (y > trials)


class Bernoulli(Binomial):
    wanted = "0 or 1"


class Poisson(Family):
    code, scale, ratio = 3, "log mean", "rate ratio"

    def mean(self, eta: Array, trials: Any, nuisance: Any) -> Array:
        return np.exp(np.minimum(eta, 700))

    def log_density(self, y: Array, eta: Array, trials: Any, nuisance: Any) -> Array:
        return y * eta - self.mean(eta, trials, nuisance) - gammaln(y + 1)

    def slope_and_curvature(self, y: Array, eta: Array, trials: Any, nuisance: Any) -> tuple[Array, Array]:
        mean = self.mean(eta, trials, nuisance)
        return y - mean, mean

    def sample(self, eta: Array, trials: Array, nuisance: Any, rng: np.random.Generator) -> Array:
        return rng.poisson(np.exp(np.minimum(eta, 40)))

    def level(self, y: Array, trials: Array, offset: Array) -> float:
        return float(np.log(y.sum() + 0.5) - np.logaddexp.reduce(offset))


class Matched(Poisson):
    """Cases and controls in sets with one case. With a flat level for each set, the Poisson likelihood is theirs."""

    ratio, scale, wanted = "odds ratio", "log odds", "0 or 1"

    def impossible(self, y: Array, trials: Array) -> Array:
        return Bernoulli().impossible(y, trials)


class NegativeBinomial(Poisson):
    """Its predictor is logit p, but the intercept that is sampled is the log mean's, which is the same for every r."""

    code, parameter = 4, "dispersion"

    def mean(self, eta: Array, trials: Any, nuisance: Any) -> Array:
        return super().mean(eta, trials, nuisance) * nuisance

    def log_density(self, y: Array, eta: Array, trials: Any, nuisance: Any) -> Array:
        return y * eta - (y + nuisance) * softplus(eta) + (gammaln(y + nuisance) - gammaln(nuisance) - gammaln(y + 1))

    def slope_and_curvature(self, y: Array, eta: Array, trials: Any, nuisance: Any) -> tuple[Array, Array]:
        return Binomial().slope_and_curvature(y, eta, y + nuisance, nuisance)

    def sample(self, eta: Array, trials: Array, nuisance: Any, rng: np.random.Generator) -> Array:
        return rng.poisson(np.minimum(rng.gamma(nuisance, np.exp(np.minimum(eta, 40))), 1e18))  # NumPy's largest rate

    def gap(self, nuisance: Any) -> Any:
        return np.log(nuisance)

    def estimate(self, y: Array, eta: Array, nuisance: float) -> float:
        mean = self.mean(eta, 1, nuisance) + 1e-9
        weight = 1 / (mean + nuisance) ** 2
        return 1 / max(float(weight @ ((y - mean) ** 2 - mean) / (weight @ mean**2)), 1e-9)


def softplus(x: Array) -> Array:
    """log(1 + exp(x)), several times as fast as np.logaddexp."""
    return np.asarray(np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))))


FAMILIES: dict[str, Family] = {
    "gaussian": Gaussian(),
    "bernoulli": Bernoulli(),
    "binomial": Binomial(),
    "poisson": Poisson(),
    "negative_binomial": NegativeBinomial(),
}
