"""The local solver: primal-dual Newton steps on the merit of `barrier`, as `mu` falls."""

from __future__ import annotations

import math

import numpy as np

from workers.search.auto.barrier import (
    Barrier,
    merit,
    multiplier_range,
    parts,
    spend,
    tether,
    visit,
)
from workers.search.auto.box import enclose
from workers.search.auto.derivatives import curvature, differentiate
from workers.search.auto.factor import choose, factorise, solve, subtract_product
from workers.search.control import halted
from workers.search.jit import Floats, inline, kernel, routine

SETTLED, UNFINISHED, CUT_OFF, INFEASIBLE, UNDEFINED = range(5)

_FIRST_PRICE, _HIGHEST_PRICE = 10.0, 1e8  # in units
_REGULARISATION = 1e-9
_TO_BOUNDARY = 0.995


@kernel
def descend(b: Barrier, push: float) -> int:
    """Move `b.x` to a local minimum within `b.box`, from `push` units inside its bounds."""
    _choose_unknowns(b, push)
    b.steps, b.damping, b.cost_unit = 0, 0.0, 0.0
    b.violation = visit(b, b.x)
    b.cost = b.tape.values[b.tape.objective]
    if b.violation == math.inf:
        return UNDEFINED
    if b.free_count == 0:
        return SETTLED if b.violation <= b.tolerance else INFEASIBLE
    stuck, idle, least = 0, 0, math.inf
    while b.steps < b.most_steps and not halted(b.tape.control):
        _linearise(b)
        if b.steps == 0:
            _first_multipliers(b)
        b.steps += 1
        if not _newton(b):
            return UNFINISHED
        promise = 0.0  # the fall in the merit that a whole step would give, to first order
        for j in b.free[: b.free_count]:
            promise -= b.slope[j] * b.step[j]
        reach = _dual_reach(b)
        length = _line_search(b, promise)
        _move_multipliers(b, max(length, reach))
        for j in b.free[: b.free_count]:
            b.x[j] = b.trial[j]
        b.cost = b.tape.values[b.tape.objective]
        penalty, strained, capped = _raise_prices(b)
        gap = b.mu * b.barriers
        goal = b.accuracy * max(abs(b.cost), min(b.cost_unit, 1.0), 1e-3)
        idle = idle + 1 if length < 1e-6 else 0
        centred = abs(promise) < gap or (length > 0.9 and promise < 20 * gap)
        if centred and b.damping < 1e-4 and b.cost + penalty - 2 * (gap + abs(promise)) > b.cutoff:
            return CUT_OFF
        stuck = stuck + 1 if capped and b.violation > 0.9 * least else 0
        least = min(least, b.violation) if capped else math.inf
        if stuck >= 6 and b.violation > b.tolerance:
            return INFEASIBLE
        if idle >= 6:
            return UNFINISHED
        if strained:
            b.mu = max(b.mu, min(1e-3 * penalty / b.barriers, 10 * b.mu))
        elif centred or idle >= 2 or abs(promise) < 0.1 * goal:
            if gap <= goal and abs(promise) <= goal and b.violation <= 0.1 * b.tolerance:
                return SETTLED
            if gap < 1e-5 * goal and abs(promise) <= goal:
                return SETTLED if b.violation <= b.tolerance else UNFINISHED
            factor = 0.03 if length > 0.9 and reach > 0.9 else 0.15
            b.mu = max(factor * b.mu, (0.5 * goal if gap > goal else 1e-6 * goal) / b.barriers)
            _lower_prices(b)
    return UNFINISHED


@inline
def _choose_unknowns(b: Barrier, push: float) -> None:
    box, n = b.box, b.tape.variables
    enclose(box)
    b.free_count, b.side_count, b.barriers = 0, 0, 1
    for j in range(n):
        low, high = box.low[j], box.high[j]
        x = min(max(b.x[j], low), high)
        b.wanted[j] = high - low > 1e-11 * (1 + abs(x))
        b.step[j] = b.bend[j] = 0.0
        if b.wanted[j]:
            margin = max(push * min(high - low, max(abs(x), 1.0)), 1e-12 * abs(x))
            x = min(max(x, low + margin), high - margin)
            b.leash[j] = 0.0 if high - low < math.inf else max(abs(x), 1.0)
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


@routine
def _reach(b: Barrier, node: int) -> float:
    """The most that a node changes when one free variable moves by its unit."""
    d, most = b.derivatives, 0.0
    for entry in range(d.start[node], d.start[node + 1]):
        j = d.variable[entry]
        if b.wanted[j]:
            most = max(most, abs(d.gradient[entry]) * b.unit[j])
    return most


