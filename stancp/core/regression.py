"""A regression: its outcome, the terms of its predictor, and prediction from them."""

import copy
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .._types import Array, Draws, Init, StanData
from ..errors import InputError
from ..inputs import arguments
from ..inputs.space.geometry import Space
from ..inputs.tables.columns import numbers, refuse, require
from ..numerics.blocks import Blocks
from ..numerics.draws import chunks, count, thin
from ..numerics.families import FAMILIES, Poisson
from ..numerics.laplace import Laplace, Problem
from ..numerics.latent import group_sums
from ..priors import Normal, Prior, stem
from . import incidental, matched, outcome, regression_starts, regression_warnings
from .migration import keep_design
from .model import FitType, Model, Outcomes
from .parameters import PUBLISHED_COEFFICIENT, REAL, Parameter, Parameters
from .starts import Starts
from .terms.base import Rows, Simulated, Term
from .terms.fixed import Fixed, Offset
from .terms.methods import ByMethods

_ALWAYS = (Offset.name, Fixed.name)
_METHODS = ("term", "new_term", "draw_term")


class Regression(Model[FitType]):
    """A family, and a predictor that is a sum of named terms: the offset, X beta, and those given to `declare`.

    It fulfils the rest of `Model`'s contract from those terms, `build_data` and `starts`.

    Attributes:
        predictor_terms: each `Term`, by its name.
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
        if self.design.strata and self.takes_background:
            self.likelihood = matched.likelihood(self.family, self.design.strata)

    # The contract

    def more_terms(self) -> list[Term]:
        """For a subclass of a finished model, whose own program has more terms. The data have been read by then."""
        return []

    def find_blocks(self) -> Blocks:
        """The map from the sampled `z` to the coefficients."""
        return Blocks.single(self.problem.solve(self.X))

    def log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        parts = []
        for part in chunks(len(self.y), count(draws)):
            eta = self.predictor(draws, self.rows()[part], rng=rng)
            parts.append(self.likelihood.log_density(self.y[part], eta, self.trials[part], self.nuisance(draws)))
        return np.hstack(parts)

    def doubts(self, draws: Draws) -> list[str]:
        return regression_warnings.warnings_for(self, draws)

    # Data and priors

    def read(self, *columns: str | None, space: Space | None = None) -> None:
        super().read(self.arguments["offset"], self.arguments["trials"], *columns, space=space)
        self.offset, self.trials = self.offset_and_trials(self.data)
        self._take(self._checked(self.y, self.trials))
        if not self.likelihood.continuous:
            outcome.check_offset(self)

    def _take(self, y: Array) -> None:
        self.y, self.level = y, self.likelihood.level(y, self.trials, self.offset)
        self.spread = float(np.std(y - self.offset) or 1) if self.likelihood.continuous else 1.0

    def with_outcome(self, y: Array) -> Self:
        """A copy with another outcome, and the default priors scaled to that. It serves a `Refit`, but not Stan."""
        twin, chosen = copy.copy(self), dict(self.arguments["priors"] or {})
        twin._take(y)
        for cached in ("residual_var", "problem"):
            vars(twin).pop(cached, None)
        if not self.continuous_dispersion:  # its prior has become its bounds
            chosen.pop("dispersion", None)
        table = [parameter for term in self.predictor_terms.values() for parameter in term.of(twin).parameters()]
        twin.params = Parameters([*table, *outcome.family_parameters(twin)], chosen)
        return twin

    def _checked(self, y: Array, trials: Array) -> Array:
        family = self.likelihood
        y = y if family.continuous else outcome.rounded(y)
        advice = f"The {self.family} family needs {family.wanted}: correct it, or choose another family=."
        refuse(self.data, self.design.outcome_name, y, family.impossible(y, trials), advice)
        return y

    def informative_rows(self) -> pd.DataFrame:
        if not self.design.strata:
            return self.data
        y = self._checked(self.design.outcome(self.data, binary=self.family == "bernoulli"), np.ones(len(self.data)))
        return matched.informative(self.data, y, self.design.strata, self.family)

    def screen(self, *quantities: str | None, ids: str | None = None, space: Space | None = None) -> None:
        super().screen(self.arguments["offset"], self.arguments["trials"], *quantities, ids=ids, space=space)
        self.warn(*incidental.warnings(self.family, self.trials, len(self.terms)))

    def offset_and_trials(self, table: pd.DataFrame) -> tuple[Array, Array]:
        offset, trials = self.arguments["offset"], self.arguments["trials"]
        sizes = np.ones(len(table)) if trials is None else numbers(table, require(table, trials))
        sizes = outcome.rounded(self.design.trials(table) if self.design.has_trials else sizes)
        advice = "Trials must be whole numbers, 0 or more."
        refuse(table, trials or "trials", sizes, Poisson().impossible(sizes, sizes), advice)
        return self.design.offset(table) + (0 if offset is None else numbers(table, require(table, offset))), sizes

    def coefficient_prior(self, size: float = 1) -> Prior:
        """The default for the coefficient of a predictor with this sd."""
        return Normal(0, 2.5 * self.spread / size) if self.auto else PUBLISHED_COEFFICIENT

    def declare(self, *parameters: Term | Parameter, widen: float = 1) -> None:
        """Set the predictor's further terms, and any parameters that belong to none.

        The summary has beta, then these in order, and then the family's. `widen` stretches the intercept's prior.
        """
        everything = [Offset(self), Fixed(self, widen), *parameters, *self.more_terms()]
        self.predictor_terms: dict[str, Term] = {}
        table = []
        for part in everything:
            if isinstance(part, Parameter):
                table.append(part)
            elif part.name in self.predictor_terms:
                raise InputError(f"Two terms are named {part.name!r}. Give each a name of its own.")
            else:
                self.predictor_terms[part.name] = part
                table += part.parameters()
        chosen = dict(self.arguments["priors"] or {})
        self.r_bounds = outcome.dispersion_bounds(self.arguments["dispersion"], chosen, self.family)
        self.params = Parameters([*table, *outcome.family_parameters(self)], chosen)

    def has_given_prior(self, name: str) -> bool:
        """Whether the user set the prior of this parameter, or of one of its terms."""
        return name in map(stem, self.arguments["priors"] or ())

    def restore(self, priors: dict[str, Prior], data: StanData) -> None:
        keep_design(self, "beta", priors, np.array(data["y"], dtype=float), np.array(data["X"], dtype=float))
        super().restore(priors, data)

    @cached_property
    def residual_var(self) -> float:
        """The variance that X and any strata leave to the rest of the predictor; 1 outside the Gaussian family."""
        if not self.likelihood.continuous:
            return 1.0
        left, strata = self.unexplained(self.y - self.offset), self.design.strata
        free = len(left) - (len(strata.levels) if strata else 0)
        return max(float(np.sum(left**2) / free), 1e-12 * self.spread**2)

    def unexplained(self, column: Array) -> Array:
        """Its residuals from least squares on X and any strata."""
        columns = np.vstack([column, self.X.T])
        if strata := self.design.strata:
            columns = columns - (group_sums(columns, strata.codes) / np.bincount(strata.codes))[:, strata.codes]
        basis, response = np.linalg.qr(columns[1:].T)[0], columns[0]
        response = response - response.mean() * self.has_intercept  # keeps the digits of an outcome far from 0
        return np.asarray(response - basis @ (basis.T @ response))

    @cached_property
    def intercept(self) -> Array:
        """The coefficients that come nearest to adding 1 to every row."""
        if self.design.strata:
            return np.zeros(len(self.terms))
        if self.has_intercept:
            return np.eye(len(self.terms))[0]
        norms = np.linalg.norm(self.X, axis=0)
        return np.linalg.lstsq(self.X / norms, np.ones(len(self.y)), rcond=None)[0] / norms

    @property
    def joint_coefficients(self) -> list[str]:
        """Those that the programs sample together, through `z`."""
        return [name for name in ("beta", "effect", "near") if name in self.params and self.params[name].bounds == REAL]

    def regression_data(self) -> StanData:
        """The outcome's Stan data, and every term's."""
        nuisance = "dispersion" if self.continuous_dispersion else "noise_var"
        data = {
            "N": len(self.y), "family": self.likelihood.code, "y": self.y, "trials": self.trials,
            "dispersion_bounds": self.r_bounds, "noise_var_prior": self.params.for_stan(nuisance)[f"{nuisance}_prior"],
        }  # fmt: skip
        for term in self.predictor_terms.values():
            data |= term.stan_data()
        return data

    def coefficient_map(self, start: Init) -> tuple[Array, Array] | None:
        """At this start, the coefficients are a shift plus a scale times `z`. None if those cannot be found."""
        shift, scale = self.blocks.main
        gap = self.problem.intercept_direction * self.likelihood.gap(self.blocks.best.nuisance)
        return shift - np.pad(gap, (0, len(shift) - len(gap))), scale

    @property
    def continuous_dispersion(self) -> bool:
        return self.r_bounds == outcome.CONTINUOUS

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
        """A random start for the terms, the coefficients and the family's parameter."""
        return self.term_starts(rng) | regression_starts.start(self, rng, near)

    def term_starts(self, rng: np.random.Generator) -> Init:
        return {name: value for term in self.predictor_terms.values() for name, value in term.start(rng).items()}

    def place(self, start: Init, values: dict[str, float]) -> list[str]:
        return regression_starts.place(self, start, values)

    # From draws

    def nuisance(self, draws: Draws, axes: int = 1) -> Any:
        """The noise variance or r of each draw, with `axes` more axes to broadcast over."""
        return draws[name].reshape(-1, *[1] * axes) if (name := self.likelihood.parameter) else 1.0

    def rows(self, table: pd.DataFrame | None = None) -> Rows:
        """Those of a table of new data, or else the model's own."""
        if table is None:
            return Rows(self.data, False, np.arange(len(self.y)), self.X, self.offset, self.trials)
        return Rows(table, True, np.arange(len(table)), self.design.new_design(table), *self.offset_and_trials(table))

    def predictor(
        self,
        draws: Draws,
        table: pd.DataFrame | Rows | None = None,
        without: Collection[str] = (),
        rng: np.random.Generator | None = None,
        jointly: bool = True,
    ) -> Array:
        """The sum of the terms, with shape (draws, rows). Nothing else adds them up.

        Args:
            table: new data, or some `Rows`; by default the model's own.
            without: the names of terms to leave out, such as "effect".
            jointly: False allows draws that are right only row by row, which can be far cheaper.
        """
        rows = table if isinstance(table, Rows) else self.rows(table)
        rng = rng or np.random.default_rng(0)
        total = np.zeros((count(draws), len(rows)))
        for term in self._terms_without(without):
            total += term.values(draws, rows, rng) if jointly else term.marginals(draws, rows, rng)
        return total

    @property
    def by_methods(self) -> bool:
        """Whether it overrides `term`, `new_term` or `draw_term`, which then stand for its declared terms."""
        return any(getattr(type(self), name) is not getattr(Regression, name) for name in _METHODS)

    def _terms_without(self, names: Collection[str]) -> list[Term]:
        terms = self.predictor_terms
        for name in set(names) - {ByMethods.name}:
            arguments.choice("without", name, terms)
        if self.by_methods and set(names) <= set(_ALWAYS):
            terms = {name: terms[name] for name in _ALWAYS} | {ByMethods.name: ByMethods(self)}
        return [term for name, term in terms.items() if name not in names]

    def row_density(self, draws: Draws, term: Array, rows: slice | Array = slice(None)) -> Array:
        """Rows' log densities under each of several values of the summed-out terms: (draws, rows, values)."""
        summed_out = [name for name, one in self.predictor_terms.items() if one.summed_out]
        eta = self.predictor(draws, self.rows()[rows], [*summed_out, ByMethods.name])[..., None] + term
        return self.likelihood.log_density(self.y[rows, None], eta, self.trials[rows, None], self.nuisance(draws, 2))

    def outcomes(self, draws: Draws, table: pd.DataFrame | None, rng: np.random.Generator) -> Iterator[Outcomes]:
        draws, all_rows = thin(draws, 4000 if table is None else 2000), self.rows(table)
        for part in chunks(len(all_rows), count(draws)):
            rows = all_rows[part]
            eta = self.predictor(draws, rows, rng=rng, jointly=False)
            yield Outcomes(
                self.likelihood.mean(eta, rows.trials, self.nuisance(draws)),
                self.likelihood.sample(eta, rows.trials, self.nuisance(draws), rng),
            )

    def draw_outcome(self, values: dict[str, Any], rng: np.random.Generator) -> Simulated:
        eta, latent = self._simulated(self._terms_without(()), values, rng)
        nuisance = values.get(self.likelihood.parameter, 1.0)
        if not np.isfinite(eta + nuisance).all():
            raise InputError("The priors are too vague to simulate from. Give the variances in `parameters`.")
        return self.outcome_given(eta, nuisance, rng), latent

    def outcome_given(self, eta: Array, nuisance: float, rng: np.random.Generator) -> Array:
        return self.likelihood.sample(eta, self.trials, nuisance, rng)

    def _simulated(self, terms: list[Term], values: dict[str, Any], rng: np.random.Generator) -> Simulated:
        total = np.zeros(len(self.y))
        latent: dict[str, Array] = {}
        for term in terms:
            part, columns = term.simulate(values, self.rows(), rng)
            total += part
            latent |= columns
        return total, latent

    # All but the offset and X beta, as one term. A model may override these three in place of declaring terms.

    def term(self, draws: Draws, rows: slice, rng: np.random.Generator) -> Array:
        """For rows of the data, with shape (draws, rows)."""
        return self.predictor(draws, self.rows()[rows], (*_ALWAYS, ByMethods.name), rng, jointly=False)

    def new_term(self, draws: Draws, table: pd.DataFrame, rng: np.random.Generator) -> Array:
        """The same for new rows, which need only the columns that these terms read."""
        unused = np.zeros(len(table))
        rows = Rows(table, True, np.arange(len(table)), unused[:, None], unused, unused)
        return self.predictor(draws, rows, (*_ALWAYS, ByMethods.name), rng, jointly=False)

    def draw_term(self, values: dict[str, Any], rng: np.random.Generator) -> Simulated:
        """With fresh latent quantities, and those by row."""
        return self._simulated(self._terms_without((*_ALWAYS, ByMethods.name)), values, rng)
