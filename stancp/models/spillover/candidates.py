"""Spillover from a source that is one of several candidates."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ..._types import Array, StanData
from ...core.radius import Radius
from ...numerics.blocks import Blocks, shifts_and_scales
from ...numerics.merge import merge
from ...numerics.neighbours import NO_NEIGHBOURS, NeighbourField
from .sampled import Sampled

if TYPE_CHECKING:
    from .model import Spillover

MOST_PAIRS = 2_000_000  # of a row and a candidate
_MOST_BLOCKS = 40  # each costs two passes over the rows
_WORTH_A_BLOCK = 0.02  # for `merge`, where the heaviest stretch has a weight of 1


class Candidates(Sampled):
    """Each candidate's radii are cut into stretches, as one source's are into blocks, and like stretches share a block.

    All of them are summed at every step, so no candidate's weight depends on where the chains start.
    """

    program = "spillover_candidates"

    def __init__(self, model: Spillover, field: NeighbourField | None, radii: list[Radius], weights: Array) -> None:
        super().__init__(model, field)
        self.radii, self.weights = radii, weights / weights.sum()

    @cached_property
    def surveys(self) -> list[Blocks]:
        survey = self.model.search.survey
        if len(self.radii) > 30:
            survey = partial(survey, most=3, refinements=12)
        return [survey(distance, radius) for distance, radius in zip(self.model.distances, self.radii, strict=True)]

    @cached_property
    def _log_mass(self) -> list[Array]:
        """Of each candidate's stretches."""
        weights = self.weights / [radius.mass(*np.array(radius.bounds)) for radius in self.radii]
        return [survey.log_mass + np.log(w + 1e-300) for survey, w in zip(self.surveys, weights, strict=True)]

    @property
    def best(self) -> Blocks:
        return self.surveys[int(np.argmax([mass.max() for mass in self._log_mass]))]

    def _shared_blocks(self) -> tuple[Array, Array, Array]:
        """Each stretch's block, and the blocks' shifts and scales. Tempering lets a minor stretch earn a block."""
        means = np.concatenate([survey.shifts for survey in self.surveys])
        covariances = np.array([scale @ scale.T for survey in self.surveys for scale in survey.scales])
        log_mass = np.concatenate(self._log_mass)
        log_mass = np.maximum(log_mass - log_mass.max(), -40)
        groups = merge(np.exp(log_mass / 2), means, covariances, _MOST_BLOCKS, _WORTH_A_BLOCK)
        block = np.empty(len(means), int)
        for g, group in enumerate(groups):
            block[group] = g
        return block, *shifts_and_scales(groups, log_mass, means, covariances)

    def build_data(self) -> StanData:
        model, surveys = self.model, self.surveys
        block, shifts, scales = self._shared_blocks()
        field = self.neighbour_data(self.field) if isinstance(self.field, NeighbourField) else NO_NEIGHBOURS
        return model.source_data() | field | {
            "C": len(block),
            "stretch_candidate": np.repeat(np.arange(len(surveys)) + 1, [len(survey.ranges) for survey in surveys]),
            "stretch_bounds": np.vstack([survey.ranges for survey in surveys]), "G": len(shifts),
            "stretch_block": block + 1, "block_shift": shifts, "block_scale": scales,
        }  # fmt: skip
