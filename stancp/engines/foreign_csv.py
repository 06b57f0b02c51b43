"""Stan CSVs that stancp did not write itself: under any name, with any settings, and perhaps unfinished."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._types import Array
from ..errors import InputError
from .stan_csv import SECONDS, Adaptation

_SETTING = re.compile(r"# *(\w+) *= *(.*?)(?: \(Default\))? *$")
_ADAPTED = "# Adaptation terminated"


@dataclass(frozen=True)
class Chain:
    """One file.

    Attributes:
        settings: those in its header, as text. The data's file is `data`.
        lines: its whole draws after the warm-up, as they were written.
        seconds: of the warm-up and of the sampling.
    """

    name: str
    settings: dict[str, str]
    columns: list[str]
    lines: list[str]
    adaptation: Adaptation | None
    seconds: tuple[float, float]

    @property
    def is_sampled(self) -> bool:
        """Whether a Markov chain made it, and it is not that chain's file of gradients."""
        if self.settings.get("method", "sample") != "sample" or self.settings.get("algorithm") == "fixed_param":
            return False
        has_gradients = self.columns[-1].startswith("g_") and f"p_{self.columns[-1][2:]}" in self.columns
        return "accept_stat__" in self.columns and not has_gradients

    @property
    def is_cut_off(self) -> bool:
        return len(self.lines) < self.setting("num_samples", 0) // self.setting("thin", 1)

    def setting(self, name: str, default: int) -> int:
        text = self.settings.get(name, "")
        return int(text) if text.isdigit() else default

    def values(self, rows: slice = slice(None)) -> Array:
        try:
            return np.loadtxt(self.lines[rows], delimiter=",", ndmin=2)
        except ValueError as error:
            raise InputError(f"{self.name} is damaged ({error}). Move it out of the folder, or sample again.") from None


def found_in(folder: Path) -> list[Path]:
    """A folder's Stan CSVs, with numbers in their names in order."""

    def in_order(path: Path) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name)

    return sorted((path for path in folder.glob("*.csv") if _is_from_stan(path)), key=in_order)


def _is_from_stan(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        for line in file:
            if line.startswith(("lp__,", "# stan_version_major")):
                return True
            if not line.startswith("#"):
                break
    return False


def read(path: Path) -> Chain:
    head: list[str] = []
    comments: list[str] = []
    lines: list[str] = []
    columns, warmup = None, 0
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        for line in file:
            if line.startswith(_ADAPTED):
                warmup = len(lines)
            elif line.startswith("#"):
                (comments if columns else head).append(line.rstrip())
            elif line.strip() and line.endswith("\n"):  # a line with no end may have lost digits
                if columns:
                    lines.append(line)
                else:
                    columns = line.strip().split(",")
    settings, columns = _settings(head), columns or [""]
    if not warmup and settings.get("save_warmup") in ("1", "true"):
        warmup = math.ceil(int(settings.get("num_warmup", 0)) / int(settings.get("thin", 1)))
    if lines and lines[-1].count(",") < len(columns) - 1:
        lines.pop()
    times = {name: float(seconds) for seconds, name in SECONDS.findall("\n".join(comments))}
    seconds = times.get("Warm-up", 0.0), times.get("Sampling", 0.0)
    return Chain(path.name, settings, columns, lines[warmup:], _adaptation(comments), seconds)


def _settings(head: list[str]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for before, line in zip(["", *head], head, strict=False):
        if found := _SETTING.match(line):
            settings.setdefault("data" if before.strip("# ") == "data" else found[1], found[2])
    return settings


def _adaptation(comments: list[str]) -> Adaptation | None:
    step = [line.partition("=")[2] for line in comments if line.startswith("# Step size")]
    rows = [line[1:].split(",") for line in comments if re.fullmatch(r"# +-?\d[-+\d.e, ]*", line)]
    try:
        metric = np.array(rows, dtype=float)
        return Adaptation(float(step[0]), metric[0] if len(metric) == 1 else metric) if rows else None
    except (ValueError, IndexError):
        return None
