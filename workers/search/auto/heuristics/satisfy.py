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
_FEWEST_REDRAWN = 8  # variables; their number is drawn on a log scale, from this up to all


def satisfy(context: RunContext) -> None:
    """Make one solve, from the lane's least violating point with some variables redrawn."""
    workspace, local, lane = context.workspace, context.local, context.lane
    x, earlier = local.extend(workspace.sampler.draw(context.random)), lane.least_violating
    if earlier is not None:
        x = _redrawn_near_violation(context, earlier, x)
    x = workspace.least_residuals.solve(x, CENTRAL if earlier is None else _NEARBY_MU)
    record = np.inf if earlier is None else _squared_violations(context, earlier).sum()
    if _squared_violations(context, x).sum() < record:
        lane.least_violating = x
    if not context.judge(x[: local.original_size]).violation:
        context.settle(x[: local.original_size], _NEARBY_MU)


def _squared_violations(context: RunContext, x: Floats) -> Floats:
    """Return the square of each row's violation at `x`, or NaN where the row is undefined."""
    tape = context.local.tape
    values = tape.row_values(x)
    return (values - np.clip(values, tape.lower, tape.upper)) ** 2


def _redrawn_near_violation(context: RunContext, earlier: Floats, drawn: Floats) -> Floats:
    """Return the earlier point, with the drawn values for the variables near one violated row."""
    x, size, random = earlier.copy(), len(drawn), context.random
    squares = _squared_violations(context, earlier)
    row = np.argmax(squares / random.exponential(size=len(squares)))  # with odds of its square
    count = int(_FEWEST_REDRAWN * (size / _FEWEST_REDRAWN) ** random.random())
    near = context.related(np.arange(size), count, int(context.local.tape.rows[row]))
    x[near] = drawn[near]
    return x
