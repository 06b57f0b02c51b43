"""A model's one table of parameters: their names, terms, priors, units and ranges."""

import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array, Draws, StanData
from ..errors import InputError
from ..priors import Beta, CentredNormal, InverseGamma, LogNormal, Normal, Prior, Uniform, quantile, stem, within

REAL = (-math.inf, math.inf)
PUBLISHED_COEFFICIENT = Normal(0, 100)
PUBLISHED_VARIANCE = InverseGamma(0.01, 0.01)
UNUSED = [2, 1, 1]  # a valid prior for Stan, for a parameter that a variant of the model lacks


@dataclass(frozen=True)
class Parameter:
    """One output of the Stan program that the summary reports.

    Attributes:
        prior: its default prior, or one for each term; None if `priors=` cannot set it.
        terms: the labels of a vector's elements.
        bounds: where its prior is cut off. A coefficient has `REAL`, and takes only normal priors.
        unit: the parameter is this times what its prior is about.
        centre: for coefficients, the predictors' values at which a `CentredNormal` intercept's prior holds.
        draw: prior draws with shape (count, *terms) from those of the others, if its prior is not all there is to it.
    """

    name: str
    prior: Prior | list[Prior] | None = None
    terms: list[str] | None = None
    bounds: tuple[float, float] = (0, math.inf)
    unit: float = 1.0
    centre: Array | None = None
    draw: Callable[[Draws, int, np.random.Generator], Array] | None = None

    @property
    def names(self) -> list[str]:
        return [self.name] if self.terms is None else [f"{self.name}[{term}]" for term in self.terms]


class Parameters(dict[str, Parameter]):
    """The parameters by name. Full names, such as `beta[x1]`, are those of the summary.

    Attributes:
        priors: those in force, by full name.
    """

    def __init__(self, parameters: Iterable[Parameter] = (), chosen: Mapping[str, Prior] | None = None) -> None:
        super().__init__((parameter.name, parameter) for parameter in parameters)
        self.priors: dict[str, Prior] = {
            name: p.prior[i] if isinstance(p.prior, list) else p.prior
            for p in self.values()
            for i, name in enumerate(p.names)
            if p.prior is not None
        }
        for key, prior in sorted((chosen or {}).items(), key=lambda item: "[" in item[0]):
            self._choose(key, prior)

    def _choose(self, key: str, prior: Prior) -> None:
        """A bare name such as `beta` covers all its terms."""
        names = [name for name in self.priors if key in (name, stem(name))]
        if not names:
            close = difflib.get_close_matches(key, list(self.priors), 1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise InputError(f"There is no parameter {key!r}.{hint} This model has {', '.join(self.priors)}.")
        if not isinstance(prior, Prior):
            raise InputError(f"The prior of {key!r} must be a distribution such as stancp.Normal(0, 1).")
        parameter = self[stem(key)]
        if parameter.bounds == REAL and not isinstance(prior, Normal):
            raise InputError(f"Coefficients take normal priors: give {key!r} a stancp.Normal(mean, sd).")
        if isinstance(prior, LogNormal) != isinstance(parameter.prior, LogNormal):
            raise InputError(
                f"{key!r} cannot have the prior {prior!r}. stancp.LogNormal(log_mean, log_sd) is for steepness alone, "
                "which takes no other."
            )
        if isinstance(prior, Uniform) and prior.upper <= 0:
            raise InputError(f"{key!r} is positive, so its prior {prior!r} needs an upper bound above 0.")
        limited = parameter.bounds[1] < math.inf and not isinstance(prior, Beta)
        if limited and np.diff(prior.cdf(parameter.bounds))[0] < 1e-6:
            scaled = f" Its prior is on {key} / {parameter.unit:.4g}." if parameter.unit != 1 else ""
            lower, upper = parameter.bounds
            raise InputError(f"The prior {prior!r} of {key} needs mass between {lower} and {upper}.{scaled}")
        self.priors.update(dict.fromkeys(names, prior))

    @property
    def names(self) -> list[str]:
        return [name for parameter in self.values() for name in parameter.names]

    def normal(self, *names: str) -> tuple[Array, Array, Array]:
        """Means and sds of coefficients' priors in their reported units, and the point where the first one's holds."""
        priors = [(self.priors[full], self[name].unit) for name in names for full in self[name].names]
        mean, sd = np.array([np.multiply(prior.for_stan()[1:], unit) for prior, unit in priors]).T
        centre, given = np.zeros(len(priors)), self[names[0]].centre
        if given is not None and isinstance(priors[0][0], CentredNormal):
            centre[: len(given)] = given
        return mean, sd, centre

    def for_stan(self, *names: str) -> StanData:
        """`<name>_prior` of each scalar, as [family, a, b]."""
        return {f"{n}_prior": self.priors[n].for_stan() if n in self.priors else UNUSED for n in names}

    def near(self, name: str, value: float, rng: np.random.Generator) -> float:
        """A random start around a typical value, within the prior's support."""
        return within(self.priors[name], value * np.exp(rng.uniform(-0.5, 0.5)), *self[name].bounds)

    def expand(self, values: Mapping[str, Any]) -> dict[str, float]:
        """Values by full name. A bare name takes one value for all its terms, or one for each."""
        expanded: dict[str, float] = {}
        for key, value in values.items():
            names = [name for name in self.names if key in (name, stem(name))]
            if not names:
                raise InputError(f"There is no parameter {key!r}. This model has {', '.join(self.names)}.")
            try:
                numbers = np.broadcast_to(np.asarray(value, dtype=float), len(names))
            except (TypeError, ValueError):
                raise InputError(f"{key!r} takes {len(names)} number(s), not {value!r}.") from None
            if not np.all(np.isfinite(numbers) & (numbers >= self[stem(key)].bounds[0])):
                raise InputError(f"{key!r} cannot be {value!r}. Give a finite value within its range.")
            expanded.update(zip(names, numbers.tolist(), strict=True))
        return expanded

    def gather(self, values: Mapping[str, float]) -> dict[str, Any]:
        """Values by full name as the program's variables: scalars, and arrays for those with terms."""
        return {n: values[n] if p.terms is None else np.array([values[f] for f in p.names]) for n, p in self.items()}

    def scalars(self, outputs: Draws) -> Array:
        """The parameters among a program's outputs, with shape (chains, draws, full names)."""
        return np.concatenate([np.atleast_3d(outputs[name]) for name in self], axis=2)

    def prior_draws(self, count: int, rng: np.random.Generator, given: Mapping[str, float]) -> Draws:
        """Draws from the priors by full name, except for those given."""
        fixed = {name: np.full(count, value) for name, value in given.items()}
        drawn = {
            name: self[stem(name)].unit * quantile(prior, rng.uniform(size=count), *self[stem(name)].bounds)
            for name, prior in self.priors.items()
        } | fixed
        for p in reversed(self.values()):
            if p.draw:
                drawn |= dict(zip(p.names, p.draw(drawn, count, rng).reshape(count, -1).T, strict=True)) | fixed
            elif p.centre is not None and p.names[0] not in given:
                drawn[p.names[0]] -= self.normal(p.name)[2] @ [drawn[name] for name in p.names]
        return {name: drawn[name] for name in self.names}
