import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from support.data import scatter, small_models

import stancp

SHORT = {"chains": 2, "draws": 30, "warmup": 30, "engine": "embedded", "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore:.*fits have warnings")


class Failing(stancp.Spillover):
    def build_data(self):
        raise ZeroDivisionError("no good")


class Killing(stancp.Spillover):
    def build_data(self):
        os.kill(os.getpid(), signal.SIGKILL)


def build(seed, kind=stancp.Spillover):
    return kind("out ~ x1", scatter(seed=seed), distance="d", spatial=False, family="gaussian")


@pytest.fixture(scope="module")
def expected():
    with ThreadPoolExecutor(1) as pool:
        return stancp.fit_many({name: build(i) for i, name in enumerate(["a", "B/2", "c"])}, pool, seed=7, **SHORT)


@pytest.mark.slow
def test_a_failure_or_a_killed_worker_loses_nothing_and_a_rerun_resumes(expected, tmp_path):
    models = {"c": build(2), "killed": build(3, Killing), "B/2": build(1), "failed": build(4, Failing), "a": build(0)}
    with pytest.warns(stancp.FitWarning, match="2 of 5 fits failed"):
        fits = stancp.fit_many(models, seed=7, output_dir=tmp_path, **SHORT)
    assert list(fits) == list(models)
    assert isinstance(fits["killed"], stancp.EngineError) and isinstance(fits["failed"], ZeroDivisionError)
    assert all(fits[name].draws().equals(fit.draws()) for name, fit in expected.items())

    again = stancp.fit_many(models | {"killed": build(3), "failed": build(4)}, output_dir=tmp_path, **SHORT)
    assert all(isinstance(fit, stancp.Fit) for fit in again.values())
    assert again["a"].run == fits["a"].run  # its time to the last digit: loaded, not fitted anew
    with pytest.raises(stancp.InputError, match="other data or settings"):
        stancp.fit_many({"a": build(9)}, output_dir=tmp_path, **SHORT)


def test_a_list_gives_a_list_and_errors_can_raise():
    with ThreadPoolExecutor(2) as pool:
        first, second = stancp.fit_many([build(0), build(0)], pool, seed=1, **SHORT)
        assert first.seed != second.seed
        with pytest.raises(stancp.BatchError, match="no good") as caught:
            stancp.fit_many([build(0), build(0, Failing)], pool, seed=1, errors="raise", **SHORT)
    assert caught.value.fits[0].draws().equals(first.draws())


@pytest.mark.slow
def test_a_dask_cluster_of_worker_processes(expected, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": True,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with (
        distributed.LocalCluster(**options, local_directory=tmp_path / "dask") as cluster,
        distributed.Client(cluster) as client,
    ):
        models = {name: fit.model for name, fit in expected.items()}
        fits = stancp.fit_many(models, client.get_executor(), seed=7, output_dir=tmp_path / "fits", **SHORT)
        fits |= stancp.fit_many({"c": models["c"]}, client, seed=7, **SHORT)
    for name, fit in expected.items():
        assert fits[name].draws().equals(fit.draws())
        assert all(map(os.path.exists, fits[name].csv_files))


@pytest.mark.slow
def test_every_model_fits_in_threads():
    """Their searches take gradients, which need an autodiff tape in each thread."""
    with ThreadPoolExecutor(2) as pool:
        fits = stancp.fit_many(small_models(), pool, seed=1, errors="raise", max_treedepth=4, **SHORT)
    assert all(fit.summary()["mean"].notna().all() for fit in fits.values())


@pytest.mark.parametrize("damage", ['{"format_version": 99}', "{"])
def test_a_fit_that_cannot_be_read_is_never_overwritten(expected, tmp_path, damage):
    manifest = expected["a"].save(tmp_path / "a") / "fit.json"
    manifest.write_text(damage)
    with pytest.raises(stancp.InputError, match="left as it is"):
        stancp.fit_many({"a": build(0)}, seed=7, output_dir=tmp_path, **SHORT)
    assert manifest.read_text() == damage


def test_the_table_has_each_verdict_and_folders_suit_windows(tmp_path):
    with ThreadPoolExecutor(1) as pool, pytest.warns(stancp.FitWarning, match="failed"):
        fits = stancp.fit_many({"nul": build(0), "com3": build(0, Failing)}, pool, output_dir=tmp_path, **SHORT)
    table = fits.table()
    assert table.loc["nul", "verdict"] == fits["nul"].verdict() and "no good" in table.loc["com3", "verdict"]
    assert table.loc["nul", "probability"] == pytest.approx(1 - fits["nul"].no_effect())
    assert pd.read_csv(tmp_path / "fits.csv")["verdict"].tolist() == table["verdict"].tolist()
    assert [path.name[:5] for path in tmp_path.iterdir() if path.is_dir()] == ["nul_."]


def test_a_stopped_batch_keeps_the_fits_that_had_finished(simple, monkeypatch, tmp_path, capsys):
    def only_the_first(futures):
        yield next(iter(futures))
        raise KeyboardInterrupt

    monkeypatch.setattr("stancp.batch.as_completed", only_the_first)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(KeyboardInterrupt) as stopped:
        stancp.fit_many({"a": simple, "b": simple}, workers=1, chains=1, draws=10, warmup=10, progress=False)
    (folder,) = tmp_path.glob("stancp-fits-*")
    assert list(stopped.value.fits) == ["a"] and str(folder) in capsys.readouterr().err
    assert stancp.load(folder / "a").draws().equals(stopped.value.fits["a"].draws())
