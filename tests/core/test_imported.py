"""An export that holds Stan CSVs opens as a fit, unless it is no longer the model that was exported."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.designs import DESIGNS, fitted_design
from support.fits import short_fit

import stancp
from stancp.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::stancp.FitWarning")


def with_draws(fit, folder):
    fit.model.export(folder)
    for path in fit.csv_files:
        shutil.copy(path, folder)
    return folder


def rewrite(path, change):
    """Apply a function to the list of a chain's draws."""
    lines = path.read_text().splitlines(keepends=True)
    first, *_, last = [n for n, line in enumerate(lines) if line[0] in "-0123456789"]
    path.write_text("".join([*lines[:first], *change(lines[first : last + 1]), *lines[last + 1 :]]))


def replace(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text(), count=1)
    assert count
    path.write_text(text)


def six_figures(lines):
    return [",".join(f"{float(x):.6g}" for x in line.split(",")) + "\n" for line in lines]


@pytest.fixture(scope="module")
def sampled(simple):
    return short_fit(simple, method="nuts", chains=3)


@pytest.fixture(scope="module")
def other(simple):
    """Of data with the same shape, which differ in one outcome."""
    data = simple.data.assign(out=simple.data.out + (simple.data.index == 7))
    return short_fit(stancp.Spillover(**simple.arguments | {"data": data}), method="nuts")


@pytest.fixture(scope="module")
def original(sampled, tmp_path_factory):
    return with_draws(sampled, tmp_path_factory.mktemp("export"))


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "export")


def assert_opens_as(fit, folder):
    opened = stancp.load(with_draws(fit, folder))
    pd.testing.assert_frame_equal(opened.draws(), fit.draws())
    assert (opened.verdict(), opened.answer(), opened.all_warnings()) == (
        fit.verdict(),
        fit.answer(),
        fit.all_warnings(),
    )
    for path in folder.glob("chain_*.csv"):
        rewrite(path, six_figures)
    rounded = stancp.load(folder)
    np.testing.assert_allclose(rounded.scalars, fit.scalars, rtol=1e-5)
    np.testing.assert_allclose(rounded.fitted()["mean"], fit.fitted()["mean"], rtol=0.01, atol=0.01)


