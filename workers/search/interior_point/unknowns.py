"""The beginning of a solve: which variables and sides take part, and the first point."""

from __future__ import annotations

import math

from problems.jit.kernels import kernel, routine
from workers.search.interior_point.barrier import Barrier, evaluate_at, spend
from workers.search.interior_point.status import Status
from workers.search.sparse.factor import choose
from workers.search.tape.box import enclose

_FIXED = 1e-11  # relative: bounds this close together leave no room for a barrier
_LEAST_MARGIN = 1e-12  # relative: a smaller push away from a bound could be lost in rounding
_IMPLIED = 1e-3  # a side is left out if it cannot be violated by this share of the tolerance


@kernel
def begin(state: Barrier, push: float) -> Status:
    """Prepare a solve, and move `state.x` at least `push` units inside the bounds of `state.box`.

    Return RUNNING, or the final status if the model is undefined there or no variable is free.
    """
    _choose_unknowns(state, push)
    state.violation = evaluate_at(state, state.x)
    state.cost = state.tape.values[state.tape.objective]
    if state.violation == math.inf:
        return Status.UNDEFINED
    if state.free_count == 0:
        return Status.CONVERGED if state.violation <= state.tolerance else Status.LOCALLY_INFEASIBLE
    state.fresh, state.damping, state.cost_unit = True, 0.0, 0.0
    (
        state.unstrained_steps,
        state.capped_steps,
        state.short_steps,
        state.least_violation,
        state.recent_decrease,
    ) = 0, 0, 0, math.inf, 0.0
    return Status.RUNNING


@routine
def _choose_unknowns(state: Barrier, push: float) -> None:
    """Choose the unknowns of the Newton system, and push the free variables off their bounds.

    Fixed variables stay out of the matrix. So does the multiplier of each constraint bound that
    holds everywhere within the variables' bounds, or whose constraint is constant there.
    """
    box, n = state.box, state.tape.variables
    enclose(box)
    state.free_count, state.side_count, state.barriers = 0, 0, 1
    for j in range(n):
        low, high = box.low[j], box.high[j]
        x = min(max(state.x[j], low), high)
        state.wanted[j] = high - low > _FIXED * (1 + abs(x))
        state.step[j] = state.correction[j] = 0.0
        if state.wanted[j]:
            margin = max(push * min(high - low, max(abs(x), 1.0)), _LEAST_MARGIN * abs(x))
            x = min(max(x, low + margin), high - margin)
            state.proximal_scale[j] = 0.0 if high - low < math.inf else max(abs(x), 1.0)
            state.free[state.free_count] = j
            state.free_count += 1
            state.barriers += high < math.inf or low > -math.inf
        state.x[j] = state.trial[j] = state.anchor[j] = x
    for side in range(n, len(state.wanted)):
        node, slack = state.node[side], _IMPLIED * state.tolerance
        over = state.sense[side] >= 0 and box.high[node] > state.bound[side] + slack
        under = state.sense[side] <= 0 and box.low[node] < state.bound[side] - slack
        state.wanted[side] = (over or under) and box.low[node] < box.high[node]
        if state.wanted[side]:
            state.sides[state.side_count] = side
            state.side_count += 1
            state.barriers += 1
    choose(state.matrix, state.wanted)
    spend(state, state.matrix.effort + 2 * state.trial_effort)
