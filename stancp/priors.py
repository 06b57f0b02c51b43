"""Prior distributions."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, fields
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import scipy  # which loads each of its parts at first use

from .errors import InputError


@dataclass(frozen=True, repr=False)
class Prior:
    """A distribution with two parameters. It is cut off at the ends of its parameter's range."""

    code: ClassVar[int]  # the family's number in stan/functions/priors.stan
    positive: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            least = 0 if field.name in self.positive else -math.inf
            if not isinstance(value, Real) or not least < float(value) < math.inf:
                kind = "positive" if least == 0 else "finite"
                raise InputError(f"{type(self).__name__}'s {field.name} must be a {kind} number, not {value!r}.")
            object.__setattr__(self, field.name, float(value))

    def __repr__(self) -> str:
        values = ", ".join(f"{field.name}={getattr(self, field.name):.4g}" for field in fields(self))
        return f"{type(self).__name__}({values})"

    def for_stan(self) -> list[float]:
        return [self.code, *astuple(self)]

    # These four are SciPy's, without the 0.4 s that every small fit would spend on importing scipy.stats.

    def cdf(self, x: Any) -> Any:
        return self._tails(np.asarray(x, dtype=float))[0]

    def sf(self, x: Any) -> Any:
        """One less `cdf`, without loss of precision."""
        return self._tails(np.asarray(x, dtype=float))[1]

    def ppf(self, probability: Any) -> Any:
        """The inverse of `cdf`."""
        raise NotImplementedError

    def logpdf(self, x: Any) -> Any:
        x = np.asarray(x, dtype=float)
        lower, upper = self.ppf(0), self.ppf(1)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            return np.where((lower <= x) & (x <= upper), self._log_density(x), -np.inf)[()]

    def _log_density(self, x: Any) -> Any:
        raise NotImplementedError

    def _tails(self, x: Any) -> tuple[Any, Any]:
        raise NotImplementedError

    def scipy(self) -> Any:
        """The same distribution from `scipy.stats`."""
        a, b = astuple(self)
        name, arguments = {
            1: ("norm", (a, b)),
            2: ("gamma", (a, 0, 1 / (b or 1))),
            3: ("invgamma", (a, 0, b)),
            4: ("beta", (a, b)),
            5: ("uniform", (a, b - a)),
            6: ("lognorm", (b, 0, math.exp(min(a, 700)))),
        }[self.code]
        return getattr(scipy.stats, name)(*arguments)


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    mean: float
    sd: float
    code = 1
    positive = ("sd",)

    def ppf(self, probability: Any) -> Any:
        return self.mean + self.sd * scipy.special.ndtri(probability)

    def _log_density(self, x: Any) -> Any:
        return -0.5 * ((x - self.mean) / self.sd) ** 2 - math.log(self.sd * math.sqrt(2 * math.pi))

    def _tails(self, x: Any) -> tuple[Any, Any]:
        score = (x - self.mean) / self.sd
        return scipy.special.ndtr(score), scipy.special.ndtr(-score)


@dataclass(frozen=True, repr=False)
class CentredNormal(Normal):
    """An intercept's normal prior that applies where the other predictors are at their means."""


@dataclass(frozen=True, repr=False)
class TiedNormal(Normal):
    """A default prior of Buffers' `radius_coef`, whose sd is multiplied by sqrt(1 - radius_sd²)."""


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    shape: float
    rate: float
    code = 2
    positive = ("shape", "rate")

    def ppf(self, probability: Any) -> Any:
        return scipy.special.gammaincinv(self.shape, probability) / self.rate

    def _log_density(self, x: Any) -> Any:
        return (
            scipy.special.xlogy(self.shape - 1, self.rate * x)
            - self.rate * x
            + math.log(self.rate)
            - math.lgamma(self.shape)
        )

    def _tails(self, x: Any) -> tuple[Any, Any]:
        scaled = self.rate * np.maximum(x, 0)
        return scipy.special.gammainc(self.shape, scaled), scipy.special.gammaincc(self.shape, scaled)


@dataclass(frozen=True, repr=False)
class InverseGamma(Prior):
    shape: float
    scale: float
    code = 3
    positive = ("shape", "scale")

    def ppf(self, probability: Any) -> Any:
        with np.errstate(divide="ignore", over="ignore"):
            return self.scale / scipy.special.gammainccinv(self.shape, probability)

    def _log_density(self, x: Any) -> Any:
        return Gamma(self.shape, self.scale)._log_density(1 / x) - 2 * np.log(x)

    def _tails(self, x: Any) -> tuple[Any, Any]:
        with np.errstate(divide="ignore", over="ignore"):
            scaled = self.scale / np.abs(np.maximum(x, 0))
        return scipy.special.gammaincc(self.shape, scaled), scipy.special.gammainc(self.shape, scaled)


