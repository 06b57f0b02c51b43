"""What a term is asked for."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from ..._types import Array, Draws, Init, StanData
from ..parameters import Parameter

if TYPE_CHECKING:
    from ..shapes import Shapes

Matrix: TypeAlias = Array | sparse.csr_array
TRIAL_SHARES = np.array([0.02, 0.05, 0.1, 0.17, 0.25, 0.35, 0.45, 0.55, 0.7, 0.85, 0.97])  # for `trial_exposures`
Simulated = tuple[Array, dict[str, Array]]  # a value for each row, and latent quantities by the name of their column


@dataclass(frozen=True)
class Rows:
    """Some rows of the model's data, or of a table of new ones.

    Attributes:
        X, offset, trials: for these rows alone.
        positions: where they are in `source`, which is the model's data unless they are `new`.
    """

    source: pd.DataFrame
    new: bool
    positions: Array
    X: Array
    offset: Array
    trials: Array

    @property
    def table(self) -> pd.DataFrame:
        return self.source.iloc[self.positions]

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, part: slice | Array) -> Rows:
        return Rows(self.source, self.new, self.positions[part], self.X[part], self.offset[part], self.trials[part])


class Term(ABC):
    """One named part of the predictor. Only `values` must be given.

    Attributes:
        summed_out: whether the model's `log_likelihood` sums over this term's values, and so supplies them itself.
    """

    name: ClassVar[str]
    summed_out: ClassVar[bool] = False

    def of(self, model: Any) -> Self:
        """A copy that belongs to another model of the same rows."""
        twin = copy.copy(self)
        vars(twin)["model"] = model
        return twin

    def parameters(self) -> list[Parameter]:
        """Those that the summary reports, with their default priors."""
        return []

    def stan_data(self) -> StanData:
        return {}

    def start(self, rng: np.random.Generator) -> Init:
        """A random start for the program's parameters that are this term's."""
        return {}

    @abstractmethod
    def values(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        """With shape (draws, rows). Over rows of the data they are joint draws, so that totals are right too."""

    def marginals(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        """The same, right only for each row on its own, if that is cheaper. Tables by row need no more."""
        return self.values(draws, rows, rng)

    def simulate(self, values: dict[str, Any], rows: Rows, rng: np.random.Generator) -> Simulated:
        """At given values of the parameters. A term with latent quantities draws them afresh here."""
        return self.values({name: np.asarray(value)[None] for name, value in values.items()}, rows, rng)[0], {}


class LinearTerm(Term):
    """A design matrix times coefficients with a normal prior. In the evidence, these adapt to the source's effect."""

    @abstractmethod
    def design(self) -> Matrix:
        """The map from the coefficients to the data's rows."""

    @abstractmethod
    def whitened(self, draw: Draws) -> tuple[Array, Matrix]:
        """One draw's coefficients as standard normals a priori, and the linear part of the map that gives them."""


class LatentTerm(LinearTerm):
    """A term of a study's background, whose coefficients are one for each level or place."""

    @property
    @abstractmethod
    def memberships(self) -> list[Array]:
        """Each row's level, in each of the ways in which the term divides the rows."""

    @abstractmethod
    def whitener(self, draw: Draws) -> Matrix:
        """The matrix of `whitened`, which is triangular in some order. It needs only the term's `parameters`."""

    def first_guess(self) -> Array:
        return np.zeros(self.design().shape[1])

    def start_at(self, typical: Draws, rng: np.random.Generator) -> Init:
        """As `start`, near one draw of typical values."""
        return {}

    def changes(self, draws: Draws) -> tuple[Array, Array]:
        """How else each level of the last membership might be, given the others, and with what log weights."""
        raise NotImplementedError


def indicators(codes: Array, levels: int | None = None) -> sparse.csr_array:
    shape = len(codes), levels or codes.max() + 1
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)), shape=shape)


class SourceTerm(Term):
    """`effect` times an exposure that depends on a radius. The evidence is for this term, against the others."""

    name = "effect"
    summed_out = True

    @abstractmethod
    def usual_sd(self) -> Array | float:
        """The sd of the automatic prior of each effect."""

    def untimed(self, draws: Draws, rows: Rows, rng: np.random.Generator) -> Array:
        """Its `values` if it were there at all times."""
        return self.values(draws, rows, rng)

    def trial_exposures(self) -> list[Array]:
        """For a model with a background: exposures (rows, effects) at a few radii, from small to large."""
        raise NotImplementedError

    @property
    def modifiers(self) -> tuple[Array, Array]:
        """What each effect multiplies beside the exposure: as (1 or rows, effects), and at an average location."""
        return np.ones((1, 1)), np.ones(1)

    @abstractmethod
    def nearest(self) -> Array:
        """Each row's distance from its nearest source, as (1 or candidates, rows). It may be inf beyond all radii."""

    @abstractmethod
    def radius_bounds(self) -> tuple[float, float]:
        """The least and the greatest radius that the user has in mind. They are equal if it is fixed."""

    @abstractmethod
    def step_at(self, distance: float) -> Shapes:
        """The exposures of the step model whose radius is fixed there."""

    @abstractmethod
    def prior_shapes(self, rng: np.random.Generator) -> Shapes:
        """The exposures that the priors allow: a fine grid of them, or a large sample."""

    @abstractmethod
    def supposed(self, radius: float, given: dict[str, float], rng: np.random.Generator) -> Array:
        """Each row's exposure if that were the true radius, with the plainest shape that the `given` values allow."""

    @abstractmethod
    def particles(self, own: Draws, draws: Draws, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """For each of the `own` draws, the exposures (size, effects, rows) at its radius and then at proposed ones, and
        the log of their prior density over the proposal's. All the `draws` may shape the proposal."""
