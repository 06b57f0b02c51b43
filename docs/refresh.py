"""Run the manual's examples, and rewrite their printed outputs and figures in place.

    python docs/refresh.py [--cache FOLDER] [PAGE ...]

A page's `python` blocks run in order and share their names. A `text` block straight after one holds what it prints.
An example that saves NAME.png supplies docs/figures/NAME.png, if its page shows that figure.

tests/test_docs.py checks the same examples' outputs, and also runs the lines of `sh` blocks that start with `stancp`
and hold no placeholder such as FOLDER.
"""

import argparse
import contextlib
import functools
import hashlib
import io
import re
import shlex
import shutil
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import pandas as pd

import stancp
from stancp import cli
from stancp.core import sampling
from stancp.core.storage import MANIFEST, describe_model

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)
WIDTH = 120
SECONDS = re.compile(r"(?<=seed \d), [\d.]+ s\b")  # differs from run to run


@contextlib.contextmanager
def fitting_once(cache: Path, **overrides: Any) -> Iterator[None]:
    """Fits take these options, and each is kept in `cache`, since several pages share it."""
    sample = sampling.sample
    load = functools.cache(stancp.load)  # a fit keeps its evidence and checks, which may cost more than its draws

    @functools.wraps(sample)
    def remembered(model: Any, **options: Any) -> Any:
        options = {name: value for name, value in options.items() if value is not None} | overrides
        options = {"chains": 4, "engine": "auto", "method": "auto", "progress": False} | options
        folder = cache / hashlib.sha256(describe_model(model) + repr(sorted(options.items())).encode()).hexdigest()[:16]
        if not (folder / MANIFEST).exists():
            sample(model, **options).save(folder)
        return load(folder)

    with mock.patch.object(sampling, "sample", remembered):
        yield


def commands(block: str) -> list[list[str]]:
    lines = [shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines()]
    return [words[1:] for words in lines if words[:1] == ["stancp"] and not {"FOLDER", "MODEL"} & set(words)]


def run(page: Path, folder: Path, shell: bool = False) -> str:
    """Run a page's examples in an empty folder, and return its text with what they printed."""
    names: dict[str, Any] = {"__name__": page.stem}

    def run_block(found: re.Match[str]) -> str:
        language, code, earlier = found.groups()
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if language == "python":
                exec(compile(code, f"{page.name}: {code.splitlines()[0]}", "exec"), names)
            for words in commands(code) if shell and language == "sh" else ():
                if cli.main(words):
                    raise RuntimeError(f"{page.name}: stancp {shlex.join(words)} failed")
        if earlier is None:
            return found[0]
        lines = SECONDS.sub("", printed.getvalue()).splitlines()
        output = "".join(f"{textwrap.fill(line, WIDTH)}\n" for line in lines)
        return f"```{language}\n{code}```\n\n```text\n{output}```\n"

    shutil.copytree(ROOT / "data", folder / "data")
    whole_tables = pd.option_context("display.width", WIDTH, "display.max_columns", None)
    with contextlib.chdir(folder), whole_tables, warnings.catch_warnings():
        warnings.simplefilter("ignore", stancp.FitWarning)  # the printed fit repeats them
        return BLOCK.sub(run_block, page.read_text(encoding="utf-8"))


def refresh(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        before, after = page.read_text(encoding="utf-8"), run(page, Path(folder))
        if page.read_text(encoding="utf-8") != before:
            raise RuntimeError(f"{page.name} was edited while its examples ran. Run this again.")
        page.write_text(after, encoding="utf-8")
        for figure in Path(folder).glob("*.png"):
            if f"figures/{figure.name})" in after:
                shutil.copy(figure, ROOT / "docs" / "figures")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, metavar="PAGE", help="default: all")
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="reuse its fits; empty it when a model changes")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as own, fitting_once(Path(args.cache or own).resolve(), progress=False, cores=1):
        for page in args.pages or PAGES:
            print(page.name, flush=True)
            refresh(page.resolve())


if __name__ == "__main__":
    main()
