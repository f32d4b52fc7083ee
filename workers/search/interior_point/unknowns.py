"""The beginning of a solve: which variables and sides take part, and the first point."""

from __future__ import annotations

import math

from problems.jit.kernels import inline, kernel
from workers.search.interior_point.barrier import Barrier, spend, visit
from workers.search.interior_point.status import Status
from workers.search.sparse.factor import choose
from workers.search.tape.box import enclose

_FIXED = 1e-11  # relative: bounds as near as this leave no room for a barrier


@kernel
def begin(b: Barrier, push: float) -> Status:
    """Move `b.x` to `push` units inside the bounds of `b.box`."""
    _choose_unknowns(b, push)
    b.violation = visit(b, b.x)
    b.cost = b.tape.values[b.tape.objective]
    if b.violation == math.inf:
        return Status.UNDEFINED
    if b.free_count == 0:
        return Status.CONVERGED if b.violation <= b.tolerance else Status.LOCALLY_INFEASIBLE
    b.fresh, b.damping, b.cost_unit = True, 0.0, 0.0
    b.calm, b.stuck, b.idle, b.least, b.pace = 0, 0, 0, math.inf, 0.0
    return Status.RUNNING


@inline
def _choose_unknowns(b: Barrier, push: float) -> None:
    """Fixed variables stay out of the matrix, and so do the sides that the bounds imply."""
    box, n = b.box, b.tape.variables
    enclose(box)
    b.free_count, b.side_count, b.barriers = 0, 0, 1
    for j in range(n):
        low, high = box.low[j], box.high[j]
        x = min(max(b.x[j], low), high)
        b.wanted[j] = high - low > _FIXED * (1 + abs(x))
        b.step[j] = b.correction[j] = 0.0
        if b.wanted[j]:
            margin = max(push * min(high - low, max(abs(x), 1.0)), 1e-12 * abs(x))
            x = min(max(x, low + margin), high - margin)
            b.proximal_scale[j] = 0.0 if high - low < math.inf else max(abs(x), 1.0)
            b.free[b.free_count] = j
            b.free_count += 1
            b.barriers += high < math.inf or low > -math.inf
        b.x[j] = b.trial[j] = b.anchor[j] = x
    for side in range(n, len(b.wanted)):
        node, slack = b.node[side], 1e-3 * b.tolerance
        over = b.sense[side] >= 0 and box.high[node] > b.bound[side] + slack
        under = b.sense[side] <= 0 and box.low[node] < b.bound[side] - slack
        b.wanted[side] = (over or under) and box.low[node] < box.high[node]
        if b.wanted[side]:
            b.sides[b.side_count] = side
            b.side_count += 1
            b.barriers += 1
    choose(b.matrix, b.wanted)
    spend(b, b.matrix.effort + 2 * b.trial_effort)