@pytest.mark.slow
def test_each_model_gives_the_same_answers(fit, tmp_path):
    assert_opens_as(fit, tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("name", DESIGNS)
def test_each_study_gives_the_same_answers(name, tmp_path):
    assert_opens_as(fitted_design(name), tmp_path)


def test_the_readme_says_what_the_folder_holds(original, simple):
    warning = re.search("Before you share.*", (original / "README.md").read_text(encoding="utf-8"))[0]
    assert all(f"`{name}`" in warning for name in ("stancp.json", *simple.data.columns))


def test_reformatting_is_no_edit(folder, sampled):
    data = json.loads((folder / "data.json").read_text(), parse_float=lambda text: float(f"{float(text):.15g}"))
    (folder / "data.json").write_text(json.dumps({k: v for k, v in sorted(data.items()) if v != []}, indent=2))
    for path in folder.iterdir():
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    np.testing.assert_array_equal(stancp.load(folder).scalars, sampled.scalars)


@pytest.mark.parametrize(
    ("file", "pattern", "new", "words"),
    [
        ("data.json", r'"y": \[[^,]+', '"y": [0.5', "data.json, was edited in y\\."),
        ("data.json", r"\}", "", "data.json, was edited"),
        ("model.stan", r"\nmodel \{", "\nmodel { target += 1;", r"model.stan, was edited at line \d+\."),
        ("model.stan", r"functions \{", "functions {\n#include mine.stan", "model.stan, was edited"),
        ("stancp.json", '"description"', '"other"', "stancp.json in .* is damaged"),
        ("chain_2.csv", r",z\.1,", ",w.1,", "chain_2.csv is from another program"),
        ("chain_2.csv", r"\n-\d+\.\d+,", "\nx,", "chain_2.csv is damaged"),
    ],
)
def test_an_edit_is_refused_by_name(folder, file, pattern, new, words, capsys):
    replace(folder / file, pattern, new)
    with pytest.raises(stancp.InputError, match=words):
        stancp.load(folder)
    assert main(["summary", str(folder)]) == main(["report", str(folder)]) == 2
    assert len(re.findall(words, capsys.readouterr().err)) == 2


def test_draws_from_other_data_are_refused_though_no_file_shows_it(folder, other):
    shutil.copy(other.csv_files[0], folder / "chain_4.csv")
    rewrite(folder / "chain_4.csv", six_figures)
    with pytest.raises(stancp.InputError, match="draws in chain_4.csv are from other data"):
        stancp.load(folder)


def test_any_names_serve_and_copies_count_once(folder, sampled):
    for chain, name in enumerate(["model-202601011200-2-ab12cd", "model-202601011200-10-ab12cd", "output"], 1):
        (folder / f"chain_{chain}.csv").rename(folder / f"{name}.csv")
    shutil.copy(folder / "output.csv", folder / "spare.csv")
    fit = stancp.load(folder)
    np.testing.assert_array_equal(fit.scalars, sampled.scalars)
    assert "spare.csv repeats output.csv" in fit.run.note


def test_saved_warm_up_is_left_out(folder, sampled):
    for path in folder.glob("chain_*.csv"):
        replace(path, "save_warmup = false", "save_warmup = true")
        warm_up = [line for line in path.read_text().splitlines(keepends=True) if line[0] == "-"][::-1]
        replace(path, "# Adaptation", "".join(warm_up) + "# Adaptation")
    np.testing.assert_array_equal(stancp.load(folder).scalars, sampled.scalars)


def test_chains_that_were_cut_off_are_used_with_a_warning(folder, sampled):
    for name, kept in (("chain_1.csv", 40), ("chain_3.csv", 5)):
        rewrite(folder / name, lambda lines, kept=kept: [*lines[:kept], lines[kept][:-3] + "|"])
        (folder / name).write_text((folder / name).read_text().partition("|")[0])
    fit = stancp.load(folder)
    np.testing.assert_array_equal(fit.scalars, sampled.scalars[:2, :40])
    assert any("did not finish in chain_1.csv (40 draws), chain_3.csv (5" in text for text in fit.all_warnings())


def test_a_folder_without_draws_says_what_to_do(folder):
    for path in folder.glob("chain_*.csv"):
        replace(path, "method = sample", "method = optimize")
    with pytest.raises(stancp.InputError, match=r"only chain_1.csv \(optimize\)"):
        stancp.load(folder)
    for path in folder.glob("chain_*.csv"):
        path.unlink()
    with pytest.raises(stancp.InputError, match="no draws yet"):
        stancp.load(folder)


def test_an_earlier_releases_export_opens_once_it_is_exported_again(folder, sampled):
    (folder / "stancp.json").unlink()
    with pytest.raises(stancp.InputError, match="Export the same model there again"):
        stancp.load(folder)
    sampled.model.export(folder, overwrite=True)
    np.testing.assert_array_equal(stancp.load(folder).scalars, sampled.scalars)


def test_it_is_saved_resumed_and_set_aside_by_another_export(folder, sampled, other):
    longer = stancp.load(folder).resume(draws=80, progress=False, cores=1)
    np.testing.assert_array_equal(longer.scalars[:, :60], sampled.scalars)
    longer.save(folder)
    np.testing.assert_array_equal(stancp.load(folder).scalars, longer.scalars)

    with pytest.warns(stancp.InputWarning, match="now in .*earlier-1"):
        other.model.export(folder, overwrite=True)
    np.testing.assert_array_equal(stancp.load(folder / "earlier-1").scalars, longer.scalars)
    with pytest.raises(stancp.InputError, match="no draws yet"):
        stancp.load(folder)


def test_draws_that_are_newer_than_a_saved_fit_take_its_place(folder, sampled):
    (folder / "chain_3.csv").unlink()
    stancp.load(folder).save(folder)
    shutil.copy(sampled.csv_files[2], folder)
    assert stancp.load(folder).run.chains == 3


def test_the_command_line_compares_fits(folder, sampled, other, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plain = short_fit(stancp.Spillover(**sampled.model.arguments | {"formula": "out ~ 1"}))
    plain.save("plain")
    assert main(["compare", "plain", "export", "-o", "table.csv"]) == 0
    table = pd.read_csv("table.csv", index_col="fit")
    assert table["elpd"].to_dict() == pytest.approx({"export": sampled.loo().elpd, "plain": plain.loo().elpd})
    assert f"{plain.loo().elpd:.1f}" in capsys.readouterr().out
    other.save("other")
    assert main(["compare", "plain", "other"]) == 2 and "different data" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["log_lik.csv", "log_lik.csv.gz"])
def test_rs_loo_reads_the_log_likelihood_and_agrees(folder, sampled, name, monkeypatch):
    monkeypatch.chdir(folder)
    assert main(["summary", ".", "--log-likelihood", name]) == 0
    table = pd.read_csv(name, index_col=["chain", "draw"])
    np.testing.assert_allclose(table.loc[2], sampled.log_likelihood()[1], rtol=1e-9)
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(loo)"], capture_output=True).returncode:
        pytest.skip("needs R and loo")
    recipe = stancp.Fit.write_log_likelihood.__doc__.partition("In R:")[2]
    Path("run.R").write_text(f"path <- '{name}'\nfound <- {{{recipe}}}\ncat(found$estimates['elpd_loo', 1])\n")
    said = subprocess.run(["Rscript", "run.R"], capture_output=True, text=True, check=True).stdout
    assert float(said) == pytest.approx(sampled.loo().elpd, abs=0.05)
