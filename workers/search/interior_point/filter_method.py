"""The filter line-search barrier method of Wächter and Biegler (2006), cited here as WB.

Each side of an inequality has a slack: excess + sense * slack = 0. This code departs from WB in
four ways. Scales also depend on the variables' units. A slack shares its side's multiplier. A slack
is reset to the distance between its row and the bound. The restoration phase is the elastic method.
"""

from __future__ import annotations

import math

from problems.jit.kernels import inline, kernel, routine
from workers.search.control import halted
from workers.search.interior_point.barrier import (
    FULL_STEP,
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
    set_side_diagonal,
    solve_refined,
    steepest_slope,
)
from workers.search.interior_point.status import Status
from workers.search.tape.derivatives import curvature

# The start of the method.
_STEEPEST_COST = 20.0  # the cost's unit is chosen to make its first slope this; WB allow 100
_FIRST_MU = 50.0  # in cost units. Far above WB's 0.1: a central start saves steps on large models
_LEAST_WARM_MU = 1e-6  # in cost units: keeps a warm start from beginning too close to the bounds
_SLACK_PUSH = 0.6  # in units: the least first slack of a cold start
_LEAST_WARM_MULTIPLIER = 0.1  # a kept multiplier is at least this share of its central value
_UNIT_PER_EXCESS = 0.01  # a side's slope counts as at least this share of its excess
_MOST_UNIT_PER_SLOPE = 1e3  # a side's unit is raised towards 1 by at most this factor
_NO_SLOPE = 1e-9  # a slope this small says nothing about scale, so the side's unit is 1
_RENEWED_UNIT = 0.1  # a stale cost unit is cut to this share of its limit, so that cuts are rare

# The updates of mu, and the tests for convergence.
_SOLVED = 10.0  # a barrier problem is solved once its error is this multiple of mu (WB's kappa)
_CENTRED = 0.3  # or once a full step predicts a decrease below this share of the gap
_SLOWEST_FALL = 0.2  # the largest factor that multiplies mu, which ensures linear progress
_FASTEST_FALL = 0.015  # the smallest factor, which keeps the point near the central path
_LEAST_GAP = 0.2  # mu stops falling once the gap is this share of the accuracy that is wanted
_BELOW_LEAST = 0.99  # the last fall ends just below that limit, so that it is not repeated
_STATIONARY = 1e-7  # in units: a point is stationary if the Lagrangian's slope is below this
_TRUSTED_STEP = 0.5  # after a longer step, a small predicted decrease also shows stationarity
_USUAL_MULTIPLIER = 100  # in units: a larger mean multiplier scales the errors down (WB's s_max)
_DIVERGED = 1e5  # multipliers this many times their usual size indicate dependent rows

# The conditions under which the elastic method takes over.
_SHORT_STEP = 0.02  # a step length below this makes little progress
_SHORT_STEPS = 5  # this many short steps in a row start the restoration phase
_HEAVY_DAMPING = 1e-4  # a step that needs more damping than this is on a concave slope
_DAMPED_STEPS = 15  # after this many in a row, use the elastic method: it is much faster there

# The correction of the inertia (WB, section 3.1).
_UNDAMPED_EVERY = 4  # zero damping is tried once in this many steps; other steps only lower it
_NO_DAMPING = 1e-9  # damping this small is dropped, which gives pure Newton steps
_DAMPING_FALL = 3  # a new step first tries the last damping divided by this
_FIRST_DAMPING = 1e-4  # tried first if no earlier step needed damping
_FIRST_RISE = 100  # multiplies the damping while its right size is still unknown
_LATER_RISE = 8  # multiplies the damping once an earlier step has shown its size
_LEAST_DAMPING = 1e-12  # a rise from zero starts no lower, which saves factorisations
_MOST_DAMPING = 1e20  # a matrix that needs this much counts as singular

# A multiplier stays between these multiples of its value on the central path (WB, eq. 16).
_LEAST_OFF_CENTRE = 1e-8
_MOST_OFF_CENTRE = 1e10


@kernel
def filter_steps(state: Barrier, steps: int) -> Status:
    """Take up to `steps` filter steps. Return why the method ended, or RUNNING if it has not."""
    for _ in range(steps):
        if halted(state.tape.control):
            return Status.HALTED
        linearise(state)
        for side in state.sides[: state.side_count]:
            state.excess[side] = state.tape.values[state.node[side]] - relaxed(state, side)
        if state.fresh:
            _begin(state)
        _lower_stale_unit(state)
        state.steps += 1
        _add_gradients(state)
        curvature(state.derivatives)
        status = _lower_mu(state)
        if status != Status.RUNNING:
            return status
        if not _direction(state):
            return Status.SINGULAR
        state.length = filter_search(state)
        if state.length == 0:
            return Status.STALLED
        _move(state)
        state.short_steps = state.short_steps + 1 if state.length < _SHORT_STEP else 0
        state.damped_steps = state.damped_steps + 1 if state.damping > _HEAVY_DAMPING else 0
        if state.short_steps >= _SHORT_STEPS or state.damped_steps >= _DAMPED_STEPS:
            return Status.STALLED
    return Status.RUNNING


