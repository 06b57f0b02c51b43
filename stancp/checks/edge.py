"""Is the edge sharp? If the effect fades, a fitted radius is too precise, and is not where the effect ends."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .base import Check, Result
from .patches import patches
from .working import Refit

if TYPE_CHECKING:
    from ..core.sources import SourceFit

_HALVINGS, _POWERS = (0.25, 0.5, 1, 2), (1, 2, 4)  # the first in radii
_Z = 3.0  # one-sided, for the best of the shapes
_SHARE = 0.04  # of what the fitted effect explains


@dataclass(frozen=True)
class Fading:
    """A refit in which a fading shape has joined the fitted effect, and the twice log likelihood that this gains."""

    refit: Refit
    gain: float


def find_fading(fit: SourceFit[Any]) -> Fading | None:
    """The best of some shapes 2^-(d / halving)^power, if it adds to the fitted effect more than chance would."""
    exposure, working = fit.exposure, fit.working
    if not exposure.sharp:
        return None
    relative = np.minimum(exposure.relative, 1e6)
    shapes = [exposure.sign * exposure.total(0.5 ** (relative / h) ** p) for h in _HALVINGS for p in _POWERS]
    # A shape must stand out on its own too, or it may only be correcting a fit to noise.
    z = working.with_effect.z_scores(np.transpose(shapes))
    z[working.without_effect.z_scores(np.transpose(shapes)) < _Z] = 0
    if z.max() < _Z:
        return None
    refit = working.refit([working.effect, shapes[z.argmax()]])
    gain = 2 * (refit.log_density - working.with_effect.log_density)
    # Extra variance and patches make any shape seem to fit.
    noise = max(float(np.mean(refit.pearson**2)), 1) if fit.model.family != "bernoulli" else 1
    if fit.places is not None:
        noise *= max((one.inflation for one in patches(fit.places, refit)), default=1)
    return Fading(refit, gain) if gain / noise > _Z**2 else None


class SharpEdge(Check):
    name, subject = "sharp edge", "a sharp edge"
    fit: SourceFit[Any]

    def run(self) -> Result:
        working, fading, exposure = self.fit.working, self.fit.fading, self.fit.exposure
        if not exposure.sharp:
            return Result(True, "The model lets the effect fade, and assumes no sharp edge.")
        if fading is None:
            return Result(True, "An effect that fades fits no better than the sharp edge.")
        if fading.gain < _SHARE * 2 * (working.with_effect.log_density - working.without_effect.log_density):
            return Result(True, "The edge is not quite sharp, but nearly so.")
        return Result(
            False,
            "The edge is not sharp: an effect that fades fits better, so the radius is not where the effect ends.",
            self.fit.to_let_it_fade(),
        )
