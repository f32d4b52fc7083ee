"""The filter line search (Wächter and Biegler 2006, sections 2.3 and 2.4), with their constants.

A trial point must lower the barrier cost or the infeasibility, and no earlier pair of the two
that is in the filter may beat it on both.
"""

from __future__ import annotations

import math

from problems.jit.kernels import Floats, inline, routine
from workers.search.interior_point.barrier import Barrier, barrier_cost, visit
from workers.search.interior_point.newton import LONGEST_STEP, solve_refined

_INFEASIBILITY_MARGIN, _COST_MARGIN, _ARMIJO = 1e-5, 1e-8, 1e-8
_NEARLY_FEASIBLE, _FAR_TOO_INFEASIBLE = 1e-4, 1e4  # times the first infeasibility
_COST_POWER, _INFEASIBILITY_POWER = 2.3, 1.1  # of the switching condition, eq. 19
_MOST_CORRECTIONS = 4
_MOST_HALVINGS = 24
_ROUNDING = 1e-14  # of the barrier cost, relative
_RELAXATION = 0.01  # of the tolerance: gives an interior to inequalities that leave none
_RESET = 0.1  # a slack becomes what its side leaves, unless that is a smaller share of it
_BLOCKED = 0.01  # a filter that bars a step as short as this is emptied


@inline
def relaxed(b: Barrier, side: int) -> float:
    return b.bound[side] + b.sense[side] * _RELAXATION * b.tolerance


@routine
def infeasibility(b: Barrier, slack: Floats) -> float:
    """At the point where the tape was last evaluated."""
    total = 0.0
    for side in b.sides[: b.side_count]:
        excess = b.tape.values[b.node[side]] - relaxed(b, side)
        total += abs(excess + b.sense[side] * slack[side]) / b.unit[side]
    return total


@routine
def _cost(b: Barrier, x: Floats, slack: Floats) -> float:
    logs, product = 0.0, 1.0
    for side in b.sides[: b.side_count]:
        product *= slack[side] if b.sense[side] else 1.0
        if not 1e-150 < product < 1e150:
            logs, product = logs + math.log(product), 1.0
    return (barrier_cost(b, x) - b.mu * (logs + math.log(product))) / b.cost_unit


@inline
def _slack_step(b: Barrier, step: Floats, side: int) -> float:
    slack, y = b.slack[side], b.y[side]
    return b.mu / abs(y) - slack - slack * step[side] / y


@routine
def _longest(b: Barrier, step: Floats) -> float:
    """The share of a step that keeps clear of every bound."""
    length = 1.0
    for j in b.free[: b.free_count]:
        room = b.box.high[j] - b.x[j] if step[j] > 0 else b.x[j] - b.box.low[j]
        room = min(room, LONGEST_STEP * b.unit[j])
        if abs(step[j]) * length > b.to_boundary * room:
            length = b.to_boundary * room / abs(step[j])
    for side in b.sides[: b.side_count]:
        if b.sense[side]:
            fall, room = -_slack_step(b, step, side), b.to_boundary * b.slack[side]
            length = room / fall if fall * length > room else length
    return length


@routine
def _try(b: Barrier, step: Floats, length: float) -> tuple[float, float]:
    """The infeasibility and the barrier cost that far along a step."""
    for j in b.free[: b.free_count]:
        moved = b.x[j] + length * step[j]
        b.trial[j] = moved if b.box.low[j] < moved < b.box.high[j] else b.x[j]
    b.violation = visit(b, b.trial)
    if b.violation == math.inf:
        return math.inf, math.inf
    for side in b.sides[: b.side_count]:
        if b.sense[side]:
            left = b.sense[side] * (relaxed(b, side) - b.tape.values[b.node[side]])
            moved = b.slack[side] + length * _slack_step(b, step, side)
            b.trial_slack[side] = left if left > _RESET * moved else moved
    return infeasibility(b, b.trial_slack), _cost(b, b.trial, b.trial_slack)


@inline
def filter_search(b: Barrier) -> float:
    """Leave an acceptable point in `trial` and on the tape. Returns the step's length, or 0."""
    b.to_boundary = max(0.99, min(1 - b.mu / b.cost_unit, 1 - 1e-6))
    here = infeasibility(b, b.slack), _cost(b, b.x, b.slack)
    slope = 0.0
    for j in b.free[: b.free_count]:
        slope += b.slope[j] * b.step[j]
    for side in b.sides[: b.side_count]:
        if b.sense[side]:
            slope -= b.mu * _slack_step(b, b.step, side) / b.slack[side]
    b.decrement, slope = abs(slope), slope / b.cost_unit
    length = _longest(b, b.step)
    for halving in range(_MOST_HALVINGS):
        there = _try(b, b.step, length)
        if _accept(b, here, there, length, slope):
            return length
        if halving == 0 and there[0] >= here[0] and there[0] < math.inf:
            corrected = _correct(b, here, there[0], length, slope)
            if corrected > 0:
                return corrected
        length *= 0.5
    b.violation = visit(b, b.x)
    return 0.0


@routine
def _accept(
    b: Barrier, here: tuple[float, float], there: tuple[float, float], length: float, slope: float
) -> bool:
    """Adds `here` to the filter, unless the step is one that lowers the cost as predicted."""
    missed, cost = there[0], there[1] - _ROUNDING * abs(here[1])
    if not missed < _FAR_TOO_INFEASIBLE * b.first_infeasibility:
        return False
    for k in range(min(b.filter_count, len(b.filter_costs))):
        if missed >= b.filter_infeasibilities[k] and cost >= b.filter_costs[k]:
            b.filter_count = 0 if length < _BLOCKED else b.filter_count
            return False
    for_cost = slope < 0 and length * (-slope) ** _COST_POWER > here[0] ** _INFEASIBILITY_POWER
    as_predicted = for_cost and cost <= here[1] + _ARMIJO * length * slope
    if for_cost and here[0] <= _NEARLY_FEASIBLE * b.first_infeasibility:
        return as_predicted
    bar = (1 - _INFEASIBILITY_MARGIN) * here[0], here[1] - _COST_MARGIN * here[0]
    if missed > bar[0] and cost > bar[1]:
        return False
    if not as_predicted:
        k = b.filter_count % len(b.filter_costs)
        b.filter_infeasibilities[k], b.filter_costs[k] = bar
        b.filter_count += 1
    return True


@inline
def _correct(
    b: Barrier, here: tuple[float, float], missed: float, length: float, slope: float
) -> float:
    """Second-order corrections, for the curvature of the sides. An accepted one is the step."""
    shorter = length
    for side in b.sides[: b.side_count]:
        b.residual[side] = b.excess[side] + b.sense[side] * b.slack[side]
    for _ in range(_MOST_CORRECTIONS):
        for side in b.sides[: b.side_count]:
            sense, y = b.sense[side], b.y[side]
            now = b.tape.values[b.node[side]] - relaxed(b, side) + sense * b.trial_slack[side]
            b.residual[side] = shorter * b.residual[side] + now
            b.right[side] = -b.residual[side] + (sense * b.slack[side] - b.mu / y if sense else 0.0)
        solve_refined(b, b.correction, 1)
        shorter = _longest(b, b.correction)
        there = _try(b, b.correction, shorter)
        if _accept(b, here, there, length, slope):
            for i in b.matrix.chosen[: b.matrix.size]:
                b.step[i] = b.correction[i]
            return shorter
        if not there[0] < 0.99 * missed:
            break
        missed = there[0]
    return 0.0
