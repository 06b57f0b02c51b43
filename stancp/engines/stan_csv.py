"""Writing and reading CmdStan's output format."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array
from .base import Job


def _config(path: Path, job: Job, chain: int, compiler: str) -> dict[str, Any]:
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
    sample = {
        "num_samples": s.iterations, "num_warmup": s.warmup, "save_warmup": False, "thin": s.thin, "adapt": adapt,
        "algorithm": {"value": "hmc", "hmc": hmc}, "num_chains": 1,
    }  # fmt: skip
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
    step_size: float,
    inv_metric: Array,
    seconds: float,
    compiler: str,
) -> None:
    """Write one chain as CmdStan does, with its `_config.json` and `_metric.json`.

    `seconds` is the chain's whole time, which is shared between warm-up and sampling by their iterations.
    """
    s, config = job.settings, _config(path, job, chain, compiler)
    dotted = [name.replace("[", ".").replace(",", ".").rstrip("]") for name in columns]
    warming = seconds * s.warmup / (s.warmup + s.iterations)
    # Nine figures would blur a column that varies little for its size, such as an intercept of 1e9.
    narrow = np.fmax.reduce(values) - np.fmin.reduce(values) < 1e-3 * np.fmax.reduce(np.abs(values))
    row_format = ",".join(np.where(narrow, "%.17g", "%.9g")) + "\n"
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"# {line}\n" for line in _header(config))
        file.write(f"{','.join(dotted)}\n# Adaptation terminated\n# Step size = {step_size:.9g}\n")
        file.write(f"# {'Elements' if s.dense else 'Diagonal elements'} of inverse mass matrix:\n")
        file.writelines("# " + ", ".join(f"{x:.9g}" for x in row) + "\n" for row in np.atleast_2d(inv_metric))
        file.writelines(row_format % tuple(row.tolist()) for row in values)
        file.write(
            f"# \n#  Elapsed Time: {warming:.3f} seconds (Warm-up)\n"
            f"#                {seconds - warming:.3f} seconds (Sampling)\n"
            f"#                {seconds:.3f} seconds (Total)\n# \n"
        )
    metric = {"stepsize": float(step_size), "metric_type": s.metric, "inv_metric": inv_metric.tolist()}
    for kind, content in (("config", config), ("metric", metric)):
        path.with_name(f"{path.stem}_{kind}.json").write_text(json.dumps(content, indent=1), newline="\n")


def append(paths: Sequence[Path], extras: Sequence[Path]) -> None:
    """Add the draws in other files to each chain's. All are made ready first, so an interrupt leaves them whole."""
    ready = {}
    for path, extra in zip(paths, extras, strict=True):
        config = path.with_name(f"{path.stem}_config.json")
        with extra.open(encoding="utf-8") as file:
            rows = [line for line in file if not line.startswith("#")][1:]
        settings = json.loads(config.read_text())
        settings["method"]["sample"]["num_samples"] += len(rows) * settings["method"]["sample"]["thin"]
        ready[config], ready[path] = extra.with_suffix(".json"), extra.with_suffix(".part")
        ready[config].write_text(json.dumps(settings, indent=1), newline="\n")
        with path.open(encoding="utf-8") as old, ready[path].open("w", encoding="utf-8", newline="\n") as new:
            tables = 0  # lines that are not comments
            for line in old:
                tables += not line.startswith("#")
                if tables > 1 and line.startswith("#"):
                    new.writelines(rows)
                    rows = []
                total = f"num_samples = {settings['method']['sample']['num_samples']}"
                new.write(line if tables else re.sub(r"num_samples = .*", total, line))
    for path, whole in ready.items():
        os.replace(whole, path)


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
    # A variable's columns are consecutive, first index fastest, so its last column names its shape.
    last = {name.partition(".")[0]: i for i, name in enumerate(columns)}
    variables, start = {}, 0
    for name, end in last.items():
        shape = [int(size) for size in columns[end].split(".")[1:]]
        block = values[:, :, start : end + 1].reshape(*values.shape[:2], *reversed(shape))
        variables[name] = block.transpose(0, 1, *range(block.ndim - 1, 1, -1))
        start = end + 1
    return variables
