"""What an export's README says is true of that fit, and its R recipes and the manual's give Python's answers."""

import copy
import dataclasses
import errno
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.designs import DESIGNS, design, fitted_design
from support.fits import short_fit
from support.needs import needs_cmdstan
from support.programs import CASES, case, copy_build, r_blocks, run_r

import stancp
from docs import refresh
from stancp.engines import stan_csv
from stancp.files import stan_code

DOCS = refresh.ROOT / "docs"


def listed(readme, header):
    table = readme.partition(f"| {header} |")[2].partition("\n\n")[0]
    return dict(re.findall(r"^\| `(\w+)` \| (.*) \|$", table, re.MULTILINE))


@pytest.mark.parametrize("name", [*CASES, *(pytest.param(name, marks=pytest.mark.long) for name in DESIGNS)])
def test_the_readme_lists_this_fits_columns_and_the_entries_that_count(name, tmp_path):
    model = case(name) if name in CASES else design(name)
    readme = (model.export(tmp_path) / "README.md").read_text(encoding="utf-8")
    density = model.density(outputs=True)
    point = np.full(len(density.names), 0.1)
    real = {column for column, values in density.outputs(point).items() if values.size}
    generated = set(re.findall(r"^  \w.* (\w+);", model.stan_code().partition("\ngenerated q")[2], re.MULTILINE))
    outputs = listed(readme, "name | meaning")
    if model.program == "study_source" and not model.candidates:
        generated -= {"candidate", "candidate_probability", "candidate_radius", "candidate_effect"}
    if model.program == "study_source" and model.kernel != "any":
        generated -= {"fades", "sharp_edge"}
    assert (real & generated) - {"log_density"} <= set(outputs) <= real
    assert set(re.findall(r'"(\w+)"', re.search(r"fit\$summary.*", readme)[0])) <= real
    assert "as in the summary" not in outputs.values() and set(model.legend().cautions) <= set(outputs)

    # An entry is called unused only if the density ignores it, and a prior is offered only if it does not.
    editable, data = listed(readme, "entry | note"), model.program_data
    for entry in (entry for entry in data if entry.endswith("_prior") and np.size(data[entry])):
        assert (entry in editable) != (entry in model.legend().unused)
        if entry == "radius_prior" and getattr(model, "fixed_radius", None):
            continue  # it moves the density by a constant
        prior = [3.3, 7.7] if entry == "steepness_prior" else [2, 3.3, 7.7]
        changed = model.density(data | {entry: np.broadcast_to(prior, np.shape(data[entry]))})
        assert (abs(changed(point)[0] - density(point)[0]) > 1e-6) == (entry in editable), entry


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("spacetime_network", ["days since 2003-11-01", "[6] 2004-04-01"]),
        ("boundaries", ["[1] 007, [2] NA, [3] Doña Ana"]),
        ("spillover_candidates", ["[2] Vigo ("]),
        ("directional", ["[2] 60 degrees"]),
        ("spillover_exact", ["1 / mean(exp(-x))"]),
        ("buffers_single", ["within 0.5, so **to go beyond that, export again", "[2] x1"]),
    ],
)
def test_numbers_have_their_labels(name, words, tmp_path):
    readme = (case(name).export(tmp_path) / "README.md").read_text(encoding="utf-8")
    assert [word for word in words if word not in readme] == []


def test_a_studys_levels_strata_and_places_have_their_labels(tmp_path):
    def labels(name, file):
        return pd.read_csv(design(name).export(tmp_path / name, overwrite=True) / file, dtype=str)

    def exported(name, entry):
        return np.array(json.loads((tmp_path / name / "data.json").read_text())[entry]) - 1

    groups, data = labels("buffers_field", "groups.csv"), design("buffers_field").data
    assert groups.level[exported("buffers_field", "group")].to_list() == data.village.to_list()
    places = labels("buffers_field", "places.csv").set_axis(exported("buffers_field", "place"))
    np.testing.assert_allclose(
        places.loc[exported("buffers_field", "row_place"), ["x", "y"]].astype(float), data[["x", "y"]]
    )
    for name, entry in (("matched", "stratum"), ("directional_matched", "group")):
        assert labels(name, "strata.csv").label[exported(name, entry)].to_list() == design(name).data.set.to_list()


