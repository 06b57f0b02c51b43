"""The methods paragraph, and the call that repeats a fit."""

import inspect
from collections.abc import Mapping
from dataclasses import astuple
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ..priors import CentredNormal, Prior, TiedNormal, stem
from .about import About
from .text import counted, listed

_MOST_PRIORS = 15
_OUTCOMES = {
    "gaussian": "normal", "bernoulli": "Bernoulli with a logit link", "binomial": "binomial with a logit link",
    "poisson": "Poisson with a log link", "negative_binomial": "negative binomial with a log link",
}  # fmt: skip
_PLACELESS = ("radius", "dispersion")  # pairs of numbers that are not a position


def priors(model: Any) -> dict[str, str]:
    """Each prior in words, by parameter."""
    found = {}
    for name, prior in model.priors.items():
        text, own = repr(prior), model.params[stem(name)]
        if isinstance(prior, CentredNormal):
            text = text.removeprefix("Centred") + " at the predictors' means"
        elif isinstance(prior, TiedNormal):
            text = text.removeprefix("Tied") + " with its sd multiplied by √(1 − radius_sd²)"
        if own.unit != 1:
            text += (
                f" after dividing by {own.unit:.4g}" if own.unit > 1 else f" after multiplying by {1 / own.unit:.4g}"
            )
        found[name] = text
    return found


def paragraph(about: About) -> str:
    fit, model, run = about.fit, about.model, about.fit.run
    found, settings = fit.diagnostics(), run.settings
    extras = [f"{name} {model.arguments[name]}" for name in ("offset", "trials") if model.arguments.get(name)]
    alike = groupby(priors(model).items(), key=lambda item: item[1])
    stated = [f"for {listed([name for name, _ in group])}, {text}" for text, group in alike]
    sampler = (
        f"the No-U-Turn sampler, after {settings.warmup:,} warm-up iterations each"
        if settings.method == "nuts"
        else "Metropolis sampling from a proposal fitted to the posterior"
    )
    sentences = [
        about.words(),
        f"The outcome was modelled as {_OUTCOMES.get(model.family, model.family)}, with "
        f"{listed([f'the formula {model.formula}', *extras])}, for {len(model.y):,} observations.",
        f"The priors were: {'; '.join(stated)}." if len(model.priors) <= _MOST_PRIORS else "The priors are tabulated.",
        f"We drew {counted(run.chains, 'chain')} of {settings.draws:,} draws by {sampler}, using Stan "
        f"through stancp {run.stancp_version}.",
        f"The largest R-hat was {found['max_r_hat']:.3f} and the smallest effective sample size "
        f"{min(found['min_ess_bulk'], found['min_ess_tail']):,.0f}"
        + f", with {counted(found['divergences'], 'divergent transition')}" * (settings.method == "nuts")
        + ".",
        "Intervals are central posterior intervals.",
    ]
    return " ".join(sentences)


def call(fit: Any, locations: bool) -> str:
    """Python in which a table, and without `locations` any position, is a variable of its argument's name."""
    model, run, settings = fit.model, fit.run, fit.run.settings
    kind, signature = type(model), inspect.signature(type(model)).parameters
    lines = [repr(model.formula), "data"]
    for name, value in model.arguments.items():
        if name in signature and name not in ("formula", "data") and not (name == "priors" and not value):
            text = _literal(value, name, locations or name in _PLACELESS, model.data.columns)
            if text != repr(signature[name].default):
                lines.append(f"{name}={text}")
    options: dict[str, Any] = {"chains": run.chains, "seed": run.seed, "engine": run.engine}
    options |= {"ess": run.ess} if run.ess else {"draws": settings.draws}
    if run.ending in ("budget", "interrupted") and run.ess:
        options["max_draws"] = settings.draws
    if settings.method == "nuts":
        options |= {name: getattr(settings, name) for name in ("warmup", "adapt_delta", "max_treedepth")}
        options |= {"method": "nuts"} if model.settings.method != "nuts" and not run.note else {}
    given = ("".join(f"    {line},\n" for line in own) for own in (lines, [f"{k}={v!r}" for k, v in options.items()]))
    prefix = "stancp." * kind.__module__.startswith("stancp.")
    return "import stancp\n\nmodel = {}{}(\n{})\nfit = model.fit(\n{})".format(prefix, kind.__name__, *given)


def _literal(value: Any, name: str, shown: bool, columns: pd.Index) -> str:
    if isinstance(value, Prior):
        return f"stancp.{type(value).__name__}{astuple(value)}"
    if isinstance(value, Mapping) and all(isinstance(item, Prior) for item in value.values()):
        return "{" + ", ".join(f"{key!r}: {_literal(item, name, shown, columns)}" for key, item in value.items()) + "}"
    if isinstance(value, np.generic | str | int | float | None):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(value) == 1 and len(value) <= 24:
        items = tuple(np.asarray(value).tolist())
        if shown or all(isinstance(item, str) and item in columns for item in items):
            return repr(items)
    return name