@routine
def _begin(state: Barrier) -> None:
    """Start the filter method: choose the scales, mu, and the first slacks and multipliers.

    The cost and the constraints are scaled by their gradients (Wächter and Biegler 2006, section
    3.8). The slacks and the multipliers begin near the central path.
    """
    steepest = steepest_slope(state, state.tape.objective)
    state.cost_unit = steepest / _STEEPEST_COST if steepest > 0 else 1.0
    state.mu = (
        max(state.mu, _LEAST_WARM_MU * state.cost_unit)
        if state.warm
        else _FIRST_MU * state.cost_unit
    )
    for j in state.free[: state.free_count]:
        state.lower_z[j] = first_z(state, state.lower_z[j], state.x[j] - state.box.low[j])
        state.upper_z[j] = first_z(state, state.upper_z[j], state.box.high[j] - state.x[j])
    for side in state.sides[: state.side_count]:
        sense, room = state.sense[side], -state.sense[side] * state.excess[side]
        steepest = max(
            steepest_slope(state, state.node[side]), _UNIT_PER_EXCESS * abs(state.excess[side])
        )
        unit = state.unit[side] = (
            min(max(steepest, 1.0), _MOST_UNIT_PER_SLOPE * steepest)
            if steepest > _NO_SLOPE
            else 1.0
        )
        state.slack[side], state.y[side] = 0.0, state.y[side] if state.warm else 0.0
        if sense and state.warm:
            state.slack[side] = max(room, min(state.mu / abs(state.y[side]), unit))
            state.y[side] = sense * max(
                abs(state.y[side]), _LEAST_WARM_MULTIPLIER * state.mu / state.slack[side]
            )
        elif sense:
            state.slack[side] = max(room, _SLACK_PUSH * max(unit, abs(state.bound[side])))
            state.y[side] = sense * state.mu / state.slack[side]
    state.first_infeasibility = max(infeasibility(state, state.slack), 1.0)
    state.filter_count, state.fresh, state.damping, state.last_damping, state.short_steps = (
        0,
        False,
        0.0,
        0.0,
        0,
    )
    state.length, state.decrement, state.damped_steps = 0.0, math.inf, 0


@routine
def _lower_stale_unit(state: Barrier) -> None:
    """Lower the cost's scale if it is far too large for the present cost and slope.

    The filter is then emptied, because its costs were divided by the old scale.
    """
    most = largest_cost_unit(state, steepest_slope(state, state.tape.objective))
    if state.cost_unit > most:
        state.cost_unit, state.filter_count = _RENEWED_UNIT * most, 0


@inline
def _add_gradients(state: Barrier) -> None:
    """Put the cost's gradient in `slope`, and the Lagrangian's negated gradient in `right`."""
    for j in state.free[: state.free_count]:
        state.slope[j] = state.right[j] = 0.0
    add_gradient(state, state.tape.objective, 1.0, 1.0)
    for side in state.sides[: state.side_count]:
        add_gradient(state, state.node[side], 0.0, state.y[side])


