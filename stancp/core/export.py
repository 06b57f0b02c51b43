"""A folder that samples without stancp."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import atomic
from .._types import StanData
from ..engines.base import Job, input_files
from ..engines.cmdstan import arguments
from ..errors import InputError
from . import export_record
from .legend import Labels, Legend
from .parameters import Parameters
from .storage import EXPORT

if TYPE_CHECKING:
    from .model import Model

_DECLARATION = re.compile(r"^  \S.*?(\w+)(?: = \w+)?; +// (.*)$", re.MULTILINE)
_MOST_LISTED = 120  # labels in the README; their file has them all
_BACK_IN_STANCP = [
    "## The verdict and the report",
    "Both ways leave their Stan CSVs in this folder. Wherever stancp is installed, it then opens as a fit:",
    "```sh\nstancp summary .\nstancp report .\n```",
    'In Python, that is `stancp.load(".")`. Every Stan CSV here counts as a chain, whatever its name. The folder is '
    "refused if `model.stan` or `data.json` has been edited, or if any draws are from other data.",
]


def export(model: Model[Any], job: Job, own_data: StanData, folder: Path, overwrite: bool) -> Path:
    """`own_data` are those that the model's default fit would run on, whose CSVs may be put in the folder too."""
    legend = model.legend()
    job = replace(job, data=job.data | legend.data)
    # beta may be empty
    parameters = Parameters(one for one in (legend.parameters or model.params).values() if one.names)
    files = input_files(job) | {f"{labels.name}.csv": _as_csv(labels) for labels in legend.labels}
    if record := export_record.record(model, job, own_data):
        files[EXPORT] = record
    sections = [
        f"# {type(model).__name__}: {model.formula}",
        "Needs Stan 2.35 or later. `model.stan` describes every entry of `data.json`.",
        *([_holdings(model)] if record else []),
        f"Family: {model.family}.",
        *model.notes,
        *_sampling(job, parameters),
        *(_BACK_IN_STANCP if record else []),
        *_columns(job, parameters, legend),
        *_recipes(legend),
        *_editing(job, legend),
    ]
    files["README.md"] = "\n\n".join(sections) + "\n"
    if not overwrite and (taken := [name for name in (*files, "metric.json") if (folder / name).exists()]):
        raise InputError(f"{folder} already holds {taken[0]}. Choose another folder, or ask to overwrite it.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _write_together(files, folder, job)
        if not record:
            (folder / EXPORT).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot export to {folder} ({error}). Choose another folder.") from None
    return folder


def _write_together(files: dict[str, str], folder: Path, job: Job) -> None:
    """No file is replaced until all are written, so a full disk cannot leave one export's data beside another's."""
    with ExitStack() as drafts:
        for name, text in files.items():
            drafts.enter_context(atomic.replacing(folder / name)).write_bytes(text.encode("utf-8", "replace"))
        export_record.set_aside(folder, job)


def _holdings(model: Model[Any]) -> str:
    columns = ", ".join(f"`{name}`" for name in model.arguments["data"].columns)
    return (
        f"**Before you share this folder:** `{EXPORT}` holds every row and column of the tables that the model was "
        f"given, used or not, with any names, addresses and coordinates. The data's columns are {columns}. Only stancp "
        "reads that file, so you can keep it back and return it once the draws are made. `data.json` has each row's "
        "outcome and predictors, and distances or positions that may locate it."
    )


def _as_csv(labels: Labels) -> str:
    table = labels.table.set_axis(range(1, len(labels.table) + 1))
    return str(table.to_csv(index_label="number", lineterminator="\n"))


def _code(language: str, *lines: str) -> str:
    return "\n".join([f"```{language}", *lines, "```"])


def _table(header: tuple[str, str], rows: dict[str, str]) -> str:
    lines = [f"| `{name}` | {text} |" for name, text in rows.items()]
    return "\n".join([f"| {' | '.join(header)} |", "|---|---|", *lines])


def _r_strings(names: Iterable[str]) -> str:
    return "c(" + ", ".join(f'"{name}"' for name in names) + ")"


def _sample_call(job: Job, data_file: str) -> str:
    settings, chains = job.settings, len(job.inits)
    extra = "" if job.inv_metric is None else ', metric_file = "metric.json"'
    if data_file == "data.json":
        extra += ',\n  output_dir = ".", output_basename = "chain", sig_figs = 9'
    if settings.windows:
        extra += ",\n  " + ", ".join(f"{name} = {value}" for name, value in settings.windows.items())
    return (
        "fit <- model$sample(\n"
        f'  data = "{data_file}", init = sprintf("inits_%d.json", 1:{chains}), chains = {chains}, '
        f"parallel_chains = {chains}, seed = 1,\n"
        f"  iter_warmup = {settings.warmup}, iter_sampling = {settings.iterations}, thin = {settings.thin}, "
        f"adapt_delta = {settings.adapt_delta},\n"
        f'  max_treedepth = {settings.depth}, metric = "{settings.metric}"{extra}\n)'
    )


def _sampling(job: Job, parameters: Parameters) -> list[str]:
    return [
        "## CmdStan",
        "In this folder, whose path must have no spaces, with CMDSTAN set to CmdStan's:",
        _code(
            "sh",
            'make -C "$CMDSTAN" "$PWD/model"',
            f"for i in {' '.join(str(chain + 1) for chain in range(len(job.inits)))}; do",
            f"  ./model {' '.join(arguments(job, '${i}'))} &",
            "done; wait",
            '"$CMDSTAN/bin/stansummary" chain_?.csv',
        ),
        "## cmdstanr",
        _code(
            "r",
            'model <- cmdstanr::cmdstan_model("model.stan")',
            _sample_call(job, "data.json"),
            f"fit$summary({_r_strings(parameters)})",
        ),
    ]


def _columns(job: Job, parameters: Parameters, legend: Legend) -> list[str]:
    meanings = dict(_DECLARATION.findall(job.code.partition("\nparameters {")[2]))
    rows = {name: meanings.get(name, "as in the summary") for name in (*parameters, *legend.outputs)}
    sections = [
        "## Outputs",
        _table(("name", "meaning"), rows),
        " ".join([*legend.units, "Any other column is a working quantity of the sampler, and is no result."]),
    ]
    if legend.cautions:
        sections.append("**The plain summaries of these columns mislead.**")
        sections.append("\n".join(f"- `{name}`: {text}" for name, text in legend.cautions.items()))
    elements = [f"- `{name}`: {_numbered(vector.terms)}" for name, vector in parameters.items() if vector.terms]
    for labels in legend.labels:
        listed = f": {_numbered(labels.table.iloc[:, 0])}" if len(labels.table) <= _MOST_LISTED else ""
        elements.append(f"- {labels.of}, as in `{labels.name}.csv`{listed}")
    if elements:
        sections += ["The elements of the vectors, in order:", "\n".join(elements)]
    return sections


def _numbered(labels: Iterable[str]) -> str:
    return ", ".join(f"[{number}] {label}" for number, label in enumerate(labels, 1))


def _recipes(legend: Legend) -> list[str]:
    sections = [
        "## Answers in R",
        "In this folder, with the `fit` that cmdstanr made of this export, or else with the files from CmdStan:",
        _code(
            "r",
            'is_from_here <- function(fit) normalizePath(dirname(fit$data_file())) == normalizePath(".") &&',
            '  all(file.mtime(fit$output_files()) >= file.mtime("data.json"))',
            "if (!isTRUE(try(is_from_here(fit), silent = TRUE))) {",
            '  files <- Sys.glob(if (file.exists("chain_1.csv")) "chain_?.csv" else "chain-?.csv")',
            '  if (!length(files)) stop("There are no draws of this export. Sample it first.")',
            "  fit <- cmdstanr::as_cmdstan_fit(files)",
            "}",
            'draws <- unclass(fit$draws(format = "matrix"))',
            'vector_of <- function(name) draws[, startsWith(colnames(draws), paste0(name, "[")), drop = FALSE]',
        ),
    ]
    for heading, code in legend.recipes.items():
        sections += [heading, _code("r", code)]
    return sections


def _editing(job: Job, legend: Legend) -> list[str]:
    editable = {name: text for name, text in legend.editable.items() if name in job.data}
    if not editable:
        return []
    unused = [name for name in legend.unused if name in job.data]
    fixed = [name for name in job.data if name not in editable and name not in unused]
    sections = [
        "## Editing the data",
        "These entries may be changed. A prior is `c(family, a, b)`: 1 normal (mean, sd), 2 gamma (shape, rate), "
        "3 inverse gamma (shape, scale), 4 beta or 5 uniform.",
        _table(("entry", "note"), editable),
        f"**To change any other, export again:** {', '.join(f'`{name}`' for name in fixed)}. "
        "They depend on one another, or tune the sampler.",
    ]
    if unused:
        sections.append(f"This fit does not use {', '.join(f'`{name}`' for name in unused)}.")
    return [
        *sections,
        "Edit the list from `read_json()` and write it to a file, because `$sample()` refuses its empty entries. "
        "The check stops at an entry that may not be changed.",
        _code(
            "r",
            'data <- exported <- jsonlite::read_json("data.json")',
            "# Your changes go here. Write a vector of one element as list(x).",
            f"editable <- {_r_strings(editable)}",
            "for (name in setdiff(names(data), editable)) {",
            '  if (!identical(data[[name]], exported[[name]])) stop("Export again to change ", name)',
            "}",
            *legend.guard.splitlines(),
            'jsonlite::write_json(data, "edited.json", auto_unbox = TRUE, digits = I(17))',
        ),
        _code("r", _sample_call(job, "edited.json")),
        "The starts and the tuning were found for the exported data, so check R-hat. If a start lies outside a new "
        "prior, leave out `init`. stancp does not open draws from edited data, so these are not left in this folder.",
    ]
