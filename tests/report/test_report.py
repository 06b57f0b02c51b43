import html
import json
import re
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support.data import XY, exposed, panel, scatter, sources
from support.fits import short_fit

import stancp
from stancp.cli import main
from stancp.core.storage import describe_model
from stancp.plotting import style, tips
from stancp.report import methods
from stancp.report.about import about
from stancp.report.pictures import pictures
from stancp.report.privacy import Censor

SAVED = Path(__file__).parents[1] / "saved/format-1"


def text_of(path):
    return html.unescape(re.sub(r'base64,[^"]*| d="[^"]*"', "", path.read_text(encoding="utf-8")))


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("length", [{}, {"draws": None, "ess": 100}])
def test_the_printed_call_gives_the_same_draws(length, tmp_path):
    own = XY | {"source": (0.5, 0.5), "spatial": False, "priors": {"effect": stancp.Normal(0.123456789, 2)}}
    fit = short_fit(stancp.Spillover("out ~ x1", scatter(), family="gaussian", **own), **length)
    names = {"folder": fit.save(tmp_path)}
    with warnings.catch_warnings(action="ignore", category=stancp.FitWarning):
        exec(methods.call(fit, True), names)
    pd.testing.assert_frame_equal(names["fit"].draws(), fit.draws())


@pytest.mark.parametrize("name", stancp.models.MODELS)
@pytest.mark.parametrize("locations", [True, False])
def test_the_printed_call_builds_the_same_model(name, locations):
    fit, names = stancp.load(SAVED / name), {"folder": SAVED / name}
    call = methods.call(fit, locations)
    exec(call.partition("fit = ")[0], names)
    again, saved = (
        json.loads(describe_model(model), parse_float=lambda text: f"{float(text):.12g}")
        for model in (names["model"], fit.model)
    )
    assert again == saved and "weights" not in call


AROUND = XY | {"source": (0.5, 0.5), "family": "gaussian"}
NEAR = XY | {"sources": sources(), "radius": (0, 0.5), "radius_formula": "~ w"}
TIMED = XY | {"time": "t"}


@pytest.mark.filterwarnings("ignore::stancp.InputWarning")
@pytest.mark.parametrize(
    "kind, data, plain, options, words",
    [
        (stancp.Spillover, scatter(), AROUND, {"knots": 5}, "approximated at 5 knots"),
        (stancp.Spillover, scatter(), AROUND, {"kernel": "exponential", "distance_scale": 3}, "exp(−d / 3)"),
        (stancp.Spillover, scatter(), AROUND, {"source": sources()}, "nearest point"),
        (stancp.Spillover, scatter(), AROUND, {"source": None, "candidates": sources()}, "12 candidates, equally"),
        (stancp.Spillover, scatter(), AROUND, {"priors": {"radius": stancp.Gamma(2, 5)}}, "confined to the range"),
        (stancp.Directional, scatter(), AROUND | {"kernel": "spherical"}, {"kernel": "step"}, "integrated out"),
        (stancp.Buffers, exposed(), NEAR, {"weights": range(12)}, "given weight"),
        (stancp.Buffers, exposed(), NEAR, {"knots": 8}, "approximated at 8 knots"),
        (stancp.SpaceTime, panel(), TIMED, {"site_levels": True}, "level for each site"),
        (stancp.SpaceTime, panel(), TIMED, {"season": 4, "harmonics": 1}, "1 harmonic with a period of 4."),
        (stancp.SpaceTime, panel(60), TIMED, {"exact": False}, "in 2 groups"),
        (stancp.SpaceTime, panel(), TIMED, {"change_weights": range(7)}, "given prior weights"),
    ],
)
def test_the_methods_follow_the_options(kind, data, plain, options, words):
    without, given = (SimpleNamespace(model=kind("out ~ x1", data, **own)) for own in (plain, plain | options))
    assert words in about(given, True).words() and words not in about(without, True).words()


def test_a_pair_of_areas_is_tabulated_as_a_ratio_of_the_higher_to_the_lower():
    fit = stancp.load(SAVED / "boundaries")
    (table,) = about(fit, True).tables().values()
    effect = dict(zip(map(str, fit.model.ids), fit.posterior["area_effect"].T, strict=True))
    for row in table.to_dict("records"):
        jump = effect[row["higher area"]] - effect[row["lower area"]]
        assert jump.mean() >= 0
        assert np.log([row["lower"], row["rate ratio"], row["upper"]]) == pytest.approx(
            np.quantile(jump, [0.025, 0.5, 0.975])
        )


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


@pytest.mark.parametrize("name", ["spillover", "directional", "buffers", "spacetime"])
def test_without_locations_no_observation_is_drawn(name):
    fit = stancp.load(SAVED / name)
    sizes = {len(fit.model.y), len(getattr(fit.model, "sites", fit.model.y))}

    def marks(locations):
        axes = [ax for figure, _ in about(fit, locations).figures() for ax in figure.axes]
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


@pytest.mark.slow
@pytest.mark.parametrize("locations", [True, False])
def test_a_model_from_elsewhere_gets_a_plain_report(locations, tmp_path, monkeypatch):
    monkeypatch.setattr(stancp.Model, "defined", dict(stancp.Model.defined))
    fit = stancp.load(SAVED / "boundaries")
    fit.model.__class__ = type("Mine", (stancp.Boundaries,), {"name": "mine", "__module__": "__main__"})
    text = text_of(fit.report(tmp_path / "report.html", locations))
    assert "Bayesian model Mine" in text and "Warren" not in text and fit.verdict() in text
    assert ('<figure class="main">' in text) == ("<h3>effects" in text) == locations


@pytest.mark.slow
def test_other_files_are_safe(tmp_path, capsys):
    mine = tmp_path / "mine.html"
    mine.write_text("mine")
    assert main(["report", str(SAVED / "spacetime"), "-o", str(mine)]) == 2
    assert mine.read_text() == "mine" and "--overwrite" in capsys.readouterr().err
    with pytest.raises(stancp.InputError, match="Give a file name"):
        stancp.load(SAVED / "spacetime").report(tmp_path)
