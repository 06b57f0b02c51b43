"""What has been released keeps working. `released/` records it, and may only ever be added to."""

import argparse
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import logit
from support.densities import integrate_dial

import stancp
from stancp.cli.flags import build_parser
from stancp.engines.embedded import Density
from stancp.files import stan_code

HERE = Path(__file__).parent
INTERFACE = json.loads((HERE / "released" / "interface.json").read_text())
PROGRAMS = json.loads((HERE / "released" / "programs.json").read_text())


def assert_members(owner, released):
    """Each name exists, and every call that it took binds as it did. New arguments need defaults."""
    for name, arguments in released.items():
        member = getattr(owner, name)
        if arguments is None:
            continue
        now = dict(inspect.signature(member).parameters)
        for position, (argument, kind, *default) in enumerate(arguments):
            assert now[argument].kind.name == kind, (name, argument)
            assert kind != "POSITIONAL_OR_KEYWORD" or list(now).index(argument) == position, (name, argument)
            assert not default or repr(now[argument].default) == default[0], (name, argument)
        added = [now[new] for new in now.keys() - {argument[0] for argument in arguments}]
        assert all(new.default is not new.empty or new.kind == new.VAR_KEYWORD for new in added), name


def test_the_package():
    assert_members(stancp, INTERFACE["package"])
    assert_members(stancp.datasets, INTERFACE["datasets"])
    assert all(stancp.datasets.path(name).is_file() for name in INTERFACE["dataset_names"])
    assert issubclass(stancp.InputError, ValueError)


@pytest.mark.parametrize("name", PROGRAMS)
def test_models_fits_and_tables(name):
    fit, released = stancp.load(HERE / "saved" / "format-1" / name), INTERFACE[name]
    assert_members(fit.model, released["model"])
    assert_members(fit, released["fit"])
    assert_members(fit.run, dict.fromkeys(released["run"]))
    tables = fit.tables() | {"fitted": fit.fitted(), "predict": fit.predict(), "draws": fit.draws()}
    for table, columns in released["columns"].items():
        assert [column for column in tables[table] if column in columns] == columns
    assert set(released["diagnostics"]) <= set(fit.diagnostics())
    assert list(fit.figures[: len(released["figures"])]) == released["figures"]


@pytest.mark.parametrize("command", INTERFACE["commands"])
def test_the_command_line(command):
    parser, released = build_parser(), INTERFACE["commands"][command]
    for word in command.split():
        parser = next(a for a in parser._actions if isinstance(a, argparse._SubParsersAction)).choices[word]
    own = [action for action in parser._actions if not isinstance(action, argparse._SubParsersAction)]
    now = {flag: action for action in own for flag in action.option_strings or [action.dest]}
    for flag, (count, required, choices) in released.items():
        assert now[flag].nargs == count and now[flag].required <= required, flag
        assert now[flag].choices is None or set(choices) <= set(now[flag].choices), flag
    assert not [flag for flag in now.keys() - released.keys() if now[flag].required]


def without_dial(density, point):
    """The model's own log density: the dial only serves the sampler, so it is integrated out, over r from 1 to 10."""
    is_dial = np.array(density.names) == "dial"
    if not is_dial.any():
        return density(point)[0]

    def constrained(dial):
        share = (dial - 0.5) / 10
        return density(np.where(is_dial, logit(share), point))[0] - np.log(10 * share * (1 - share))

    return integrate_dial(constrained, (1, 10), order=40)


@pytest.mark.parametrize("name", PROGRAMS)
def test_data_written_by_hand_keep_their_density_and_outputs(name):
    density = Density(stan_code(name), json.loads((HERE / "released" / f"{name}.json").read_text()))
    points = [0.5 * np.sin(k * np.arange(1, len(density.names) + 1)) for k in (1, 2, 3)]
    released = PROGRAMS[name].get("without_dial", PROGRAMS[name]["log_density"])
    assert [without_dial(density, point) for point in points] == pytest.approx(released, rel=1e-10)
    assert set(PROGRAMS[name]["outputs"]) <= set(density.outputs(points[0]))