@inline
def _linearise(b: Barrier) -> None:
    differentiate(b.derivatives)
    spend(b, b.step_effort + 60 * b.matrix.size)
    for j in b.free[: b.free_count]:
        b.unit[j] = min(b.box.high[j] - b.box.low[j], max(abs(b.x[j]), 1.0))
    b.cost_unit = max(_reach(b, b.tape.objective), 0.5 * b.cost_unit, 1e-8)
    if b.steps == 0 and b.cost_unit == 1e-8:
        b.cost_unit = 1.0
    for side in b.sides[: b.side_count]:
        b.excess[side] = b.tape.values[b.node[side]] - b.bound[side]
        floor = 0.5 * b.unit[side] if b.steps else 0.01 * abs(b.excess[side])
        b.unit[side] = max(_reach(b, np.int64(b.node[side])), floor, 1e-6)


@inline
def _first_multipliers(b: Barrier) -> None:
    b.mu = b.first_mu * b.cost_unit
    for j in b.free[: b.free_count]:
        b.lower_z[j] = b.mu / (b.x[j] - b.box.low[j])
        b.upper_z[j] = b.mu / (b.box.high[j] - b.x[j])
    for side in b.sides[: b.side_count]:
        usual = b.cost_unit / b.unit[side]
        b.price[side] = _FIRST_PRICE * usual
        room = max(-b.sense[side] * b.excess[side], b.mu / usual)
        b.y[side] = b.sense[side] * b.mu / room


@routine
def _add_gradient(b: Barrier, node: int, slope: float, right: float) -> None:
    d = b.derivatives
    for entry in range(d.start[node], d.start[node + 1]):
        b.slope[d.variable[entry]] += slope * d.gradient[entry]
        b.right[d.variable[entry]] -= right * d.gradient[entry]
    d.adjoint[node] += right


@inline
def _newton(b: Barrier) -> bool:
    """Find the step, with the Hessian damped until the step leads downhill."""
    d, mu = b.derivatives, b.mu
    for j in b.free[: b.free_count]:
        b.slope[j] = (
            tether(b, j, b.x[j])[1] - mu / (b.x[j] - b.box.low[j]) + mu / (b.box.high[j] - b.x[j])
        )
        b.right[j] = -b.slope[j]
    _add_gradient(b, b.tape.objective, 1.0, 1.0)
    for side in b.sides[: b.side_count]:
        low, high = multiplier_range(b, side)
        y, excess = b.y[side], b.excess[side]
        over, under = parts(excess, mu, low, high)
        b.diagonal[side] = -over / (high - y) - under / (y - low)
        floor = _REGULARISATION * b.unit[side] / max(b.cost_unit / b.unit[side], abs(y))
        b.regular[side] = min(b.diagonal[side], -floor)
        b.right[side] = mu / (high - y) - mu / (y - low) - excess
        slope = high - mu / over if excess > 0 else low + mu / under
        _add_gradient(b, np.int64(b.node[side]), slope, y)
    curvature(d)
    b.damping = b.damping / 4 if b.damping > _REGULARISATION else 0.0
    for attempt in range(30):
        for j in b.free[: b.free_count]:
            scale = b.cost_unit / b.unit[j] ** 2
            b.diagonal[j] = (
                d.hessian[j]
                + b.lower_z[j] / (b.x[j] - b.box.low[j])
                + b.upper_z[j] / (b.box.high[j] - b.x[j])
                + tether(b, j, b.x[j])[2]
                + b.damping * scale
            )
            b.regular[j] = b.diagonal[j] + _REGULARISATION * scale
        spend(b, b.matrix.effort)
        if factorise(b.matrix, b.regular, b.side_count):
            _solve(b, b.step)
            return True
        if halted(b.tape.control):
            break
        b.damping = max(b.damping * (4 if attempt < 2 else 20), 1e-6)
    return False


@routine
def _solve(b: Barrier, answer: Floats) -> None:
    """One round of refinement takes back most of the regularisation."""
    chosen = b.matrix.chosen[: b.matrix.size]
    for i in chosen:
        answer[i] = b.spare[i] = b.right[i]
    solve(b.matrix, answer)
    subtract_product(b.matrix, b.diagonal, answer, b.spare)
    solve(b.matrix, b.spare)
    for i in chosen:
        answer[i] += b.spare[i]
    spend(b, 6 * np.int64(b.matrix.column[b.matrix.size]) + 30 * b.matrix.size)


