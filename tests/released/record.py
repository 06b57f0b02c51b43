"""Record a release for tests/test_released.py. From the repository's root, with the release checked out elsewhere:

PYTHONPATH=CHECKOUT:tests python -P -m released.record tests/released/COMMIT
"""

import dataclasses
import inspect
import json
import re
import shutil
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

import stancp
from stancp.engines.embedded import Density

from . import cases, readings

CHECKOUT = Path(stancp.__file__).parents[1]
PAGES = "".join((CHECKOUT / "docs" / page).read_text(encoding="utf-8") for page in ("api.md", "architecture.md"))
# A model of one's own also uses these, which the docstrings of Model, Regression and Fit describe.
CONTRACT = "params for_stan regression_data coefficient_prior coefficients warn offset trials level spread posterior"
PUBLIC = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", PAGES)))) | set(CONTRACT.split())
SEEDS = 20  # that show how far a fit's answers depend on its random numbers


def write(path, record):
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = (f'"{key}": {json.dumps(value, separators=(",", ":"))}' for key, value in record.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def rounded(values, digits):
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"), otypes=[float])(values).tolist()


def with_error(value, error):
    return [rounded(value, 9), rounded(error, 2) if np.any(error > 1e-12) else 0]


def signature(member):
    is_error = inspect.isclass(member) and issubclass(member, BaseException)
    if is_error or not (inspect.isroutine(member) or inspect.isclass(member)):
        return None
    return [
        [p.name, p.kind.name] + ([] if p.default is p.empty else [repr(p.default)])
        for p in inspect.signature(member).parameters.values()
    ]


def members(owner, names=None):
    names = sorted(PUBLIC & set(dir(owner)) - {"fit_class"}) if names is None else names
    return {name: signature(getattr(owner, name)) for name in names}


def interface():
    fit, tables = readings.package_results()
    return {
        "package": members(stancp, sorted(stancp.__all__)),
        "datasets": members(stancp.datasets, ["load", "names", "path"]),
        "dataset_names": list(stancp.datasets.names()),
        "contract": {name: members(getattr(stancp, name)) for name in ("Model", "Regression", "Fit")},
        "abstract": {name: sorted(getattr(stancp, name).__abstractmethods__) for name in ("Model", "Regression")},
        "params": members(fit.model.params, ["for_stan"]),
        "score": [name for name in dir(fit.loo()) if not name.startswith("_")],
        "columns": {name: list(table) for name, table in tables.items()},
        "commands": {
            command: {flag: [a.nargs, a.required, list(a.choices or []), repr(a.default)] for flag, a in flags.items()}
            for command, flags in readings.commands().items()
        },
    }


def record_program(model, folder):
    data = {key: np.asarray(value).tolist() for key, value in model.program_data.items()}
    density = Density(model.stan_code(), data)
    moments = readings.output_moments(density)
    write(folder / "data.json", data)
    record = {
        "program": model.program,
        "parameters": list(dict.fromkeys(density.names)),
        "log_density": [readings.log_density(density, data, point) for point in readings.points(density)],
        "outputs": list(moments),
        "means": {name: with_error(*moment) for name, moment in moments.items() if name not in density.names},
    }
    write(folder / "expected.json", record)


def record_fit(fit, folder):
    fit.save(folder)
    (folder / ".lock").unlink(missing_ok=True)
    repeats = []
    for seed in range(SEEDS):
        again = stancp.load(folder)
        again.run = dataclasses.replace(again.run, seed=seed)
        repeats.append(readings.numbers(again, readings.tables(again)))
    repeats = {name: np.array([repeat[name] for repeat in repeats]) for name in repeats[0]}
    record = {
        "model": members(fit.model),
        "fit": members(fit),
        "run": [field.name for field in dataclasses.fields(fit.run)],
        "plots": members(SimpleNamespace(**fit.plots), fit.figures),
        "figures": fit.figures,
        "diagnostics": list(fit.diagnostics()),
        "columns": {name: list(table) for name, table in readings.tables(fit).items()},
        "notes": fit.model.notes,
        "numbers": {name: with_error(v.mean(axis=0), (v - v[0]).std(axis=0)) for name, v in repeats.items()},
    }
    write(folder / "expected.json", record)


def main(release):
    release.mkdir()
    write(release / "interface.json", interface())
    for name, model in cases.program_cases().items():
        record_program(model, release / "programs" / name)
    short = {"chains": 2, "draws": 12, "warmup": 100, "seed": 1, "cores": 1, "engine": "embedded"}
    for name, (model, method) in cases.fit_cases().items():
        record_fit(model.sample(**short, method=method), release / "fits" / name)
    shutil.copy(CHECKOUT / "tests" / "test_sixth_model.py", release / "outside_model.py")
    with readings.outside_model(release) as outside:
        data = pd.DataFrame({"km": np.arange(12) / 4, "cases": [50, 41, 30, 31, 22, 25, 19, 24, 20, 17, 22, 21]})
        record_fit(outside["Fade"]("cases ~ 1", data, distance="km").sample(**short), release / "fits" / "outside")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main(Path(sys.argv[1]))
