"""Spillover from a source that is one of several candidates."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._types import Array, StanData
from ...core.radius import Radius
from ...numerics.blocks import Blocks
from ...numerics.neighbours import NO_NEIGHBOURS, NeighbourField
from .sampled import Sampled

MOST_PAIRS = 2_000_000  # of a row and a candidate
_MOST_BLOCKS = 40  # each costs two passes over the rows


class Candidates(Sampled):
    """Each candidate's radii are cut into stretches, as one source's are into blocks, and like stretches share a block.

    All of them are summed at every step, so no candidate's weight depends on where the chains start.
    """

    program = "spillover_candidates"

    def __init__(self, model: Any, field: NeighbourField | None, radii: list[Radius], weights: Array) -> None:
        super().__init__(model, field)
        self.radii, self.weights = radii, weights / weights.sum()

    @cached_property
    def surveys(self) -> list[Blocks]:
        thorough = len(self.radii) <= 30
        pairs = zip(self.model.distances, self.radii, strict=True)
        return [
            self.model.search.survey(distance, radius, *(6, 80) if thorough else (3, 12)) for distance, radius in pairs
        ]

    @cached_property
    def _log_mass(self) -> list[Array]:
        """Of each candidate's stretches."""
        weights = self.weights / [radius.mass(*np.array(radius.bounds)) for radius in self.radii]
        return [own.log_mass + np.log(weight + 1e-300) for own, weight in zip(self.surveys, weights, strict=True)]

    @property
    def best(self) -> Blocks:
        return self.surveys[int(np.argmax([mass.max() for mass in self._log_mass]))]

    def build_data(self) -> StanData:
        model, surveys = self.model, self.surveys
        shifts, scales = (np.concatenate([getattr(own, name) for own in surveys]) for name in ("shifts", "scales"))
        leaders, block = _shared_blocks(shifts, scales, np.concatenate(self._log_mass))
        ends = [np.r_[r.bounds[0], own.cuts, r.bounds[1]] for r, own in zip(self.radii, surveys, strict=True)]
        field = self.neighbour_data(self.field) if isinstance(self.field, NeighbourField) else NO_NEIGHBOURS
        return model.source_data() | field | {
            "C": len(block),
            "stretch_candidate": np.repeat(np.arange(len(surveys)) + 1, [len(own.shifts) for own in surveys]),
            "stretch_bounds": np.vstack([np.c_[own[:-1], own[1:]] for own in ends]), "G": len(leaders),
            "stretch_block": block + 1, "block_shift": shifts[leaders], "block_scale": scales[leaders],
        }  # fmt: skip


def _shared_blocks(shifts: Array, scales: Array, log_mass: Array) -> tuple[list[int], Array]:
    """The stretches that lead a block, and each one's block. The next leader is the one that is served worst."""
    weight, misfit = np.exp(0.5 * np.maximum(log_mass - log_mass.max(), -40)), np.empty((0, len(shifts)))
    leaders = [int(log_mass.argmax())]
    while True:
        undo = np.linalg.inv(scales[leaders[-1]])
        spread, gap = undo @ scales, (shifts - shifts[leaders[-1]]) @ undo.T
        divergence = np.sum(spread**2, axis=(1, 2)) + np.sum(gap**2 - 1, axis=1) - 2 * np.linalg.slogdet(spread)[1]
        misfit = np.vstack([misfit, divergence / 2])
        loss = weight * misfit.min(axis=0)
        if len(leaders) == _MOST_BLOCKS or loss.max() < 0.01:
            return leaders, misfit.argmin(axis=0)
        leaders.append(int(loss.argmax()))
