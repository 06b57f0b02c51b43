"""Ways to draw from a program's posterior, in rounds and behind one protocol. Samplers know no model."""

from .base import Sampler
from .metropolis import Metropolis
from .near_prior import NearPrior
from .nuts import Nuts

__all__ = ["SAMPLERS", "Metropolis", "NearPrior", "Nuts", "Sampler"]
# By `Settings.method`
SAMPLERS: dict[str, type[Sampler]] = {"nuts": Nuts, "proposal": Metropolis, "near_prior": NearPrior}
