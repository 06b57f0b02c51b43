"""Reports as a reader meets them, in headless Chromium."""

import os
import shutil
from pathlib import Path

import pytest
from support.fits import short_fit

import stancp

playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright: pip install playwright")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="needs chromium on PATH")]
LABEL = "<script>alert(1)</script><img src=x>" + "long" * 20


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0
        yield driver.chromium.launch(executable_path=CHROMIUM, chromium_sandbox=not is_root, args=["--disable-gpu"])


def visit(browser, path, scripts=True):
    """The page at a phone's width, and a list of all that it should not have done."""
    page, faults = browser.new_page(viewport={"width": 400, "height": 800}, java_script_enabled=scripts), []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: faults.append(what))
    page.on("request", lambda sent: sent.url.startswith(("data:", path.as_uri())) or faults.append(sent.url))
    page.goto(path.as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    return page, faults


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, kind, word",
    [
        ("spillover", "strip", "probability"),
        ("directional", "strip", "degrees"),
        ("buffers", "dot", "exposure"),
        ("spacetime", "strip", "probability"),
    ],
)
def test_pointing_at_a_distance_a_place_or_a_time(name, kind, word, browser, tmp_path):
    fit = stancp.load(Path(__file__).parents[1] / "saved/format-1" / name)
    page, faults = visit(browser, fit.report(tmp_path / "report.html"))
    spot = page.locator(f"figure.main .{kind} path").last
    numbers = spot.text_content()
    spot.hover(force=True)
    assert word in numbers and page.inner_text("#tip") == numbers
    assert not faults


@pytest.mark.slow
def test_labels_stay_text_and_areas_answer_with_or_without_scripts(browser, tmp_path):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    squares = [shapely.box(i % 3, i // 3, i % 3 + 1, i // 3 + 1) for i in range(6)]
    columns = {"area": [LABEL, *"bcdef"], "cases": [40, 3, 5, 4, 6, 2], "group": [LABEL, "(none)"] * 3}
    fit = short_fit(stancp.Boundaries("cases ~ group", geopandas.GeoDataFrame(columns, geometry=squares), area="area"))
    path = fit.report(tmp_path / "report.html")
    for scripts in (True, False):
        page, faults = visit(browser, path, scripts)
        assert LABEL in page.inner_text("main") and fit.verdict() in page.inner_text("main")
        assert page.locator("script").count() == 1 and page.locator("img").count() == 0
        assert page.locator(".line path").count() >= len(fit.model.edges)
        page.locator(".area path").first.hover()
        said = page.text_content("#tip" if scripts else "path:hover title")
        assert said.startswith(f"area: {LABEL}\neffect: {fit.effects()['mean'][0]:.3g}")
        assert not faults
    assert "<script" not in fit._repr_html_()