@routine
def _lower_mu(state: Barrier) -> Status:
    """Lower mu if the current barrier problem is nearly solved (WB, eq. 5 to 7).

    Return RUNNING, or the reason to end.
    """
    dual, primal, total, highest, gap = 0.0, 0.0, 0.0, 0.0, 0.0
    for j in state.free[: state.free_count]:
        residual = (
            state.right[j] + state.lower_z[j] - state.upper_z[j] - proximal(state, j, state.x[j])[1]
        )
        dual = max(dual, abs(residual) * state.unit[j])
        total += (state.lower_z[j] + state.upper_z[j]) * state.unit[j]
        if state.lower_z[j]:
            product = state.lower_z[j] * (state.x[j] - state.box.low[j])
            highest, gap = max(highest, product), gap + product
        if state.upper_z[j]:
            product = state.upper_z[j] * (state.box.high[j] - state.x[j])
            highest, gap = max(highest, product), gap + product
    for side in state.sides[: state.side_count]:
        side_residual = state.excess[side] + state.sense[side] * state.slack[side]
        primal = max(primal, abs(side_residual) / state.unit[side])
        total += abs(state.y[side]) * state.unit[side]
        product = abs(state.y[side]) * state.slack[side]
        highest, gap = max(highest, product), gap + product
    error_scale = max(total / (_USUAL_MULTIPLIER * state.matrix.size * state.cost_unit), 1.0)
    if error_scale > _DIVERGED:
        return Status.STALLED
    dual /= error_scale * state.cost_unit
    error = max(dual, primal, highest / (error_scale * state.cost_unit))
    wanted, mu, undamped = goal(state), state.mu / state.cost_unit, state.damping < SLIGHT_DAMPING
    stationary = dual < _STATIONARY or (
        state.decrement <= wanted and state.length > _TRUSTED_STEP and undamped
    )
    if gap <= wanted and state.violation <= INSIDE * state.tolerance and stationary:
        return Status.CONVERGED
    centred = state.length > FULL_STEP and state.decrement < _CENTRED * state.mu * state.barriers
    if error <= _SOLVED * mu or (centred and primal < _SOLVED * mu):
        if undamped and state.cost - 2 * (gap + state.decrement) > state.cutoff:
            return Status.CUT_OFF
        least = _LEAST_GAP * wanted / state.barriers
        if state.mu > least:
            fall = max(min(_SLOWEST_FALL, math.sqrt(mu)), _FASTEST_FALL)
            state.mu, state.filter_count = max(fall * state.mu, _BELOW_LEAST * least), 0
    return Status.RUNNING


@routine
def _direction(state: Barrier) -> bool:
    """Compute the Newton step, and return whether that succeeded.

    The Hessian is damped until the inertia is right (WB, section 3.1).
    """
    for j in state.free[: state.free_count]:
        pull = proximal(state, j, state.x[j])[1]
        pull += state.mu / (state.box.high[j] - state.x[j]) - state.mu / (
            state.x[j] - state.box.low[j]
        )
        state.slope[j] += pull
        state.right[j] -= pull
    for side in state.sides[: state.side_count]:
        y = state.y[side]
        set_side_diagonal(state, side, -state.slack[side] / abs(y) if state.sense[side] else 0.0)
        state.right[side] = -state.excess[side] - (state.mu / y if state.sense[side] else 0.0)
    state.damping = (
        state.damping / _DAMPING_FALL
        if state.damping > _NO_DAMPING and state.steps % _UNDAMPED_EVERY
        else 0.0
    )
    while state.damping < _MOST_DAMPING and not halted(state.tape.control):
        if factorise_damped(state):
            state.last_damping = state.damping if state.damping else state.last_damping
            solve_refined(state, state.step, 2)
            return True
        if state.damping:
            state.damping *= _LATER_RISE if state.last_damping else _FIRST_RISE
        else:
            state.damping = (
                max(state.last_damping / _DAMPING_FALL, _LEAST_DAMPING)
                if state.last_damping
                else _FIRST_DAMPING
            )
    return False


@routine
def _move(state: Barrier) -> None:
    """Take the trial point, and move the multipliers as far as their signs allow (WB, eq. 15)."""
    most = 1.0
    for j in state.free[: state.free_count]:
        lower, upper = bound_steps(state, j)
        if lower * most < -state.to_boundary * state.lower_z[j]:
            most = -state.to_boundary * state.lower_z[j] / lower
        if upper * most < -state.to_boundary * state.upper_z[j]:
            most = -state.to_boundary * state.upper_z[j] / upper
    for side in state.sides[: state.side_count]:
        if state.sense[side] and state.step[side] / state.y[side] * most < -state.to_boundary:
            most = -state.to_boundary * state.y[side] / state.step[side]
    for j in state.free[: state.free_count]:
        lower, upper = bound_steps(state, j)
        state.x[j] = x = state.trial[j]
        state.lower_z[j] = _near_centre(
            state, state.lower_z[j] + most * lower, x - state.box.low[j]
        )
        state.upper_z[j] = _near_centre(
            state, state.upper_z[j] + most * upper, state.box.high[j] - x
        )
    for side in state.sides[: state.side_count]:
        sense = state.sense[side]
        if sense:
            state.slack[side] = state.trial_slack[side]
            z = sense * (state.y[side] + most * state.step[side])
            state.y[side] = sense * _near_centre(state, z, state.slack[side])
        else:
            state.y[side] += state.length * state.step[side]
    state.cost = state.tape.values[state.tape.objective]


@inline
def _near_centre(state: Barrier, z: float, distance: float) -> float:
    """Return the multiplier z, clipped to a wide range around mu / distance (WB, eq. 16)."""
    return min(
        max(z, _LEAST_OFF_CENTRE * state.mu / distance), _MOST_OFF_CENTRE * state.mu / distance
    )
