"""Looks for a feasible point of a continuous model by minimising the violations alone.

An objective can hold a local solve at an infeasible point, so this search has none, like the
restoration phase of Wächter and Biegler (2006). It leaves a local minimum of the violations by
redrawing only the variables near one violated row, as WalkSAT does with a clause (Selman, Kautz
and Cohen 1994).
"""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats
from workers.search.auto.context import RunContext
from workers.search.interior_point.descent import CENTRAL

_NEARBY_MU = 1e-4  # a barrier so small that the solve stays near its start
_FEWEST_REDRAWN = 4  # variables; their number is drawn on a log scale, from this up to all


def satisfy(context: RunContext) -> None:
    """Make one solve, from the lane's least violating point with some variables redrawn."""
    workspace, local, lane = context.workspace, context.local, context.lane
    x, earlier = local.extend(workspace.sampler.draw(context.random)), lane.least_residuals
    if earlier:
        x = _redrawn_near_violation(context, earlier.x, x)
    found = workspace.least_residuals.solve(x, _NEARBY_MU if earlier else CENTRAL)
    if found.cost < (earlier.cost if earlier else np.inf) and found.violation <= local.tolerance:
        lane.least_residuals = found
    if not context.judge(found.x[: local.own]).violation:
        context.settle(found.x[: local.own], _NEARBY_MU)


def _redrawn_near_violation(context: RunContext, earlier: Floats, drawn: Floats) -> Floats:
    """Return the earlier point, with the drawn values for the variables near one violated row."""
    size, random = len(drawn), context.random
    x, residuals = earlier[:size].copy(), earlier[size:]
    row = np.argmax(residuals**2 / random.exponential(size=len(residuals)))  # drawn by its square
    count = int(_FEWEST_REDRAWN * (size / _FEWEST_REDRAWN) ** random.random())
    near = context.related(np.arange(size), count, int(context.local.tape.rows[row]))
    x[near] = drawn[near]
    return x
