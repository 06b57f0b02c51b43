"""Writing and reading CmdStan's output format."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array
from .base import Job

SECONDS = re.compile(r"([\d.e+-]+) seconds \((Warm-up|Sampling|Total)\)")


@dataclass(frozen=True)
class Adaptation:
    """What NUTS's warm-up settled on."""

    step_size: float
    inv_metric: Array


def _nuts_config(job: Job) -> dict[str, Any]:
    s = job.settings
    adapt = {
        "engaged": True, "gamma": 0.05, "delta": s.adapt_delta, "kappa": 0.75, "t0": 10,
        "init_buffer": 75, "term_buffer": 50, "window": 25, "save_metric": True,
    } | s.windows  # fmt: skip
    hmc = {
        "engine": {"value": "nuts", "nuts": {"max_depth": s.depth}},
        "metric": {"value": s.metric},
        "metric_file": "" if job.inv_metric is None else "metric.json",
        "stepsize": 1,
        "stepsize_jitter": 0,
    }
    return {"adapt": adapt, "algorithm": {"value": "hmc", "hmc": hmc}}


def _config(path: Path, job: Job, chain: int, compiler: str, sampler: Adaptation | str) -> dict[str, Any]:
    s = job.settings
    sample: dict[str, Any] = {"num_samples": s.iterations, "num_warmup": s.warmup, "save_warmup": False, "thin": s.thin}
    if isinstance(sampler, str):
        # cmdstanpy 2 wants a limit to compare the depths with, which here are all 0.
        sample["algorithm"] = {"value": "metropolis", "metropolis": {"engine": sampler, "max_depth": 1}}
    else:
        sample |= _nuts_config(job)
    sample["num_chains"] = 1
    return {
        # Readers use the version to choose a layout, and this is the layout of 2.35.
        "stan_major_version": "2", "stan_minor_version": "35", "stan_patch_version": "0",
        "model_name": f"{job.name}_model",
        "start_datetime": f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC",
        "method": {"value": "sample", "sample": sample},
        "id": chain,
        "data": {"file": "data.json"},
        "init": f"inits_{chain}.json",
        "random": {"seed": job.seed},
        "output": {
            "file": path.name, "diagnostic_file": "", "refresh": 20, "sig_figs": 9,
            "profile_file": "profile.csv", "save_cmdstan_config": True,
        },
        "num_threads": 1, "stanc_version": compiler, "stancflags": "",
    }  # fmt: skip


def _header(config: dict[str, Any], indent: str = "") -> Iterator[str]:
    renamed = {f"stan_{part}_version": f"stan_version_{part}" for part in ("major", "minor", "patch")}
    renamed["model_name"] = "model"
    for key, value in config.items():
        if not isinstance(value, dict):
            yield f"{indent}{renamed.get(key, key)} = {json.dumps(value) if isinstance(value, bool) else value}"
        else:
            yield indent + (f"{key} = {value['value']}" if "value" in value else key)
            yield from _header({k: v for k, v in value.items() if k != "value"}, indent + "  ")


def write(
    path: Path,
    job: Job,
    chain: int,
    columns: Sequence[str],
    values: Array,
    seconds: tuple[float, float],
    compiler: str,
    sampler: Adaptation | str,
) -> None:
    """Write one chain as CmdStan does, with its `_config.json` and, for NUTS, its `_metric.json`.

    Args:
        seconds: of the warm-up and of the sampling.
        sampler: NUTS's adaptation, or else a description of the Metropolis chain's moves.
    """
    dotted = [name.replace("[", ".").replace(",", ".").rstrip("]") for name in columns]
    # Nine figures would blur a column that varies little for its size, such as an intercept of 1e9.
    narrow = np.fmax.reduce(values) - np.fmin.reduce(values) < 1e-3 * np.fmax.reduce(np.abs(values))
    row_format = ",".join(np.where(narrow, "%.17g", "%.9g")) + "\n"
    lines = (row_format % tuple(row.tolist()) for row in values)
    write_lines(path, job, chain, dotted, lines, seconds, compiler, sampler)


def write_lines(
    path: Path,
    job: Job,
    chain: int,
    columns: Sequence[str],
    lines: Iterable[str],
    seconds: tuple[float, float],
    compiler: str,
    sampler: Adaptation | str,
) -> None:
    """As `write`, for columns and draws that are already spelled as in a Stan CSV."""
    s, config = job.settings, _config(path, job, chain, compiler, sampler)
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"# {line}\n" for line in _header(config))
        file.write(f"{','.join(columns)}\n")
        if isinstance(sampler, Adaptation):
            file.write(f"# Adaptation terminated\n# Step size = {sampler.step_size:.9g}\n")
            file.write(f"# {'Elements' if s.dense else 'Diagonal elements'} of inverse mass matrix:\n")
            for row in np.atleast_2d(sampler.inv_metric):
                file.write("# " + ", ".join(f"{x:.9g}" for x in row) + "\n")
        file.writelines(lines)
        file.write(
            f"# \n#  Elapsed Time: {seconds[0]:.3f} seconds (Warm-up)\n"
            f"#                {seconds[1]:.3f} seconds (Sampling)\n"
            f"#                {sum(seconds):.3f} seconds (Total)\n# \n"
        )
    _write_json(_companion(path, "config"), config)
    if isinstance(sampler, Adaptation):
        metric = {"stepsize": sampler.step_size, "metric_type": s.metric, "inv_metric": sampler.inv_metric.tolist()}
        _write_json(_companion(path, "metric"), metric)


