"""The filter line search (Wächter and Biegler 2006, sections 2.3 and 2.4), with their constants.

A trial point must lower the barrier cost or the infeasibility. The filter holds earlier pairs of
these two values, and rejects a trial point that is no better than one of the pairs in both.
"""

from __future__ import annotations

import math

from problems.jit.kernels import Floats, inline, routine
from workers.search.interior_point.barrier import (
    LARGEST_PRODUCT,
    SMALLEST_PRODUCT,
    Barrier,
    barrier_cost,
    evaluate_at,
)
from workers.search.interior_point.newton import LONGEST_STEP, solve_refined

_INFEASIBILITY_MARGIN = 1e-5  # a step must lower the infeasibility by this share of it
_COST_MARGIN = 1e-8  # or lower the cost by this multiple of the infeasibility
_ARMIJO = 1e-8  # a step that aims at the cost must achieve this share of the predicted decrease
# These two are multiples of the first infeasibility.
_NEARLY_FEASIBLE = 1e-4  # below this, a step that aims at the cost must pass the Armijo test
_FAR_TOO_INFEASIBLE = 1e4  # above this, a trial point is always rejected
# The exponents of the switching condition (eq. 19), which says whether a step aims at the cost.
_COST_POWER = 2.3
_INFEASIBILITY_POWER = 1.1
_MOST_CORRECTIONS = 4  # second-order corrections of one step; each costs a solve and an evaluation
_CORRECTION_PROGRESS = 0.99  # corrections go on while each cuts the infeasibility below this share
_MOST_HALVINGS = 24  # after this many, the line search has failed
# A step may cover a share 1 - mu of the distance to a bound, within these limits.
_LEAST_TO_BOUNDARY = 0.99
_MOST_TO_BOUNDARY = 1 - 1e-6
_ROUNDING = 1e-14  # the relative rounding error that is allowed for in the barrier cost
# Inequalities are widened by this share of the tolerance, so that they always have an interior.
_RELAXATION = 0.01
# A slack is reset to its row's distance from the bound, if that exceeds this share of the slack.
_RESET = 0.1
_BLOCKED = 0.01  # a filter that rejects a step shorter than this is blocking, and is emptied


@inline
def relaxed(state: Barrier, side: int) -> float:
    """Return the constraint bound with index `side`, loosened slightly unless it is an equality."""
    return state.bound[side] + state.sense[side] * _RELAXATION * state.tolerance


@routine
def infeasibility(state: Barrier, slack: Floats) -> float:
    """Return the sum of the constraints' scaled absolute residuals at the last evaluated point.

    With these slacks, each inequality is an equation. Its residual is the error of that equation.
    """
    total = 0.0
    for side in state.sides[: state.side_count]:
        excess = state.tape.values[state.node[side]] - relaxed(state, side)
        total += abs(excess + state.sense[side] * slack[side]) / state.unit[side]
    return total


@routine
def _cost(state: Barrier, x: Floats, slack: Floats) -> float:
    """Return the cost plus the barrier and proximal terms, divided by the cost's scale.

    The barrier terms are those of the variables' bounds and of the slacks.
    """
    logs, product = 0.0, 1.0
    for side in state.sides[: state.side_count]:
        product *= slack[side] if state.sense[side] else 1.0
        if not SMALLEST_PRODUCT < product < LARGEST_PRODUCT:
            logs, product = logs + math.log(product), 1.0
    return (barrier_cost(state, x) - state.mu * (logs + math.log(product))) / state.cost_unit


@inline
def _slack_step(state: Barrier, step: Floats, side: int) -> float:
    """Return the Newton step of an inequality's slack, computed from its multiplier's step."""
    slack, y = state.slack[side], state.y[side]
    return state.mu / abs(y) - slack - slack * step[side] / y


@routine
def _longest(state: Barrier, step: Floats) -> float:
    """Return the largest step length, up to 1, that keeps variables and slacks off their bounds."""
    length = 1.0
    for j in state.free[: state.free_count]:
        room = state.box.high[j] - state.x[j] if step[j] > 0 else state.x[j] - state.box.low[j]
        room = min(room, LONGEST_STEP * state.unit[j])
        if abs(step[j]) * length > state.to_boundary * room:
            length = state.to_boundary * room / abs(step[j])
    for side in state.sides[: state.side_count]:
        if state.sense[side]:
            fall, room = -_slack_step(state, step, side), state.to_boundary * state.slack[side]
            length = room / fall if fall * length > room else length
    return length


