"""The filter line-search barrier method of Wächter and Biegler (2006), cited here as WB.

Each side of an inequality has a slack: excess + sense * slack = 0. It departs from WB in that
scales are taken from the variables' units too, a slack's multiplier is its side's, slacks are
reset to what their sides leave, and the restoration phase is the elastic method.
"""

from __future__ import annotations

import math

from problems.jit.kernels import inline, kernel, routine
from workers.search.control import halted
from workers.search.interior_point.barrier import (
    INSIDE,
    SLIGHT_DAMPING,
    Barrier,
    goal,
    largest_cost_unit,
    proximal,
)
from workers.search.interior_point.filter_search import filter_search, infeasibility, relaxed
from workers.search.interior_point.newton import (
    add_gradient,
    bound_steps,
    factorise_damped,
    first_z,
    linearise,
    reach,
    set_side_diagonal,
    solve_refined,
)
from workers.search.interior_point.status import Status
from workers.search.tape.derivatives import curvature

_STEEPEST_COST = 20.0  # the first slope of the cost, in its unit; WB allow 100
_FIRST_MU = 50.0  # in that unit. Far above WB's 0.1: a central start saves steps on large models
_LEAST_WARM_MU = 1e-6
_SLACK_PUSH = 0.6  # in units: the least first slack of a cold start
_SOLVED = 10.0  # times mu: the error at which a barrier problem counts as solved (WB's kappa)
_CENTRED = 0.3  # or, after a full step, the share of the gap that it promised
_SLOWEST_FALL, _FASTEST_FALL = 0.2, 0.015  # of mu
_STATIONARY = 1e-7  # the Lagrangian's slope, in units
_DIVERGED = 1e5  # multipliers so far above their usual size belong to rows that depend on others
_SHORT_STEP, _SHORT_STEPS = 0.02, 5  # so many in a row call for the restoration phase
# Down a concave slope the elastic method is several times as fast, so it takes over there too.
_HEAVY_DAMPING, _DAMPED_STEPS = 1e-4, 15
_UNDAMPED_EVERY = 4  # steps. In between, a damping that was needed is only lowered


@kernel
def filter_steps(b: Barrier, steps: int) -> Status:
    for _ in range(steps):
        if halted(b.tape.control):
            return Status.HALTED
        linearise(b)
        for side in b.sides[: b.side_count]:
            b.excess[side] = b.tape.values[b.node[side]] - relaxed(b, side)
        if b.fresh:
            _begin(b)
        _lower_stale_unit(b)
        b.steps += 1
        _add_gradients(b)
        curvature(b.derivatives)
        status = _lower_mu(b)
        if status != Status.RUNNING:
            return status
        if not _direction(b):
            return Status.SINGULAR
        b.length = filter_search(b)
        if b.length == 0:
            return Status.STALLED
        _move(b)
        b.idle = b.idle + 1 if b.length < _SHORT_STEP else 0
        b.damped = b.damped + 1 if b.damping > _HEAVY_DAMPING else 0
        if b.idle >= _SHORT_STEPS or b.damped >= _DAMPED_STEPS:
            return Status.STALLED
    return Status.RUNNING


@inline
def _begin(b: Barrier) -> None:
    """Fix the units (WB, section 3.8), and choose slacks and multipliers near the central path."""
    steepest = reach(b, b.tape.objective)
    b.cost_unit = steepest / _STEEPEST_COST if steepest > 0 else 1.0
    b.mu = max(b.mu, _LEAST_WARM_MU * b.cost_unit) if b.warm else _FIRST_MU * b.cost_unit
    for j in b.free[: b.free_count]:
        b.lower_z[j] = first_z(b, b.lower_z[j], b.x[j] - b.box.low[j])
        b.upper_z[j] = first_z(b, b.upper_z[j], b.box.high[j] - b.x[j])
    for side in b.sides[: b.side_count]:
        sense, room = b.sense[side], -b.sense[side] * b.excess[side]
        steepest = max(reach(b, b.node[side]), 0.01 * abs(b.excess[side]))
        unit = b.unit[side] = min(max(steepest, 1.0), 1e3 * steepest) if steepest > 1e-9 else 1.0
        b.slack[side], b.y[side] = 0.0, b.y[side] if b.warm else 0.0
        if sense and b.warm:
            b.slack[side] = max(room, min(b.mu / abs(b.y[side]), unit))
            b.y[side] = sense * max(abs(b.y[side]), 0.1 * b.mu / b.slack[side])
        elif sense:
            b.slack[side] = max(room, _SLACK_PUSH * max(unit, abs(b.bound[side])))
            b.y[side] = sense * b.mu / b.slack[side]
    b.first_infeasibility = max(infeasibility(b, b.slack), 1.0)
    b.filter_count, b.fresh, b.damping, b.last_damping, b.idle = 0, False, 0.0, 0.0, 0
    b.length, b.decrement, b.damped = 0.0, math.inf, 0


@routine
def _lower_stale_unit(b: Barrier) -> None:
    """The filter's costs are in the old unit, so it is emptied."""
    most = largest_cost_unit(b, reach(b, b.tape.objective))
    if b.cost_unit > most:
        b.cost_unit, b.filter_count = 0.1 * most, 0


@inline
def _add_gradients(b: Barrier) -> None:
    """Of the cost into `slope`, and that of the Lagrangian, negated, into `right`."""
    for j in b.free[: b.free_count]:
        b.slope[j] = b.right[j] = 0.0
    add_gradient(b, b.tape.objective, 1.0, 1.0)
    for side in b.sides[: b.side_count]:
        add_gradient(b, b.node[side], 0.0, b.y[side])