def _companion(path: Path, kind: str) -> Path:
    return path.with_name(f"{path.stem}_{kind}.json")


def _write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=1), newline="\n")


def max_depth(path: Path) -> int:
    """The depth at which a chain of NUTS had its trees cut."""
    return int(_config_of(path)["method"]["sample"]["algorithm"]["hmc"]["engine"]["nuts"]["max_depth"])


def thin(path: Path, step: int) -> int:
    """Keep every `step`th draw of a chain of NUTS, and return how many of them all diverged."""
    parts = list(_parts(path))
    column = next(line for part, line in parts if part == "columns").split(",").index("divergent__")
    draws = [line for part, line in parts if part == "draw"]
    if step > 1:
        kept = (line for part, line in parts if part in ("head", "columns"))
        foot = (line for part, line in parts if part == "foot")
        _rewrite(path, _config_of(path), "thin", step, itertools.chain(kept, draws[::step], foot))
    return sum(int(float(line.split(",", column + 1)[column])) for line in draws)


def prepend(earlier: Path, path: Path) -> None:
    """Make a chain's later file the whole chain, with the earlier file's settings and the sum of their times."""
    later, config = list(_parts(path)), _config_of(earlier)
    total = config["method"]["sample"]["num_samples"] + _config_of(path)["method"]["sample"]["num_samples"]
    more = {name: float(seconds) for part, line in later if part == "foot" for seconds, name in SECONDS.findall(line)}

    def added(found: re.Match[str]) -> str:
        return f"{float(found[1]) + more[found[2]]:.3f} seconds ({found[2]})"

    def lines() -> Iterator[str]:
        foot = []
        for part, line in _parts(earlier):  # which may be too large to hold
            if part == "foot":
                foot.append(SECONDS.sub(added, line))
            else:
                yield line
        yield from (line for part, line in later if part == "draw")
        yield from foot

    _rewrite(path, config, "num_samples", total, lines())
    _companion(path, "metric").unlink(missing_ok=True)  # the earlier one stands


def _config_of(path: Path) -> dict[str, Any]:
    return dict(json.loads(_companion(path, "config").read_text()))


def _parts(path: Path) -> Iterator[tuple[str, str]]:
    """Each line of a chain's file, as part of its "head", "columns", "draw" or "foot"."""
    rows = 0
    with path.open(encoding="utf-8") as file:
        for line in file:
            if line.startswith("#") or not line.strip():
                yield "foot" if rows > 1 else "head", line
            else:
                rows += 1
                yield "draw" if rows > 1 else "columns", line


def _rewrite(path: Path, config: dict[str, Any], setting: str, value: int, lines: Iterable[str]) -> None:
    """Write a chain's lines and its `_config.json`, with one setting changed in both."""
    config["method"]["sample"][setting] = value
    stated = re.compile(rf"^(# +{setting} = ).*")
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(stated.sub(rf"\g<1>{value}", line) if line[0] == "#" else line for line in lines)
    _write_json(_companion(path, "config"), config)


def read(paths: Sequence[str]) -> dict[str, Array]:
    """Every variable in the files, sampler columns included, with shape (chains, draws, *its own)."""
    values = None
    for c, path in enumerate(paths):
        with open(path, encoding="utf-8") as file:
            columns = next(line for line in file if not line.startswith("#")).strip().split(",")
            chain = np.loadtxt(file, delimiter=",", comments="#", ndmin=2)
        if values is None:
            values = np.empty((len(paths), *chain.shape))
        values[c] = chain
    assert values is not None
    return variables(columns, values)


def variables(columns: Sequence[str], values: Array) -> dict[str, Array]:
    """Values with shape (chains, draws, columns), by variable."""
    # A variable's columns are consecutive, first index fastest, so its last column names its shape.
    last = {name.partition(".")[0]: i for i, name in enumerate(columns)}
    found, start = {}, 0
    for name, end in last.items():
        shape = [int(size) for size in columns[end].split(".")[1:]]
        block = values[:, :, start : end + 1].reshape(*values.shape[:2], *reversed(shape))
        found[name] = block.transpose(0, 1, *range(block.ndim - 1, 1, -1))
        start = end + 1
    return found