@inline
def _line_search(b: Barrier, promise: float) -> float:
    """Leave in `trial`, and on the tape, a better point of the arc x + t step + t^2 bend."""
    length = 1.0
    for j in b.free[: b.free_count]:
        step, b.bend[j] = b.step[j], 0.0
        room = _TO_BOUNDARY * (b.box.high[j] - b.x[j] if step > 0 else b.x[j] - b.box.low[j])
        room = min(room, 100 * b.unit[j])
        if abs(step) * length > room:
            length = room / abs(step)
    before, longest, bent = merit(b, b.x), length, b.side_count == 0
    for _ in range(25):
        for j in b.free[: b.free_count]:
            x = b.x[j]
            moved = x + length * (b.step[j] + length * b.bend[j])
            moved = max(moved, x - 0.999 * (x - b.box.low[j]))
            moved = min(moved, x + 0.999 * (b.box.high[j] - x))
            b.trial[j] = moved if b.box.low[j] < moved < b.box.high[j] else x
        violation = visit(b, b.trial)
        if violation < math.inf:
            fall = before - merit(b, b.trial)
            if fall >= 1e-4 * length * max(promise, 0.0) - 1e-14 * abs(before):
                if length < 0.1 * longest:
                    b.damping = max(16 * b.damping, 1e-6)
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
    b.damping = max(100 * b.damping, 1e-4)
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
        _solve(b, b.bend)
    return curved


@inline
def _bound_steps(b: Barrier, j: int) -> tuple[float, float]:
    below, above = b.x[j] - b.box.low[j], b.box.high[j] - b.x[j]
    lower, upper = b.lower_z[j], b.upper_z[j]
    return (b.mu - lower * b.step[j]) / below - lower, (b.mu + upper * b.step[j]) / above - upper


@inline
def _dual_reach(b: Barrier) -> float:
    """How much of their step the multipliers can take before one leaves its range."""
    most = 1.0
    for j in b.free[: b.free_count]:
        lower, upper = _bound_steps(b, j)
        if lower * most < -b.lower_z[j]:
            most = -b.lower_z[j] / lower
        if upper * most < -b.upper_z[j]:
            most = -b.upper_z[j] / upper
    for side in b.sides[: b.side_count]:
        low, high = multiplier_range(b, side)
        room = high - b.y[side] if b.step[side] > 0 else b.y[side] - low
        if abs(b.step[side]) * most > room:
            most = room / abs(b.step[side])
    return most


@inline
def _move_multipliers(b: Barrier, length: float) -> None:
    keep = 1 - _TO_BOUNDARY
    for j in b.free[: b.free_count]:
        lower, upper = _bound_steps(b, j)
        least = 1e-3 * b.mu  # of a bound's multiplier times its distance
        lower = max(b.lower_z[j] + length * lower, keep * b.lower_z[j])
        upper = max(b.upper_z[j] + length * upper, keep * b.upper_z[j])
        b.lower_z[j] = max(lower, least / (b.trial[j] - b.box.low[j]))
        b.upper_z[j] = max(upper, least / (b.box.high[j] - b.trial[j]))
    for side in b.sides[: b.side_count]:
        low, high = multiplier_range(b, side)
        y = b.y[side]
        over, under = parts(b.tape.values[b.node[side]] - b.bound[side], b.mu, low, high)
        lowest = low + max(keep * (y - low), 1e-3 * b.mu / under, -1e-12 * low)
        highest = high - max(keep * (high - y), 1e-3 * b.mu / over, 1e-12 * high)
        b.y[side] = min(max(y + length * b.step[side], lowest), highest)


@inline
def _raise_prices(b: Barrier) -> tuple[float, bool, bool]:
    """Returns the cost of the violations, whether a price rose, and whether one could not."""
    penalty, strained, capped = 0.0, False, False
    for side in b.sides[: b.side_count]:
        excess = b.tape.values[b.node[side]] - b.bound[side]
        if excess * b.sense[side] < 0:
            continue
        penalty += b.price[side] * abs(excess)
        if abs(b.y[side]) > 0.7 * b.price[side]:
            if b.price[side] * b.unit[side] < _HIGHEST_PRICE * b.cost_unit:
                b.price[side] *= 5
                strained |= abs(excess) > 0.1 * b.tolerance
            else:
                capped = True
    return penalty, strained, capped


@inline
def _lower_prices(b: Barrier) -> None:
    """A price far above its multiplier only shortens the steps along a curved side."""
    for side in b.sides[: b.side_count]:
        enough = _FIRST_PRICE * max(abs(b.y[side]), b.cost_unit / b.unit[side])
        b.price[side] = min(b.price[side], enough)
