import html
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.data import XY, scatter
from support.fits import short_fit

import stancp
from stancp.cli import main
from stancp.plotting import style, tips
from stancp.report import methods
from stancp.report.about import about
from stancp.report.pictures import pictures
from stancp.report.privacy import Censor

SAVED = Path(__file__).parents[1] / "saved/format-1"


def text_of(path):
    return html.unescape(re.sub(r'base64,[^"]*| d="[^"]*"', "", path.read_text(encoding="utf-8")))


@pytest.mark.parametrize("name", stancp.models.MODELS)
def test_a_saved_fit_is_written_up_in_order(name, tmp_path):
    assert main(["report", str(SAVED / name), "-o", str(tmp_path)]) == 0
    fit, text = stancp.load(SAVED / name), text_of(tmp_path / "report.html")
    parts = [fit.verdict() or fit.answer(), *fit.diagnostics()["warnings"], "</title></path>", '<h2 id="read">']
    parts += [about(fit, True).citation, "<h2>Estimates", "fit the data?", "<h2>Diagnostics", f"seed={fit.seed}"]
    places = [text.index(part) for part in parts]
    assert places == sorted(set(places))
    assert all(f">{parameter}<" in text for parameter in fit.model.parameters)
    assert (fit.verdict() or fit.answer()) in html.unescape(fit._repr_html_())


def test_the_printed_call_gives_the_same_draws():
    data = scatter()
    priors = {"effect": stancp.Normal(0.123456789, 2)}
    fit = short_fit(
        stancp.Spillover("out ~ x1", data, **XY, source=(0.5, 0.5), spatial=False, family="gaussian", priors=priors)
    )
    names = {"data": data}
    with warnings.catch_warnings(action="ignore", category=stancp.FitWarning):
        exec(methods.call(fit, True), names)
    pd.testing.assert_frame_equal(names["fit"].draws(), fit.draws())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::stancp.InputWarning")
def test_what_was_read_and_what_is_withheld(tmp_path):
    data = scatter().assign(x=lambda table: table.x + 7000)
    data.loc[3, "x1"] = np.nan
    (tmp_path / "study.csv").write_text("My study\n\n" + data.to_csv(index=False, sep=";", decimal=","))
    model = stancp.Spillover(
        "out ~ x1", tmp_path / "study.csv", **XY, source=(7003.25, 0.75), spatial=False, family="gaussian", dropna=True
    )
    fit = short_fit(model)
    shown, hidden = (text_of(fit.report(tmp_path / f"{own}.html", own)) for own in (True, False))
    for fact in ("39 used, of 40; 1 dropped", "2 line(s) above", "decimal mark", "far outside", "Dropped 1 of 40"):
        assert fact in shown and fact in hidden
    for secret in ("7003", "line 7", f"={model.distance.min():.4g}", "shows individual locations"):
        assert secret in shown and secret not in hidden


@pytest.mark.parametrize("name", ["spillover", "directional", "buffers"])
def test_without_locations_no_observation_is_drawn(name):
    fit = stancp.load(SAVED / name)
    sizes = {len(fit.model.y), len(getattr(fit.model, "sites", fit.model.y))}

    def marks(locations):
        axes = about(fit, locations).figure().axes
        dots = [own for ax in axes for own in ax.collections if len(own.get_offsets()) > 1]
        lines = [own for ax in axes for own in ax.lines if own.get_marker() == "|" or "observation" in own.get_label()]
        named = [own for ax in axes for own in tips.attached(ax) if "location" in own.table and len(own.table) in sizes]
        return len(dots + lines + named)

    assert marks(True) > 0 and marks(False) == 0


@pytest.mark.parametrize(
    "note, secrets",
    [
        ("The location on line 12 of a.csv, (-72.93, 41.31), is far: 8.25 km from the nearest.", "12 72 41 8.25"),
        ("2 pair(s) of sites, such as (1.5e+05, 41.0) on row 'Ann Lee' and (7, 8) on row (3, 'B').", "1.5 41 Ann 7 B"),
        ("Column 'x' has '12 Elm St' on row 4 and \"O'Hara Rd\" elsewhere.", "Elm Hara 4"),
        ("1 invalid shape(s), the first on feature 3: Self-intersection[354.51 413.62]. Check.", "354 413"),
    ],
)
def test_notes_lose_their_rows_and_places(note, secrets):
    censored = Censor(False, ["x"], []).note(note)
    assert not [secret for secret in secrets.split() if secret in censored]
    assert censored.split()[:2] == note.split()[:2]
    assert Censor(True, ["x"], []).note(note) == note


def test_a_tip_lies_over_its_own_mark():
    import base64
    import io

    from PIL import Image

    figure, axes = style.panels(2, 2)
    points = np.array([[0.0, 0], [3, 1], [1, 5]])
    axes[3].scatter(*points.T, c=["#ff0000", "#00ff00", "#0000ff"], s=30)
    style.as_map(axes[3], None)
    tips.attach(axes[3], "dot", points, pd.DataFrame({"channel": range(3)}))
    picture = pictures(figure)[3]
    image = Image.open(io.BytesIO(base64.b64decode(picture.png)))
    colours = {text: image.getpixel(tuple(map(int, re.findall(r"\d+", path)[:2]))) for _, path, text in picture.spots}
    assert colours == {"channel: 0": (255, 0, 0), "channel: 1": (0, 255, 0), "channel: 2": (0, 0, 255)}


@pytest.mark.parametrize("locations", [True, False])
def test_a_model_from_elsewhere_gets_a_plain_report(locations, tmp_path, monkeypatch):
    monkeypatch.setattr(stancp.Model, "defined", dict(stancp.Model.defined))
    fit = stancp.load(SAVED / "boundaries")
    fit.model.__class__ = type("Mine", (stancp.Boundaries,), {"name": "mine", "__module__": "__main__"})
    text = text_of(fit.report(tmp_path / "report.html", locations))
    assert "Bayesian model Mine" in text and "Warren" not in text and fit.verdict() in text
    assert ('id="figure"' in text) == ("<h3>effects" in text) == locations


def test_other_files_are_safe(tmp_path, capsys):
    mine = tmp_path / "mine.html"
    mine.write_text("mine")
    assert main(["report", str(SAVED / "spacetime"), "-o", str(mine)]) == 2
    assert mine.read_text() == "mine" and "--overwrite" in capsys.readouterr().err
    with pytest.raises(stancp.InputError, match="Give a file name"):
        stancp.load(SAVED / "spacetime").report(tmp_path)