@dataclass(frozen=True, repr=False)
class Beta(Prior):
    a: float
    b: float
    code = 4
    positive = ("a", "b")

    def ppf(self, probability: Any) -> Any:
        return scipy.special.betaincinv(self.a, self.b, probability)

    def _log_density(self, x: Any) -> Any:
        return (
            scipy.special.xlogy(self.a - 1, x)
            + scipy.special.xlog1py(self.b - 1, -x)
            - scipy.special.betaln(self.a, self.b)
        )

    def _tails(self, x: Any) -> tuple[Any, Any]:
        share = np.clip(x, 0, 1)
        return scipy.special.betainc(self.a, self.b, share), scipy.special.betainc(self.b, self.a, 1 - share)


@dataclass(frozen=True, repr=False)
class Uniform(Prior):
    lower: float
    upper: float
    code = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower >= self.upper:
            raise InputError(f"Uniform's lower bound must be below its upper one, not {self!r}.")

    def ppf(self, probability: Any) -> Any:
        return self.lower + (self.upper - self.lower) * probability

    def _log_density(self, x: Any) -> Any:
        return -math.log(self.upper - self.lower)

    def _tails(self, x: Any) -> tuple[Any, Any]:
        share = np.clip((x - self.lower) / (self.upper - self.lower), 0, 1)
        return share, 1 - share


@dataclass(frozen=True, repr=False)
class LogNormal(Prior):
    """For `steepness` alone. Its logarithm has this mean and sd."""

    log_mean: float
    log_sd: float
    code = 6
    positive = ("log_sd",)

    def ppf(self, probability: Any) -> Any:
        return np.exp(self.log_mean + self.log_sd * scipy.special.ndtri(probability))

    def _log_density(self, x: Any) -> Any:
        return Normal(self.log_mean, self.log_sd)._log_density(np.log(x)) - np.log(x)

    def _tails(self, x: Any) -> tuple[Any, Any]:
        with np.errstate(divide="ignore"):
            return Normal(self.log_mean, self.log_sd)._tails(np.log(np.maximum(x, 0)))


FAMILIES: dict[str, Callable[..., Prior]] = {
    family.__name__: family
    for family in (Normal, CentredNormal, TiedNormal, Gamma, InverseGamma, Beta, Uniform, LogNormal)
}


def stem(name: str) -> str:
    """`beta` of `beta[x1]`."""
    return name.partition("[")[0]


def quantile(prior: Prior, probability: Any, lower: float = 0, upper: float = math.inf) -> Any:
    """Quantiles of a prior that is cut off at `lower` and `upper`."""
    below, above = prior.cdf([lower, upper])
    with np.errstate(divide="ignore", over="ignore"):  # a very vague prior's is infinite
        return prior.ppf(below + probability * (above - below))


def unbounded(prior: Prior, value: float) -> float:
    """The z that gives this value, by positive_value() in stan/functions/transforms.stan."""
    if not isinstance(prior, Uniform | Beta):
        return math.log(value)
    lower, upper = quantile(prior, np.array([0, 1]))
    value = within(prior, value)
    return math.log((value - lower) / (upper - value))


def bounded(prior: Prior, z: float) -> tuple[float, float]:
    """The inverse of `unbounded`, and the log of its derivative."""
    if not isinstance(prior, Uniform | Beta):
        return math.exp(z), z
    lower, upper = (max(prior.lower, 0), prior.upper) if isinstance(prior, Uniform) else (0, 1)
    share = 1 / (1 + math.exp(-z))
    return lower + (upper - lower) * share, math.log((upper - lower) * share**2) - z


def within(prior: Prior, value: float, lower: float = 0, upper: float = math.inf) -> float:
    """`value`, moved if need be to lie strictly inside both the prior's support and the given range."""
    if isinstance(prior, Uniform):
        lower, upper = max(lower, prior.lower), min(upper, prior.upper)
    elif isinstance(prior, Beta):
        upper = min(upper, 1)
    if lower < value < upper:
        return float(value)
    return lower + (upper - lower) * (0.1 if value <= lower else 0.9)
