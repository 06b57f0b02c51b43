"""Spillover with groups, strata, time or an effect that fades."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp

from ..._types import Array, Init, StanData
from ...core.starts import Starts
from ...core.timing import After, Onset
from ...numerics.blocks import MOST_BLOCKS, Blocks
from . import fading_blocks
from .effect import SHARP
from .window_search import WindowSearch

if TYPE_CHECKING:
    from .model import Spillover

_NEGLIGIBLE = np.log(1e-3)  # a share of the posterior that gets one block
_RULED_OUT = 100  # a candidate this far below the best, in log mass, is lost to rounding in their sum, and gets none


@dataclass(frozen=True)
class _Survey:
    """The blocks of one candidate with one kind of shape, and roughly their log posterior mass."""

    candidate: int
    fades: bool
    blocks: Blocks
    windows: Array
    log_mass: float


class Study:
    """As `Sampled`. Each block costs a pass over the rows, so only what has real mass is surveyed closely."""

    program = "study_source"

    def __init__(self, model: Spillover) -> None:
        self.model = model

    def _survey(self, candidate: int, fades: bool, closely: bool) -> _Survey:
        model = self.model
        distance, radius = model.distances[candidate], model.effect.radius_priors[candidate]
        most = 1 if not closely else 3 if model.candidates else MOST_BLOCKS
        if fades:
            nodes = fading_blocks.NODES if closely else np.array([-1.2, 0.4, 2])
            found = fading_blocks.survey(model, distance, radius, most, 30 if closely else 4, nodes)
            blocks, windows = found.blocks, found.windows
        else:
            blocks = model.search.survey(distance, radius, most, 60 if closely else 12)
            windows = np.tile([0.0, 0, 1], (len(blocks.shifts), 1))
        prior = model.effect.weights[candidate] / radius.mass(*np.array(radius.bounds))
        return _Survey(candidate, fades, blocks, windows, float(logsumexp(blocks.log_mass) + np.log(prior + 1e-300)))

    @cached_property
    def _surveys(self) -> list[_Survey]:
        model = self.model
        kinds = [fades for fades in (False, True) if model.fading_probability != (not fades)]
        rough = [self._survey(s, fades, closely=False) for s in range(len(model.distances)) for fades in kinds]
        masses = np.array([survey.log_mass for survey in rough])
        # A rough survey can miss the top of a peak by a few units.
        least = max(masses.max() + _NEGLIGIBLE - (0 if model.candidates else 10), np.sort(masses)[-12:][0])
        possible = {one.candidate for one in rough if one.log_mass > masses.max() - _RULED_OUT - 0.1 * np.ptp(masses)}
        rough = [one for one in rough if one.candidate in possible]
        return [self._survey(one.candidate, one.fades, True) if one.log_mass >= least else one for one in rough]

    @property
    def is_possible(self) -> Array:
        """For each candidate, whether the program sums over it."""
        return np.isin(np.arange(len(self.model.distances)), [survey.candidate for survey in self._surveys])

    @property
    def _best(self) -> _Survey:
        return max(self._surveys, key=lambda survey: survey.log_mass)

    @property
    def best(self) -> Blocks:
        return self._best.blocks

    def _likeliest_exposure(self) -> Array:
        best, effect = self._best, self.model.effect
        steepness = np.exp(best.blocks.main[0][-1]) if best.fades else SHARP
        exposure = effect.exposure(self.model.distances[best.candidate], best.blocks.best_at, steepness)[:, None]
        if isinstance(onset := self.model.timing, Onset):
            return self.model.timed(exposure, WindowSearch(self.model, onset, exposure).active[onset.when])
        return self.model.timed(exposure)

    def _active(self, survey: _Survey, g: int) -> Array:
        """For the background: each time's chance of being in the window, at the block's likeliest radius."""
        model, members = self.model, survey.blocks.members[g]
        if not (isinstance(model.timing, Onset) and model.background):
            return np.empty(0)
        exposure = model.effect.exposure(
            model.distances[survey.candidate], members.ranges[members.shares.argmax()].mean()
        )
        return WindowSearch(model, model.timing, exposure[:, None]).active

    def _blocks_of(self, survey: _Survey) -> Iterator[StanData]:
        model, effect, blocks = self.model, self.model.effect, survey.blocks
        mean, sd = effect.log_steepness_prior
        for g, (shift, scale) in enumerate(zip(blocks.shifts, blocks.scales, strict=True)):
            if not survey.fades and model.background.sampled:
                shift, scale = blocks.members[g].tracked()
            elif not survey.fades and model.fading_probability:
                shift, scale = np.r_[shift, 0], block_diag(scale, 1)
            if not survey.fades and model.fading_probability:
                shift, scale = np.r_[shift, mean], block_diag(scale, sd)
            yield {
                "block_candidate": survey.candidate + 1,
                "block_fades": int(survey.fades),
                "block_bounds": effect.radius_priors[survey.candidate].bounds if survey.fades else blocks.ranges[g],
                "block_window": survey.windows[g],
                "block_follows": int(blocks.members[g].is_unclear(slice(len(model.terms), None))),
                "block_active": self._active(survey, g),
                "block_shift": shift,
                "block_scale": scale,
                "block_score": blocks.members[g].scores(model.distances[survey.candidate]),
            }

    def _block_data(self) -> StanData:
        blocks = [block for survey in self._surveys for block in self._blocks_of(survey)]
        data: StanData = {name: np.array([block[name] for block in blocks]) for name in blocks[0]}
        if not self.model.background.sampled:
            data["block_score"] = []
        if not data["block_active"].size:
            data["block_active"] = []
        return data | {"G": len(blocks), "Q": len(blocks[0]["block_shift"])}

    def build_data(self) -> StanData:
        model, strata, timing = self.model, self.model.background.strata, self.model.timing
        data = model.regression_data() | model.background.stan_data(self._likeliest_exposure) | self._block_data()
        data |= {"F": 0, "parts": [], "R": 0, "stratum": [], "W": 0, "when": [], "longest": 0, "D": 1 + model.has_near}
        data["candidate_weight"] = data["candidate_weight"] * self.is_possible
        data["after"] = timing.is_after if isinstance(timing, After) else np.ones(len(model.y))
        if strata and not strata.sampled:
            data |= {"R": len(strata.grouping.levels), "stratum": strata.codes + 1}
        return data | (timing.stan_data() if isinstance(timing, Onset) else {})

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        model = self.model
        inits = [model.start(rng) | {"z": rng.normal(size=model.program_data["Q"])} for _ in range(chains)]
        if isinstance(model.timing, Onset):
            self._on_both_sides(inits)
        return model.with_modes(model.with_background_metric(inits))

    def _on_both_sides(self, inits: list[Init]) -> None:
        """A rise in one window may compete with a fall in another, so start the effect high and low in turn."""
        along = self.best.main[1][len(self.model.terms)]
        along = np.pad(along / np.linalg.norm(along), (0, len(inits[0]["z"]) - len(along)))
        for chain, start in enumerate(inits):
            start["z"] += (1.5 * (-1) ** chain - along @ start["z"]) * along
