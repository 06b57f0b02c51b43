"""What the four regression models share: families, offsets, coefficient priors and prediction."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, StanData
from ..errors import InputError
from ..inputs import arguments
from ..inputs.tables.columns import numbers, refuse, require
from ..priors import CentredNormal, InverseGamma, Normal, Prior, Uniform, stem, within
from .base import FitType, Init, Model, Outcomes
from .blocks import Blocks
from .draws import Draws, chunks, count, thin
from .families import CODES, NUISANCE, Family
from .laplace import Laplace, Problem

PUBLISHED_COEFFICIENT = Normal(0, 100)
PUBLISHED_VARIANCE = InverseGamma(0.01, 0.01)


class Regression(Model[FitType]):
    """predictor = offset + X beta + the model's own term."""

    def __init__(self, given: dict[str, Any]) -> None:
        super().__init__(given)
        self.family = arguments.choice("family", given["family"], CODES)
        self._family = Family(self.family)
        if (given["trials"] is None) == (self.family == "binomial"):
            raise InputError("family='binomial' needs trials=, the name of a column; no other family takes it.")

    def _read(self, *columns: str | None) -> None:
        super()._read(self._arguments["offset"], self._arguments["trials"], *columns)
        self._offset, self._trials = self._offset_and_trials(self.data)
        if self.family != "gaussian":
            most = self._trials if self._family.code == 2 else np.inf
            wanted = {"bernoulli": "0 or 1", "binomial": "a count from 0 to its trials"}.get(self.family, "a count")
            advice = f"The {self.family} family needs {wanted}: correct it, or choose another family=."
            refuse(self.data, self._formula.outcome_name, self.y, _not_counts(self.y) | (self.y > most), advice)
        # The spread of the predictor, in whose units the automatic priors are stated
        self._spread = float(np.std(self.y - self._offset) or 1) if self.family == "gaussian" else 1.0
        self._level = self._family.level(self.y, self._trials, self._offset)
        self._labels["beta"] = self.terms

    def _offset_and_trials(self, table: pd.DataFrame) -> tuple[Array, Array]:
        offset, trials = self._arguments["offset"], self._arguments["trials"]
        sizes = np.ones(len(table)) if trials is None else numbers(table, require(table, trials))
        refuse(table, trials, sizes, _not_counts(sizes), "Trials must be whole numbers, 0 or more.")
        return np.zeros(len(table)) if offset is None else numbers(table, require(table, offset)), sizes

    def _coefficient_prior(self, size: float = 1) -> Prior:
        """The default for the coefficient of a predictor with this sd."""
        return Normal(0, 2.5 * self._spread / size) if self._auto else PUBLISHED_COEFFICIENT

    def _set_priors(self, defaults: dict[str, Prior], widen: float = 1) -> None:
        """Add beta's and the family's priors to the model's own. `widen` stretches the intercept's."""
        if not self._auto:
            shared: dict[str, Prior] = {f"beta[{term}]": PUBLISHED_COEFFICIENT for term in self.terms}
        elif self.family == "negative_binomial":
            # The logit's intercept is the log mean less log r, which spans 0 to 4.6.
            shared = self._scaled_priors("beta", self._level - np.log(10), 1, 2 * widen)
        else:
            shared = self._scaled_priors("beta", self._level, self._spread, widen)
        shared |= defaults
        if self.family == "gaussian":
            shared["noise_var"] = InverseGamma(1, 0.01 * self._residual_var) if self._auto else PUBLISHED_VARIANCE
        chosen = dict(self._arguments["priors"] or {})
        self._r_bounds = _dispersion_bounds(self._arguments["dispersion"], chosen, self.family)
        if self.family == "negative_binomial" and self._r_bounds[0] < self._r_bounds[1]:
            shared["dispersion"] = Uniform(*self._r_bounds)
        self._resolve_priors(shared, chosen)
        if self.family in NUISANCE:
            self._labels[NUISANCE[self.family]] = None

    @cached_property
    def _residual_var(self) -> float:
        """The variance that X leaves to the rest of the predictor; 1 outside the Gaussian family."""
        if self.family != "gaussian":
            return 1.0
        basis, response = np.linalg.qr(self.X)[0], self.y - self._offset
        return max(float(np.mean((response - basis @ (basis.T @ response)) ** 2)), 1e-12 * self._spread**2)

    @cached_property
    def _intercept(self) -> Array:
        """The coefficients that come nearest to adding 1 to every row."""
        if self._has_intercept:
            return np.eye(len(self.terms))[0]
        norms = np.linalg.norm(self.X, axis=0)
        return np.linalg.lstsq(self.X / norms, np.ones(len(self.y)), rcond=None)[0] / norms

    def _regression_data(self) -> StanData:
        mean, sd, centre = self._normal_priors("beta", "effect")
        return {
            "N": len(self.y), "P": len(self.terms), "family": self._family.code, "y": self.y,
            "trials": self._trials, "offsets": self._offset, "X": self.X, "intercept": self._intercept,
            "coef_mean": mean, "coef_sd": sd, "coef_centre": centre, "dispersion_bounds": self._r_bounds,
        } | self._prior_data("noise_var")  # fmt: skip

    @cached_property
    def _problem(self) -> Problem:
        mean, sd, centre = self._normal_priors("beta", "effect")
        lift = np.pad(self._intercept, (0, len(mean) - len(self.terms)))
        whiten = np.eye(len(mean))
        whiten[0] += centre
        mean[0] -= centre @ mean
        noise = self._priors.get("noise_var")
        least = 2 * noise.scale / len(self.y) if isinstance(noise, InverseGamma) else 1e-12 * self._spread**2
        return Problem(
            self._family, self.y, self._trials, self._offset, lift, mean, whiten / sd[:, None], self._r_bounds,
            least, lift * self._level,
        )  # fmt: skip

    @cached_property
    def _blocks(self) -> Blocks:
        return self._find_blocks()

    def _start(self, rng: np.random.Generator, near: Laplace | None = None) -> Init:
        """A random start for the coefficients and the family's parameter."""
        near = near or self._blocks.best
        nuisance = near.nuisance * np.exp(rng.normal() * np.sqrt(2 / len(self.y)))
        start: Init = {"z": rng.normal(size=len(near.mean)), "noise_var": [], "dial": []}
        if self.family == "gaussian":
            start["noise_var"] = [within(self._priors["noise_var"], nuisance)]
        elif "dispersion" in self._priors:
            start["dial"] = [np.clip(nuisance, *self._r_bounds) + rng.uniform(-0.3, 0.3)]
        return start

    def _near(self, name: str, value: float, rng: np.random.Generator) -> float:
        """A random start around a typical value."""
        return within(self._priors[name], value * np.exp(rng.uniform(-0.5, 0.5)), *self._ranges.get(name, ()))

    def _place(self, start: Init, values: dict[str, float]) -> list[str]:
        if "dispersion" in values and start["dial"]:
            start["dial"] = [values.pop("dispersion")]
        names = [name for name in self.parameters if stem(name) in ("beta", "effect")]
        if any(name in values for name in names):
            shift, scale = self._blocks.main
            gap = self._problem.lift * (np.log(self._blocks.best.nuisance) if self._family.code == 4 else 0)
            current = shift + scale @ start["z"] - gap
            wanted = [values.pop(name, value) for name, value in zip(names, current, strict=True)]
            start["z"] = np.linalg.solve(scale, wanted + gap - shift)
        return list(values)

    def _other_prior_draws(self, drawn: Draws, count: int, rng: np.random.Generator) -> Draws:
        return {"dispersion": rng.integers(*self._r_bounds, size=count, endpoint=True).astype(float)}

    def _nuisance(self, draws: Draws, axes: int = 1) -> Any:
        """The noise variance or r of each draw, with `axes` more axes to broadcast over."""
        return draws[NUISANCE[self.family]].reshape(-1, *[1] * axes) if self.family in NUISANCE else 1.0

    def _simulate(self, values: dict[str, Any], rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        term, latent = self._simulate_term(values, rng)
        eta = self._offset + self.X @ values["beta"] + term
        if not np.isfinite(eta).all() or not np.isfinite(values.get("noise_var", 1)):
            raise InputError("The priors are too vague to simulate from. Give the variances in `parameters`.")
        nuisance = values.get(NUISANCE.get(self.family, ""), 1.0)
        return self._family.sample(eta, self._trials, nuisance, rng), latent

    def _outcomes(self, draws: Draws, table: pd.DataFrame | None, rng: np.random.Generator) -> Iterator[Outcomes]:
        draws = thin(draws, 4000 if table is None else 2000)
        X = self.X if table is None else self._formula.new_design(table)
        offset, trials = (self._offset, self._trials) if table is None else self._offset_and_trials(table)
        for rows in chunks(len(X), count(draws)):
            term = self._term(draws, rows, rng) if table is None else self._new_term(draws, table.iloc[rows], rng)
            eta = offset[rows] + draws["beta"] @ X[rows].T + term
            yield Outcomes(
                self._family.mean(eta, trials[rows], self._nuisance(draws)),
                self._family.sample(eta, trials[rows], self._nuisance(draws), rng),
            )

    def _row_density(self, draws: Draws, term: Array, rows: slice = slice(None)) -> Array:
        """Rows' log densities under each of several values of the model's term: (draws, rows, values)."""
        eta = (self._offset[rows] + draws["beta"] @ self.X[rows].T)[..., None] + term
        y, trials = self.y[rows, None], self._trials[rows, None]
        return self._family.log_density(y, eta, trials, self._nuisance(draws, 2))

    def _warnings(self, draws: Draws) -> list[str]:
        found = []
        if np.ptp(self.y / np.maximum(self._trials, 1)) == 0:
            found.append("The outcome is the same in every row, so the answer comes from the priors. Check the data.")
        ruled = [name for name in self._priors if self._prior_rules(name, draws)]
        if ruled:
            remedy = "Set priors= on the data's scale" if self._auto else "Use default_priors='auto' or set priors="
            found.append(f"The prior dominates the answer for {', '.join(ruled)}, not the data. {remedy}.")
        return found

    def _prior_rules(self, name: str, draws: Draws) -> bool:
        """Whether a default prior that was meant to be vague has turned out to decide the answer."""
        prior, terms = self._priors[name], self._labels.get(stem(name))
        if {name, stem(name)} & set(self._arguments["priors"] or ()):
            return False
        values = draws[stem(name)].reshape(count(draws), -1)[
            :, terms.index(name[len(stem(name)) + 1 : -1]) if terms else 0
        ]
        if prior == PUBLISHED_COEFFICIENT:
            values = values / self._unit(name)
            return bool(values.std() > 25 or abs(values.mean()) > 300)
        # An automatic intercept's prior holds at the covariates' means, which may be far from 0.
        centred = isinstance(prior, CentredNormal) or (self._auto and name == "radius_coef[Intercept]")
        if isinstance(prior, Normal) and not centred:
            return bool(abs(values.mean() / self._unit(name) - prior.mean) > 4 * prior.sd)
        if isinstance(prior, InverseGamma) and (name == "noise_var" or prior == PUBLISHED_VARIANCE):
            # The prior adds twice its scale to a sum of squares.
            squares = np.median(values) * (len(self.y) if name == "noise_var" else 1)
            return bool(2 * prior.scale > (0.1 if name == "noise_var" else 1) * squares)
        return False

    @abstractmethod
    def _find_blocks(self) -> Blocks:
        """The map from the sampled `z` to the coefficients."""

    @abstractmethod
    def _term(self, draws: Draws, rows: slice, rng: np.random.Generator) -> Array:
        """The model's own term for rows of the data, with shape (draws, rows)."""

    @abstractmethod
    def _new_term(self, draws: Draws, table: pd.DataFrame, rng: np.random.Generator) -> Array:
        """The same for new rows."""

    @abstractmethod
    def _simulate_term(self, values: dict[str, Any], rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        """The model's own term with fresh latent quantities, and those by row."""


def _not_counts(values: Array) -> Array:
    return np.asarray((values < 0) | (values != np.round(values)))


def _dispersion_bounds(bounds: Any, chosen: dict[str, Prior], family: str) -> tuple[int, int]:
    """The range of r, from `dispersion=` or from a uniform prior, which is taken out of `chosen`."""
    if family == "negative_binomial" and "dispersion" in chosen:
        prior = chosen.pop("dispersion")
        if not isinstance(prior, Uniform):
            raise InputError("The dispersion is uniform on whole numbers: give it a stancp.Uniform(least, greatest).")
        bounds = (int(np.ceil(prior.lower)), int(prior.upper))
    pair = list(bounds) if np.iterable(bounds) else [bounds, bounds]
    if len(pair) != 2:
        raise InputError(f"dispersion must be a whole number or a pair (least, greatest), not {bounds!r}.")
    lower, upper = pair
    lower = arguments.whole("The least dispersion", lower)
    return lower, arguments.whole("The greatest dispersion", upper, lower)
