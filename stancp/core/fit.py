"""The result of sampling a model."""

import copy
import os
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from .._types import Array, Draws
from ..checks import base as checking
from ..checks.family import Family
from ..checks.few_rows import FewRows
from ..engines import stan_csv
from ..engines.base import chain_file, one_thread
from ..errors import FitWarning, InputError
from ..inputs import arguments, edition
from ..inputs.tables.files import read_table
from ..notices import levels_to_the_user
from ..numerics.convergence import mixing
from ..numerics.summaries import describe, describe_parts, number
from ..plotting import checks
from ..report import page
from ..samplers import SAMPLERS, Nuts
from . import bridge, comparison, diagnostics, evidence, sampling, statements, storage
from .evidence import FITTED, Evidence
from .folders import RunFolder
from .model import AnyModel, Model
from .plan import Run

ModelType = TypeVar("ModelType", bound=Model[Any], covariant=True)
CHECKS: dict[str, Callable[..., Any]] = {"trace": checks.trace, "prior": checks.prior, "predictive": checks.predictive}

_ENDINGS = {
    "fixed": "",
    "target": "; met the ESS target of {}",
    "budget": "; its budget of draws ran out",
    "interrupted": "; interrupted",
}


class Fit(Generic[ModelType]):
    """Posterior draws, with the model that they belong to. No method changes it.

    A model's Fit may set `plots`, `latent` and `assumptions`, `weigh` the evidence, word a `verdict` and `answer`,
    and add `tables`.

    Attributes:
        model: the model, with its data and priors.
        run: the engine, seed, settings and time taken.
        folder: where its Stan files are.
        posterior: each output of the program, with one leading axis over all chains' draws.
        scalars: the summary's parameters, with shape (chains, draws, parameters).
    """

    plots: ClassVar[Mapping[str, Callable[..., Any]]] = {}  # the model's own figures by kind, the default first
    latent: ClassVar[str | None] = None  # a vector output whose mixing is also checked
    assumptions: ClassVar[tuple[type[checking.Check], ...]] = (FewRows, Family)  # the rows of `checks`

    def __init__(self, model: ModelType, run: Run, folder: RunFolder, outputs: Draws | None = None) -> None:
        self.model, self.run, self.folder = model, run, folder
        outputs, self._failed = diagnostics.without_failures(outputs or stan_csv.read(self.csv_files))
        self._outputs = model.tidy(outputs)
        self.posterior: Draws = {name: v.reshape(-1, *v.shape[2:]) for name, v in self._outputs.items()}
        self.scalars = model.params.scalars(self._outputs)

    def __reduce__(self) -> tuple[Any, ...]:
        """A fit travels between processes with its files, since they may share no disk."""
        return _arrive, (type(self), self.model, self.run, list(self.files()))

    def files(self) -> Iterator[tuple[str, bytes]]:
        """The name and content of each Stan file of the run."""
        for path in self.csv_files:
            if not os.path.isfile(path):
                raise InputError(
                    f"This fit's Stan CSV {path} has been moved or deleted, so the fit cannot be saved or copied. "
                    "Put the file back, load an earlier save, or keep the draws with fit.draws().to_csv(...)."
                )
        return self.folder.contents()

    @property
    def engine(self) -> str:
        return self.run.engine

    @property
    def seed(self) -> int:
        return self.run.seed

    @property
    def csv_files(self) -> list[str]:
        """The Stan CSVs, one for each chain."""
        return [str(chain_file(self.folder.path, chain + 1)) for chain in range(self.run.chains)]

    def rng(self, seed: int | None = None) -> np.random.Generator:
        return np.random.default_rng([self.seed if seed is None else arguments.whole("seed", seed, 0), 1])

    def resume(
        self,
        ess: int | None = None,
        max_draws: int | None = None,
        *,
        draws: int | None = None,
        output_dir: str | os.PathLike[str] | None = None,
        cores: int | None = None,
        progress: bool = True,
    ) -> Self:
        """A new fit that holds this one's draws and more, from the program, data and tuning that made them.

        Args:
            ess: the effective sample size to reach; by default this fit's target, or 400.
            max_draws: the budget for that in each chain, this fit's draws included; by default a whole budget more.
            draws: in place of a target, a fixed number for each chain, this fit's included.

        The other arguments are as for `Model.fit`.
        """
        options = {"draws": draws, "ess": ess, "max_draws": max_draws, "cores": cores, "progress": progress}
        with sampling.keeping() as finished:
            fit = sampling.resume(self, output_dir, **options)
            finished.append(fit)
            fit.warn_of_diagnostics()
        return fit

    # Parameters

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        return pd.DataFrame(mixing(self.scalars), self.model.parameters)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for each parameter. `lower` and `upper` bound the central interval that holds `prob`."""
        flat = self.scalars.reshape(-1, self.scalars.shape[2])
        return describe(flat, prob, self.model.parameters).join(self._mixing)

    def draws(self) -> pd.DataFrame:
        """A column for each parameter, and a row for each chain and draw."""
        chains, draws, width = self.scalars.shape
        index = pd.MultiIndex.from_product([range(chains), range(draws)], names=["chain", "draw"])
        return pd.DataFrame(self.scalars.reshape(-1, width).copy(), index, self.model.parameters)

    def stan_variable(self, name: str) -> Array:
        """Any variable in the Stan CSVs, latent ones included, with shape (chains, draws, ...)."""
        if name in Nuts.statistics and name not in self._outputs:  # such as the energy, under another sampler
            return np.full(self.scalars.shape[:2], np.nan)
        return self._outputs[arguments.choice("name", name, self._outputs)].copy()

    def probability(self, statement: str) -> float:
        """The posterior probability of a statement such as "effect > 0 and radius < 2"."""
        return statements.probability(statement, self.draws())

    @property
    def _statistics(self) -> Draws:
        return {name: self._outputs[name] for name in SAMPLERS[self.run.settings.method].statistics}

    @property
    def _latent(self) -> Draws:
        if self.latent not in self._outputs or self._outputs[self.latent].shape[2:] <= (1,):
            return {}
        return {self.latent: self._outputs[self.latent]}

    @cached_property
    def _diagnostics(self) -> dict[str, Any]:
        run = self.run
        found = diagnostics.check(self._mixing, self._statistics, self._latent, run)
        capped_warnings, capped_notes = diagnostics.capped_remarks(run)
        found["warnings"] += [*self._failed, *self.model.doubts(self.posterior), *capped_warnings]
        found["notes"] = [str(note) for note in self.model.notes if note not in found["warnings"]]
        if run.warning:
            found["warnings"].append(run.warning)
        if run.note:
            found["notes"].append(run.note)
        found["notes"] += capped_notes
        for check in self._checks():
            if obstacle := check.obstacle():
                found["notes"].append(f"The check of {check.subject} was not made: {obstacle}.")
        return {"ok": not found["warnings"], **found}

    def diagnostics(self) -> dict[str, Any]:
        """Convergence figures, `warnings` that say what to do, `notes`, and `ok` if there is no warning."""
        return copy.deepcopy(self._diagnostics)

    def warn_of_diagnostics(self) -> None:
        for text in self._diagnostics["warnings"]:
            if text not in self.model.notes:  # which were heard before sampling
                warnings.warn(text, FitWarning, stacklevel=levels_to_the_user())

    def latent_labels(self) -> Any:
        """What the user calls each element of `latent`, if they have names."""
        return None

    def units(self) -> dict[str, str]:
        """Of those parameters whose numbers would be misread without one."""
        return {}

    def to_arviz(self, log_likelihood: bool = False) -> Any:
        """The draws as ArviZ's InferenceData (0.23) or DataTree (1.x), with the statistics that the sampler has."""
        model, run = self.model, self.run
        posterior = {name: self._outputs[name] for name in (*model.params, self.latent or "") if name in self._outputs}
        stats = {bridge.SAMPLE_STATS[name]: values for name, values in self._statistics.items()}
        stats["diverging"] = self._outputs["divergent__"].astype(bool)
        groups: dict[str, Any] = {"posterior": posterior, "sample_stats": stats, "observed_data": {"y": model.y}}
        if log_likelihood:
            groups["log_likelihood"] = {"y": self.log_likelihood()}
        axes = {name: (f"{name}_term", p.terms) for name, p in model.params.items() if p.terms}
        axes["y"] = "row", model.data.index
        if self._latent and (labels := self.latent_labels()) is not None:
            axes[str(self.latent)] = f"{self.latent}_dim_0", labels
        about = {
            "inference_library": "stancp", "inference_library_version": run.stancp_version,
            "engine": f"{run.engine} ({run.engine_version})", "sampler": SAMPLERS[run.settings.method].title,
        }  # fmt: skip
        return bridge.container(copy.deepcopy(groups), axes, about, self.units())

    # Evidence

    @property
    def prior_probability(self) -> float:
        """That there is something to find."""
        return 0.5

    def weigh(self) -> dict[str, Evidence]:
        """The evidence for the model's finding, under the fitted prior and then any others."""
        return {}

    @cached_property
    def weighed(self) -> dict[str, Evidence]:
        with one_thread():
            return self.weigh()

    @property
    def support(self) -> Evidence:
        """The evidence under the fitted prior."""
        return self.weighed[FITTED]

    def evidence_doubts(self) -> list[str]:
        """Reasons to doubt the Bayes factor."""
        if not self.weighed or self.support.bound or self.support.error < 0.3 or self.support.log_bayes_factor > 5:
            return []
        return [
            f"The Bayes factor is rough: another run could well give one {np.exp(self.support.error):.1f} times larger "
            "or smaller. For a firmer one, refit with a larger ess=."
        ]

    def warn_of_evidence(self) -> None:
        for text in self.evidence_doubts():
            warnings.warn(text, FitWarning, stacklevel=3)

    def all_warnings(self) -> list[str]:
        """Those of `diagnostics`, and those about the evidence, which is weighed only when it is asked for."""
        return [*self._diagnostics["warnings"], *self.evidence_doubts()]

    def evidence(self, prior: float | None = None) -> pd.DataFrame:
        """Whether anything is there: the finding's `prior` and `posterior` probability, and its `bayes_factor`.

        The first row is for the fitted prior, and any others for half and twice the sd of the effect's. `mcse` is the
        Monte Carlo error of `log_bayes_factor`. `bound` is ">" or "<" where the draws show only a limit.
        """
        self.warn_of_evidence()
        return evidence.table(self.weighed, self.prior_probability if prior is None else prior)

    @property
    def evidence_table(self) -> pd.DataFrame:
        """As `evidence()`, for output that shows the warnings itself."""
        return evidence.table(self.weighed, self.prior_probability)

    # Checks

    def _checks(self) -> list[checking.Check]:
        return [check for kind in self.assumptions if (check := kind(self)).applies()]

    @cached_property
    def _checked(self) -> dict[str, checking.Result]:
        with one_thread():
            return {check.name: check.run() for check in self._checks() if not check.obstacle()}

    def checks(self) -> pd.DataFrame:
        """A row for each assumption that the verdict rests on: whether it `passed`, the `finding`, and any `remedy`.

        A check that cannot be made has no row, and a note in `diagnostics` says why.
        """
        return checking.table(self._checked)

    @property
    def in_doubt(self) -> bool:
        """Whether any check failed."""
        return not all(result.passed for result in self._checked.values())

    def with_doubt(self, verdict: str) -> str:
        """A verdict, after what any failed checks found and their remedies, unless it has those already."""
        doubt = checking.doubt(self._checked.values())
        if doubt in verdict:
            return verdict
        return f"{doubt}\nAs fitted: {verdict}" if verdict else doubt

    # Outcomes

    def fitted(self, new_data: Any = None, prob: float = 0.95, seed: int | None = None) -> pd.DataFrame:
        """The expected outcome, for each row of the data or of `new_data`."""
        return self._describe_outcomes("expected", new_data, prob, seed)

    def predict(self, new_data: Any = None, prob: float = 0.95, seed: int | None = None) -> pd.DataFrame:
        """A new observation, for each row of `new_data` or of the data."""
        return self._describe_outcomes("observed", new_data, prob, seed)

    def _describe_outcomes(self, kind: str, new_data: Any, prob: float, seed: int | None) -> pd.DataFrame:
        table = None if new_data is None else read_table(new_data, "new data")
        index = (self.model.data if table is None else table).index
        with edition.reading_as(self.model.edition):
            parts = self.model.outcomes(self.posterior, table, self.rng(seed))
            return describe_parts((getattr(part, kind) for part in parts), prob, index)

    def simulate(self, seed: int | None = None) -> pd.DataFrame:
        """A new data set from one posterior draw of the parameters, with fresh latent quantities."""
        rng = np.random.default_rng(arguments.seed(seed))
        draw = int(rng.integers(len(self.posterior["lp__"])))
        return self.model.simulate(self.parameters_of(draw), int(rng.integers(2**32)))

    def parameters_of(self, draw: int) -> dict[str, Any]:
        """One draw, as `Model.simulate` takes it."""
        return dict(self.draws().iloc[draw].to_dict())

    def log_likelihood(self) -> Array:
        """Each row's log density given the other rows, with shape (chains, draws, rows).

        Latent quantities that a single row can pin down are summed out, as leave-one-out needs.
        """
        return self.model.log_likelihood(self.posterior, self.rng()).reshape(*self.scalars.shape[:2], -1)

    def write_log_likelihood(self, path: str | os.PathLike[str]) -> Path:
        """Write `log_likelihood()` as a CSV for R's loo package: `chain`, `draw`, `log_lik.1`, `log_lik.2` and so on.

        A name that ends in .gz is compressed. In R:

            x <- read.csv(path); log_lik <- as.matrix(x[-(1:2)])
            loo::loo(log_lik, r_eff = loo::relative_eff(exp(log_lik), chain_id = x$chain))
        """
        return comparison.write_log_likelihood(self.log_likelihood(), Path(path).expanduser())

    def loo(self) -> comparison.Score:
        """Leave-one-out cross-validation, by Pareto-smoothed importance sampling."""
        return self._score("loo")

    def waic(self) -> comparison.Score:
        """The widely applicable information criterion, on the same scale as `loo`."""
        return self._score("waic")

    def _score(self, method: str) -> comparison.Score:
        efficiency = np.fmin(self._mixing["ess_bulk"].median() / self._outputs["lp__"].size, 1)
        model = self.model
        return comparison.score(method, self.log_likelihood(), efficiency, model.left_out, model.left_out_index)

    # Output

    def tables(self, prob: float = 0.95) -> dict[str, pd.DataFrame]:
        """The summary and the model's own tables, by name."""
        return {"summary": self.summary(prob)} | ({"evidence": self.evidence_table} if self.weighed else {})

    @property
    def figures(self) -> tuple[str, ...]:
        """The model's own kinds of plot, the default first."""
        return tuple(self.plots)

    def plot(self, kind: str | None = None, **options: Any) -> Any:
        """A matplotlib figure: one of the model's `figures`, or "trace", "prior" or "predictive"."""
        kinds = {**self.plots, **CHECKS}
        return kinds[arguments.choice("kind", kind or next(iter(kinds)), kinds)](self, **options)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Save the model, data and draws, for `stancp.load`. An earlier save there is replaced in one step."""
        try:
            return storage.save(self.model, self.run, self.files(), Path(folder).expanduser())
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"Cannot save to {str(folder)!r} ({error}). Choose another folder.") from None

    def report(self, path: str | os.PathLike[str], locations: bool = True) -> Path:
        """Write one self-contained HTML file for a colleague. `locations=False` leaves out individuals' positions."""
        return page.write(self, Path(path).expanduser(), arguments.flag("locations", locations))

    def _repr_html_(self) -> str:
        return page.brief(self)

    def verdict(self) -> str:
        """Whether anything is there, and where or when, in a sentence or two, after any doubt from the checks."""
        return self.with_doubt("")

    def answer(self) -> str:
        """How large it is, in the user's terms."""
        return ""

    def __repr__(self) -> str:
        model, run, found = self.model, self.run, self._diagnostics
        table = self.summary().drop(columns="mcse_mean")
        shown = table.iloc[:, :5].map(number).join(table[["ess_bulk", "ess_tail"]].map("{:.0f}".format))
        shown["r_hat"] = table["r_hat"].map("{:.3f}".format)
        shown = shown.replace("nan", "-")
        closing = [f"Note: {note}" for note in found["notes"]] + [f"Warning: {text}" for text in self.all_warnings()]
        if not self.all_warnings():
            closing.append(f"The sampler converged: the chains agree (R-hat at most {found['max_r_hat']:.3f}).")
        if self._checked and not self.in_doubt:
            closing.append(f"The model passed its checks: {', '.join(self._checked)}.")
        fill = textwrap.TextWrapper(100, break_on_hyphens=False).fill
        paragraphs = [
            "\n".join(fill(text) for text in (*self.with_doubt(self.verdict()).splitlines(), self.answer()) if text),
            f"{type(model).__name__}: {model.formula} ({model.family}, {len(model.y):,} rows)\n"
            f"{run.chains} chains of {run.settings.draws} draws, {run.engine} engine ({run.engine_version}), "
            f"seed {run.seed}, {run.seconds:.1f} s{_ENDINGS[run.ending].format(run.ess)}",
            shown.to_string(),
            "\n".join(map(fill, closing)),
        ]
        return "\n\n".join(filter(None, paragraphs))


AnyFit = Fit[AnyModel]  # for code that serves every model


def _arrive(kind: type[AnyFit], model: AnyModel, run: Run, files: list[tuple[str, bytes]]) -> AnyFit:
    return kind(model, run, RunFolder.holding(files))
