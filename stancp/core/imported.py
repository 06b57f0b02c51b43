"""A fit from an export's folder, in which CmdStan or R has left its draws."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import StanData
from ..engines import foreign_csv, stan_csv
from ..engines.base import Job, Settings, chain_file, write_inputs
from ..engines.embedded import can_search
from ..engines.foreign_csv import Chain
from ..errors import InputError
from ..samplers import SAMPLERS
from . import export_record, provenance, storage
from .folders import RunFolder
from .plan import MOST_SEED, Run

if TYPE_CHECKING:
    from .model import Model

_FEWEST_DRAWS = 4  # for R-hat
_AS_EXPORTED = "To fit the changed model, make the change in stancp, and export and sample again."


def is_wanted(folder: Path) -> bool:
    """Whether to open the folder as an export. A fit that was saved there stands until the CSVs beside it change."""
    if (folder / storage.MANIFEST).exists():
        return (folder / storage.EXPORT).exists() and storage.has_newer_draws(folder)
    return any((folder / name).exists() for name in (storage.EXPORT, "model.stan"))


def load(folder: Path, model_class: Callable[[str], type[Model[Any]]]) -> Any:
    if not (folder / storage.EXPORT).exists():
        raise InputError(
            f"{folder} is not a saved fit, and has no {storage.EXPORT}, which tells stancp the model behind an export. "
            "Earlier releases wrote none. Export the same model there again, with overwrite=True or --overwrite: its "
            "Stan CSVs are kept, and then open if the program and data are unchanged."
        )
    with storage.damage(folder, f"export's {storage.EXPORT}", "export"):
        record = json.loads((folder / storage.EXPORT).read_bytes())
        storage.require_a_known_format(folder, record)
        if edits := export_record.edits(folder, record["code"], record["data"]):
            raise InputError(
                f"{folder} is no longer the model that was exported: {' and '.join(edits)}. Put back what was "
                f"exported, if the draws were made from that. {_AS_EXPORTED}"
            )
        chains, notes = _sampled(folder)
        if (folder / storage.MANIFEST).exists():
            notes.append("They are newer than the fit that is saved there, which opens if they are moved out.")
        chains, doubts = _long_enough(_distinct(chains, notes), notes)
        model = storage.rebuild(record, record["description"], record["data"], model_class)
        job = Job(model.program, record["code"], record["data"], record["inits"], None, _settings(record, chains), 0, 1)
        own_data, version = record["own_data"], record["stancp_version"]
    job = replace(job, data=_data_behind(chains, folder, model, job, own_data, doubts))
    return _fit(model, job, chains, version, notes, doubts)


def _sampled(folder: Path) -> tuple[list[Chain], list[str]]:
    """The chains, and notes on the other Stan CSVs."""
    files = [foreign_csv.read(path) for path in foreign_csv.found_in(folder)]
    if not files:
        raise InputError(
            f"{folder} is an export with no draws yet. Sample it as its README.md says, which leaves the Stan CSVs "
            'there. For a fit that is still in R, use fit$save_output_files(".") in that folder.'
        )
    chains = [file for file in files if file.is_sampled]
    others = [f"{file.name} ({file.settings.get('method', 'method unknown')})" for file in files if not file.is_sampled]
    if not chains:
        raise InputError(
            f"{folder} has no draws from Stan's sampler, only {', '.join(others)}. The answers need those: sample it "
            "as its README.md says."
        )
    return chains, [f"Passed over, as not draws from Stan's sampler: {', '.join(others)}."] if others else []


def _distinct(chains: list[Chain], notes: list[str]) -> list[Chain]:
    """A copy of a chain, or a rerun with its seed, would count twice and make the chains seem to agree."""

    def alike(first: Chain, second: Chain) -> bool:
        rows = slice(min(len(first.lines), len(second.lines), _FEWEST_DRAWS))
        if not rows.stop or first.columns != second.columns:
            return False
        return np.allclose(first.values(rows), second.values(rows), rtol=1e-4, equal_nan=True)

    kept: dict[str, Chain] = {}
    for chain in sorted(chains, key=lambda chain: -len(chain.lines)):
        if twin := next((other for other in kept.values() if alike(chain, other)), None):
            notes.append(f"{chain.name} repeats {twin.name}, and was left out.")
        else:
            kept[chain.name] = chain
    return [chain for chain in chains if chain.name in kept]


def _long_enough(chains: list[Chain], notes: list[str]) -> tuple[list[Chain], list[str]]:
    """Chains of one length, and warnings. One is dropped only if it would cost the others most of their draws."""
    longest = max(len(chain.lines) for chain in chains)
    if longest < _FEWEST_DRAWS:
        raise InputError(
            f"The longest chain in {', '.join(chain.name for chain in chains)} has {longest} draws after its warm-up, "
            "which is too few. Let the sampling finish, or sample again."
        )
    doubts = []
    if cut_off := [f"{chain.name} ({len(chain.lines):,} draws)" for chain in chains if chain.is_cut_off]:
        doubts.append(
            f"The sampling did not finish in {', '.join(cut_off)}. A slow chain may have been in a part of the "
            "posterior that the others missed. Let it finish, or sample again."
        )
    least = max(longest / 4, _FEWEST_DRAWS)
    if short := [chain.name for chain in chains if len(chain.lines) < least]:
        notes.append(f"Left out, as far shorter than the longest chain: {', '.join(short)}.")
    chains = [chain for chain in chains if len(chain.lines) >= least]
    length = min(len(chain.lines) for chain in chains)
    if length < longest:
        notes.append(f"The chains have from {length:,} to {longest:,} draws, so each one's first {length:,} are used.")
    return [replace(chain, lines=chain.lines[:length]) for chain in chains], doubts


def _settings(record: dict[str, Any], chains: list[Chain]) -> Settings:
    """The exported ones, but for what the first chain's header says otherwise."""
    exported, first = Settings(**record["settings"]), chains[0]
    settings = replace(
        exported,
        draws=len(first.lines),
        warmup=first.setting("num_warmup", exported.warmup),
        thin=first.setting("thin", 1),
        adapt_delta=float(first.settings.get("delta", exported.adapt_delta)),
        dense=first.settings.get("metric", exported.metric) == "dense_e",
        method="nuts" if "energy__" in first.columns else "proposal",
    )
    depth = first.setting("max_depth", exported.depth)
    if settings.method == "nuts" and depth != exported.depth:
        return replace(settings, max_treedepth=depth, useful_depth=None)
    return settings


