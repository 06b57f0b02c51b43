"""What the regression models share: families, offsets, coefficient priors and prediction."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .. import notices
from .._types import Array, Draws, Init, StanData
from ..errors import InputError
from ..inputs import arguments
from ..inputs.guards import unused
from ..inputs.space.geometry import Space
from ..inputs.tables.columns import numbers, refuse, require
from ..numerics.blocks import Blocks
from ..numerics.draws import chunks, count, thin
from ..numerics.families import FAMILIES, NegativeBinomial, Poisson
from ..numerics.laplace import Laplace, Problem
from ..priors import CentredNormal, Gamma, InverseGamma, Normal, Prior, Uniform, stem
from . import incidental, regression_starts
from .model import FitType, Model, Outcomes
from .parameters import REAL, Parameter, Parameters
from .starts import Starts

PUBLISHED_COEFFICIENT = Normal(0, 100)
PUBLISHED_VARIANCE = InverseGamma(0.01, 0.01)
CONTINUOUS = (0, 0)  # as bounds of the dispersion
_OVERDISPERSED = 1.25  # a ratio of variances; below it, intervals are too narrow by a tenth at most
_RARE = 0.1  # added to a count's variance, so that one case where next to none was expected does not decide that ratio


class Regression(Model[FitType]):
    """predictor = offset + X beta + the model's own term.

    It fulfils the rest of `Model`'s contract from `build_data`, `starts` and the three methods that give that term.

    Attributes:
        likelihood: the family.
        spread, level: the predictor's typical sd and value, in whose terms the automatic priors are stated.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        priors: Mapping[str, Prior] | None = None,
        default_priors: str = "auto",
        dropna: bool = False,
        family: str = "gaussian",
        offset: str | None = None,
        trials: str | None = None,
        dispersion: Any = (1, 100),
    ) -> None:
        super().__init__(formula, data, priors, default_priors, dropna)
        self.arguments |= {"family": family, "offset": offset, "trials": trials, "dispersion": dispersion}
        arguments.choice("family", family, FAMILIES)
        self.family = "binomial" if self.design.has_trials and family == "bernoulli" else family
        self.likelihood = FAMILIES[self.family]
        if self.design.has_trials and self.family != "binomial":
            raise InputError("The formula gives successes and trials, so use family='binomial'.")
        if self.design.has_trials + (trials is not None) != (self.family == "binomial"):
            raise InputError(
                "family='binomial' needs its trials once: as trials=, the name of a column, or in the formula as "
                "cbind(k, n - k). No other family takes them."
            )

    # The contract

    @abstractmethod
    def term(self, draws: Draws, rows: slice, rng: np.random.Generator) -> Array:
        """The model's own term for rows of the data, with shape (draws, rows)."""

    @abstractmethod
    def new_term(self, draws: Draws, table: pd.DataFrame, rng: np.random.Generator) -> Array:
        """The same for new rows."""

    @abstractmethod
    def draw_term(self, values: dict[str, Any], rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        """The model's own term with fresh latent quantities, and those by row."""

    def find_blocks(self) -> Blocks:
        """The map from the sampled `z` to the coefficients."""
        return Blocks.single(self.problem.solve(self.X))

    def log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        parts = chunks(len(self.y), count(draws))
        return np.hstack([self.row_density(draws, self.term(draws, r, rng)[..., None], r)[..., 0] for r in parts])

    # Data and priors

    def read(self, *columns: str | None, space: Space | None = None) -> None:
        super().read(self.arguments["offset"], self.arguments["trials"], *columns, space=space)
        family = self.likelihood
        self.offset, self.trials = self.offset_and_trials(self.data)
        self.y = self.y if family.continuous else _rounded(self.y)
        advice = f"The {self.family} family needs {family.wanted}: correct it, or choose another family=."
        refuse(self.data, self.design.outcome_name, self.y, family.impossible(self.y, self.trials), advice)
        if not family.continuous:
            self._check_offset()
        self.spread = float(np.std(self.y - self.offset) or 1) if family.continuous else 1.0
        self.level = family.level(self.y, self.trials, self.offset)

    def screen(self, *quantities: str | None, ids: str | None = None, space: Space | None = None) -> None:
        super().screen(self.arguments["offset"], self.arguments["trials"], *quantities, ids=ids, space=space)
        self.warn(*incidental.doubts(self.family, self.trials, len(self.terms)))

    def offset_and_trials(self, table: pd.DataFrame) -> tuple[Array, Array]:
        offset, trials = self.arguments["offset"], self.arguments["trials"]
        sizes = np.ones(len(table)) if trials is None else numbers(table, require(table, trials))
        sizes = _rounded(self.design.trials(table) if self.design.has_trials else sizes)
        advice = "Trials must be whole numbers, 0 or more."
        refuse(table, trials or "trials", sizes, Poisson().impossible(sizes, sizes), advice)
        return self.design.offset(table) + (0 if offset is None else numbers(table, require(table, offset))), sizes

    def _check_offset(self) -> None:
        """Warn of an offset too large to be a logarithm, or whose logarithm fits the outcome far better."""

        def misfit(offset: Array) -> float:
            eta = offset + self.likelihood.level(self.y, self.trials, offset)
            return -float(self.likelihood.log_density(self.y, eta, self.trials, 1).sum())

        offset = self.offset
        unlogged = offset.min() >= 0 and np.ptp(offset) > 3 and misfit(offset) > 2 * misfit(np.log(offset + 1e-3)) + 10
        if unlogged or np.abs(offset).max() > 40:
            name = self.arguments["offset"]
            remedy = "take its logarithm in the formula, as in offset(log(population))"
            if name:
                written = name if str(name).isidentifier() else f"`{name}`"
                remedy = f"put offset(log({written})) in the formula instead"
            notices.warn(
                f"The offset{f' {name!r}' if name else ''} runs from {offset.min():.4g} to {offset.max():.4g}, and "
                f"does not look like a logarithm. It is added to the {self.likelihood.scale}, so the answer may be far "
                f"off. For a population or an expected count, {remedy}."
            )

    def coefficient_prior(self, size: float = 1) -> Prior:
        """The default for the coefficient of a predictor with this sd."""
        return Normal(0, 2.5 * self.spread / size) if self.auto else PUBLISHED_COEFFICIENT

    def declare(self, *parameters: Parameter, widen: float = 1) -> None:
        """Put beta before the model's parameters, and the family's after. `widen` stretches the intercept's prior."""
        chosen, last = dict(self.arguments["priors"] or {}), []
        self.r_bounds = _dispersion_bounds(self.arguments["dispersion"], chosen, self.family)
        beta = self.coefficients("beta", self.level, self.spread, widen)
        if isinstance(self.likelihood, NegativeBinomial):
            # The logit's intercept is the log mean less log r, which spans 0 to 4.6.
            beta = self.coefficients("beta", self.level - np.log(10), 1, 2 * widen)
            prior = Uniform(*self.r_bounds) if np.ptp(self.r_bounds) else None
            whole = Parameter("dispersion", prior, draw=partial(_whole_numbers, self.r_bounds))
            last = [Parameter("dispersion", Gamma(1, 0.05)) if self.r_bounds == CONTINUOUS else whole]
        elif self.likelihood.continuous:
            noise = InverseGamma(1, 0.01 * self.residual_var) if self.auto else PUBLISHED_VARIANCE
            last = [Parameter("noise_var", noise)]
        beta = beta if self.auto else replace(beta, prior=PUBLISHED_COEFFICIENT)
        self.params = Parameters([beta, *parameters, *last], chosen)

    def restore(self, priors: dict[str, Prior], data: StanData) -> None:
        self.keep_design("beta", priors, np.array(data["y"], dtype=float), np.array(data["X"], dtype=float))
        super().restore(priors, data)

    @cached_property
    def residual_var(self) -> float:
        """The variance that X leaves to the rest of the predictor; 1 outside the Gaussian family."""
        if not self.likelihood.continuous:
            return 1.0
        basis, response = np.linalg.qr(self.X)[0], self.y - self.offset
        response = response - response.mean() * self.has_intercept  # keeps the digits of an outcome far from 0
        return max(float(np.mean((response - basis @ (basis.T @ response)) ** 2)), 1e-12 * self.spread**2)

    @cached_property
    def intercept(self) -> Array:
        """The coefficients that come nearest to adding 1 to every row."""
        if self.has_intercept:
            return np.eye(len(self.terms))[0]
        norms = np.linalg.norm(self.X, axis=0)
        return np.linalg.lstsq(self.X / norms, np.ones(len(self.y)), rcond=None)[0] / norms

    @property
    def joint_coefficients(self) -> list[str]:
        """Those that the programs sample together, through `z`."""
        return [name for name in ("beta", "effect") if name in self.params and self.params[name].bounds == REAL]

    def regression_data(self) -> StanData:
        own = "dispersion" if self.r_bounds == CONTINUOUS else "noise_var"
        mean, sd, centre = self.params.normal(*self.joint_coefficients)
        return {
            "N": len(self.y), "P": len(self.terms), "family": self.likelihood.code, "y": self.y,
            "trials": self.trials, "offsets": self.offset, "X": self.X, "intercept": self.intercept,
            "coef_mean": mean, "coef_sd": sd, "coef_centre": centre, "dispersion_bounds": self.r_bounds,
            "noise_var_prior": self.params.for_stan(own)[f"{own}_prior"],
        }  # fmt: skip

    @property
    def continuous_dispersion(self) -> bool:
        return self.r_bounds == CONTINUOUS

    @property
    def passes(self) -> int:
        """A whole-number dispersion takes three over the data."""
        return 3 if self.family == "negative_binomial" and np.ptp(self.r_bounds) else 1

    def gradient_seconds(self) -> float:
        return super().gradient_seconds() * self.passes

    # Starts

    def offer_proposal(self, terms: int) -> None:
        """For a model with no field, whose likelihood has this many terms. If they are many, a proposal beats NUTS."""
        self.settings = regression_starts.settings_for(self, terms)

    def with_modes(self, starts: Starts) -> Starts:
        """With a normal approximation for any proposal."""
        return regression_starts.with_modes(self, starts)

    @cached_property
    def problem(self) -> Problem:
        return regression_starts.problem(self)

    @cached_property
    def blocks(self) -> Blocks:
        return self.find_blocks()

    def start(self, rng: np.random.Generator, near: Laplace | None = None) -> Init:
        """A random start for the coefficients and the family's parameter."""
        return regression_starts.start(self, rng, near)

    def place(self, start: Init, values: dict[str, float]) -> list[str]:
        return regression_starts.place(self, start, values)

    # From draws

    def nuisance(self, draws: Draws, axes: int = 1) -> Any:
        """The noise variance or r of each draw, with `axes` more axes to broadcast over."""
        return draws[name].reshape(-1, *[1] * axes) if (name := self.likelihood.parameter) else 1.0

    def draw_outcome(self, values: dict[str, Any], rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        term, latent = self.draw_term(values, rng)
        eta, nuisance = self.offset + self.X @ values["beta"] + term, values.get(self.likelihood.parameter, 1.0)
        if not np.isfinite(eta + nuisance).all():
            raise InputError("The priors are too vague to simulate from. Give the variances in `parameters`.")
        return self.likelihood.sample(eta, self.trials, nuisance, rng), latent

    def outcomes(self, draws: Draws, table: pd.DataFrame | None, rng: np.random.Generator) -> Iterator[Outcomes]:
        draws = thin(draws, 4000 if table is None else 2000)
        X = self.X if table is None else self.design.new_design(table)
        offset, trials = (self.offset, self.trials) if table is None else self.offset_and_trials(table)
        for rows in chunks(len(X), count(draws)):
            term = self.term(draws, rows, rng) if table is None else self.new_term(draws, table.iloc[rows], rng)
            eta = offset[rows] + draws["beta"] @ X[rows].T + term
            yield Outcomes(
                self.likelihood.mean(eta, trials[rows], self.nuisance(draws)),
                self.likelihood.sample(eta, trials[rows], self.nuisance(draws), rng),
            )

    def row_density(self, draws: Draws, term: Array, rows: slice = slice(None)) -> Array:
        """Rows' log densities under each of several values of the model's term: (draws, rows, values)."""
        eta = (self.offset[rows] + draws["beta"] @ self.X[rows].T)[..., None] + term
        return self.likelihood.log_density(self.y[rows, None], eta, self.trials[rows, None], self.nuisance(draws, 2))

    def doubts(self, draws: Draws) -> list[str]:
        found = incidental.doubts(self.family, self.trials, len(self.terms))
        if np.ptp(self.y / np.maximum(self.trials, 1)) == 0:
            found.append("The outcome is the same in every row, so the answer comes from the priors. Check the data.")
        if ruled := [name for name in self.params.priors if self._prior_rules(name, draws)]:
            remedy = "Set priors= on the data's scale" if self.auto else "Use default_priors='auto' or set priors="
            found.append(f"The prior dominates the answer for {', '.join(ruled)}, not the data. {remedy}.")
        if self.family == "poisson" or (self.family == "binomial" and self.trials.max() > 1):
            found += self._overdispersed(thin(draws, 200))
        return found + (self._piled_dispersion(draws["dispersion"]) if "dispersion" in self.params.priors else [])

    def _overdispersed(self, draws: Draws) -> list[str]:
        """Compares Pearson's statistic of the data with that of a replicate, in each draw."""
        rng, pearson = np.random.default_rng(0), np.zeros((2, count(draws)))
        for rows in chunks(len(self.y), count(draws)):
            eta = self.offset[rows] + draws["beta"] @ self.X[rows].T + self.term(draws, rows, rng)
            replicate = self.likelihood.sample(eta, self.trials[rows], 1, rng)
            for total, y in zip(pearson, (self.y[rows], replicate), strict=True):
                residual, variance = self.likelihood.slope_and_curvature(y, eta, self.trials[rows], 1)
                total += np.sum(residual**2 / (variance + _RARE), axis=1)
        ratio = pearson[0].mean() / (pearson[1].mean() or 1)
        if ratio < _OVERDISPERSED or np.mean(pearson[0] > pearson[1]) < 0.99:
            return []
        remedy = "Use family='negative_binomial' with dispersion='continuous', or add" * (self.family == "poisson")
        return [
            f"The counts vary about {ratio:,.1f} times as much as the {self.family} family allows, so the evidence is "
            f"overstated and the intervals are too narrow. {remedy or 'Add'} covariates that explain the differences."
        ]

    def _piled_dispersion(self, r: Array) -> list[str]:
        prior, (least, most) = self.params.priors["dispersion"], self.r_bounds
        if isinstance(prior, Uniform) and self.r_bounds == CONTINUOUS:
            share = (r - prior.lower) / (prior.upper - prior.lower)
            low, high = prior.lower > 0 and np.mean(r < 1.05 * prior.lower) > 0.3, np.mean(share > 0.95) > 0.3
        else:
            low = np.mean(r == least) > max(0.5, 1.5 / (most - least + 1))
            high = np.mean((most > 0) & (r > most - max(1, (most - least) / 10))) > max(0.3, 1.5 / (most - least + 1))
        if not (low or high):
            return []
        meaning = "more than it allows, and intervals too narrow" if low else "less than it allows"
        remedy = "Use dispersion='continuous'"
        if self.r_bounds == CONTINUOUS:
            remedy = "Widen its prior"
        elif self.has_own_prior("dispersion"):
            remedy += " and take the dispersion out of priors="
        return [
            f"The dispersion is piled against its {'lower' if low else 'upper'} bound, so the counts may vary "
            f"{meaning}. {remedy}{'' if low else ', or try the poisson family'}."
        ]

    def has_own_prior(self, name: str) -> bool:
        """Whether the user set the prior of this parameter, or of one of its terms."""
        return name in map(stem, self.arguments["priors"] or ())

    def _prior_rules(self, name: str, draws: Draws) -> bool:
        """Whether a default prior that was meant to be vague has turned out to decide the answer."""
        prior, own = self.params.priors[name], self.params[stem(name)]
        if {name, own.name} & set(self.arguments["priors"] or ()):
            return False
        values = draws[own.name].reshape(count(draws), -1)[:, own.names.index(name)] / own.unit
        if prior == PUBLISHED_COEFFICIENT:
            return bool(values.std() > 25 or abs(values.mean()) > 300)
        # An automatic intercept's prior holds at the covariates' means, which may be far from 0.
        centred = isinstance(prior, CentredNormal) or (self.auto and own.draw and name.endswith("[Intercept]"))
        if isinstance(prior, Normal) and not centred:
            return bool(abs(values.mean() - prior.mean) > 4 * prior.sd)
        if isinstance(prior, InverseGamma) and (name == "noise_var" or prior == PUBLISHED_VARIANCE):
            # The prior adds twice its scale to a sum of squares.
            squares = np.median(values) * (len(self.y) if name == "noise_var" else 1)
            return bool(2 * prior.scale > (0.1 if name == "noise_var" else 1) * squares)
        return False


def _rounded(values: Array) -> Array:
    """Values within rounding error of a whole number, such as 0.07 * 100, as that number."""
    whole = np.round(values)
    return np.where(np.abs(values - whole) <= np.clip(2e-7 * np.abs(values), 1e-9, 1e-3), whole, values)


def _whole_numbers(bounds: tuple[int, int], _: Draws, size: int, rng: np.random.Generator) -> Array:
    return rng.integers(*bounds, size=size, endpoint=True).astype(float)


def _dispersion_bounds(bounds: Any, chosen: dict[str, Prior], family: str) -> tuple[int, int]:
    """The range of r, from `dispersion=` or from a uniform prior, which is taken out of `chosen`."""
    given = None if np.array_equal(bounds, (1, 100)) else bounds
    if family != "negative_binomial":
        unused.warn("with family='negative_binomial'", dispersion=given)
    if isinstance(bounds, str):
        arguments.choice("dispersion", bounds, ["continuous"])
        return CONTINUOUS if family == "negative_binomial" else (1, 100)
    if family == "negative_binomial" and "dispersion" in chosen:
        prior = chosen.pop("dispersion")
        if not isinstance(prior, Uniform):
            raise InputError(
                "The dispersion is uniform on whole numbers: give it a stancp.Uniform(least, greatest). "
                "Any other prior needs dispersion='continuous'."
            )
        unused.warn("without a prior of 'dispersion' in priors=", dispersion=given)
        bounds = (int(np.ceil(prior.lower)), int(prior.upper))
    pair = list(bounds) if np.iterable(bounds) else [bounds, bounds]
    if len(pair) != 2:
        raise InputError(f"dispersion must be a whole number, a pair of them or 'continuous', not {bounds!r}.")
    lower = arguments.whole("The least dispersion", pair[0])
    return lower, arguments.whole("The greatest dispersion", pair[1], lower)