@inline
def _lower_mu(b: Barrier) -> Status:
    """Go on to the next barrier problem once this one is nearly solved (WB, eq. 5 to 7)."""
    dual, primal, total, highest, gap = 0.0, 0.0, 0.0, 0.0, 0.0
    for j in b.free[: b.free_count]:
        residual = b.right[j] + b.lower_z[j] - b.upper_z[j] - proximal(b, j, b.x[j])[1]
        dual = max(dual, abs(residual) * b.unit[j])
        total += (b.lower_z[j] + b.upper_z[j]) * b.unit[j]
        if b.lower_z[j]:
            product = b.lower_z[j] * (b.x[j] - b.box.low[j])
            highest, gap = max(highest, product), gap + product
        if b.upper_z[j]:
            product = b.upper_z[j] * (b.box.high[j] - b.x[j])
            highest, gap = max(highest, product), gap + product
    for side in b.sides[: b.side_count]:
        miss = b.excess[side] + b.sense[side] * b.slack[side]
        primal = max(primal, abs(miss) / b.unit[side])
        total += abs(b.y[side]) * b.unit[side]
        product = abs(b.y[side]) * b.slack[side]
        highest, gap = max(highest, product), gap + product
    large = max(total / (100 * b.matrix.size * b.cost_unit), 1.0)
    if large > _DIVERGED:
        return Status.STALLED
    dual /= large * b.cost_unit
    error = max(dual, primal, highest / (large * b.cost_unit))
    wanted, mu, undamped = goal(b), b.mu / b.cost_unit, b.damping < SLIGHT_DAMPING
    stationary = dual < _STATIONARY or (b.decrement <= wanted and b.length > 0.5 and undamped)
    if gap <= wanted and b.violation <= INSIDE * b.tolerance and stationary:
        return Status.CONVERGED
    centred = b.length > 0.9 and b.decrement < _CENTRED * b.mu * b.barriers
    if error <= _SOLVED * mu or (centred and primal < _SOLVED * mu):
        if undamped and b.cost - 2 * (gap + b.decrement) > b.cutoff:
            return Status.CUT_OFF
        least = 0.2 * wanted / b.barriers
        if b.mu > least:
            fall = max(min(_SLOWEST_FALL, math.sqrt(mu)), _FASTEST_FALL)
            b.mu, b.filter_count = max(fall * b.mu, 0.99 * least), 0
    return Status.RUNNING


@inline
def _direction(b: Barrier) -> bool:
    """The Newton step, with the Hessian damped until the inertia is right (WB, section 3.1)."""
    for j in b.free[: b.free_count]:
        pull = proximal(b, j, b.x[j])[1]
        pull += b.mu / (b.box.high[j] - b.x[j]) - b.mu / (b.x[j] - b.box.low[j])
        b.slope[j] += pull
        b.right[j] -= pull
    for side in b.sides[: b.side_count]:
        y = b.y[side]
        set_side_diagonal(b, side, -b.slack[side] / abs(y) if b.sense[side] else 0.0)
        b.right[side] = -b.excess[side] - (b.mu / y if b.sense[side] else 0.0)
    b.damping = b.damping / 3 if b.damping > 1e-9 and b.steps % _UNDAMPED_EVERY else 0.0
    while b.damping < 1e20 and not halted(b.tape.control):
        if factorise_damped(b):
            b.last_damping = b.damping if b.damping else b.last_damping
            solve_refined(b, b.step, 2)
            return True
        if b.damping:
            b.damping *= 8 if b.last_damping else 100
        else:
            b.damping = max(b.last_damping / 3, 1e-12) if b.last_damping else 1e-4
    return False


@inline
def _move(b: Barrier) -> None:
    """Take the trial point, and move the multipliers as far as their signs allow (WB, eq. 15)."""
    most = 1.0
    for j in b.free[: b.free_count]:
        lower, upper = bound_steps(b, j)
        if lower * most < -b.to_boundary * b.lower_z[j]:
            most = -b.to_boundary * b.lower_z[j] / lower
        if upper * most < -b.to_boundary * b.upper_z[j]:
            most = -b.to_boundary * b.upper_z[j] / upper
    for side in b.sides[: b.side_count]:
        if b.sense[side] and b.step[side] / b.y[side] * most < -b.to_boundary:
            most = -b.to_boundary * b.y[side] / b.step[side]
    for j in b.free[: b.free_count]:
        lower, upper = bound_steps(b, j)
        b.x[j] = x = b.trial[j]
        b.lower_z[j] = _near_centre(b, b.lower_z[j] + most * lower, x - b.box.low[j])
        b.upper_z[j] = _near_centre(b, b.upper_z[j] + most * upper, b.box.high[j] - x)
    for side in b.sides[: b.side_count]:
        sense = b.sense[side]
        if sense:
            b.slack[side] = b.trial_slack[side]
            z = sense * (b.y[side] + most * b.step[side])
            b.y[side] = sense * _near_centre(b, z, b.slack[side])
        else:
            b.y[side] += b.length * b.step[side]
    b.cost = b.tape.values[b.tape.objective]


@inline
def _near_centre(b: Barrier, z: float, distance: float) -> float:
    """WB, eq. 16."""
    return min(max(z, 1e-8 * b.mu / distance), 1e10 * b.mu / distance)
