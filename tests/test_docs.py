"""The manual's examples run, with short chains, and what it names exists."""

import inspect
import re
from concurrent.futures import Executor, Future

import pytest

import stancp
from docs import refresh
from stancp.models import MODELS

SHORT = {"chains": 1, "draws": 20, "warmup": 20, "max_treedepth": 3, "method": "nuts", "progress": False}
every_page = pytest.mark.parametrize("page", refresh.PAGES, ids=lambda page: page.name)


class InProcess(Executor):
    def submit(self, task):
        (future := Future()).set_result(task())
        return future


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("fits")


@pytest.mark.slow
@every_page
def test_examples_run(page, cache, tmp_path, monkeypatch):
    # Worker processes and the command line's figures are costly, and have tests of their own.
    monkeypatch.setattr("stancp.batch.LocalProcesses", lambda _: InProcess())
    monkeypatch.setattr("stancp.cli.outputs.write_folder", lambda fit, folder, _: fit.save(folder))
    with refresh.fitting_once(cache, **SHORT):
        assert "```text\n```" not in refresh.run(page, tmp_path, shell=True)
    written = re.findall(r'(?:savefig|save|export|report)\("(.+?)"', "".join(code(page)))
    assert all((tmp_path / name).exists() for name in written)


def code(page):
    return [found[2] for found in refresh.BLOCK.finditer(page.read_text(encoding="utf-8"))]


@every_page
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_readme_links_to_every_page():
    readme, *pages = refresh.PAGES
    assert not [page.name for page in pages if f"(docs/{page.name})" not in readme.read_text(encoding="utf-8")]


def test_the_reference_has_every_name_and_argument():
    owners = [stancp.Model.fit, stancp.fit_many, stancp.stan_file, *(getattr(stancp, name) for name in MODELS.values())]
    names = {*stancp.__all__, *(name for owner in owners for name in inspect.signature(owner).parameters)}
    assert names - {"self"} <= set(re.findall(r"\w+", (refresh.ROOT / "docs" / "api.md").read_text(encoding="utf-8")))


def test_nothing_installs_stancp_from_an_index():
    for path in [*refresh.PAGES, *(refresh.ROOT / "stancp").rglob("*.py")]:
        assert not re.search(r"pip install ['\"]?stancp", path.read_text(encoding="utf-8")), path
