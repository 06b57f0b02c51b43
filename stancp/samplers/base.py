"""What a sampler must do."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Protocol

import numpy as np

from .._types import Draws, Init
from ..engines.base import Job, Report


@dataclass(frozen=True)
class Round:
    """The outputs of some draws, as (chains, draws, ...), and the divergences on the way, kept or thinned out."""

    outputs: Draws
    divergences: int = 0


class Sampler(Protocol):
    """Call `prepare`, and if that succeeds, `advance` for each round. `close` frees what it holds.

    Attributes:
        title: its name, for people.
        statistics: its own columns in the Stan CSVs. Diagnostics read no others.
        cost, worst_cost: of a draw, in gradients, roughly.
        budget: the draws that it is allowed by default, as a multiple of NUTS's.
        margin: if its draws are cheap, it goes on to this multiple of the ESS target.
        autocorrelation_time: the iterations that an effective draw is expected to take, margin included. It serves the
            progress bar alone, and `prepare` may revise it as it goes.
        job: what it runs, with the settings that it really uses.
        warmup_to_come: the iterations that its first round will make before it draws.
        note, warning: what the user should know of the run, if anything.
    """

    title: ClassVar[str]
    statistics: ClassVar[tuple[str, ...]]
    cost: ClassVar[float]
    margin: ClassVar[float]
    worst_cost: float
    budget: int
    autocorrelation_time: float
    job: Job
    warmup_to_come: int
    note: str
    warning: str

    def prepare(self, report: Report | None = None) -> bool:
        """Get ready, with any warm-up that is not `warmup_to_come`, and say whether it suits this posterior."""

    def resume(self, folder: Path, outputs: Draws) -> None:
        """In place of `prepare`: get ready to go on from the draws that are in a folder."""

    def advance(self, draws: int, seed: int, folder: Path, report: Report | None) -> Round:
        """Move each chain on, and write those draws alone as Stan CSVs in an empty folder."""

    def close(self) -> None: ...


def last_positions(outputs: Draws, starts: list[Init]) -> list[Init]:
    """Each chain's last draw that Stan could complete, or else its start, which also names the parameters."""
    positions = []
    for chain, start in enumerate(starts):
        values = {name: outputs[name][chain] for name in start if name in outputs}
        complete = np.all([np.isfinite(v).reshape(len(v), -1).all(axis=1) for v in values.values()], axis=0)
        if complete.any():
            last = np.flatnonzero(complete)[-1]
            start = start | {name: v[last] for name, v in values.items()}
        positions.append(start)
    return positions
