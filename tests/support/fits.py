"""Quick fits, and checks of their answers."""

import re
import warnings
from pathlib import Path

import cmdstanpy

import stancp
from reference import cases


def quiet_fit(model, **options):
    """A fit that is not meant to converge, or whose warnings the test reads from diagnostics()."""
    with warnings.catch_warnings(action="ignore", category=stancp.FitWarning):
        return model.fit(**{"seed": 1, "progress": False, "engine": "embedded"} | options)


def short_fit(model, **options):
    return quiet_fit(model, **{"chains": 2, "draws": 60, "warmup": 60, "max_treedepth": 6} | options)


def failed(fit):
    return list(fit.checks().query("~passed").index)


def remedied(fit, check):
    text = re.search(r"\w+=.*(?=\.$)", fit.checks().at[check, "remedy"].split("or with ")[-1])[0]
    return type(fit.model)(**fit.model.arguments | eval(f"dict({text})", {"fit": fit}))


def read_by_cmdstanpy(fit):
    if hasattr(cmdstanpy, "from_output_files"):
        return cmdstanpy.from_output_files(Path(fit.csv_files[0]).parent)
    return cmdstanpy.from_csv(fit.csv_files)  # cmdstanpy 1.3, which takes a folder's files in no particular order


def assert_agrees(case, fit):
    assert cases.errors(case, fit).abs().max() <= 0.2
    assert fit.diagnostics()["max_r_hat"] <= 1.01
