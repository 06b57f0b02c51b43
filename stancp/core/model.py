"""What all models share, and all that is asked of one. docs/architecture.md shows how to add a model."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd

from .. import files, notices
from .._types import Array, Draws, Init, StanData
from ..engines.base import Evaluator, Job, Settings, one_thread
from ..engines.embedded import Density
from ..errors import InputError
from ..inputs import arguments, edition
from ..inputs.guards import far_values, repeats
from ..inputs.space.geometry import Space
from ..inputs.tables.columns import complete_rows, require
from ..inputs.tables.files import read_table
from ..inputs.tables.formulas import Formula
from ..numerics.mixture import Chart
from ..priors import CentredNormal, Normal, Prior
from ..workers import allowed_cores
from . import sampling
from .export import export
from .legend import Legend
from .parameters import REAL, Parameter, Parameters
from .plan import Plan
from .starts import Inits, Starts, for_each_chain, nuts_job, search

FitType = TypeVar("FitType")


@dataclass(frozen=True)
class Outcomes:
    """Draws for some rows: of the expected outcome, and of a new observation."""

    expected: Array
    observed: Array


class Model(ABC, Generic[FitType]):
    """A formula, checked data and priors.

    A model's constructor records its own `arguments`, calls `read` and then `declare`. It sets the class
    attributes below, and supplies the methods under "The contract".

    Attributes:
        data: the rows in use.
        notes: what the user should know about how the data were read or the model approximated.
        edition: the rules by which the data were read, which a saved fit keeps.
        arguments: the constructor's, in plain form, which rebuild a saved model.
        design: the parsed formula, which gave `y`, `X` and `terms`.
        params: the table of parameters.
    """

    name: ClassVar[str]  # in saved fits and on the command line
    fit_class: ClassVar[type]
    table_arguments: ClassVar[tuple[str, ...]] = ()  # those beside `data` that may be a path, and are saved whole
    left_out = "row"  # by leave-one-out
    takes_background: ClassVar[bool] = False  # whether it fits the formula's (1 | g) and strata(s)
    instead_of_background: ClassVar[str] = "For a few groups with many rows each, write factor(g)."
    defined: ClassVar[dict[str, type["Model[Any]"]]] = {}  # every model that has been imported, by name
    summed_out: tuple[str, ...] = ()  # quantities outside the summary that `simulate` takes too
    family = "gaussian"
    settings = Settings()
    distance_unit = ""  # of distances and radii, if it was named or comes from a reference system

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" in vars(cls):
            Model.defined[cls.name] = cls
        if "__init__" in vars(cls):
            cls.__init__ = _taking_notes(cls.__init__)  # type: ignore[method-assign]

    def __init__(
        self,
        formula: str,
        data: Any,
        priors: Mapping[str, Prior] | None = None,
        default_priors: str = "auto",
        dropna: bool = False,
    ) -> None:
        if not isinstance(priors, Mapping | None):
            raise InputError("priors must be a dict by parameter name, such as {'effect': stancp.Normal(0, 1)}.")
        self.notes: list[str] = vars(self).get("notes", [])
        self.edition = edition.current()
        self.formula, self.design, self.data = formula, Formula(formula), read_table(data)
        self.auto = arguments.choice("default_priors", default_priors, ("auto", "published")) == "auto"
        self.arguments: dict[str, Any] = {
            "formula": formula, "data": self.data, "priors": None if priors is None else dict(priors),
            "default_priors": default_priors, "dropna": arguments.flag("dropna", dropna),
        }  # fmt: skip

    # The contract

    @abstractmethod
    def build_data(self) -> StanData:
        """The program's data. Any search behind it is deterministic."""

    @abstractmethod
    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        """Distinct starting points in every mode that holds real mass."""

    @abstractmethod
    def draw_outcome(self, values: dict[str, Any], rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        """A simulated outcome at these values of the parameters, and latent quantities by row."""

    @abstractmethod
    def outcomes(self, draws: Draws, table: pd.DataFrame | None, rng: np.random.Generator) -> Iterator[Outcomes]:
        """Predictions for consecutive chunks of rows, of a new table or (None) of the data."""

    @abstractmethod
    def log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        """Each row's log density given the other rows and a draw, with shape (draws, rows)."""

    @property
    def program(self) -> str:
        """The name of its Stan program. A subclass keeps its parent's."""
        return next(vars(kind)["name"] for kind in reversed(type(self).__mro__) if "name" in vars(kind))

    def stan_code(self) -> str:
        return files.stan_code(self.program)

    def place(self, start: Init, values: dict[str, float]) -> list[str]:
        """Write values that the user named as in the summary into a start, and return those with no place in it."""
        return list(values)

    def expand(self, values: Mapping[str, Any]) -> dict[str, float]:
        """The user's values of parameters, as numbers by full name."""
        return self.params.expand(values)

    def tidy(self, outputs: Draws) -> Draws:
        """The outputs as read from the CSVs, with a scalar that only some variants have taken out of its array."""
        scalars = [name for name, parameter in self.params.items() if parameter.terms is None]
        return {name: v[:, :, 0] if v.ndim == 3 and name in scalars else v for name, v in outputs.items()}

    def doubts(self, draws: Draws) -> list[str]:
        """Reasons of this model's own to doubt a fit, each with what to do."""
        return []

    @property
    def left_out_index(self) -> pd.Index:
        """Labels for the columns of `log_likelihood`."""
        return self.data.index

    def legend(self) -> Legend:
        """What an export says of the program's columns and data entries."""
        return Legend()

    def gradient_seconds(self) -> float:
        """A guess, from the size of the problem alone, that tells cheap fits from costly ones."""
        return 2e-5 + 2e-8 * sum(np.size(value) for value in self.program_data.values())

    def in_numpy(self, data: StanData) -> Callable[[StanData], Evaluator] | None:
        """What builds the program's twin in NumPy, if with these data the engine would need too much memory."""
        return None

    @property
    def follows_the_exposure(self) -> bool:
        """Whether the program's coefficients do, which may let a fit sample from near the prior."""
        return False

    def charts(self, data: StanData) -> list[Chart]:
        """Coordinates that suit a fitted proposal better than the program's own, with these data."""
        return []

    @classmethod
    def upgrade(cls, arguments: dict[str, Any], version: int, data: StanData) -> dict[str, Any]:
        """Arguments saved in an earlier format, changed so that they give the model that was fitted to `data`."""
        return arguments

    def restore(self, priors: dict[str, Prior], data: StanData) -> None:
        """Go back to the priors and Stan data of a saved fit, where this release would have built others."""
        self.params.priors = priors

    # For the models' constructors

    def read(self, *columns: str | None, space: Space | None = None) -> None:
        """Keep the rows that are complete in these columns and the formula's, and build `y` and `X`."""
        if not self.takes_background:
            self.design.refuse_background(self.instead_of_background)
        wanted = (*self.design.columns, *columns, *(space.columns if space else ()))
        names = [require(self.data, name) for name in wanted if name is not None]
        self.data, dropped = complete_rows(self.data, names, self.arguments["dropna"])
        if dropped:
            notices.warn(dropped)
        if space:
            space.check(self.data)
        self.data = self.informative_rows()
        self.y = self.design.outcome(self.data, binary=self.family == "bernoulli")
        self.X = self.design.design(self.data)
        self.terms = self.design.terms

    def informative_rows(self) -> pd.DataFrame:
        """Of the complete ones, for `read`."""
        return self.data

    def screen(self, *quantities: str | None, ids: str | None = None, space: Space | None = None) -> None:
        """After `read`, warn of far values in these columns and the formula's, and of rows that are copies."""
        named = [name for name in quantities if name is not None]
        far_values.check(self.data, [*self.design.quantities, *named])
        setting = [self.data[require(self.data, name)] for name in (*named, ids) if name is not None]
        if space:
            setting += list(space.points(self.data).T)
        repeats.check(self.data, self.y, [*setting, *self.X.T])

    def warn(self, *doubts: str) -> None:
        """Warn about the data, and keep that as a note."""
        with notices.collecting(self.notes):
            for text in doubts:
                notices.warn(text)

    @property
    def cores(self) -> int:
        """That a search may use: those of the fit that asks for it."""
        return allowed_cores()

    @property
    def has_intercept(self) -> bool:
        return self.terms[:1] == ["Intercept"]

    def coefficients(self, name: str, level: float, spread: float, widen: float = 1) -> Parameter:
        """The coefficients of X, with weak priors for a predictor of this typical level and spread."""
        if self.design.strata:
            return Parameter(name, [Normal(0, 2.5 * spread / size) for size in self.X.std(axis=0)], self.terms, REAL)
        if not self.has_intercept:
            sizes = np.sqrt(np.mean(self.X**2, axis=0))
            return Parameter(name, [Normal(0, 2.5 * math.hypot(level, spread) / s) for s in sizes], self.terms, REAL)
        slopes = [Normal(0, 2.5 * spread / size) for size in self.X[:, 1:].std(axis=0)]
        centre = np.r_[0, self.X[:, 1:].mean(axis=0)]
        return Parameter(name, [CentredNormal(level, 2.5 * spread * widen), *slopes], self.terms, REAL, centre=centre)

    def declare(self, *parameters: Parameter) -> None:
        """Set the table of parameters, in the summary's order, with the user's priors in place of the defaults."""
        self.params = Parameters(parameters, self.arguments["priors"])

    @cached_property
    def program_data(self) -> StanData:
        with one_thread():
            return self.build_data()

    def density(self, data: StanData | None = None, outputs: bool = False, name: str | None = None) -> Density:
        """The log density of its program, or the one named. Leaving out the generated `outputs` halves the memory."""
        code = files.stan_code(name) if name else self.stan_code()
        code = code if outputs else code.partition("\ngenerated quantities {")[0]
        return Density(code, self.program_data if data is None else data)

    # For users

    @property
    def priors(self) -> dict[str, Prior]:
        """The priors in force, by parameter name."""
        return dict(self.params.priors)

    @property
    def parameters(self) -> list[str]:
        """The names in a fit's summary."""
        return self.params.names

    def stan_data(self) -> StanData:
        """The data for the model's Stan program, as plain numbers and lists."""
        with one_thread():
            data = self.data_for_the_published_program() | self.program_data
        return {key: np.asarray(value).tolist() for key, value in data.items()}

    def data_for_the_published_program(self) -> StanData:
        """What that one needs too, where another `program` fits the published model in its place."""
        return {}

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
        ess: int | None = None,
        max_draws: int | None = None,
        method: str = "auto",
    ) -> FitType:
        """Sample the posterior, and warn with a `FitWarning` if the result may be wrong.

        Args:
            chains: how many chains.
            draws: a fixed number for each chain. Without it, sampling goes on until `ess` is met.
            warmup: NUTS's tuning iterations for each chain; `model.settings` has the default.
            seed: the same seed and engine give the same draws.
            engine: "embedded", "cmdstan", or "auto" for the embedded one where it loads.
            output_dir: where to keep the Stan CSVs. Without it they last as long as the Fit.
            inits: starting values by parameter name, for all chains or in a list for each.
            progress: show a bar on standard error.
            adapt_delta, max_treedepth: NUTS's target acceptance rate and depth limit.
            cores: how many cores to use, at most one for each chain; by default all.
            ess: the bulk and tail effective sample size to reach, with R-hat at most 1.01; by default 400.
            max_draws: the budget for that, in each chain; by default a multiple of `model.settings.draws`.
            method: "nuts"; "proposal" for Metropolis chains from a fitted proposal; or "auto" for those if they suit.

        If it is stopped, by a signal or an error, the rounds of draws that had finished are saved, and are in the
        exception's `fit`. `Fit.resume` goes on from them.
        """
        fit: Any = self.sample(
            chains=chains, draws=draws, warmup=warmup, seed=seed, engine=engine, output_dir=output_dir, inits=inits,
            progress=progress, adapt_delta=adapt_delta, max_treedepth=max_treedepth, cores=cores, ess=ess,
            max_draws=max_draws, method=method,
        )  # fmt: skip
        with sampling.keeping() as finished:
            finished.append(fit)
            fit.warn_of_diagnostics()
        return fit

    def sample(self, output_dir: Any = None, inits: Any = None, **options: Any) -> FitType:
        """`fit` without its warnings, and by default without its progress bar."""
        with sampling.keeping() as finished:
            fit = sampling.sample(self, output_dir=output_dir, inits=inits, **options)
            finished.append(fit)
        return fit

    def job(self, plan: Plan, inits: Inits = None, starts: Starts | None = None) -> Job:
        """All that an engine needs to run NUTS."""
        return nuts_job(self, plan, starts or search(self, plan), for_each_chain(inits, plan.chains))

    def export(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write a folder that CmdStan or cmdstanr can sample without stancp. `stancp.load` then opens it as a fit.

        Like a saved fit it holds the whole table, with any columns that the model does not use.
        """
        plan = Plan.of(self.settings, seed=1, method="nuts")
        starts = search(self, plan)
        return export(
            self, self.job(plan, starts=starts), starts.data or self.program_data, Path(folder).expanduser(), overwrite
        )

    def simulate(self, parameters: Mapping[str, Any] | None = None, seed: int | None = None) -> pd.DataFrame:
        """A copy of the data with a new outcome, drawn from the model.

        Parameters that are not given, by their names in the summary, are drawn from their priors. The values
        used are in the result's `attrs["parameters"]`, and latent quantities in its `true_...` columns.
        """
        rng = np.random.default_rng(arguments.seed(seed))
        if not self.design.outcome_is_a_column:
            raise InputError(f"Cannot simulate {self.design.outcome_name}. Make it a column of its own.")
        given = dict(parameters or {})
        discrete = {name: given.pop(name) for name in self.summed_out if name in given}
        drawn = self.params.prior_draws(1, rng, self.expand(given))
        values = {name: float(value[0]) for name, value in drawn.items()}
        outcome, latent = self.draw_outcome(self.params.gather(values) | discrete, rng)
        result = self.data.assign(**{require(self.data, self.design.outcome_name): outcome}, **latent)
        result.attrs["parameters"] = values | discrete
        return result

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.formula!r}, {len(self.y):,} rows)"


AnyModel = Model[Any]  # for code that serves every model


def _taking_notes(constructor: Callable[..., None]) -> Callable[..., None]:
    """A constructor during which all that is noticed about the data goes into the model's `notes`."""

    @wraps(constructor)
    def build(model: Model[Any], *args: Any, **kwargs: Any) -> None:
        with notices.collecting(vars(model).setdefault("notes", [])):
            constructor(model, *args, **kwargs)

    return build