def test_a_full_disk_leaves_the_earlier_export_whole(tmp_path, monkeypatch):
    case("spillover_plain").export(tmp_path)
    before, write = {path.name: path.read_bytes() for path in tmp_path.iterdir()}, Path.write_bytes

    def fill_up(path, content):
        if path.suffix == ".md":
            write(path, content[:10])
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    with pytest.raises(stancp.InputError, match="No space left"):
        case("buffers_single").export(tmp_path, overwrite=True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def candidates(fit):
    return "candidates[c('probability', 'radius', 'effect')]", fit.sources()[["probability", "radius", "effect"]]


ANSWERS = {
    "spillover_plain": lambda fit: ("median(draws[, 'radius'])", np.median(fit.posterior["radius"])),
    "spillover_exact": lambda fit: ("unname(bayes_factor)", fit.evidence().bayes_factor),
    "spillover_candidates": candidates,
    "directional": lambda fit: ("knots$radius", np.median(fit.posterior["knot_radius"], axis=0)),
    "buffers": lambda fit: ("locations$radius", np.median(fit.posterior["radius"], axis=0)),
    "weighted": lambda fit: ("median(draws[, 'radius[1]'])", np.median(fit.posterior["radius"])),
    "boundaries": lambda fit: ("pairs[c('probability', 'jump')]", fit.boundaries()[["probability", "mean"]]),
    "spacetime_network": lambda fit: ("times$probability", fit.change_times().probability),
    "any": lambda fit: ("c(sharp_edge, groups$effect)", [fit.sharp_edge, *fit.groups()["median"]]),
    "episode": lambda fit: ("times[-1, c('probability', 'p_end', 'p_inside')]", fit.onsets().drop(columns="time")),
    "matched": lambda fit: ("mean(draws[, 'effect'])", fit.posterior["effect"].mean()),
}


@needs_cmdstan
@pytest.mark.cmdstan_ci
@pytest.mark.filterwarnings("ignore::stancp.FitWarning")
@pytest.mark.parametrize("name", ANSWERS)
def test_the_recipes_give_pythons_answers_and_keep_the_data(name, tmp_path):
    fit = short_fit(case(name), method="nuts") if name in CASES else fitted_design(name)
    folder = fit.model.export(tmp_path)
    for path in fit.csv_files:
        shutil.copy(path, folder)
    expression, expected = ANSWERS[name](fit)
    recipes = [block for block in r_blocks(folder / "README.md") if "$sample(" not in block]
    earlier = "fit <- list(data_file = function() file.path(tempdir(), 'data.json'))"  # of another export
    said = run_r(folder, earlier, *recipes, f"write.csv({expression}, 'answer.csv', row.names = FALSE)").stdout
    np.testing.assert_allclose(np.ravel(pd.read_csv(folder / "answer.csv")), np.ravel(expected), 1e-6, 1e-9)
    assert json.loads((folder / "edited.json").read_text()) == json.loads((folder / "data.json").read_text())
    assert {"boundaries": "Doña Ana", "spacetime_network": "2004-02-01"}.get(name, "") in said


@needs_cmdstan
@pytest.mark.cmdstan_ci
@pytest.mark.parametrize(
    ("edit", "entry"),
    [
        ("radius_bounds <- c(0, 0.9)", "radius_bounds"),
        ("kind <- 1", "kind"),
        ("radius_sd_prior[[2]] <- 3", "radius_sd"),
    ],
)
def test_the_editing_recipe_stops_at_what_needs_a_new_export(edit, entry, tmp_path):
    recipe = r_blocks(case("buffers_single").export(tmp_path) / "README.md")[-2]
    done = run_r(tmp_path, re.sub("# Your changes.*", f"data${edit}", recipe), check=False)
    assert re.search(f"Export again to .*{entry}", done.stderr) and not (tmp_path / "edited.json").exists()


@needs_cmdstan
@pytest.mark.slow
@pytest.mark.cmdstan_ci
def test_an_export_is_sampled_and_edited_in_r(tmp_path):
    model = copy.copy(case("spillover_plain"))
    model.settings = dataclasses.replace(model.settings, draws=500)
    folder = model.export(tmp_path)
    copy_build(model.stan_code(), model.program, folder / "model")
    recipes = re.sub("# Your changes.*", "data$radius_prior <- c(5, 0.1, 0.3)", "".join(r_blocks(folder / "README.md")))
    run_r(folder, *r_blocks(DOCS / "stan.md"), recipes, "fit$save_output_files('.', 'edited')")
    with pytest.raises(stancp.InputError, match="edited.json, was edited in radius_prior"):
        stancp.load(folder)

    narrow = stancp.Spillover(**model.arguments | {"priors": {"radius": stancp.Uniform(0.1, 0.3)}})
    expected = short_fit(narrow, draws=1000, warmup=200).summary().loc["radius"]
    radius = stan_csv.read(sorted(folder.glob("edited-*.csv")))["radius"]
    assert radius.mean() == pytest.approx(expected["mean"], abs=4 * expected["sd"] * np.sqrt(2 / 500))

    for path in folder.glob("edited-*.csv"):
        path.unlink()
    fit = stancp.load(folder)
    by_readme, by_manual = (stan_csv.read(sorted(folder.glob(names))) for names in ("chain-?.csv", "model-*.csv"))
    in_r = np.vstack([by_readme["radius"], by_manual["radius"][:, :500]])
    np.testing.assert_array_equal(fit.stan_variable("radius"), in_r)
    assert fit.engine == "cmdstan" and fit.run.settings.draws == 500 and not fit.run.warning


@needs_cmdstan
@pytest.mark.slow
@pytest.mark.cmdstan_ci
@pytest.mark.filterwarnings("ignore::stancp.FitWarning")
def test_what_cmdstan_leaves_under_its_own_defaults_opens_and_resumes(tmp_path):
    model = case("spillover_plain")
    folder = model.export(tmp_path)
    copy_build(model.stan_code(), model.program, folder / "model")
    for words in (
        "sample num_chains=2 num_warmup=100 num_samples=100 save_warmup=1 thin=3 output diagnostic_file=slopes.csv",
        "optimize output file=mode.csv",
    ):
        inputs = "data file=data.json init=inits_1.json random seed=1"
        subprocess.run(["./model", *f"{words} {inputs}".split()], cwd=folder, check=True, capture_output=True)
    fit, written = stancp.load(folder), stan_csv.read(sorted(folder.glob("output_?.csv")))
    np.testing.assert_array_equal(fit.stan_variable("effect"), written["effect"][:, 34:])
    assert "mode.csv (optimize)" in fit.run.note
    longer = fit.resume(draws=60, progress=False, cores=1)
    np.testing.assert_array_equal(longer.stan_variable("effect")[:, :34], fit.stan_variable("effect"))
    assert np.ptp(longer.stan_variable("lp__")) < 20


@needs_cmdstan
@pytest.mark.slow
@pytest.mark.cmdstan_ci
def test_the_recipes_for_r_alone(tmp_path):
    rng = np.random.default_rng(0)
    homes = pd.DataFrame(
        {"age": rng.normal(50, 9, 300), "sex": ["f", "m"] * 150, "km_to_source": rng.uniform(0, 9, 300)}
    )
    homes.assign(case=rng.binomial(1, np.where(homes.km_to_source < 4, 0.8, 0.2))).to_csv(tmp_path / "homes.csv")
    shutil.copytree(stancp.include_path(), tmp_path / "stan")
    shutil.copy(stancp.stan_file("spillover", starter=True), tmp_path)
    copy_build(stan_code("examples/spillover"), "starter", tmp_path / "spillover")
    copy_build(stan_code("spillover"), "spillover", tmp_path / "full")
    built = "file.copy('full', file.path(tempdir(), 'spillover'))"
    checks = "stopifnot(abs(median(fit$draws('radius')) - 4) < 0.5, model$check_syntax())"
    run_r(tmp_path, built, *r_blocks(DOCS / "r.md"), checks)
