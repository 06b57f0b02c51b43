"""What is read from stancp, once from a release for the record and again from this code for the tests."""

import argparse
import runpy
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
from scipy.special import logit
from support.data import scatter
from support.densities import integrate_dial

import stancp
from stancp.cli.flags import build_parser

DRAWS = 400  # of a program's outputs at one point


def commands(parser=None, words=()):
    """For each command, such as "fit buffers", its argparse actions by flag."""
    parser, found, flags = parser or build_parser(), {}, {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, below in action.choices.items():
                found |= commands(below, (*words, word))
        else:
            flags |= dict.fromkeys(action.option_strings or [action.dest], action)
    return found | {" ".join(words): flags}


def points(density):
    return [0.5 * np.sin(k * np.arange(1, len(density.names) + 1)) for k in (1, 2, 3)]


def log_density(density, data, point):
    """The model's own. A whole dispersion's dial only serves the sampler, so it is integrated out."""
    is_dial = np.array(density.names) == "dial"
    least, most = data.get("dispersion_bounds", (0, 0))
    if not is_dial.any() or most == 0:
        return density(point)[0]
    width = most - least + 1

    def constrained(dial):
        share = (dial - least + 0.5) / width
        return density(np.where(is_dial, logit(share), point))[0] - np.log(width * share * (1 - share))

    return integrate_dial(constrained, (least, most), order=40)


def output_moments(density, draws=DRAWS):
    """Each output's mean at the first point, and that mean's Monte Carlo error, which is 0 unless it is random."""
    outputs = density.outputs(points(density)[0], draws)
    return {name: (v.mean(axis=0), (v - v[0]).std(axis=0) / np.sqrt(draws)) for name, v in outputs.items()}


def tables(fit):
    """All of a fit's tables. The new rows are its first three with another predictor, and at other places."""
    new = fit.model.data.head(3).copy()
    for column in {"x1", "x", "km"} & set(new):
        new[column] += 0.05
    found = {"fitted": fit.fitted(), "predict": fit.predict(), "draws": fit.draws(), "simulate": fit.simulate(1)}
    found |= {"fitted_new": fit.fitted(new), "predict_new": fit.predict(new)} | fit.tables()
    own = "effect_curve sources radii inside area effects exposures boundaries change_times before_after site_changes"
    for name in [*own.split(), "association"]:
        if hasattr(fit, name) and (name != "sources" or fit.model.program == "spillover_candidates"):
            found[f"{name}()"] = getattr(fit, name)()
    return found


def numbers(fit, tables):
    """A fit's answers, by table and column."""
    found = {"log_likelihood": fit.log_likelihood().mean(axis=(0, 1))}
    found |= {f"summary {column}": tables["summary"][column] for column in ("sd", "median", "lower", "upper")}
    for name, table in tables.items():
        for column in {"mean", "probability", "log_bayes_factor"} & set(table):
            found[f"{name} {column}"] = table[column]
    return {name: np.asarray(found[name], dtype=float) for name in sorted(found)}


def package_results():
    """What the package's own functions return, for a tiny model."""
    model = stancp.Spillover("out ~ x1", scatter(), distance="d", family="gaussian", spatial=False)
    fits = stancp.fit_many({"only": model}, workers=1, seed=1, chains=1, draws=30, warmup=30, progress=False)
    return fits["only"], {"fit_many": fits.table(), "compare": stancp.compare(fits)}


@contextmanager
def outside_model(release):
    """The names in a release's model from outside the package, which stancp knows only meanwhile."""
    with patch.dict(stancp.Model.defined):
        yield runpy.run_path(str(release / "outside_model.py"))
