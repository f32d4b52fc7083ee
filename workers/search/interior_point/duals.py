"""The elastic method's multipliers, and the penalties that bound them."""

from __future__ import annotations

from problems.jit.kernels import inline
from workers.search.interior_point.barrier import INSIDE, TO_BOUNDARY, Barrier
from workers.search.interior_point.merit import multiplier_range, parts
from workers.search.interior_point.newton import bound_steps, first_z

# Penalties are in units. They grow gently at first, since a sudden large penalty traps the point
# at the first local minimum of the violations.
_FIRST_PENALTY = 10.0
_HIGH_PENALTY = 1e4  # gentle growth ends here
_HIGHEST_PENALTY = 1e8  # all growth ends here
_GENTLE_GROWTH = 1.8  # the factor of one increase below _HIGH_PENALTY
_FAST_GROWTH = 4.0  # the factor of one increase above it
_STRAINED = 0.8  # a side needs a higher penalty if its multiplier exceeds this share of the penalty
_NEGLIGIBLE = 1e-3  # a violation below this share of the largest violation raises no penalty
# In units. That test caps the largest violation here, so that a huge one cannot hide the others.
_LARGE_VIOLATION = 0.1
# A penalty is cut to this multiple of its multiplier. More only shortens steps along a curved side.
_AMPLE = 10.0
_WARM_PENALTY = 3.0  # a warm start's penalty is at least this multiple of the multiplier it keeps
_OFF_CENTRE = 1e-3  # a multiplier times its distance from the bound is at least this share of mu
_MOST_FIRST_MU = 100  # violations at the start may raise the requested mu by at most this factor
_RANGE_MARGIN = 1e-12  # relative: keeps rounding from putting a multiplier on an end of its range


@inline
def first_multipliers(state: Barrier) -> None:
    """Choose the first mu, multipliers and penalties. Larger violations give a larger mu."""
    total_violation = 0.0
    for side in state.sides[: state.side_count]:
        if state.excess[side] * state.sense[side] >= 0:
            total_violation += abs(state.excess[side]) / state.unit[side]
    state.mu = (
        min(max(state.first_mu, total_violation / state.barriers), _MOST_FIRST_MU * state.first_mu)
        * state.cost_unit
    )
    for j in state.free[: state.free_count]:
        state.lower_z[j] = first_z(state, state.lower_z[j], state.x[j] - state.box.low[j])
        state.upper_z[j] = first_z(state, state.upper_z[j], state.box.high[j] - state.x[j])
    for side in state.sides[: state.side_count]:
        usual = state.cost_unit / state.unit[side]
        state.penalty[side] = state.penalty_factor * _FIRST_PENALTY * usual
        room = max(-state.sense[side] * state.excess[side], state.mu / usual)
        y = state.sense[side] * state.mu / room
        if state.warm and abs(state.y[side]) < _HIGHEST_PENALTY * usual:
            y = state.y[side] if abs(state.y[side]) > abs(y) else y
            state.penalty[side] = max(state.penalty[side], _WARM_PENALTY * abs(y))
        state.y[side] = y


@inline
def longest_dual_step(state: Barrier) -> float:
    """Return the largest step length, up to 1, that keeps every multiplier within its range."""
    most = 1.0
    for j in state.free[: state.free_count]:
        lower, upper = bound_steps(state, j)
        if lower * most < -state.lower_z[j]:
            most = -state.lower_z[j] / lower
        if upper * most < -state.upper_z[j]:
            most = -state.upper_z[j] / upper
    for side in state.sides[: state.side_count]:
        low, high = multiplier_range(state, side)
        room = high - state.y[side] if state.step[side] > 0 else state.y[side] - low
        if abs(state.step[side]) * most > room:
            most = room / abs(state.step[side])
    return most


@inline
def move_multipliers(state: Barrier, length: float) -> None:
    """Move the multipliers by `length` times their step, keeping each inside its range."""
    keep = 1 - TO_BOUNDARY
    for j in state.free[: state.free_count]:
        lower, upper = bound_steps(state, j)
        least = _OFF_CENTRE * state.mu
        lower = max(state.lower_z[j] + length * lower, keep * state.lower_z[j])
        upper = max(state.upper_z[j] + length * upper, keep * state.upper_z[j])
        state.lower_z[j] = max(lower, least / (state.trial[j] - state.box.low[j]))
        state.upper_z[j] = max(upper, least / (state.box.high[j] - state.trial[j]))
    for side in state.sides[: state.side_count]:
        low, high = multiplier_range(state, side)
        y = state.y[side]
        over, under = parts(
            state.tape.values[state.node[side]] - state.bound[side], state.mu, low, high
        )
        lowest = low + max(keep * (y - low), _OFF_CENTRE * state.mu / under, -_RANGE_MARGIN * low)
        highest = high - max(keep * (high - y), _OFF_CENTRE * state.mu / over, _RANGE_MARGIN * high)
        state.y[side] = min(max(y + length * state.step[side], lowest), highest)


@inline
def _violation(state: Barrier, side: int) -> float:
    """Return how far a constraint is beyond its bound `side` at the last evaluated point, or 0."""
    excess = state.tape.values[state.node[side]] - state.bound[side]
    return abs(excess) if excess * state.sense[side] >= 0 else 0.0


@inline
def violations(state: Barrier) -> tuple[float, float]:
    """Return the sum of the violations times their penalty weights, and the largest violation.

    For the second value, each violation is divided by its constraint's scale.
    """
    total, largest = 0.0, 0.0
    for side in state.sides[: state.side_count]:
        total += state.penalty[side] * _violation(state, side)
        largest = max(largest, _violation(state, side) / state.unit[side])
    return total, largest


@inline
def raise_penalties(state: Barrier) -> tuple[bool, bool]:
    """Raise the penalty weight of each violated constraint whose multiplier is near that weight.

    Return two flags: whether a constraint with a significant violation had its weight raised, and
    whether such a constraint needed a higher weight but already has the highest.

    Where a constraint leaves no interior, the barrier holds it just beyond its bound at any weight.
    Such a violation says nothing about feasibility, so negligible violations are ignored.
    """
    strained, capped = False, False
    for side in state.sides[: state.side_count]:
        violation = _violation(state, side)
        negligible = violation < _NEGLIGIBLE * min(
            state.violation, _LARGE_VIOLATION * state.unit[side]
        )
        if negligible or not violation or abs(state.y[side]) <= _STRAINED * state.penalty[side]:
            continue
        level = state.penalty[side] * state.unit[side] / state.cost_unit
        if level >= _HIGHEST_PENALTY:
            capped |= violation > state.tolerance
            continue
        strained |= violation > INSIDE * state.tolerance
        state.penalty[side] *= _GENTLE_GROWTH if level < _HIGH_PENALTY else _FAST_GROWTH
    return strained, capped


@inline
def lower_penalties(state: Barrier) -> None:
    """Lower each constraint's penalty weight if it is far larger than its multiplier requires."""
    for side in state.sides[: state.side_count]:
        enough = (
            state.penalty_factor
            * _AMPLE
            * max(abs(state.y[side]), state.cost_unit / state.unit[side])
        )
        state.penalty[side] = min(state.penalty[side], enough)
