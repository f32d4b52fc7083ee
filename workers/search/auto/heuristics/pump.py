"""The feasibility pump, from the relaxation's point."""

from __future__ import annotations

import numpy as np

from workers.search.auto.context import RunContext
from workers.search.branch_and_bound.pump import Pump
from workers.search.interior_point.descent import StoppingRule

_ROUNDS = 4  # the rounds of one episode
_MOST_ROUNDS = 40  # a pump that has failed for this many rounds is replaced by a new pump
_FIRST_MU = 0.01  # the first barrier parameter of the relaxation that a pump begins with
_FIRST_AIM = StoppingRule(accuracy=1e-3, steps=100)  # a rough solution is enough for rounding
_LOG_PENALTY_SHARES = -1.5, 0.5  # the range of log10 of the first penalties' share of the cost


def pump(context: RunContext) -> None:
    """Run a few rounds of the lane's feasibility pump, and stop at a feasible point.

    A new pump is begun first if the lane has none, or if the last one has failed for too many
    rounds.
    """
    lane, workspace = context.lane, context.workspace
    if lane.pump is None or lane.pump.rounds >= _MOST_ROUNDS:
        lane.pump = _new_pump(context)
    parts = context.relaxation, workspace.penalised, workspace.fixer
    for _ in range(_ROUNDS):
        if context.control.must_stop():
            return
        if lane.pump.take_round(*parts, context.random):
            lane.pump = None
            return


def _new_pump(context: RunContext) -> Pump:
    """Solve the relaxation, and return a pump that begins at its solution.

    The first penalties are a random share of the cost. Small penalties give better points, but take
    more rounds.
    """
    local, sampler, random = context.local, context.workspace.sampler, context.random
    x = local.extend(sampler.draw(random) if context.lane.episodes["pump"] else sampler.centre())
    relaxed = local.solve(x, local.lower, local.upper, _FIRST_MU, _FIRST_AIM)
    size = abs(relaxed.cost) if 0 < abs(relaxed.cost) < np.inf else 1.0
    share = 10 ** random.uniform(*_LOG_PENALTY_SHARES)
    return Pump(relaxed.x, np.full((2, len(local.integers)), share * size / len(local.integers)))
