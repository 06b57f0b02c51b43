import inspect
import re

import pandas as pd
import pytest
from support.data import exposed, lattice, panel, scatter, sources

import stancp
from stancp.cli import flags, main, outputs
from stancp.models import command, model_class

SHORT = [
    "--chains",
    "2",
    "--draws",
    "30",
    "--warmup",
    "30",
    "--max-treedepth",
    "5",
    "--seed",
    "1",
    "--engine",
    "embedded",
]
FILES = {
    "spillover": (scatter, "--coords x y --source 0.5 0.5 --no-spatial --family gaussian --prior effect=Normal(0,2)"),
    "directional": (scatter, "--distance d --angle a --knots 0 90 200"),
    "buffers": (exposed, "--coords x y --sources sources.csv --radius 0 0.5 --radius-formula ~1 --knots 6"),
    "boundaries": (lambda: lattice()[0], "--area area --neighbors edges.csv"),
    "spacetime": (panel, "--coords x y --time t --no-nugget"),
}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def without_checks(monkeypatch):
    """Their figures take half of the time."""
    monkeypatch.setattr(outputs, "CHECKS", {})


@pytest.mark.parametrize("name", FILES)
@pytest.mark.slow
def test_from_a_spreadsheet_to_tables_and_figures(name, tmp_path, capsys):
    make, own = FILES[name]
    make().to_csv("clean.csv", index=False)
    (tmp_path / "messy.csv").write_text(
        "My study\n\n" + make().to_csv(index=False, sep=";", decimal=","), encoding="utf-16"
    )
    sources().to_csv("sources.csv", index=False)
    lattice()[1].to_csv("edges.csv", index=False)
    model = ["--formula", "out ~ x1", *own.split()]
    assert main(["fit", name, "messy.csv", *model, "--output", "fit", *SHORT]) == 0
    printed, fit = capsys.readouterr(), stancp.load("fit")
    assert printed.out.split()[:5] == (fit.verdict() or fit.answer()).split()[:5]
    assert (tmp_path / "fit/evidence.csv").exists() == bool(fit.weighed)
    assert "messy.csv" in (tmp_path / "fit/report.html").read_text(encoding="utf-8")
    assert str(fit) in printed.out and "%|" in printed.err and "%|" not in printed.out
    assert pd.read_csv("fit/summary.csv")["mean"].tolist() == pytest.approx(fit.summary()["mean"].tolist())
    assert {f"{kind}.png" for kind in (*fit.figures, "trace")} | {f"{table}.csv" for table in fit.tables()} <= {
        path.name for path in (tmp_path / "fit").iterdir()
    }
    assert main(["summary", "fit"]) == 0 and capsys.readouterr().out == f"{fit}\n"
    assert main(["export", name, "clean.csv", *model, "--output", "bare"]) == 0
    assert (tmp_path / "bare/data.json").read_text() == next(tmp_path.glob("fit/*/data.json")).read_text()


@pytest.mark.parametrize("name", FILES)
def test_flags_mirror_the_arguments(name, capsys):
    arguments = set(inspect.signature(model_class(name)).parameters) - {"data", "priors"}
    assert set(command(name).FLAGS) | {"formula", "default_priors", "dropna"} == arguments
    with pytest.raises(SystemExit, match="0"):
        main(["fit", name, "--help"])
    assert "--formula" in capsys.readouterr().out


@pytest.mark.parametrize("name", flags.EXAMPLES)
@pytest.mark.slow
def test_examples_run(name, tmp_path, without_checks):
    assert main(["example", name, "--no-locations", *SHORT]) == 0
    assert "locations are left out" in (tmp_path / f"stancp-{name}" / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_nothing_is_overwritten_unasked_and_errors_are_short(tmp_path, capsys, without_checks):
    scatter().to_csv("data.csv", index=False)
    command = [
        "fit",
        "directional",
        "data.csv",
        "--distance",
        "d",
        "--angle",
        "a",
        "--knots",
        "4",
        "--output",
        "out",
        *SHORT,
    ]
    assert main([*command, "--formula", "out ~ x2"]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1 and not (tmp_path / "out").exists()
    (tmp_path / "out").mkdir()
    (tmp_path / "out/notes.txt").write_text("mine")
    assert main([*command, "--formula", "out ~ 1"]) == 2 and "--overwrite" in capsys.readouterr().err
    assert main([*command, "--formula", "out ~ 1", "--overwrite"]) == 0
    assert (tmp_path / "out/notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_labels_do_not_become_formulas(without_checks):
    data, edges = lattice()
    names = {number: f"=A{number}+1" for number in data.area}
    data.replace({"area": names}).to_csv("areas.csv", index=False)
    edges.replace(names).to_csv("edges.csv", index=False)
    main(
        ["fit", "boundaries", "areas.csv", "--formula", "out ~ 1", *FILES["boundaries"][1].split(), "-o", "out", *SHORT]
    )
    assert pd.read_csv("out/boundaries.csv")["a"][0] == "'=A1+1"
    assert stancp.load("out").boundaries()["a"][0] == "=A1+1"


@pytest.mark.slow
def test_the_report_keeps_a_warning_from_reading_the_file(tmp_path, capsys, without_checks):
    table = scatter("poisson")[["place", "d", "out"]]
    (tmp_path / "data.csv").write_text(table.to_csv(index=False) + f"Total,,{table.out.sum()}\n")
    model = "--formula out~1 --distance d --no-spatial --family poisson"
    assert main(["fit", "spillover", "data.csv", *model.split(), "-o", "out", *SHORT]) == 0
    assert "Left out the totals" in capsys.readouterr().err
    assert "Left out the totals" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_doctor_says_how_to_get_cmdstan(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    assert main(["doctor"]) == 0
    assert "install_cmdstan" in capsys.readouterr().out


@pytest.mark.slow
def test_the_draws_are_saved_first_and_another_fits_results_do_not_stay(tmp_path, monkeypatch, capsys):
    scatter().to_csv("data.csv", index=False)
    command = ["fit", "spillover", "data.csv", *FILES["spillover"][1].split(), "-o", "out", "--overwrite", *SHORT]
    monkeypatch.setattr(outputs, "CHECKS", {})
    assert main([*command, "--formula", "out ~ 1"]) == 0

    def interrupt(fit):
        raise KeyboardInterrupt

    monkeypatch.setattr(stancp.Fit, "__repr__", interrupt)
    assert main([*command, "--formula", "out ~ x1"]) == 130 and "stancp resume out" in capsys.readouterr().err
    assert stancp.load("out").model.formula == "out ~ x1"
    assert not [path for path in (tmp_path / "out").iterdir() if path.suffix in (".txt", ".html", ".csv", ".png")]


def test_a_folder_that_fails_at_the_end_does_not_lose_the_fit(tmp_path, monkeypatch, capsys):
    def full(*_):
        raise OSError(28, "No space left on device")

    scatter().to_csv("data.csv", index=False)
    monkeypatch.setattr(stancp.Fit, "save", full)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert (
        main(
            ["fit", "spillover", "data.csv", *FILES["spillover"][1].split(), "--formula", "out~1", "-o", "out", *SHORT]
        )
        == 1
    )
    said = capsys.readouterr().err
    assert "No space left" in said and len(stancp.load(re.search(r"stancp summary (\S+)", said)[1]).draws()) == 60
