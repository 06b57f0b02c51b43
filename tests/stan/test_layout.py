"""The rules of docs/stan.md that let a program be read from top to bottom."""

import re
from pathlib import Path

import pytest
from support.functions import PROGRAMS, signatures
from support.programs import case

import stancp
from stancp.files import stan_code

STAN = stancp.include_path()
FUNCTIONS = sorted((STAN / "functions").glob("*.stan"))
DECLARATION = re.compile(r"(?:array\[.*\] )?(?:int|real|vector|matrix)\b.* \w+;")


def without_comments(code):
    return re.sub(r'/\*.*?\*/|//[^\n]*|"[^"\n]*"', "", code, flags=re.DOTALL)


def blocks(code):
    return dict(re.findall(r"^([a-z ]+) \{\n(.*?)^\}", code, re.DOTALL | re.MULTILINE))


def includes(code):
    return re.findall(r"#include (\S+)", code)


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_includes_functions_data_and_one_likelihood(name):
    allowed = {"functions": "functions", "data": "data", "model": "likelihood", "generated quantities": "likelihood"}
    code = stancp.stan_file(name).read_text()
    for block, text in blocks(code).items():
        assert {Path(path).parent.name for path in includes(text)} <= {allowed.get(block)}, block
    assert len({path for path in includes(code) if path.startswith("likelihood/")}) <= 1
    assert "\nmodel {\n" in code and "\ngenerated quantities {\n" in code


def test_included_files_are_used_include_nothing_and_hold_what_their_folder_says():
    used = {STAN / path for name in PROGRAMS for path in includes(stancp.stan_file(name).read_text())}
    assert used == {path for path in STAN.glob("*/*.stan") if path.parent.name != "examples"}
    assert len(PROGRAMS) <= 13
    for path in used:
        text = path.read_text()
        lines = [line.rstrip() for line in without_comments(text).splitlines() if line.strip()]
        assert not includes(text), path
        if path.parent.name == "data":
            assert all(DECLARATION.fullmatch(line) for line in lines), path
        elif path.parent.name == "likelihood":
            assert re.match(r"// Reads (.*\n//)*.*Leaves ", text), path
        else:
            assert len([line for line in lines if line[0] not in " }"]) == len(signatures(text)), path


@pytest.mark.parametrize("path", FUNCTIONS, ids=lambda path: path.stem)
def test_functions_are_documented_short_in_signature_and_tested(path):
    text, tests = path.read_text(), "".join(own.read_text() for own in Path(__file__).parent.glob("functions/*.py"))
    for name, arguments in signatures(text).items():
        if not name.isupper():
            assert re.search(rf"\*/\n(.*\}}\n)*\S.* {name}\(", text), name
            assert len(arguments) <= 8 and f"stan.{name}(" in tests, name


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_capital_letter_has_one_meaning(name):
    """Each is declared once, among the data, and no function has any."""
    parts = blocks(without_comments(stan_code(name)))
    declared = r"(?:\bint|\breal|[\]>]) ([A-Z]) ?[;=]"
    assert not re.findall(r"\b[A-Z]\b", parts.pop("functions"))
    letters = re.findall(declared, parts.pop("data") + parts.pop("transformed data"))
    assert len(letters) == len(set(letters)) and not re.findall(declared, "".join(parts.values()))


def test_an_exported_spillover_with_no_field_is_short(tmp_path):
    assert len((case("spillover_plain").export(tmp_path) / "model.stan").read_text().splitlines()) <= 500
