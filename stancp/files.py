"""Where the Stan programs and data sets are, in a checkout or in an installed wheel."""

import re
from pathlib import Path

from .errors import InputError

_PACKAGE = Path(__file__).parent
ROOT = _PACKAGE / "_files" if (_PACKAGE / "_files").is_dir() else _PACKAGE.parent
_INCLUDE = re.compile(r"^( *)#include +(\S+) *$", re.MULTILINE)


def include_path() -> Path:
    """The folder to give Stan's `--include-paths` to use stancp's functions in your own programs."""
    return ROOT / "stan"


def stan_file(name: str) -> Path:
    """The path of a model's Stan program, such as `stan_file("spillover")`."""
    programs = {path.stem: path for path in sorted(include_path().glob("*.stan"))}
    try:
        return programs[name.lower().removesuffix(".stan")]
    except KeyError:
        raise InputError(f"There is no Stan program {name!r}. Choose from {', '.join(programs)}.") from None


def stan_code(name: str) -> str:
    """A model's Stan program as one self-contained text, with its includes written out."""

    def expand(match: re.Match[str]) -> str:
        lines = (include_path() / match[2]).read_text(encoding="utf-8").splitlines()
        return "\n".join(match[1] + line if line else "" for line in lines) + "\n"

    return _INCLUDE.sub(expand, stan_file(name).read_text(encoding="utf-8"))