@routine
def _try(state: Barrier, step: Floats, length: float) -> tuple[float, float]:
    """Set the trial point at `length` along `step`. Return its infeasibility and barrier cost."""
    for j in state.free[: state.free_count]:
        moved = state.x[j] + length * step[j]
        state.trial[j] = moved if state.box.low[j] < moved < state.box.high[j] else state.x[j]
    state.violation = evaluate_at(state, state.trial)
    if state.violation == math.inf:
        return math.inf, math.inf
    for side in state.sides[: state.side_count]:
        if state.sense[side]:
            left = state.sense[side] * (relaxed(state, side) - state.tape.values[state.node[side]])
            moved = state.slack[side] + length * _slack_step(state, step, side)
            state.trial_slack[side] = left if left > _RESET * moved else moved
    return infeasibility(state, state.trial_slack), _cost(state, state.trial, state.trial_slack)


@routine
def filter_search(state: Barrier) -> float:
    """Search along the step for an acceptable point. Return the step length, or 0 on failure.

    The point that is found is left in `trial`, and the tape is evaluated there.
    """
    state.to_boundary = max(
        _LEAST_TO_BOUNDARY, min(1 - state.mu / state.cost_unit, _MOST_TO_BOUNDARY)
    )
    here = infeasibility(state, state.slack), _cost(state, state.x, state.slack)
    slope = 0.0
    for j in state.free[: state.free_count]:
        slope += state.slope[j] * state.step[j]
    for side in state.sides[: state.side_count]:
        if state.sense[side]:
            slope -= state.mu * _slack_step(state, state.step, side) / state.slack[side]
    state.decrement, slope = abs(slope), slope / state.cost_unit
    length = _longest(state, state.step)
    for halving in range(_MOST_HALVINGS):
        there = _try(state, state.step, length)
        if _accept(state, here, there, length, slope):
            return length
        if halving == 0 and there[0] >= here[0] and there[0] < math.inf:
            corrected = _correct(state, here, there[0], length, slope)
            if corrected > 0:
                return corrected
        length *= 0.5
    state.violation = evaluate_at(state, state.x)
    return 0.0


@routine
def _accept(
    state: Barrier,
    here: tuple[float, float],
    there: tuple[float, float],
    length: float,
    slope: float,
) -> bool:
    """Return whether the trial point is acceptable, and update the filter.

    `here` and `there` are the (infeasibility, cost) of the current point and of the trial point.
    An accepted step adds `here` to the filter, unless the step lowers the cost as predicted.
    """
    residual_sum, cost = there[0], there[1] - _ROUNDING * abs(here[1])
    if not residual_sum < _FAR_TOO_INFEASIBLE * state.first_infeasibility:
        return False
    for k in range(min(state.filter_count, len(state.filter_costs))):
        if residual_sum >= state.filter_infeasibilities[k] and cost >= state.filter_costs[k]:
            state.filter_count = 0 if length < _BLOCKED else state.filter_count
            return False
    for_cost = slope < 0 and length * (-slope) ** _COST_POWER > here[0] ** _INFEASIBILITY_POWER
    as_predicted = for_cost and cost <= here[1] + _ARMIJO * length * slope
    if for_cost and here[0] <= _NEARLY_FEASIBLE * state.first_infeasibility:
        return as_predicted
    limits = (1 - _INFEASIBILITY_MARGIN) * here[0], here[1] - _COST_MARGIN * here[0]
    if residual_sum > limits[0] and cost > limits[1]:
        return False
    if not as_predicted:
        k = state.filter_count % len(state.filter_costs)
        state.filter_infeasibilities[k], state.filter_costs[k] = limits
        state.filter_count += 1
    return True


@routine
def _correct(
    state: Barrier, here: tuple[float, float], residual_sum: float, length: float, slope: float
) -> float:
    """Try second-order corrections for the curvature of the sides.

    An accepted correction replaces `step`. Return its step length, or 0 if none is accepted.
    """
    shorter = length
    for side in state.sides[: state.side_count]:
        state.residual[side] = state.excess[side] + state.sense[side] * state.slack[side]
    for _ in range(_MOST_CORRECTIONS):
        for side in state.sides[: state.side_count]:
            sense, y = state.sense[side], state.y[side]
            now = (
                state.tape.values[state.node[side]]
                - relaxed(state, side)
                + sense * state.trial_slack[side]
            )
            state.residual[side] = shorter * state.residual[side] + now
            state.right[side] = -state.residual[side] + (
                sense * state.slack[side] - state.mu / y if sense else 0.0
            )
        solve_refined(state, state.correction, 1)
        shorter = _longest(state, state.correction)
        there = _try(state, state.correction, shorter)
        if _accept(state, here, there, length, slope):
            for i in state.matrix.chosen[: state.matrix.size]:
                state.step[i] = state.correction[i]
            return shorter
        if not there[0] < _CORRECTION_PROGRESS * residual_sum:
            break
        residual_sum = there[0]
    return 0.0
