"""The manual's Python examples run, with short chains, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import stancp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```python\n(import stancp\n.*?)```", re.DOTALL)


@pytest.mark.filterwarnings("ignore::stancp.FitWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    full = stancp.Model.sample
    short = {"chains": 2, "draws": 60, "warmup": 40, "max_treedepth": 5, "engine": "embedded"}
    monkeypatch.setattr(stancp.Model, "sample", lambda model, **options: full(model, **options | short))
    monkeypatch.chdir(tmp_path)
    for example in EXAMPLE.findall(page.read_text()):
        exec(example, {})
        assert all((tmp_path / name).exists() for name in re.findall(r'(?:savefig|save|export)\("(.+?)"', example))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
