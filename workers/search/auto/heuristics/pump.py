"""The feasibility pump, from the relaxation's point."""

from __future__ import annotations

import numpy as np

from workers.search.auto.context import RunContext
from workers.search.branch_and_bound.pump import Pump
from workers.search.interior_point.descent import StoppingRule

_ROUNDS, _MOST_ROUNDS = 4, 40  # in one episode, and before a pump gives way to a new one
_FIRST_MU, _FIRST_AIM = 0.01, StoppingRule(accuracy=1e-3, steps=100)


def pump(context: RunContext) -> None:
    """Go on with the lane's pump, or begin a new one."""
    lane, workspace = context.lane, context.workspace
    if lane.pump is None or lane.pump.rounds >= _MOST_ROUNDS:
        lane.pump = _new_pump(context)
    parts = context.relaxation, workspace.penalised, workspace.fixer
    for _ in range(_ROUNDS):
        if context.control.due():
            return
        if lane.pump.take_round(*parts, context.random):
            lane.pump = None
            return


def _new_pump(context: RunContext) -> Pump:
    """The first penalties are a random share of the cost. Small ones give better points, later."""
    local, sampler, random = context.local, context.workspace.sampler, context.random
    x = local.extend(sampler.draw(random) if context.lane.episodes["pump"] else sampler.centre())
    relaxed = local.solve(x, local.lower, local.upper, _FIRST_MU, _FIRST_AIM)
    size = abs(relaxed.cost) if 0 < abs(relaxed.cost) < np.inf else 1.0
    share = 10 ** random.uniform(-1.5, 0.5)
    return Pump(relaxed.x, np.full((2, len(local.integers)), share * size / len(local.integers)))
