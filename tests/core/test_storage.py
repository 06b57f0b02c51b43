import hashlib
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.data import scatter
from support.fits import short_fit

import stancp

SAVED = Path(__file__).parents[1] / "saved"


@pytest.mark.slow
def test_a_loaded_fit_does_everything(fit, tmp_path):
    loaded = stancp.load(fit.save(tmp_path / "with spaces"))
    shutil.rmtree(tmp_path / "with spaces")
    assert type(loaded) is type(fit) and str(loaded) == str(fit)
    assert loaded.model.priors == fit.model.priors
    for name, table in fit.tables().items():
        pd.testing.assert_frame_equal(loaded.tables()[name], table)
    pd.testing.assert_frame_equal(loaded.predict(fit.model.data), fit.predict(fit.model.data))
    pd.testing.assert_frame_equal(loaded.simulate(1), fit.simulate(1))
    np.testing.assert_array_equal(loaded.log_likelihood(), fit.log_likelihood())
    assert [Path(path).read_bytes() for path in loaded.csv_files] == [Path(path).read_bytes() for path in fit.csv_files]


def test_a_loaded_fit_keeps_its_interval_levels_and_the_priors_it_was_built_with(tmp_path):
    data, priors = scatter().assign(band=lambda t: pd.cut(t.x1, 3)), {"effect": stancp.Normal(0, 1)}
    fit = short_fit(stancp.Spillover("out ~ band", data, distance="d", spatial=False, family="gaussian", priors=priors))
    priors["radius"] = stancp.Uniform(0.1, 0.2)
    loaded = stancp.load(fit.save(tmp_path))
    pd.testing.assert_frame_equal(loaded.predict(data[::-3]), fit.predict(data[::-3]))
    np.testing.assert_array_equal(loaded.log_likelihood(), fit.log_likelihood())


@pytest.mark.parametrize("folder", sorted(SAVED.glob("format-?/*/")), ids=lambda path: "/".join(path.parts[-2:]))
def test_fits_saved_by_every_release_still_open(folder):
    fit, expected = stancp.load(folder), json.loads((folder / "expected.json").read_text())
    assert fit.summary()["mean"].to_dict() == pytest.approx(expected["means"])
    assert fit.log_likelihood().mean() == pytest.approx(expected["log_likelihood"])
    assert len(fit.predict(fit.model.data)) == len(fit.model.y)
    assert fit.plot().axes


@pytest.mark.parametrize("failing", ["fsync", "replace"])
def test_an_interrupted_save_leaves_the_earlier_one(simple, tmp_path, monkeypatch, failing):
    first, second = short_fit(simple, seed=1), short_fit(simple, seed=2)
    first.save(tmp_path)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, failing, interrupt)
        second.save(tmp_path)
    assert stancp.load(tmp_path).draws().equals(first.draws())
    assert stancp.load(second.save(tmp_path)).draws().equals(second.draws())
    assert len(list(tmp_path.glob("stan-*"))) == 1


def test_a_fit_whose_csvs_are_gone_does_not_replace_a_good_save(simple, tmp_path):
    fit = short_fit(simple, output_dir=tmp_path / "run")
    fit.save(tmp_path / "saved")
    shutil.rmtree(tmp_path / "run")
    with pytest.raises(stancp.InputError, match="chain_1.csv has been moved or deleted"):
        fit.save(tmp_path / "saved")
    assert stancp.load(tmp_path / "saved").draws().equals(fit.draws())


@pytest.fixture
def saved(simple, tmp_path):
    return short_fit(simple).save(tmp_path / "fit")


@pytest.mark.parametrize("pattern", ["fit.json", "*/chain_2.csv", "*/model.json"])
def test_a_damaged_folder_is_an_error(saved, pattern):
    (path,) = saved.glob(pattern)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(stancp.InputError, match="damaged"):
        stancp.load(saved)
    path.unlink()
    with pytest.raises(stancp.InputError, match="damaged|not a saved fit"):
        stancp.load(saved)


