"""One step of the elastic method: its direction, and how far to go."""

from __future__ import annotations

import math

from problems.jit.kernels import routine
from workers.search.control import halted
from workers.search.interior_point.barrier import (
    TO_BOUNDARY,
    Barrier,
    evaluate_at,
    largest_cost_unit,
    proximal,
)
from workers.search.interior_point.merit import merit, multiplier_range, parts
from workers.search.interior_point.newton import (
    LONGEST_STEP,
    add_gradient,
    factorise_damped,
    set_side_diagonal,
    solve_refined,
    steepest_slope,
)
from workers.search.tape.derivatives import curvature

# Damping falls after each step, and rises with each wrong inertia and each short step.
_FIRST_DAMPING = 1e-6  # the value to which damping rises from zero
_NO_DAMPING = 1e-9  # damping this small is dropped, which gives pure Newton steps
_DAMPING_FALL = 3.5  # divides the damping before each step
_GENTLE_ATTEMPTS = 2  # damping rises gently after this many wrong inertias, and then fast
_GENTLE_RISE = 4  # a small factor, since the last step's damping is usually nearly enough
_FAST_RISE = 20  # a large factor, which limits the number of factorisations
_SHORT_STEP = 0.1  # a step cut below this share of its first trial shows too little damping
_SHORT_STEP_RISE = 10  # multiplies the damping after such a step
_FAILED_SEARCH_RISE = 100  # multiplies the damping after a line search that finds no point
_MOST_FACTORISATIONS = 30  # for one step; after that, the matrix counts as singular

_MOST_TRIALS = 25  # for one line search; after that, the point stays where it is
_ARMIJO = 1e-4  # a step must achieve this share of the predicted decrease
_ROUNDING = 1e-14  # the relative rounding error that is allowed for in the merit
_FAST_BACKTRACK_BELOW = 0.01  # halving ends at this share of the first trial's length
_FAST_BACKTRACK = 0.2  # then multiplies the length, so that a hopeless search ends sooner
_ARC_TO_BOUNDARY = 0.999  # a corrected step may cover this share of the distance to a bound
_LINEAR_ERROR = 1e-13  # in units: a linearisation error below this is rounding, not curvature

_LEAST_COST_UNIT = 1e-8  # keeps the unit positive; a first cost as flat as this gets a unit of 1
_LEAST_SIDE_UNIT = 1e-6  # keeps the unit of a side with no slope positive
_UNIT_PER_EXCESS = 0.01  # a side's first unit is at least this share of its excess, if it is flat


@routine
def measure_units(state: Barrier) -> None:
    """Set the scales (`unit`) of the cost and the constraints from their steepest slopes.

    Also store each constraint's value minus its bound in `excess`.

    A scale falls by at most half in one step, unless the cost's scale is far out of date. A cost
    without a slope keeps its scale. Otherwise the penalties would seem to grow relative to the
    cost, and would reach their limit long before the violations are minimised.
    """
    steepest = steepest_slope(state, state.tape.objective)
    if steepest > 0 or state.fresh:
        kept = min(0.5 * state.cost_unit, largest_cost_unit(state, steepest))
        state.cost_unit = max(steepest, kept, _LEAST_COST_UNIT)
    if state.fresh and state.cost_unit == _LEAST_COST_UNIT:
        state.cost_unit = 1.0
    for side in state.sides[: state.side_count]:
        state.excess[side] = state.tape.values[state.node[side]] - state.bound[side]
        floor = (
            _UNIT_PER_EXCESS * abs(state.excess[side]) if state.fresh else 0.5 * state.unit[side]
        )
        state.unit[side] = max(steepest_slope(state, state.node[side]), floor, _LEAST_SIDE_UNIT)


