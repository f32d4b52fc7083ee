"""The elastic method: primal-dual Newton steps on the function in `merit`, as `mu` falls.

The method needs neither a feasible point nor an interior, and it detects when the violation can
fall no further. So it begins most solves, and is the filter method's restoration phase.
"""

from __future__ import annotations

import math

from problems.jit.kernels import kernel, routine
from workers.search.control import halted
from workers.search.interior_point.barrier import FULL_STEP, INSIDE, SLIGHT_DAMPING, Barrier, goal
from workers.search.interior_point.duals import (
    first_multipliers,
    longest_dual_step,
    lower_penalties,
    move_multipliers,
    raise_penalties,
    violations,
)
from workers.search.interior_point.elastic_step import line_search, measure_units, newton
from workers.search.interior_point.newton import linearise
from workers.search.interior_point.status import Status

_NO_STEP = 1e-6  # a step length below this makes no progress
_STALLED_STEPS = 6  # the method has stalled after this many such steps in a row
_STEPS_BEFORE_LOWER_MU = 2  # after this many such steps in a row, a lower mu is tried

# A point is centred, so that mu may fall, if the predicted decrease is below a multiple of the gap.
_CENTRED_AFTER_FULL_STEP = 20.0  # large, because Newton's next step would predict far less
_CENTRED_IF_DAMPED = 0.3  # small, because a damped step predicts less than there is to gain
_HEAVY_DAMPING = 1e-2  # above this damping, _CENTRED_IF_DAMPED applies
_NEGLIGIBLE_DECREMENT = 0.1  # mu also falls if the predicted decrease is this share of the goal
_FAST_FALL = 0.05  # multiplies mu after a full step
_SLOW_FALL = 0.2  # multiplies mu after any other step
# These three are gaps, as shares of the accuracy that is wanted.
_TARGET_GAP = 0.5  # mu first falls no further than this, which is enough to converge
_USELESS_GAP = 1e-5  # below this, a smaller mu will not remove the remaining violation
_LEAST_GAP = 1e-6  # mu never falls further than this

# Short, damped steps that still lower the cost are crawling along the bounds. A larger mu moves
# the path away from the bounds.
_DECREASE_DISCOUNT = 0.8  # the share of `recent_decrease` that is kept at each step
_CRAWLING = 0.1  # steps are crawling if the recent decrease exceeds this share of the gap
_GAP_PER_DECREASE = 2.0  # mu then rises until the gap is this multiple of the recent decrease
_MOST_RISE = 3.0  # but by at most this factor in one step

# While penalties rise, the gap is kept at this share of the penalty cost. Otherwise steps jam.
_STRAINED_MU = 0.01
_MOST_STRAINED_RISE = 10  # the largest factor by which that rule raises mu in one step
_VIOLATION_PROGRESS = 0.9  # progress is a violation below this share of the least so far
_STEPS_AT_PENALTY_CAP = 8  # this many steps without progress at the cap mean local infeasibility
# A hand-over waits for this many steps in which no penalty has to rise, so that the multipliers
# are no longer limited by the penalties.
_UNSTRAINED_STEPS = 3


@kernel
def elastic_steps(state: Barrier, steps: int) -> Status:
    """Take up to `steps` Newton steps on the cost plus a smoothed l1 penalty for violations.

    Return the reason why the method ended, or RUNNING if it has not.
    """
    for _ in range(steps):
        if halted(state.tape.control):
            return Status.HALTED
        linearise(state)
        measure_units(state)
        if state.fresh:
            first_multipliers(state)
            state.fresh = False
        state.steps += 1
        if not newton(state):
            return Status.SINGULAR
        predicted = 0.0
        for j in state.free[: state.free_count]:
            predicted -= state.slope[j] * state.step[j]
        dual_length = longest_dual_step(state)
        state.length, state.decrement = line_search(state, predicted), abs(predicted)
        move_multipliers(state, max(state.length, dual_length))
        for j in state.free[: state.free_count]:
            state.x[j] = state.trial[j]
        state.recent_decrease = (
            _DECREASE_DISCOUNT * state.recent_decrease
            + state.cost
            - state.tape.values[state.tape.objective]
        )
        state.cost = state.tape.values[state.tape.objective]
        status = _review(state, dual_length)
        if status != Status.RUNNING:
            return status
    return Status.RUNNING


@routine
def _review(state: Barrier, dual_length: float) -> Status:
    """Update the penalties and mu after a step. Return RUNNING, or the reason to end."""
    infeasibility_cost, largest_violation = violations(state)
    strained, capped = raise_penalties(state)
    gap, wanted, full = state.mu * state.barriers, goal(state), state.length > FULL_STEP
    state.unstrained_steps = 0 if strained else state.unstrained_steps + 1
    state.short_steps = state.short_steps + 1 if state.length < _NO_STEP else 0
    state.capped_steps = (
        state.capped_steps + 1
        if capped and state.violation > _VIOLATION_PROGRESS * state.least_violation
        else 0
    )
    state.least_violation = min(state.least_violation, state.violation) if capped else math.inf
    allowance = _CENTRED_AFTER_FULL_STEP if full else 1.0
    centred = (
        state.decrement
        < (_CENTRED_IF_DAMPED if state.damping > _HEAVY_DAMPING else allowance) * gap
    )
    best_expected = state.cost + infeasibility_cost - 2 * (gap + state.decrement)
    if centred and state.damping < SLIGHT_DAMPING and best_expected > state.cutoff:
        return Status.CUT_OFF
    if state.capped_steps >= _STEPS_AT_PENALTY_CAP and state.violation > state.tolerance:
        return Status.LOCALLY_INFEASIBLE
    if state.short_steps >= _STALLED_STEPS:
        return Status.STALLED
    if strained:
        state.mu = max(
            state.mu,
            min(_STRAINED_MU * infeasibility_cost / state.barriers, _MOST_STRAINED_RISE * state.mu),
        )
    elif state.damping > SLIGHT_DAMPING and not full and state.recent_decrease > _CRAWLING * gap:
        state.mu = max(
            state.mu,
            min(_GAP_PER_DECREASE * state.recent_decrease / state.barriers, _MOST_RISE * state.mu),
        )
    elif (
        centred
        or state.short_steps >= _STEPS_BEFORE_LOWER_MU
        or state.decrement < _NEGLIGIBLE_DECREMENT * wanted
    ):
        if (
            gap <= wanted
            and state.decrement <= wanted
            and state.violation <= INSIDE * state.tolerance
        ):
            return Status.CONVERGED
        if gap < _USELESS_GAP * wanted and state.decrement <= wanted:
            return Status.CONVERGED if state.violation <= state.tolerance else Status.STALLED
        fall = _FAST_FALL if full and dual_length > FULL_STEP else _SLOW_FALL
        state.mu = max(
            fall * state.mu, (_TARGET_GAP if gap > wanted else _LEAST_GAP) * wanted / state.barriers
        )
        lower_penalties(state)
    nearly_feasible = (
        largest_violation < state.hand_over
        and state.unstrained_steps >= _UNSTRAINED_STEPS
        and state.steps >= state.hand_over_step
    )
    return Status.NEARLY_FEASIBLE if nearly_feasible else Status.RUNNING