def _data_behind(
    chains: list[Chain], folder: Path, model: Model[Any], job: Job, own_data: StanData, doubts: list[str]
) -> StanData:
    """The export's data, or those of the model's own fits if the chains are from one. Any other chain is refused."""
    unseen = []
    for chain in chains:
        name = re.split(r"[/\\]", chain.settings.get("data", "data.json"))[-1]
        if not name.endswith(".json") or not (folder / name).is_file():
            unseen.append(chain.name)
        elif name != "data.json" and (edit := export_record.data_edit(folder / name, job.data)):
            raise InputError(f"{chain.name} was not sampled from the exported data: {edit}. {_AS_EXPORTED}")
        provenance.require_the_columns(chain, chains[0], job)

    # Only stancp's own program is ever compiled, and not at a size for which the engine has too little memory.
    if not can_search() or job.code != model.stan_code() or model.in_numpy(job.data):
        if unseen:
            doubts.append(
                f"It could not be checked that {', '.join(unseen)} came from the exported data. To be sure, sample "
                "with data.json, as the export's README.md says."
            )
        return job.data
    strangers = provenance.strangers(chains, job)
    if strangers and own_data and not provenance.strangers(chains, replace(job, data=job.data | own_data)):
        return job.data | own_data
    if strangers:
        raise InputError(
            f"The draws in {', '.join(strangers)} are from other data or another program than those exported to "
            f"{folder}: their lp__ is not this model's log density. Move them out of the folder. {_AS_EXPORTED}"
        )
    return job.data


def _fit(model: Model[Any], job: Job, chains: list[Chain], version: str, notes: list[str], doubts: list[str]) -> Any:
    """The fit gets its own folder, laid out as any run's is, so that it saves and resumes like any other."""
    first, folder = chains[0], RunFolder()
    inits = [job.inits[number % len(job.inits)] for number in range(len(chains))]
    job = replace(job, inits=inits, seed=first.setting("seed", 1) % (MOST_SEED + 1))
    compiler = first.settings.get("stanc_version", "")
    engine, engine_version = "embedded", compiler
    if not compiler.startswith("stanli"):
        parts = (first.settings.get(f"stan_version_{part}", "?") for part in ("major", "minor", "patch"))
        engine, engine_version = "cmdstan", ".".join(parts)
    if missing := [name for name in SAMPLERS[job.settings.method].statistics if name not in first.columns]:
        raise InputError(f"{first.name} lacks {', '.join(missing)}, so it is not from NUTS. Sample with that.")

    write_inputs(job, folder.path)
    for number, chain in enumerate(chains, 1):
        chain.values()  # so that damage is told under the user's name for the file
        sampler = _tuning(chain, job) if job.settings.method == "nuts" else chain.settings.get("engine", "unknown")
        path = chain_file(folder.path, number)
        stan_csv.write_lines(path, job, number, chain.columns, chain.lines, chain.seconds, compiler, sampler)
    note = " ".join([f"The draws were read from {', '.join(chain.name for chain in chains)} in an export.", *notes])
    run = Run(
        engine, engine_version, version, job.seed, len(chains), job.settings, max(sum(c.seconds) for c in chains),
        note=note, warning=" ".join(doubts), imported=True,
    )  # fmt: skip
    try:
        return model.fit_class(model, run, folder)
    except KeyError as error:
        raise InputError(f"{first.name} has no column {error}, so it is from another program. Sample again.") from None


def _tuning(chain: Chain, job: Job) -> stan_csv.Adaptation:
    """In the form of the first chain's metric. A file that has lost its comments still has its step size."""
    if chain.adaptation:
        step, metric = chain.adaptation.step_size, chain.adaptation.inv_metric
    else:
        step = float(chain.values(slice(1))[0, chain.columns.index("stepsize__")])
        metric = np.ones(sum(np.size(value) for value in job.inits[0].values()))
    return stan_csv.Adaptation(step, metric if (metric.ndim == 2) == job.settings.dense else np.diag(metric))
