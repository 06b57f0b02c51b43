"""Where the Stan programs and data sets are, in a checkout or in an installed wheel."""

import re
import textwrap
from pathlib import Path

from .errors import InputError

_PACKAGE = Path(__file__).parent
ROOT = _PACKAGE / "_files" if (_PACKAGE / "_files").is_dir() else _PACKAGE.parent
_INCLUDE = re.compile(r"^( *)#include +(\S+) *$", re.MULTILINE)


def include_path() -> Path:
    """The folder to give Stan's `--include-paths` to use stancp's functions in your own programs."""
    return ROOT / "stan"


def stan_file(name: str, starter: bool = False) -> Path:
    """The path of a model's Stan program, such as `stan_file("spillover")`.

    `starter=True`, or a name such as "examples/spillover", gives its short starter program.
    """
    stem = name.lower().removesuffix(".stan")
    folder = include_path() / "examples" if starter or stem.startswith("examples/") else include_path()
    programs = {path.stem: path for path in sorted(folder.glob("*.stan"))}
    try:
        return programs[stem.removeprefix("examples/")]
    except KeyError:
        raise InputError(f"There is no Stan program {name!r}. Choose from {', '.join(programs)}.") from None


def stan_code(name: str) -> str:
    """A model's Stan program as one self-contained text, with its includes written out."""
    return _written_out(stan_file(name))


def _written_out(path: Path) -> str:
    def expand(match: re.Match[str]) -> str:
        return textwrap.indent(_written_out(include_path() / match[2]), match[1]).rstrip("\n")

    return _INCLUDE.sub(expand, path.read_text(encoding="utf-8"))
