"""The report, and a fit's short form for notebooks."""

from __future__ import annotations

import functools
import platform
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import atomic
from .._version import __version__
from ..errors import InputError
from ..notices import Concern
from ..numerics.summaries import number
from . import methods, reading, text
from .about import about
from .pictures import pictures
from .privacy import Censor

if TYPE_CHECKING:
    from ..core.fit import AnyFit

_MOST_ROWS = 30  # of a model's own table
_MEANINGS = {
    "beta": "The formula's coefficients, on the scale of the link.",
    "noise_var": "The variance of the noise in one observation.",
    "dispersion": "The smaller it is, the more the counts vary beyond a Poisson's.",
}
_SIGNATURE = b'<meta name="generator" content="stancp'


@functools.cache
def _templates() -> Any:
    import jinja2

    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


def write(fit: AnyFit, path: Path, locations: bool) -> Path:
    page = render(fit, locations)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        atomic.write(path, page)
    except (IsADirectoryError, NotADirectoryError, FileExistsError, PermissionError) as error:
        raise InputError(f"Cannot write {path} ({error.strerror}). Give a file name, such as 'report.html'.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}). Free some space, or choose another.") from None
    return path


def is_report(path: Path) -> bool:
    with open(path, "rb") as file:
        return _SIGNATURE in file.read(1000)


def brief(fit: AnyFit) -> str:
    return str(_templates().get_template("notebook.html").render(_findings(fit, Censor(True, (), ()))))


def render(fit: AnyFit, locations: bool) -> str:
    description, model, run = about(fit, locations), fit.model, fit.run
    censor = Censor(locations, model.data.columns, description.revealing(), description.aliases())
    found, concerns = fit.diagnostics(), [note for note in model.notes if isinstance(note, Concern)]
    notes = [note for note in dict.fromkeys(model.notes) if note not in concerns]
    concerns = [note for note in concerns if note not in found["warnings"]]
    priors = pd.DataFrame({"prior": methods.priors(model)}, dtype=object).map(censor.numbers)
    meanings = _MEANINGS | description.meanings
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    content = {
        "title": description.question or f"{type(model).__name__}: {model.formula}",
        "version": __version__,
        "locations": locations,
        "exposes": description.exposes(),
        "figures": [(pictures(figure), caption) for figure, caption in description.figures()],
        "answers": [
            (one, censor.sentence(one.text), text.table(one.table), one.figure and pictures(one.figure))
            for one in description.answers()
        ],
        "facts": reading.facts(model) | description.facts(),
        "concerns": [censor.note(note) for note in concerns],
        "repairs": reading.repairs(model) + [censor.note(note) for note in notes],
        "methods": censor.numbers(methods.paragraph(description)),
        "citation": description.citation,
        "priors": text.table(priors.rename(index=censor.numbers)),
        "meanings": {name: meanings[name] for name, one in model.params.items() if name in meanings and one.names},
        "asides": [censor.note(note) for note in found["notes"] if note not in (*model.notes, run.note)],
        "evidence": _evidence(fit.evidence_table),
        "tables": {name: text.table(table, _MOST_ROWS) for name, table in description.tables().items()},
        "checks": _checks(fit.checks(), censor),
        "beside": [(pictures(figure), caption) for figure, caption in description.beside_the_data()],
        "check": pictures(fit.plot("predictive", replicates=description.replicates)),
        "diagnostics": _diagnostics(found, run),
        "call": methods.call(fit, locations),
        "versions": {
            "Fitted with": f"stancp {run.stancp_version}, {run.engine} engine ({run.engine_version})",
            "Seed": run.seed,
            "Sampling time": f"{run.seconds:.1f} s",
            "Report made with": f"stancp {__version__}, Python {platform.python_version()}, {libraries}",
        },
    }
    return str(_templates().get_template("report.html").render(_findings(fit, censor) | content))


def _findings(fit: AnyFit, censor: Censor) -> dict[str, Any]:
    model, found, summary = fit.model, fit.diagnostics(), fit.summary()
    for name, row in summary.iterrows():  # a mean of dates needs no time of day
        if isinstance(row["mean"], pd.Timestamp) and row["sd"] > 1:
            summary.at[name, "mean"] = row["mean"].normalize()
    shown = summary[["median", "lower", "upper", "mean", "sd"]].assign(
        ESS=summary[["ess_bulk", "ess_tail"]].min(axis=1).map("{:,.0f}".format, na_action="ignore"),
        **{"R-hat": summary["r_hat"].map("{:.3f}".format, na_action="ignore")},
    )
    return {
        "subject": f"{type(model).__name__}: {model.formula} ({model.family.replace('_', ' ')}, {len(model.y):,} rows)",
        "run": fit.run,
        "findings": [censor.sentence(said) for said in (fit.with_doubt(fit.verdict()), fit.answer()) if said],
        "in_doubt": fit.in_doubt,
        "checked": list(fit.checks().index),
        "warnings": [censor.sentence(said) for said in fit.all_warnings()],
        "notes": [censor.note(said) for said in found["notes"]],
        "summary": text.table(shown),
    }


def _checks(table: pd.DataFrame, censor: Censor) -> dict[str, str]:
    return {
        str(name): censor.sentence(f"{'Passed' if row['passed'] else 'Failed'}. {row['finding']} {row['remedy']}")
        for name, row in table.iterrows()
    }


def _evidence(table: pd.DataFrame) -> text.Table | None:
    if table.empty:
        return None
    columns = {
        "Bayes factor": (table["bound"] + " " + table["bayes_factor"].map(_rounded)).str.strip(),
        "probability before": table["prior"],
        "probability after": table["posterior"].map(lambda p: "> 0.999" if p > 0.999 else number(p)),
    }
    return text.table(pd.DataFrame(columns))


def _rounded(factor: float) -> str:
    return number(float(f"{factor:.2g}"))


def _diagnostics(found: dict[str, Any], run: Any) -> dict[str, str]:
    shown = {
        "Draws": f"{text.counted(run.chains, 'chain')} of {run.settings.draws:,}. {run.note}",
        "Largest R-hat": f"{found['max_r_hat']:.3f}. It compares the chains, and should be at most 1.01.",
        "Smallest ESS": f"{found['min_ess_bulk']:,.0f} in the bulk and {found['min_ess_tail']:,.0f} in the tails. "
        "The effective sample size is how many independent draws the chains are worth; 400 are usually enough.",
    }
    if run.settings.method == "nuts":
        shown["Divergences"] = f"{found['divergences']:,}. There should be none: they can bias the answer."
    if np.isfinite(found["min_ebfmi"]):
        shown["Smallest E-BFMI"] = f"{found['min_ebfmi']:.2f}. It should be above 0.2, or intervals may be too narrow."
    return shown
