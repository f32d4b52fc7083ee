"""The elastic method: primal-dual Newton steps on the merit of `merit`, as `mu` falls.

It needs no feasible point and no interior, and it tells when the violation can fall no further.
So it begins most solves, and is the filter method's restoration phase.
"""

from __future__ import annotations

import math

from problems.jit.kernels import inline, kernel
from workers.search.control import halted
from workers.search.interior_point.barrier import INSIDE, SLIGHT_DAMPING, Barrier, goal
from workers.search.interior_point.duals import (
    dual_reach,
    first_multipliers,
    lower_penalties,
    move_multipliers,
    raise_penalties,
    violations,
)
from workers.search.interior_point.elastic_step import line_search, measure_units, newton
from workers.search.interior_point.newton import linearise
from workers.search.interior_point.status import Status

_FULL_STEP, _NO_STEP = 0.9, 1e-6
_CENTRED_AFTER_FULL_STEP = 20.0  # times the gap: Newton's next step would promise far less
_HEAVY_DAMPING, _CENTRED_IF_DAMPED = 1e-2, 0.3  # a damped step promises less than there is to gain
# Short, damped steps that still gain a share of the gap are crawling along the bounds. A larger mu
# lifts the path off them.
_PACE_KEPT, _CRAWLING, _GAP_BY_PACE, _MOST_RISE = 0.8, 0.1, 2.0, 3.0
_STEPS_AT_PENALTY_CAP = 8  # without a tenth less violation, after which it will not fall
_IDLE_STEPS = 6
_CALM_STEPS = 3  # before a hand-over, so that the multipliers are no longer held by penalties
_STRAINED_MU = 0.01  # mu keeps up with this share of a side's mean penalty cost, or steps jam
_FAST_FALL, _SLOW_FALL = 0.05, 0.2  # of mu, after a full step and after another


@kernel
def elastic_steps(b: Barrier, steps: int) -> Status:
    for _ in range(steps):
        if halted(b.tape.control):
            return Status.HALTED
        linearise(b)
        measure_units(b)
        if b.fresh:
            first_multipliers(b)
            b.fresh = False
        b.steps += 1
        if not newton(b):
            return Status.SINGULAR
        promised = 0.0
        for j in b.free[: b.free_count]:
            promised -= b.slope[j] * b.step[j]
        dual_length = dual_reach(b)
        b.length, b.decrement = line_search(b, promised), abs(promised)
        move_multipliers(b, max(b.length, dual_length))
        for j in b.free[: b.free_count]:
            b.x[j] = b.trial[j]
        b.pace = _PACE_KEPT * b.pace + b.cost - b.tape.values[b.tape.objective]
        b.cost = b.tape.values[b.tape.objective]
        status = _review(b, dual_length)
        if status != Status.RUNNING:
            return status
    return Status.RUNNING


@inline
def _review(b: Barrier, dual_length: float) -> Status:
    """After a step: end, or set the penalties and mu for the next."""
    infeasibility_cost, missed = violations(b)
    strained, capped = raise_penalties(b)
    gap, wanted, full = b.mu * b.barriers, goal(b), b.length > _FULL_STEP
    b.calm = 0 if strained else b.calm + 1
    b.idle = b.idle + 1 if b.length < _NO_STEP else 0
    b.stuck = b.stuck + 1 if capped and b.violation > 0.9 * b.least else 0
    b.least = min(b.least, b.violation) if capped else math.inf
    allowance = _CENTRED_AFTER_FULL_STEP if full else 1.0
    centred = b.decrement < (_CENTRED_IF_DAMPED if b.damping > _HEAVY_DAMPING else allowance) * gap
    hoped_for = b.cost + infeasibility_cost - 2 * (gap + b.decrement)
    if centred and b.damping < SLIGHT_DAMPING and hoped_for > b.cutoff:
        return Status.CUT_OFF
    if b.stuck >= _STEPS_AT_PENALTY_CAP and b.violation > b.tolerance:
        return Status.LOCALLY_INFEASIBLE
    if b.idle >= _IDLE_STEPS:
        return Status.STALLED
    if strained:
        b.mu = max(b.mu, min(_STRAINED_MU * infeasibility_cost / b.barriers, 10 * b.mu))
    elif b.damping > SLIGHT_DAMPING and not full and b.pace > _CRAWLING * gap:
        b.mu = max(b.mu, min(_GAP_BY_PACE * b.pace / b.barriers, _MOST_RISE * b.mu))
    elif centred or b.idle >= 2 or b.decrement < 0.1 * wanted:
        if gap <= wanted and b.decrement <= wanted and b.violation <= INSIDE * b.tolerance:
            return Status.CONVERGED
        if gap < 1e-5 * wanted and b.decrement <= wanted:  # a smaller mu will not help
            return Status.CONVERGED if b.violation <= b.tolerance else Status.STALLED
        fall = _FAST_FALL if full and dual_length > _FULL_STEP else _SLOW_FALL
        b.mu = max(fall * b.mu, (0.5 if gap > wanted else 1e-6) * wanted / b.barriers)
        lower_penalties(b)
    nearly_feasible = missed < b.hand_over and b.calm >= _CALM_STEPS and b.steps >= b.earliest
    return Status.NEARLY_FEASIBLE if nearly_feasible else Status.RUNNING
