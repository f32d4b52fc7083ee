"""Constrained simulated annealing from a random point (Chen 2001, section 2.3)."""

from __future__ import annotations

from workers.search.auto.context import RunContext
from workers.search.auto.cooling import cool, cooling_length

_GROWTH = 1.25  # multiplies the length of each cooling, since the length that is needed is unknown


def anneal(context: RunContext) -> None:
    """Make one cooling from a random point. The coolings grow longer over time."""
    cool(
        context,
        context.workspace.sampler.draw(context.random),
        1.0,
        cooling_length(context, "anneal", _GROWTH),
    )
