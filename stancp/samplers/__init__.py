"""Ways to draw from a program's posterior, in rounds and behind one protocol. Samplers know no model."""

from .base import Sampler
from .metropolis import Metropolis
from .nuts import Nuts

__all__ = ["SAMPLERS", "Metropolis", "Nuts", "Sampler"]
SAMPLERS: dict[str, type[Sampler]] = {"nuts": Nuts, "proposal": Metropolis}  # by `Settings.method`
