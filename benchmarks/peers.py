"""Run the R packages on the benchmark cases. Their settings, starts and proposal widths are in peers.R."""

import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

SCRIPT = Path(__file__).with_suffix(".R")
PACKAGES = {
    "spillover_sim": "Spillover",
    "directional_sim": "DVCP",
    "pm25_co": "DVCP",
    "buffer_single": "EpiBuffer",
    "buffer_negbin": "EpiBuffer",
    "buffer_spatial": "EpiBuffer",
    "grid_sim": "KSBound",
    "ohio_wells": "KSBound",
}


def _rscript(*arguments):
    return subprocess.run(
        ["Rscript", *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
    )


@cache
def _installed(package):
    return bool(shutil.which("Rscript")) and _rscript("-e", f"library({package})").returncode == 0


def available(case):
    """Return whether an R package fits `case` and is installed."""
    return case in PACKAGES and _installed(PACKAGES[case])


def run(case, cases_folder, chains=4, effort=1.0, seed=1):
    """Run the chains one after another, and return `(draws, cpu_seconds, acceptance)`.

    `draws` maps stancp's parameter names to arrays (chains, draws), after burn-in. `cpu_seconds` is the sum
    over chains of data preparation, starts and sampling, without R's start-up. `acceptance` maps each kind
    of Metropolis proposal to its rates, an array (chains, components). `effort` multiplies the sweeps.
    """
    if case not in PACKAGES:
        raise ValueError(f"no R package fits {case!r}; choose from {', '.join(PACKAGES)}")
    if chains < 1 or effort <= 0:
        raise ValueError("chains and effort must be positive")
    if not available(case):
        raise RuntimeError(f"{case} needs R and its package {PACKAGES[case]}")
    tables, rates, seconds = [], [], 0.0
    for chain in range(chains):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            done = _rscript(SCRIPT, case, cases_folder, folder, 1000 * seed + chain, effort)
            if done.returncode:
                message = done.stderr[-2000:]  # Some packages print a warning at every sweep.
                raise RuntimeError(f"{PACKAGES[case]} failed on {case}, chain {chain + 1}:\n{message}")
            tables.append(pd.read_csv(folder / "draws.csv"))
            rates.append(pd.read_csv(folder / "acceptance.csv", index_col="proposal")["rate"])
            seconds += float((folder / "seconds.txt").read_text())
    draws = {name: np.array([table[name] for table in tables], dtype=float) for name in tables[0]}
    acceptance = {name: np.array([rate[[name]] for rate in rates]) for name in rates[0].index.unique()}
    return draws, seconds, acceptance
