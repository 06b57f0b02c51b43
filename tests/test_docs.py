"""The manual's examples run and print what it shows, and its reference agrees with the code.

Every page runs with short chains, which show only the outline of its output. Those with cheap fits also run as written,
and with STANCP_FULL_DOCS=1 so do the models' own pages.
"""

import ast
import inspect
import os
import re
from concurrent.futures import Executor, Future
from functools import partialmethod
from operator import attrgetter

import pytest
from support import printed

import stancp
from docs import refresh
from stancp.models import MODELS

SHORT = {"chains": 1, "draws": 20, "warmup": 20, "max_treedepth": 3, "method": "nuts", "progress": False}
COSTLY = {f"{name}.md" for name in MODELS}
LONG = {"time.md"}
WITH_OUTPUT = [page for page in refresh.PAGES if "```\n\n```text" in page.read_text(encoding="utf-8")]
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
    monkeypatch.setattr("stancp.cli.outputs.write_results", lambda *_: None)
    monkeypatch.setattr(stancp.Fit, "resume", partialmethod(stancp.Fit.resume, max_draws=2 * SHORT["draws"]))
    shown = outputs(page.read_text(encoding="utf-8"))
    with refresh.fitting_once(cache, **SHORT):
        now = outputs(refresh.run(page, tmp_path, shell=True))
    for own, expected in zip(now, shown, strict=True):
        assert own.strip() and printed.outline(own) == printed.outline(expected)
    written = re.findall(r'(?:savefig|save|export|report)\("(.+?)"', "".join(code(page)))
    assert all((tmp_path / name).exists() for name in written)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=[pytest.mark.long] if page.name in LONG else []) for page in WITH_OUTPUT],
)
def test_examples_print_what_the_page_shows(page, cache, tmp_path, monkeypatch):
    monkeypatch.setattr("stancp.batch.LocalProcesses", lambda _: InProcess())
    shown = outputs(page.read_text(encoding="utf-8"))
    if page.name in COSTLY and not os.environ.get("STANCP_FULL_DOCS"):
        pytest.skip("takes minutes: set STANCP_FULL_DOCS=1")
    with refresh.fitting_once(cache, progress=False, cores=1):
        now = outputs(refresh.run(page, tmp_path))
    for own, expected in zip(now, shown, strict=True):
        printed.assert_same_output(own, expected)


def test_other_wording_or_another_answer_is_noticed():
    shown = "The odds ratio is 6.85.\n\n        mean   sd ess_bulk\neffect  1.73  0.2     5119\n"
    printed.assert_same_output(shown.replace("6.85", "6.7").replace("1.73", "1.75").replace("5119", "900"), shown)
    for old, new in [("odds", "rate"), ("6.85", "2.1"), ("1.73", "1.9"), ("effect", "radius")]:
        with pytest.raises(AssertionError):
            printed.assert_same_output(shown.replace(old, new), shown)


def outputs(text):
    return [found[3] for found in refresh.BLOCK.finditer(text) if found[3] is not None]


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


def reference_table(section, heading):
    """The rows of the table in a section of api.md whose header starts like this, each as its cells."""
    text = (refresh.ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    text = text.split(f"\n## {section}\n")[1].split("\n## ")[0]
    lines = text[text.index(f"\n| {heading} |") :].strip().split("\n\n")[0].splitlines()[2:]
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]


def spans(cell):
    """The code in a cell, but for asides in brackets."""
    return re.findall(r"`([^`]+)`", re.sub(r" \([^()]*\)", "", cell))


def documented_arguments(text, function):
    """The names in text such as "a, b=1", each of which the function must take, with any default that is shown."""
    names, taken = set(), inspect.signature(function).parameters
    for name, default in re.findall(r'(\w+)(?:=("[^"]*"|\([^)]*\)|[^,]+))?', text):
        assert name in taken, (function, name)
        assert not default or ast.literal_eval(default) == taken[name].default, (function, name)
        names.add(name)
    return names


def documented_members(cells, owner):
    """For each name in these cells, which the owner must have, the arguments that are shown."""
    found = {}
    for span in (span for cell in cells for span in spans(cell)):
        name, _, arguments = span.removesuffix(")").partition("(")
        member = attrgetter(name)(owner)
        found[name] = documented_arguments(arguments, member) if arguments else set()
    return found


def arguments_of(function):
    return set(inspect.signature(function).parameters) - {"self"}


@pytest.mark.parametrize("title", MODELS.values())
def test_the_reference_gives_each_model_its_own_arguments_and_defaults(title):
    model, shown = getattr(stancp, title), {"formula", "data"}
    for arguments, models in reference_table("Models", "arguments"):
        if models.startswith("all") != (title in models):  # "all but" and a name, or a name alone
            shown |= documented_arguments(", ".join(spans(arguments)), model)
    assert shown == arguments_of(model)


def test_the_reference_has_the_packages_names_and_their_arguments():
    shown = documented_members([row[0] for row in reference_table("Package", "name")], stancp)
    assert {name.split(".")[0] for name in shown} == set(stancp.__all__) - set(MODELS.values())
    for name in ("load", "compare", "fit_many", "stan_file"):
        assert shown[name] == arguments_of(getattr(stancp, name))


def test_the_reference_has_the_members_of_models_and_fits(fit):
    shown = documented_members([row[0] for row in reference_table("Models", "member")], fit.model)
    assert shown["fit"] == arguments_of(fit.model.fit)
    documented_members([row[0] for row in reference_table("Fit", "member")], fit)
    own = dict(reference_table("Fit", "model"))[type(fit.model).__name__]
    assert documented_members([own], fit)


def test_nothing_installs_stancp_from_an_index():
    for path in [*refresh.PAGES, *(refresh.ROOT / "stancp").rglob("*.py")]:
        assert not re.search(r"pip install ['\"]?stancp", path.read_text(encoding="utf-8")), path
