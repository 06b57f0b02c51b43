"""The methods paragraph, and the call that repeats a fit."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..priors import CentredNormal, Prior, TiedNormal
from ..samplers import SAMPLERS
from .about import About
from .text import counted, listed

if TYPE_CHECKING:
    from ..core.fit import AnyFit
    from ..core.model import AnyModel

_MOST_PRIORS = 12  # in the paragraph
_OUTCOMES = {
    "gaussian": "normal", "bernoulli": "Bernoulli with a logit link", "binomial": "binomial with a logit link",
    "poisson": "Poisson with a log link",
    "negative_binomial": "negative binomial, with mean r × exp(predictor) for a dispersion r",
}  # fmt: skip
_PLACELESS = ("radius", "dispersion")  # pairs of numbers that are not a position


def priors(model: AnyModel) -> dict[str, str]:
    """Each prior in words, by parameter. Terms that share one are given together."""
    found = {}
    for parameter in model.params.values():
        given = {name: model.params.priors[name] for name in parameter.names if name in model.params.priors}
        if len(given) > 1 and len(set(given.values())) == 1:
            given = {f"each {parameter.name}": given[parameter.names[0]]}
        scaled = (
            f" / {parameter.unit:.4g}"
            if parameter.unit > 1
            else f" × {1 / parameter.unit:.4g}"
            if parameter.unit < 1
            else ""
        )
        for name, prior in given.items():
            text = repr(prior).removeprefix("Centred").removeprefix("Tied")
            if isinstance(prior, CentredNormal) and len(model.terms) > 1:
                text += " at the predictors' means"
            if isinstance(prior, TiedNormal):
                text += " with its sd multiplied by √(1 − radius_sd²)"
            found[name + scaled] = text
    return found


def _dispersion(model: AnyModel) -> str:
    least, most = getattr(model, "r_bounds", (0, 0)) if model.family == "negative_binomial" else (0, 0)
    return "" if not most else f"The dispersion was {f'fixed at {most}' if least == most else 'a whole number'}."


def paragraph(about: About) -> str:
    fit, model, run = about.fit, about.model, about.fit.run
    found, settings = fit.diagnostics(), run.settings
    extras = [f"{name} {model.arguments[name]}" for name in ("offset", "trials") if model.arguments.get(name)]
    stated = [f"{name} ~ {text}" for name, text in priors(model).items()]
    sampler = SAMPLERS[settings.method].title
    if settings.warmup:
        sampler += f", after {settings.warmup:,} warm-up iterations each"
    if settings.thin > 1:
        sampler += f" and keeping one iteration in {settings.thin}"
    software = f"stancp {run.stancp_version}"
    if run.imported and run.engine == "cmdstan":
        software = f"CmdStan {run.engine_version} and a program exported from {software}"
    divergences = ""
    if "divergent__" in SAMPLERS[settings.method].statistics:
        divergences = f", with {counted(found['divergences'], 'divergent transition')}"
    sentences = [
        about.words(),
        f"The {len(model.y):,} observations were modelled as {_OUTCOMES.get(model.family, model.family)}.",
        _dispersion(model),
        f"The formula was {model.formula}{f', with {listed(extras)}' if extras else ''}.",
        f"The priors were: {'; '.join(stated)}." if len(stated) <= _MOST_PRIORS else "The priors are in the table.",
        f"Using {software}, we drew {counted(run.chains, 'chain')} of {settings.draws:,} draws by {sampler}.",
        f"The largest R-hat was {found['max_r_hat']:.3f} and the smallest effective sample size "
        f"{min(found['min_ess_bulk'], found['min_ess_tail']):,.0f}{divergences}.",
        "Intervals are central posterior intervals.",
    ]
    if fit.weighed:
        sentences.append(f"The Bayes factor compares this model with the same one without {about.finding}.")
    if len(passed := fit.checks()["passed"]):
        failed = f"these failed: {', '.join(passed.index[~passed])}" if fit.in_doubt else "none failed"
        sentences.append(f"We checked {counted(len(passed), 'assumption')} of the model, and {failed}.")
    return " ".join(filter(None, sentences))


def call(fit: AnyFit, locations: bool) -> str:
    """Python that takes each table, and without `locations` any position, from the fit saved in `folder`."""
    model, run, settings = fit.model, fit.run, fit.run.settings
    kind, signature = type(model), inspect.signature(type(model)).parameters
    lines = [repr(model.formula), "saved['data']"]
    for name, value in model.arguments.items():
        if name in signature and name not in ("formula", "data") and not _as_by_default(name, value):
            text = _literal(value, name, locations or name in _PLACELESS, model.data.columns)
            if text != repr(signature[name].default):
                lines.append(f"{name}={text}")
    options: dict[str, Any] = {"chains": run.chains, "seed": run.seed, "engine": run.engine}
    if run.imported:
        del options["engine"]
    options |= {"ess": run.ess, "max_draws": settings.draws} if run.ess else {"draws": settings.draws}
    if settings.method == "nuts":
        options |= {"warmup": settings.warmup, "adapt_delta": settings.adapt_delta}
        if settings.useful_depth is None:  # or else giving it would lift the model's own limit
            options["max_treedepth"] = settings.max_treedepth
        if model.settings.method != "nuts" or model.follows_the_exposure:
            options["method"] = "nuts"
    elif run.warning:
        options["method"] = "proposal"
    given = ("".join(f"    {line},\n" for line in part) for part in (lines, [f"{k}={v!r}" for k, v in options.items()]))
    prefix = "stancp." if kind.__module__.startswith("stancp.") else ""
    opening = "import stancp\n\nsaved = stancp.load(folder).model.arguments\n"
    if run.imported:
        opening += "# The draws were made from an export, so this gives the same posterior but other draws.\n"
    elif run.resumed_after:
        opening += "# The fit was stopped and resumed, so this gives the same posterior but other draws.\n"
    return opening + "model = {}{}(\n{})\nfit = model.fit(\n{})".format(prefix, kind.__name__, *given)


def _as_by_default(name: str, value: Any) -> bool:
    """Whether a model has only filled in what it was not given."""
    if name in ("weights", "change_weights") and value is not None:
        return bool(np.ptp(value) == 0 and (name == "change_weights" or value[0] == 1))
    return name == "priors" and not value


def _literal(value: Any, name: str, shown: bool, columns: pd.Index) -> str:
    if isinstance(value, Prior):
        return f"stancp.{type(value).__name__}{astuple(value)}"
    if isinstance(value, Mapping) and all(isinstance(item, Prior) for item in value.values()):
        return "{" + ", ".join(f"{key!r}: {_literal(item, name, shown, columns)}" for key, item in value.items()) + "}"
    if isinstance(value, np.generic | str | int | float | None):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(value) == 1 and len(value) <= 24:
        items = tuple(np.asarray(item).tolist() for item in value)
        if shown or all(isinstance(item, str) and item in columns for item in items):
            return repr(items)
    return f"saved[{name!r}]"
