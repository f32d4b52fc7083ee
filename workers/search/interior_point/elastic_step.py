"""One step of the elastic method: its direction, and how far to go."""

from __future__ import annotations

import math

from problems.jit.kernels import inline
from workers.search.control import halted
from workers.search.interior_point.barrier import (
    TO_BOUNDARY,
    Barrier,
    largest_cost_unit,
    proximal,
    visit,
)
from workers.search.interior_point.merit import merit, multiplier_range, parts
from workers.search.interior_point.newton import (
    LONGEST_STEP,
    add_gradient,
    factorise_damped,
    reach,
    set_side_diagonal,
    solve_refined,
)
from workers.search.tape.derivatives import curvature

# Damping falls after each step, and rises with each wrong inertia and each short step.
_FIRST_DAMPING, _NO_DAMPING, _DAMPING_FALL = 1e-6, 1e-9, 3.5
_MOST_FACTORISATIONS, _MOST_TRIALS = 30, 25
_ARMIJO = 1e-4  # the share of the promised fall that a step must deliver
_ROUNDING = 1e-14  # of the merit, relative


@inline
def measure_units(b: Barrier) -> None:
    """The units of the cost and the sides follow their slopes, and at most halve in one step.

    A cost without a slope keeps its unit. Otherwise the penalties would seem to grow beside it,
    and would reach their limit long before the violations are least.
    """
    steepest = reach(b, b.tape.objective)
    if steepest > 0 or b.fresh:
        kept = min(0.5 * b.cost_unit, largest_cost_unit(b, steepest))
        b.cost_unit = max(steepest, kept, 1e-8)
    if b.fresh and b.cost_unit == 1e-8:
        b.cost_unit = 1.0
    for side in b.sides[: b.side_count]:
        b.excess[side] = b.tape.values[b.node[side]] - b.bound[side]
        floor = 0.01 * abs(b.excess[side]) if b.fresh else 0.5 * b.unit[side]
        b.unit[side] = max(reach(b, b.node[side]), floor, 1e-6)


@inline
def newton(b: Barrier) -> bool:
    """Find the step, with the Hessian damped until the step leads downhill."""
    d, mu = b.derivatives, b.mu
    for j in b.free[: b.free_count]:
        b.slope[j] = (
            proximal(b, j, b.x[j])[1] - mu / (b.x[j] - b.box.low[j]) + mu / (b.box.high[j] - b.x[j])
        )
        b.right[j] = -b.slope[j]
    add_gradient(b, b.tape.objective, 1.0, 1.0)
    for side in b.sides[: b.side_count]:
        low, high = multiplier_range(b, side)
        y, excess = b.y[side], b.excess[side]
        over, under = parts(excess, mu, low, high)
        set_side_diagonal(b, side, -over / (high - y) - under / (y - low))
        b.right[side] = mu / (high - y) - mu / (y - low) - excess
        slope = high - mu / over if excess > 0 else low + mu / under
        add_gradient(b, b.node[side], slope, y)
    curvature(d)
    b.damping = b.damping / _DAMPING_FALL if b.damping > _NO_DAMPING else 0.0
    for attempt in range(_MOST_FACTORISATIONS):
        if factorise_damped(b):
            solve_refined(b, b.step, 1)
            return True
        if halted(b.tape.control):
            break
        b.damping = max(b.damping * (4 if attempt < 2 else 20), _FIRST_DAMPING)
    return False


@inline
def line_search(b: Barrier, predicted_reduction: float) -> float:
    """Leave in `trial`, and on the tape, a better point of the arc x + t step + t^2 bend."""
    length = 1.0
    for j in b.free[: b.free_count]:
        step, b.correction[j] = b.step[j], 0.0
        room = TO_BOUNDARY * (b.box.high[j] - b.x[j] if step > 0 else b.x[j] - b.box.low[j])
        room = min(room, LONGEST_STEP * b.unit[j])
        if abs(step) * length > room:
            length = room / abs(step)
    before, longest, bent = merit(b, b.x), length, b.side_count == 0
    for _ in range(_MOST_TRIALS):
        for j in b.free[: b.free_count]:
            x = b.x[j]
            moved = x + length * (b.step[j] + length * b.correction[j])
            moved = max(moved, x - 0.999 * (x - b.box.low[j]))
            moved = min(moved, x + 0.999 * (b.box.high[j] - x))
            b.trial[j] = moved if b.box.low[j] < moved < b.box.high[j] else x
        violation = visit(b, b.trial)
        if violation < math.inf:
            fall = before - merit(b, b.trial)
            if fall >= _ARMIJO * length * max(predicted_reduction, 0.0) - _ROUNDING * abs(before):
                if length < 0.1 * longest:
                    b.damping = max(10 * b.damping, _FIRST_DAMPING)
                b.violation = violation
                return length
            if not bent:
                bent = True
                if _bend(b, length):
                    continue
        length *= 0.5 if length > 0.01 * longest else 0.2
    for j in b.free[: b.free_count]:
        b.trial[j] = b.x[j]
    b.violation = visit(b, b.x)
    b.damping = max(100 * b.damping, 100 * _FIRST_DAMPING)
    return 0.0


@inline
def _bend(b: Barrier, length: float) -> bool:
    """Correct the step for the curvature of the sides, as the last trial showed it."""
    d, curved = b.derivatives, False
    for j in b.free[: b.free_count]:
        b.right[j] = 0.0
    for side in b.sides[: b.side_count]:
        node = b.node[side]
        error = b.tape.values[node] - b.bound[side] - b.excess[side]
        for entry in range(d.start[node], d.start[node + 1]):
            error -= length * d.gradient[entry] * b.step[d.variable[entry]]
        curved |= abs(error) > 1e-13 * b.unit[side]
        b.right[side] = -error / length**2
    if curved:
        solve_refined(b, b.correction, 1)
    return curved
