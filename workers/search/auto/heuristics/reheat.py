"""Annealing again, from a good point and a middling temperature."""

from __future__ import annotations

from workers.search.auto.context import RunContext
from workers.search.auto.cooling import cool, cooling_length

_GROWTH = 1.05  # multiplies the length of each cooling
_LOG_SHORTENING = -1, 0  # the range of log10 of a random factor that shortens the cooling
_HEATS = 0.2, 0.9  # the range of heat, which is below 1 so that part of the point survives


def reheat(context: RunContext) -> None:
    """Anneal once from the lane's current point, beginning below the hottest temperature."""
    length = cooling_length(context, "reheat", _GROWTH)
    length *= 10 ** context.random.uniform(*_LOG_SHORTENING)
    cool(context, context.chain.x, context.random.uniform(*_HEATS), length)
