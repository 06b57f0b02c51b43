"""A folder that samples without stancp."""

import re
from pathlib import Path

from ..engines.base import Job, write_inputs
from ..engines.cmdstan import arguments
from ..errors import InputError
from .parameters import Parameters

_DECLARATION = re.compile(r"^  \S.*?(\w+)(?: = \w+)?; +// (.*)$", re.MULTILINE)


def export(job: Job, folder: Path, overwrite: bool, title: str, notes: list[str], parameters: Parameters) -> Path:
    ours = ("model.stan", "data.json", "metric.json", "README.md", "inits_1.json")
    if not overwrite and (taken := [name for name in ours if (folder / name).exists()]):
        raise InputError(f"{folder} already holds {taken[0]}. Choose another folder, or ask to overwrite it.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_inputs(job, folder)
        (folder / "README.md").write_text(_note(job, title, notes, parameters), encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot export to {folder} ({error}). Choose another folder.") from None
    return folder


def _note(job: Job, title: str, notes: list[str], parameters: Parameters) -> str:
    s, chains = job.settings, len(job.inits)
    blocks = job.code[job.code.index("\nparameters {") :]
    outputs = [f"| `{name}` | {meaning} |" for name, meaning in _DECLARATION.findall(blocks)]
    terms = [
        f"- `{name}`: " + ", ".join(f"[{i}] {term}" for i, term in enumerate(parameter.terms, 1))
        for name, parameter in parameters.items()
        if parameter.terms
    ]
    extra = "" if job.inv_metric is None else ', metric_file = "metric.json"'
    if s.windows:
        extra += ",\n  " + ", ".join(f"{name} = {value}" for name, value in s.windows.items())
    return "\n".join(
        [
            f"# {title}",
            "\nNeeds Stan 2.35 or later. `model.stan` describes every entry of `data.json`.",
            *(f"\n{note}" for note in notes),
            "\n## CmdStan\n\nIn this folder, whose path must have no spaces, with CMDSTAN set to CmdStan's:\n\n```sh",
            'make -C "$CMDSTAN" "$PWD/model"',
            f"for i in {' '.join(str(c + 1) for c in range(chains))}; do",
            f"  ./model {' '.join(arguments(job, '${i}'))} &",
            "done; wait",
            '"$CMDSTAN/bin/stansummary" chain_?.csv',
            "```\n\n## cmdstanr\n\n```r",
            'model <- cmdstanr::cmdstan_model("model.stan")',
            "fit <- model$sample(",
            f'  data = "data.json", init = sprintf("inits_%d.json", 1:{chains}), chains = {chains}, '
            f"parallel_chains = {chains}, seed = 1,",
            f"  iter_warmup = {s.warmup}, iter_sampling = {s.iterations}, thin = {s.thin}, "
            f'adapt_delta = {s.adapt_delta},\n  max_treedepth = {s.depth}, metric = "{s.metric}"{extra}\n)',
            "fit$summary(c(" + ", ".join(f'"{name}"' for name in parameters) + "))",
            "```\n\n## Outputs\n\nAny other column is a working quantity of the sampler.\n",
            "| name | meaning |\n|---|---|",
            *outputs,
            "\nThe elements of the vectors, in order:\n",
            *terms,
            "",
        ]
    )
