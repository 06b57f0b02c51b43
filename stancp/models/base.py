"""What all models share: their data, priors and names, and the way from there to a Fit."""

from __future__ import annotations

import math
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd

from .._types import Array, StanData
from ..engines.base import Settings
from ..engines.embedded import Density
from ..errors import FitWarning, InputError, InputWarning
from ..files import stan_code
from ..inputs import arguments
from ..inputs.tables.columns import complete_rows, require
from ..inputs.tables.files import read_table
from ..inputs.tables.formulas import Formula
from ..inputs.tables.geo import geometry_name
from ..priors import Beta, CentredNormal, Normal, Prior, quantile, resolve, stem
from .draws import Draws

if TYPE_CHECKING:
    from ..results.fit import Fit

Init = dict[str, Any]
FitType = TypeVar("FitType", bound="Fit[Any]")
MOST_TERMS = 500


@dataclass(frozen=True)
class Starts:
    """Where each chain starts, and the inverse metric that they all start with."""

    inits: list[Init]
    inv_metric: Array | None = None


@dataclass(frozen=True)
class Outcomes:
    """Draws for some rows: of the expected outcome, and of a new observation."""

    expected: Array
    observed: Array


class Model(ABC, Generic[FitType]):
    """A formula, checked data and priors.

    Attributes:
        data: the rows in use.
        notes: what the user should know about how the data were read or the model approximated.
    """

    program: ClassVar[str]
    left_out: ClassVar[str] = "row"
    family = "gaussian"
    settings = Settings()

    def __init__(self, given: dict[str, Any]) -> None:
        """`given` holds the constructor's arguments. They are kept, in plain form, to rebuild a saved model."""
        self._arguments = {key: value for key, value in given.items() if key not in ("self", "__class__")}
        if not isinstance(given["priors"], Mapping | None):
            raise InputError("priors must be a dict by parameter name, such as {'effect': stancp.Normal(0, 1)}.")
        self._arguments["priors"] = None if given["priors"] is None else dict(given["priors"])
        for name in given.keys() & {"dropna", "spatial", "remainder", "nugget"}:
            if given[name] not in (True, False):
                raise InputError(f"{name} must be True or False, not {given[name]!r}.")
        self._formula = Formula(given["formula"])
        self.formula: str = given["formula"]
        self.data = self._arguments["data"] = read_table(given["data"])
        self._auto = arguments.choice("default_priors", given["default_priors"], ("auto", "published")) == "auto"
        scale = given.get("distance_scale")
        self._given_scale = None if scale is None else arguments.positive("distance_scale", scale)
        self._distance_unit = ""  # known only when distances come from coordinates
        self.notes: list[str] = []
        self._priors: dict[str, Prior] = {}
        self._labels: dict[str, list[str] | None] = {}  # the reported parameters: Stan name -> its terms
        self._units: dict[str, float] = {}  # parameter = unit * what its prior is about
        self._ranges: dict[str, tuple[float, float]] = {}  # where a prior is cut off, if not at 0

    def _read(self, *columns: str | None) -> None:
        """Keep the complete rows, and build the outcome and design matrix."""
        names = [require(self.data, name) for name in (*self._formula.columns, *columns) if name is not None]
        self.data, dropped = complete_rows(self.data, names, self._arguments["dropna"])
        if dropped:
            self.notes.append(dropped)
            warnings.warn(dropped, InputWarning, stacklevel=4)
        self.y = self._formula.outcome(self.data)
        self.X = self._formula.design(self.data)
        self.terms = self._formula.terms
        arguments.limit("terms in the formula", len(self.terms), MOST_TERMS, "Use fewer predictors.")
        self._has_intercept = self.terms[0] == "Intercept"

    @property
    def _has_geometry(self) -> bool:
        return geometry_name(self.data) is not None

    def _resolve_priors(self, defaults: dict[str, Prior], chosen: Mapping[str, Prior] | None) -> None:
        self._priors = priors = resolve(defaults, chosen)
        for name, (lower, upper) in self._ranges.items():
            if not isinstance(priors[name], Beta) and np.diff(priors[name].scipy().cdf([lower, upper]))[0] < 1e-6:
                scaled = f" Its prior is on {name} / {self._unit(name):.4g}." if name in self._units else ""
                raise InputError(
                    f"The prior {priors[name]!r} of {name} needs mass between {lower} and {upper}.{scaled}"
                )

    def _scaled_priors(self, name: str, level: float, spread: float, widen: float = 1) -> dict[str, Prior]:
        """Weak priors for the coefficients of X, for a predictor of this typical level and spread."""
        if self._has_intercept:
            sizes = self.X.std(axis=0)
        else:
            sizes, spread = np.sqrt(np.mean(self.X**2, axis=0)), math.hypot(level, spread)
        return {
            f"{name}[{term}]": (
                CentredNormal(level, 2.5 * spread * widen) if term == "Intercept" else Normal(0, 2.5 * spread / size)
            )
            for term, size in zip(self.terms, sizes, strict=True)
        }

    def _normal_priors(self, *stems: str) -> tuple[Array, Array, Array]:
        """Means and sds of coefficients in their reported units, and the point where the first one's holds."""
        names = [name for wanted in stems for name in self._priors if stem(name) == wanted]
        mean, sd = np.array([np.multiply(self._priors[n].for_stan()[1:], self._unit(n)) for n in names]).T
        centre = np.zeros(len(names))
        if self._has_intercept and isinstance(self._priors[names[0]], CentredNormal):
            centre[1 : len(self.terms)] = self.X[:, 1:].mean(axis=0)
        return mean, sd, centre

    def _unit(self, name: str) -> float:
        return self._units.get(stem(name), 1.0)

    def _prior_data(self, *names: str) -> StanData:
        """`<name>_prior` for Stan. A parameter that this model lacks still needs a valid entry."""
        return {f"{n}_prior": self._priors[n].for_stan() if n in self._priors else [2, 1, 1] for n in names}

    # The public interface

    @property
    def priors(self) -> dict[str, Prior]:
        """The priors in force, by parameter name."""
        return dict(self._priors)

    @property
    def parameters(self) -> list[str]:
        """The names in a fit's summary."""
        return [
            full
            for name, terms in self._labels.items()
            for full in ([name] if terms is None else [f"{name}[{term}]" for term in terms])
        ]

    def stan_data(self) -> StanData:
        """The data for the model's Stan program, as plain numbers and lists."""
        return {key: np.asarray(value).tolist() for key, value in self._stan_data.items()}

    def fit(
        self,
        chains: int = 4,
        draws: int | None = None,
        warmup: int | None = None,
        seed: int | None = None,
        engine: str = "auto",
        output_dir: str | os.PathLike[str] | None = None,
        inits: Init | Sequence[Init] | None = None,
        progress: bool = True,
        *,
        adapt_delta: float | None = None,
        max_treedepth: int | None = None,
        cores: int | None = None,
    ) -> FitType:
        """Sample the posterior, and warn with a `FitWarning` if the result may be wrong.

        Args:
            chains: how many chains.
            draws, warmup: iterations for each chain; `model.settings` has the defaults.
            seed: the same seed and engine give the same draws.
            engine: "cmdstan", "embedded", or "auto" for CmdStan where it is installed.
            output_dir: where to keep the Stan CSVs. Without it they last as long as the Fit.
            inits: starting values by parameter name, for all chains or in a list for each.
            progress: show a bar on standard error.
            adapt_delta, max_treedepth: NUTS's target acceptance rate and depth limit.
            cores: how many chains run at once; by default one for each core.
        """
        from ..results.run import run

        fit = run(
            self, chains=chains, draws=draws, warmup=warmup, seed=seed, engine=engine, output_dir=output_dir,
            inits=inits, progress=progress, adapt_delta=adapt_delta, max_treedepth=max_treedepth, cores=cores,
        )  # fmt: skip
        for message in fit.diagnostics()["warnings"]:
            warnings.warn(message, FitWarning, stacklevel=2)
        return fit

    def export(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write a folder that CmdStan or cmdstanr can sample without stancp."""
        from ..results.export import export

        return export(self, Path(folder), overwrite)

    def simulate(self, parameters: Mapping[str, Any] | None = None, seed: int | None = None) -> pd.DataFrame:
        """A copy of the data with a new outcome, drawn from the model.

        Parameters that are not given, by their names in the summary, are drawn from their priors. The values
        used are in the result's `attrs["parameters"]`, and latent quantities in its `true_...` columns.
        """
        rng = np.random.default_rng(arguments.seed(seed))
        if not self._formula.outcome_is_a_column:
            raise InputError(f"Cannot simulate {self._formula.outcome_name}. Make it a column of its own.")
        given = self._expand(parameters or {})
        values = {name: float(value[0]) for name, value in self._prior_draws(1, rng, given).items()}
        outcome, latent = self._simulate(self._gather(values), rng)
        result = self.data.assign(**{require(self.data, self._formula.outcome_name): outcome}, **latent)
        result.attrs["parameters"] = values
        return result

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.formula!r}, {len(self.y):,} rows)"

    # Between names in the summary and the program's outputs

    def _expand(self, values: Mapping[str, Any]) -> dict[str, float]:
        """Values by full name. A bare name takes one value for all its terms, or one for each."""
        expanded: dict[str, float] = {}
        for key, value in values.items():
            names = [name for name in self.parameters if key in (name, stem(name))]
            if not names:
                raise InputError(f"There is no parameter {key!r}. This model has {', '.join(self.parameters)}.")
            try:
                numbers = np.broadcast_to(np.asarray(value, dtype=float), len(names))
            except (TypeError, ValueError):
                raise InputError(f"{key!r} takes {len(names)} number(s), not {value!r}.") from None
            signed = isinstance(self._priors.get(names[0]), Normal) or key == "change_time"
            if not (np.isfinite(numbers).all() and (signed or (numbers >= 0).all())):
                raise InputError(f"{key!r} cannot be {value!r}. Give a finite value within its range.")
            expanded.update(zip(names, numbers.tolist(), strict=True))
        return expanded

    def _gather(self, values: Mapping[str, float]) -> dict[str, Any]:
        """Named values as the program's variables: scalars, and arrays for those with terms."""
        return {
            name: values[name] if terms is None else np.array([values[f"{name}[{t}]"] for t in terms])
            for name, terms in self._labels.items()
        }

    def _restored(self, outputs: dict[str, Array]) -> dict[str, Array]:
        """The outputs as read from the CSVs, with a scalar that only some variants have taken out of its array."""
        return {n: v[:, :, 0] if v.ndim == 3 and self._labels.get(n, []) is None else v for n, v in outputs.items()}

    def _scalars(self, outputs: Mapping[str, Array]) -> Array:
        """The reported parameters, with shape (chains, draws, parameters)."""
        return np.concatenate([np.atleast_3d(outputs[name]) for name in self._labels], axis=2)

    def _prior_draws(self, count: int, rng: np.random.Generator, given: Mapping[str, float]) -> dict[str, Array]:
        """Draws of the reported parameters from their priors, except those given."""
        drawn = {}
        for name, prior in self._priors.items():
            coefficient = self._labels.get(stem(name)) is not None and isinstance(prior, Normal)
            lower, upper = self._ranges.get(name, (-math.inf if coefficient or name == "effect" else 0, math.inf))
            drawn[name] = self._unit(name) * quantile(prior, rng.uniform(size=count), lower, upper)
        drawn |= self._other_prior_draws(drawn | {n: np.full(count, v) for n, v in given.items()}, count, rng)
        drawn |= {name: np.full(count, value) for name, value in given.items()}
        for name, prior in self._priors.items():
            if isinstance(prior, CentredNormal) and name.endswith("[Intercept]") and name not in given:
                for term, mean in zip(self.terms[1:], self.X[:, 1:].mean(axis=0), strict=True):
                    drawn[name] -= mean * drawn[f"{stem(name)}[{term}]"]
        return {name: drawn[name] for name in self.parameters}

    def _other_prior_draws(self, drawn: Draws, count: int, rng: np.random.Generator) -> Draws:
        """Draws of the parameters whose prior is not one of `priors`."""
        return {}

    def _override(self, start: Init, given: Init) -> Init:
        """A start with the user's values, named as in the summary or as in the program's parameters."""
        start = dict(start)
        for name in given.keys() & start.keys():
            try:
                start[name] = np.broadcast_to(np.asarray(given[name], dtype=float), np.shape(start[name]))
            except (TypeError, ValueError):
                raise InputError(f"inits[{name!r}] must hold {np.size(start[name])} number(s).") from None
        unused = self._place(start, self._expand({k: v for k, v in given.items() if k not in start}))
        if unused:
            warnings.warn(
                f"inits for {', '.join(unused)} are ignored: the sampler does not move it directly.",
                InputWarning,
                stacklevel=5,
            )
        return start

    def _density(self, data: StanData) -> Density:
        return Density(stan_code(self.program), data)

    def _search_density(self, data: StanData) -> Density:
        """The program without its generated quantities, which halves the memory."""
        return Density(stan_code(self.program).partition("\ngenerated quantities {")[0], data)

    @cached_property
    def _stan_data(self) -> StanData:
        return self._build_data()

    # What each model supplies

    @abstractmethod
    def _build_data(self) -> StanData:
        """The program's data. Any search behind it is deterministic."""

    @abstractmethod
    def _starts(self, chains: int, rng: np.random.Generator) -> Starts:
        """Distinct starting points in every mode that holds real mass."""

    @abstractmethod
    def _place(self, start: Init, values: dict[str, float]) -> list[str]:
        """Write named values into a start, and return the names that have no place in it."""

    @abstractmethod
    def _simulate(self, values: dict[str, Any], rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        """The outcome, and latent quantities by row."""

    @abstractmethod
    def _outcomes(self, draws: Draws, table: pd.DataFrame | None, rng: np.random.Generator) -> Iterator[Outcomes]:
        """Outcomes for consecutive chunks of rows, of a new table or (None) of the data."""

    @abstractmethod
    def _log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        """Each row's log density given the other rows and a draw, with shape (draws, rows)."""

    def _warnings(self, draws: Draws) -> list[str]:
        """Reasons of this model's own to doubt a fit, each with what to do."""
        return []

    def _forecast(self, chains_in_turn: float, settings: Settings, engine: str) -> str | None:
        """What to tell the user before a long run."""
        return None
