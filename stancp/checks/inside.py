"""Are nearly all rows inside? The effect is then a contrast with the few that are far away.

It fails if an effect was found, over 80% of rows are inside the radius, and those outside give most of the contrast.
If the effect fades, a row is inside when it has four fifths of it. With time, the rows are those from the change on.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .base import Check, Result

if TYPE_CHECKING:
    from ..core.sources import SourceFit

_NEARLY_ALL = 0.8


class RowsOutside(Check):
    name, subject = "rows outside", "the rows outside the radius"
    fit: SourceFit[Any]

    def run(self) -> Result:
        exposure, active = self.fit.exposure, self.fit.is_active
        plateau = self.fit.plateau
        effect, outside = self.fit.working.effect[active], exposure.total(exposure.relative <= plateau)[active] == 0
        rows = "rows" if active.all() else "rows from the time of the change"
        are_inside = "are inside the radius" if plateau == 1 else "have nearly the full effect"
        inside = f"{1 - outside.mean():.0%} of the {rows} {are_inside}"
        if 1 - outside.mean() <= _NEARLY_ALL:
            return Result(True, f"{inside}, which leaves enough to compare them with.")
        if not self.fit.support.found:
            return Result(True, f"{inside}, but no effect is claimed.")
        contrast = (effect - effect.mean()) ** 2
        if np.sum(contrast[outside]) <= 0.5 * np.sum(contrast):
            return Result(True, f"{inside}, but the finding rests on differences in exposure among them.")
        return Result(
            False,
            f"Nearly all {rows} ({1 - outside.mean():.0%}) {are_inside}, so the finding is about the "
            f"{outside.sum():,} outside, which may differ for any reason.",
            self.fit.to_look_nearer(),
        )
