"""Is the edge sharp? If the effect fades, a fitted radius is too precise, and is not where the effect ends.

It fails if one of 15 fading shapes adds to the fitted effect by over 2.5 standard errors, and by over 4% of what that
effect explains; or if one that is over 4 standard errors from 0 fits as well as a step. A kernel that fades passes.
With `after=` or `time=` it is about the change alone. `time=` cannot fade, so its remedy takes the likeliest times as
known, which overstates the evidence.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array
from .base import Check, Result
from .exposure import Exposure
from .patches import patches
from .working import Refit, Working

if TYPE_CHECKING:
    from ..core.sources import SourceFit

_HALVINGS = (0.25, 0.4, 0.6, 1, 2)  # in radii
_ADDS, _ALONE = 2.5, 4.0  # standard errors, for the best of the shapes
_TUNED = 2.0  # of the deviance, which a fitted step owes to its free radius
_SHARE = 0.04  # of what the fitted effect explains


@dataclass(frozen=True)
class Fading:
    """A fading shape in each row, and whether it differs enough from the fitted effect to matter."""

    shape: Array
    matters: bool


def find_fading(fit: SourceFit[Any]) -> Fading | None:
    """A fading shape that adds to the fitted effect more than chance would, or that fits as well as a step."""
    if fit.exposure.kernel == "fading":
        return None
    working, shapes = fit.working, _as_changes(fit, _shapes(fit.exposure, (1, 2, 4)))
    effect, fitted, null = working.effect, working.with_effect, working.without_effect
    if fit.exposure.expected is not None:
        effect, fitted = fit.exposure.expected, working.refit([fit.exposure.expected])
    # A shape must stand out on its own too, or it may only be correcting a fit to noise.
    z = np.where(null.z_scores(shapes) > 3, fitted.z_scores(shapes), 0)
    if z.max() > _ADDS:
        refit = working.refit([effect, shapes[:, z.argmax()]])
        if (gain := refit.gain(fitted)) > _ADDS**2 * _inflation(fit, refit):
            return Fading(shapes[:, z.argmax()], gain > _SHARE * fitted.gain(null))
    if fit.exposure.kernel == "step":
        lasting = _shapes(fit.exposure, (1, 2))
        shapes = np.reshape(fit.contrast_in_time, (-1, 1)) * lasting
        z = null.z_scores(_as_changes(fit, lasting))
        if z.max() > _ALONE:
            refit = working.refit([shapes[:, z.argmax()]])
            rival = refit
            if fit.model.has_near:  # the lasting difference has the same shape, so it must give up its step too
                rival = Working(fit, "effect", without=["near"]).refit([shapes[:, z.argmax()], lasting[:, z.argmax()]])
            if rival.gain(fitted) > -_TUNED and refit.gain(null) > _ALONE**2 * _inflation(fit, refit):
                return Fading(shapes[:, z.argmax()], True)
    return None


def _shapes(exposure: Exposure, powers: tuple[int, ...]) -> Array:
    """Columns of 2^-(d / halving)^power, summed over each row's sources, in the direction of the effect."""
    scales = [exposure.relative] if exposure.circular is None else [exposure.relative, exposure.circular]
    kernels = (0.5 ** (np.minimum(u, 1e6) / h) ** p for u in scales for h in _HALVINGS for p in powers)
    return np.transpose([exposure.sign * exposure.total(kernel) for kernel in kernels])


def _as_changes(fit: SourceFit[Any], shapes: Array) -> Array:
    """With a before and after, what neither a lasting pattern nor a change of the whole region can pass for."""
    if not fit.model.timing:
        return shapes
    return np.asarray(np.reshape(fit.contrast_in_time, (-1, 1)) * (shapes - shapes.mean(axis=0)))


def _inflation(fit: SourceFit[Any], refit: Refit) -> float:
    """Extra variance and patches make any shape seem to fit."""
    extra = 1 if fit.model.family in ("gaussian", "bernoulli") else max(float(np.mean(refit.pearson**2)), 1)
    found = [] if fit.places is None else patches(fit.places, refit)
    return extra * max((one.inflation for one in found), default=1)


class SharpEdge(Check):
    name, subject = "sharp edge", "a sharp edge"
    fit: SourceFit[Any]

    def run(self) -> Result:
        fading = self.fit.fading
        if self.fit.exposure.kernel == "fading":
            return Result(True, "The model lets the effect fade, and assumes no sharp edge.")
        if fading is None:
            return Result(True, "The data show no sign of an effect that fades.")
        if not fading.matters:
            return Result(True, "The edge is not quite sharp, but nearly so.")
        return Result(
            False,
            "The edge may not be sharp: an effect that fades fits as well or better, so the radius need not be where "
            "the effect ends.",
            self.fit.to_let_it_fade(),
        )