@routine
def newton(state: Barrier) -> bool:
    """Compute `step`, damping the Hessian until it leads downhill. Return whether that worked."""
    derivatives, mu = state.derivatives, state.mu
    for j in state.free[: state.free_count]:
        state.slope[j] = (
            proximal(state, j, state.x[j])[1]
            - mu / (state.x[j] - state.box.low[j])
            + mu / (state.box.high[j] - state.x[j])
        )
        state.right[j] = -state.slope[j]
    add_gradient(state, state.tape.objective, 1.0, 1.0)
    for side in state.sides[: state.side_count]:
        low, high = multiplier_range(state, side)
        y, excess = state.y[side], state.excess[side]
        over, under = parts(excess, mu, low, high)
        set_side_diagonal(state, side, -over / (high - y) - under / (y - low))
        state.right[side] = mu / (high - y) - mu / (y - low) - excess
        slope = high - mu / over if excess > 0 else low + mu / under
        add_gradient(state, state.node[side], slope, y)
    curvature(derivatives)
    state.damping = state.damping / _DAMPING_FALL if state.damping > _NO_DAMPING else 0.0
    for attempt in range(_MOST_FACTORISATIONS):
        if factorise_damped(state):
            solve_refined(state, state.step, 1)
            return True
        if halted(state.tape.control):
            break
        rise = _GENTLE_RISE if attempt < _GENTLE_ATTEMPTS else _FAST_RISE
        state.damping = max(state.damping * rise, _FIRST_DAMPING)
    return False


@routine
def line_search(state: Barrier, predicted_reduction: float) -> float:
    """Search the arc x + t step + t^2 correction for a lower merit. Return t, or 0 on failure.

    The point that is found is left in `trial`, and the tape is evaluated there.
    """
    length = 1.0
    for j in state.free[: state.free_count]:
        step, state.correction[j] = state.step[j], 0.0
        room = TO_BOUNDARY * (
            state.box.high[j] - state.x[j] if step > 0 else state.x[j] - state.box.low[j]
        )
        room = min(room, LONGEST_STEP * state.unit[j])
        if abs(step) * length > room:
            length = room / abs(step)
    before, longest, corrected = merit(state, state.x), length, state.side_count == 0
    for _ in range(_MOST_TRIALS):
        for j in state.free[: state.free_count]:
            x = state.x[j]
            moved = x + length * (state.step[j] + length * state.correction[j])
            moved = max(moved, x - _ARC_TO_BOUNDARY * (x - state.box.low[j]))
            moved = min(moved, x + _ARC_TO_BOUNDARY * (state.box.high[j] - x))
            state.trial[j] = moved if state.box.low[j] < moved < state.box.high[j] else x
        violation = evaluate_at(state, state.trial)
        if violation < math.inf:
            fall = before - merit(state, state.trial)
            if fall >= _ARMIJO * length * max(predicted_reduction, 0.0) - _ROUNDING * abs(before):
                if length < _SHORT_STEP * longest:
                    state.damping = max(_SHORT_STEP_RISE * state.damping, _FIRST_DAMPING)
                state.violation = violation
                return length
            if not corrected:
                corrected = True
                if _correct_step(state, length):
                    continue
        length *= 0.5 if length > _FAST_BACKTRACK_BELOW * longest else _FAST_BACKTRACK
    for j in state.free[: state.free_count]:
        state.trial[j] = state.x[j]
    state.violation = evaluate_at(state, state.x)
    state.damping = max(_FAILED_SEARCH_RISE * state.damping, _FAILED_SEARCH_RISE * _FIRST_DAMPING)
    return 0.0


@routine
def _correct_step(state: Barrier, length: float) -> bool:
    """Compute the second-order `correction` to the step, and return whether one is needed.

    It comes from the constraints' linearisation errors at the last trial point. Return False, and
    solve nothing, if every constraint was linear along the step.
    """
    derivatives, curved = state.derivatives, False
    for j in state.free[: state.free_count]:
        state.right[j] = 0.0
    for side in state.sides[: state.side_count]:
        node = state.node[side]
        error = state.tape.values[node] - state.bound[side] - state.excess[side]
        for entry in range(derivatives.start[node], derivatives.start[node + 1]):
            error -= length * derivatives.gradient[entry] * state.step[derivatives.variable[entry]]
        curved |= abs(error) > _LINEAR_ERROR * state.unit[side]
        state.right[side] = -error / length**2
    if curved:
        solve_refined(state, state.correction, 1)
    return curved
