"""What has been released keeps working. `released/` has a folder for each release, which must never be changed.

`released/record.py` writes one. The first release's records hold less than the later ones.
"""

import inspect
import json
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from released import readings

import stancp
from stancp.engines.embedded import Density
from stancp.files import stan_code

RECORDS = Path(__file__).parent / "released"
pytestmark = pytest.mark.filterwarnings("ignore::stancp.FitWarning")  # the fits are far too short


def each(name, pattern):
    """A test for the folder of each record that matches."""
    folders = [path.parent for path in sorted(RECORDS.glob(pattern))]
    assert folders
    return pytest.mark.parametrize(name, folders, ids=lambda path: path.relative_to(RECORDS).as_posix())


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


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


def assert_columns(tables, released):
    for name, columns in released.items():
        assert [column for column in tables[name] if column in columns] == columns, name


def assert_close(name, now, released, error):
    """Equal but for rounding, or for six times the Monte Carlo `error` of what is random."""
    assert np.shape(now) == np.shape(released), name
    close = np.isclose(now, released, rtol=1e-6, atol=1e-9 + 6 * np.nan_to_num(error), equal_nan=True)
    assert close.all(), f"{name} was {released}, and is {now}"


@each("release", "*/interface.json")
def test_the_package_and_the_model_contract(release):
    released = read(release / "interface.json")
    assert_members(stancp, released["package"])
    assert_members(stancp.datasets, released["datasets"])
    assert all(stancp.datasets.path(name).is_file() for name in released["dataset_names"])
    assert issubclass(stancp.InputError, ValueError)
    for name, members in released.get("contract", {}).items():
        assert_members(getattr(stancp, name), members)
    for name, methods in released.get("abstract", {}).items():
        assert getattr(stancp, name).__abstractmethods__ <= set(methods)


def test_batches_comparisons_scores_and_shared_plots():
    fit, tables = readings.package_results()
    for released in map(read, RECORDS.glob("*/interface.json")):
        assert_columns(tables, released.get("columns", {}))
        assert_members(fit.loo(), dict.fromkeys(released.get("score", [])))
        assert_members(fit.model.params, released.get("params", {}))
    assert fit.plot("trace", parameters=["effect"]).axes and fit.plot("prior", parameters=["effect"]).axes
    assert fit.plot("predictive", replicates=3).axes


@each("release", "*/interface.json")
def test_the_command_line(release):
    commands = readings.commands()
    for command, released in read(release / "interface.json")["commands"].items():
        now = commands[command]
        for flag, (count, required, choices, *default) in released.items():
            assert now[flag].nargs == count and now[flag].required <= required, (command, flag)
            assert now[flag].choices is None or set(choices) <= set(now[flag].choices), (command, flag)
            assert not default or repr(now[flag].default) == default[0], (command, flag)
        assert not [flag for flag in now.keys() - released.keys() if now[flag].required], command


@each("folder", "*/fits/*/expected.json")
def test_saved_fits_keep_their_members_tables_and_answers(folder):
    released = read(folder / "expected.json")
    with readings.outside_model(folder.parents[1]) if folder.name == "outside" else nullcontext():
        fit = stancp.load(folder / released.get("folder", "."))
    assert_members(fit.model, released["model"])
    assert_members(fit, released["fit"])
    assert_members(fit.run, dict.fromkeys(released["run"]))
    assert_members(SimpleNamespace(**fit.plots), released.get("plots", {}))
    assert list(fit.figures[: len(released["figures"])]) == released["figures"]
    assert set(released["diagnostics"]) <= set(fit.diagnostics())
    assert set(released.get("notes", [])) <= set(fit.model.notes)

    tables = readings.tables(fit)
    assert_columns(tables, released["columns"])
    numbers = readings.numbers(fit, tables)
    for name, (value, error) in released.get("numbers", {}).items():
        assert_close(name, numbers[name], value, error)


@each("folder", "*/programs/*/expected.json")
def test_stan_data_keep_their_density_and_outputs(folder):
    data, released = read(folder / "data.json"), read(folder / "expected.json")
    density = Density(stan_code(released["program"]), data)
    if "parameters" in released:
        assert list(dict.fromkeys(density.names)) == released["parameters"]
    now = [readings.log_density(density, data, point) for point in readings.points(density)]
    assert now == pytest.approx(released["log_density"], rel=1e-9)

    draws = readings.DRAWS if len(data["y"]) < 100 else 16  # the large cases are slow to draw from
    moments = readings.output_moments(density, draws)
    assert set(released["outputs"]) <= set(moments)
    for name, (mean, error) in released.get("means", {}).items():
        error = np.multiply(error, np.sqrt(readings.DRAWS / draws))
        assert_close(name, moments[name][0], mean, np.hypot(error, moments[name][1]))


@each("release", "*/outside_model.py")
def test_a_model_from_outside_the_package(release, tmp_path):
    with readings.outside_model(release) as outside:
        outside["test_it_fits_summarises_saves_and_loads"](tmp_path)
