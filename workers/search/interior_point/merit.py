"""The merit function of the elastic method.

It is an l1 penalty that is smoothed by a barrier (Gould, Orban and Toint 2015). A side's excess is
split into two parts, as over - under. A barrier of weight `mu` keeps both parts positive, and a
part that violates the side adds `penalty` times its size. The best values of the parts have a
closed form, so the merit is a smooth function of x alone that is defined at infeasible points too.
A side's multiplier lies between the two slopes of the side's penalty term.
"""

from __future__ import annotations

import math

from problems.jit.kernels import Floats, inline, routine
from workers.search.interior_point.barrier import (
    LARGEST_PRODUCT,
    SMALLEST_PRODUCT,
    Barrier,
    barrier_cost,
)


@inline
def multiplier_range(state: Barrier, side: int) -> tuple[float, float]:
    """Return the lowest and the highest value allowed for the multiplier of a constraint bound.

    `side` is the index of that bound. With its penalty weight p, the range is [0, p] for an upper
    bound, [-p, 0] for a lower bound, and [-p, p] for an equality.
    """
    penalty = state.penalty[side]
    return (0.0 if state.sense[side] > 0 else -penalty), (0.0 if state.sense[side] < 0 else penalty)


@inline
def parts(excess: float, mu: float, low: float, high: float) -> tuple[float, float]:
    """Return the positive numbers (over, under) with over - under = `excess` and least merit.

    `excess` is a constraint's value minus its bound, and `low` and `high` are the limits of its
    multiplier. The pair minimises high * over - low * under - mu * log(over * under).
    """
    a = mu / (high - low)
    small = a + 2 * a * a / (math.sqrt(excess * excess + 4 * a * a) + abs(excess))
    return (small + excess, small) if excess > 0 else (small, small - excess)


@routine
def merit(state: Barrier, x: Floats) -> float:
    """Return the cost at x, plus its barrier and proximal terms and a smoothed l1 penalty.

    The penalty is for the constraints' violations. The tape must already have been evaluated at x.
    """
    total, logs, product = barrier_cost(state, x), 0.0, 1.0
    for side in state.sides[: state.side_count]:
        low, high = multiplier_range(state, side)
        over, under = parts(
            state.tape.values[state.node[side]] - state.bound[side], state.mu, low, high
        )
        total += high * over - low * under
        product *= over * under
        if not SMALLEST_PRODUCT < product < LARGEST_PRODUCT:
            logs, product = logs + math.log(product), 1.0
    return total - state.mu * (logs + math.log(product))
