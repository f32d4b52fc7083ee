"""The elastic method's multipliers, and the penalties that bound them."""

from __future__ import annotations

from problems.jit.kernels import inline
from workers.search.interior_point.barrier import INSIDE, TO_BOUNDARY, Barrier
from workers.search.interior_point.merit import multiplier_range, parts
from workers.search.interior_point.newton import bound_steps, first_z

# Penalties are in units. They grow gently up to _HIGH_PENALTY, since one that leaps freezes the
# point at the first local least of the violations.
_FIRST_PENALTY, _HIGH_PENALTY, _HIGHEST_PENALTY = 10.0, 1e4, 1e8
_GENTLE_GROWTH, _FAST_GROWTH = 1.8, 4.0
_STRAINED = 0.8  # a multiplier above this share of its penalty asks for a higher one
_NEGLIGIBLE = 1e-3  # of the largest violation
_AMPLE = 10.0  # times its multiplier: a higher penalty only shortens steps along a curved side
_WARM_PENALTY = 3.0  # times a multiplier that is kept from an earlier solve
_OFF_CENTRE = 1e-3  # the least share of mu that a multiplier times its distance may be


@inline
def first_multipliers(b: Barrier) -> None:
    missed = 0.0
    for side in b.sides[: b.side_count]:
        if b.excess[side] * b.sense[side] >= 0:
            missed += abs(b.excess[side]) / b.unit[side]
    b.mu = min(max(b.first_mu, missed / b.barriers), 100 * b.first_mu) * b.cost_unit
    for j in b.free[: b.free_count]:
        b.lower_z[j] = first_z(b, b.lower_z[j], b.x[j] - b.box.low[j])
        b.upper_z[j] = first_z(b, b.upper_z[j], b.box.high[j] - b.x[j])
    for side in b.sides[: b.side_count]:
        usual = b.cost_unit / b.unit[side]
        b.penalty[side] = b.stiffness * _FIRST_PENALTY * usual
        room = max(-b.sense[side] * b.excess[side], b.mu / usual)
        y = b.sense[side] * b.mu / room
        if b.warm and abs(b.y[side]) < _HIGHEST_PENALTY * usual:
            y = b.y[side] if abs(b.y[side]) > abs(y) else y
            b.penalty[side] = max(b.penalty[side], _WARM_PENALTY * abs(y))
        b.y[side] = y


@inline
def dual_reach(b: Barrier) -> float:
    """How much of their step the multipliers can take before one leaves its range."""
    most = 1.0
    for j in b.free[: b.free_count]:
        lower, upper = bound_steps(b, j)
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
def move_multipliers(b: Barrier, length: float) -> None:
    keep = 1 - TO_BOUNDARY
    for j in b.free[: b.free_count]:
        lower, upper = bound_steps(b, j)
        least = _OFF_CENTRE * b.mu
        lower = max(b.lower_z[j] + length * lower, keep * b.lower_z[j])
        upper = max(b.upper_z[j] + length * upper, keep * b.upper_z[j])
        b.lower_z[j] = max(lower, least / (b.trial[j] - b.box.low[j]))
        b.upper_z[j] = max(upper, least / (b.box.high[j] - b.trial[j]))
    for side in b.sides[: b.side_count]:
        low, high = multiplier_range(b, side)
        y = b.y[side]
        over, under = parts(b.tape.values[b.node[side]] - b.bound[side], b.mu, low, high)
        lowest = low + max(keep * (y - low), _OFF_CENTRE * b.mu / under, -1e-12 * low)
        highest = high - max(keep * (high - y), _OFF_CENTRE * b.mu / over, 1e-12 * high)
        b.y[side] = min(max(y + length * b.step[side], lowest), highest)


@inline
def _miss(b: Barrier, side: int) -> float:
    excess = b.tape.values[b.node[side]] - b.bound[side]
    return abs(excess) if excess * b.sense[side] >= 0 else 0.0


@inline
def violations(b: Barrier) -> tuple[float, float]:
    """Return what the violations add to the merit, and the largest of them in units."""
    total, largest = 0.0, 0.0
    for side in b.sides[: b.side_count]:
        total += b.penalty[side] * _miss(b, side)
        largest = max(largest, _miss(b, side) / b.unit[side])
    return total, largest


@inline
def raise_penalties(b: Barrier) -> tuple[bool, bool]:
    """Return whether a violated side asks for a higher penalty, and whether one cannot have it.

    Where a side leaves no interior, the barrier holds it just beyond its bound at any penalty.
    That says nothing of feasibility, so a side that is missed by next to nothing is passed over.
    """
    strained, capped = False, False
    for side in b.sides[: b.side_count]:
        miss = _miss(b, side)
        negligible = miss < _NEGLIGIBLE * min(b.violation, 0.1 * b.unit[side])
        if negligible or not miss or abs(b.y[side]) <= _STRAINED * b.penalty[side]:
            continue
        level = b.penalty[side] * b.unit[side] / b.cost_unit
        if level >= _HIGHEST_PENALTY:
            capped |= miss > b.tolerance
            continue
        strained |= miss > INSIDE * b.tolerance
        b.penalty[side] *= _GENTLE_GROWTH if level < _HIGH_PENALTY else _FAST_GROWTH
    return strained, capped


@inline
def lower_penalties(b: Barrier) -> None:
    for side in b.sides[: b.side_count]:
        enough = b.stiffness * _AMPLE * max(abs(b.y[side]), b.cost_unit / b.unit[side])
        b.penalty[side] = min(b.penalty[side], enough)