def test_a_newer_format_is_an_error(saved):
    (saved / "fit.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(stancp.InputError, match="newer stancp.*Upgrade"):
        stancp.load(saved)


@pytest.mark.parametrize(
    "term", ["I(open({!r}, 'w'))", "I(np.save({!r}, x1))", "I(x1.to_csv({!r}))", "I('`' + str(open({!r}, 'w')) + '`')"]
)
def test_loading_runs_no_code_from_a_formula(saved, tmp_path, term):
    formula = "out ~ " + term.format(str(tmp_path / "ran.npy"))
    rewrite(saved, lambda own: own["arguments"]["mapping"].update(formula=formula))
    with pytest.raises(stancp.InputError):
        stancp.load(saved)
    assert not (tmp_path / "ran.npy").exists()


@pytest.mark.parametrize("name", ["dropped-term", "grid-angles", "logical-sum"])
def test_a_fit_saved_under_a_fault_keeps_its_own_model_and_says_so(name, tmp_path):
    folder = SAVED / "format-1-faults" / name
    expected = json.loads((folder / "expected.json").read_text())
    for fit in (stancp.load(folder), stancp.load(stancp.load(folder).save(tmp_path))):
        assert fit.summary()["mean"].to_dict() == pytest.approx(expected["means"])
        assert fit.fitted()["mean"].tolist() == pytest.approx(expected["fitted"])
        assert fit.log_likelihood().mean() == pytest.approx(expected["log_likelihood"])
        assert sum("Fit the model again" in note or "Fit again" in note for note in fit.model.notes) == 1
        assert np.isfinite(fit.evidence()["bayes_factor"]).all()
        assert fit.model.with_outcome(fit.model.y).params.names == fit.model.params.names  # as power() needs


def rewrite(saved, change):
    (path,), manifest = saved.glob("*/model.json"), json.loads((saved / "fit.json").read_text())
    description = json.loads(path.read_text())
    change(description)
    path.write_text(json.dumps(description))
    manifest["sha256"]["model.json"] = hashlib.sha256(path.read_bytes()).hexdigest()
    (saved / "fit.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("wrap", [dict, lambda arguments: {"mapping": arguments}])
def test_loading_follows_no_path(saved, tmp_path, wrap):
    scatter(rows=120).to_csv(tmp_path / "elsewhere.csv")
    path = {"data": str(tmp_path / "elsewhere.csv")}
    rewrite(saved, lambda own: own.update(arguments=wrap(own["arguments"]["mapping"] | path)))
    with pytest.raises(stancp.InputError, match="replaced by a path"):
        stancp.load(saved)


def test_a_full_disk_is_not_damage(saved, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(OSError, match="No space left.*TMPDIR"):
        stancp.load(saved)


@pytest.mark.parametrize(("then", "now"), [(b"\n", b"\r\n"), (b"\r\n", b"\n")])
def test_git_may_change_line_ends_either_way(simple, tmp_path, then, now):
    fit = short_fit(simple, output_dir=tmp_path / "run")
    for path in (tmp_path / "run").iterdir():
        path.write_bytes(path.read_bytes().replace(b"\n", then))
    for path in fit.save(tmp_path / "fit").rglob("*.*"):
        path.write_bytes(path.read_bytes().replace(then, now))
    assert stancp.load(tmp_path / "fit").draws().equals(fit.draws())


def test_a_subclass_is_saved_only_under_a_name_of_its_own(tmp_path):
    class Unnamed(stancp.Directional):
        pass

    class Named(Unnamed):
        name = "named"

    unnamed, named = (
        short_fit(kind("out ~ 1", scatter(), distance="d", angle="a", knots=4), draws=5) for kind in (Unnamed, Named)
    )
    with pytest.raises(stancp.InputError, match="Unnamed has no name of its own"):
        unnamed.save(tmp_path)
    assert type(stancp.load(named.save(tmp_path)).model) is Named
