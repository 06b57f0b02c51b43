"""The manual's examples run and print what it shows, and its reference agrees with the code.

A page that shows output runs with its own models and the usual ESS target, but may stop sooner than a default fit.
Its draws therefore differ from the page's, and support/printed.py states the tolerance. Others run on token chains.
"""

import ast
import importlib
import inspect
import re
from operator import attrgetter

import pytest
from support import printed

import stancp
from docs import refresh
from stancp.models import MODELS

SHORT = {"chains": 1, "draws": 20, "warmup": 20, "max_treedepth": 3, "method": "nuts", "progress": False}
ENOUGH = {"draws": 300, "ess": 400, "max_draws": 20_000, "cores": 1, "progress": False}
README, VILLAGES = refresh.ROOT / "README.md", refresh.ROOT / "docs" / "villages.md"
QUICK = {"areas.md", "checks.md"}
every_page = pytest.mark.parametrize("page", refresh.PAGES, ids=lambda page: page.name)


def outputs(text):
    return [found[3] for found in refresh.BLOCK.finditer(text) if found[3] is not None]


def runs():
    """The README goes with the page that shares its fit."""
    for page in refresh.PAGES:
        text = page.read_text(encoding="utf-8")
        if refresh.BLOCK.search(text) and page != VILLAGES:
            marks = [pytest.mark.long] if outputs(text) and page.name not in QUICK else []
            yield pytest.param([page, VILLAGES] if page == README else [page], id=page.name, marks=marks)


@pytest.mark.slow
@pytest.mark.parametrize("pages", list(runs()))
def test_examples_print_what_the_page_shows(pages, tmp_path, monkeypatch):
    # The command line's figures are costly, and have tests of their own.
    monkeypatch.setattr("stancp.cli.outputs.write_results", lambda *_: None)
    texts = {page: page.read_text(encoding="utf-8") for page in pages}
    with refresh.fitting_once(tmp_path / "fits", **(ENOUGH if outputs(texts[pages[0]]) else SHORT)):
        for page, text in texts.items():
            folder = tmp_path / page.stem
            for own, shown in zip(outputs(refresh.run(page, folder, shell=True)), outputs(text), strict=True):
                printed.assert_same_output(own, shown)
            written = re.findall(r'(?:savefig|export|report|to_file)\("(.+?)"', "".join(code(text)))
            assert all((folder / name).exists() for name in written)


SHOWN = """It starts in 2017 (Bayes factor 6.2). The odds ratio is 6.85 (95% interval 3.1 to 12).

        mean   sd ess_bulk
effect  1.73  0.2     5119
"""


def test_monte_carlo_error_is_allowed():
    now = SHOWN.replace("6.85", "6.7").replace("6.2", "7.5").replace("1.73", "1.75").replace("5119", "900")
    printed.assert_same_output(now, SHOWN)
    printed.assert_same_output("Bayes factor above 270", "Bayes factor 14,000")


@pytest.mark.parametrize(
    "old, new",
    [("odds", "rate"), ("6.85", "5.1"), ("2017", "2018"), ("6.2", "13"), ("to 12", "to 30"), ("1.73", "1.9")],
)
def test_other_wording_or_another_answer_is_noticed(old, new):
    with pytest.raises(AssertionError):
        printed.assert_same_output(SHOWN.replace(old, new), SHOWN)


def code(text):
    return [found[2] for found in refresh.BLOCK.finditer(text)]


def test_the_manual_stays_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in refresh.PAGES) <= 23_000


@every_page
def test_the_help_that_a_page_points_to_has_details(page):
    for name in re.findall(r'help\("([\w.]+)"\)', page.read_text(encoding="utf-8")):
        assert "\n\n" in importlib.import_module(name).__doc__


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
