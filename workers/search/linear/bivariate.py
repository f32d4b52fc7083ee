"""Linear rows for the nodes with two operands that are not fixed."""

from __future__ import annotations

from math import inf

import numpy as np

from problems.jit.kernels import Floats, Ints
from workers.search.linear.context import LinearisationContext, Nonconvex
from workers.search.linear.curves import DOWN, UP, expand
from workers.search.linear.program import ProgramDraft


def add_products(
    draft: ProgramDraft, context: LinearisationContext, w: Ints, a: Ints, b: Ints, pushed: Ints
) -> None:
    """Add linear rows that bound each product w = a * b from below, from above, or both.

    `pushed` has the flag `DOWN` where a bound from below is needed, and `UP` for one from above. A
    product gets McCormick's planes if they are exact, as with a binary factor, or if the context
    asks for convex envelopes and a factor is bounded. Any other product, and any with a fixed
    factor, gets its tangent plane at the first of the context's sample points.
    """
    low, high, fixed = context.low, context.high, context.fixed
    bounded, binary = high - low < inf, context.integer & (high - low == 1)
    exact = (binary[a] & bounded[b]) | (binary[b] & bounded[a])
    wanted = (context.nonconvex == Nonconvex.ENVELOPE) & (bounded[a] | bounded[b])
    enveloped = (exact | wanted) & ~fixed[a] & ~fixed[b]

    def plane(chosen: Ints, at_a: Floats, at_b: Floats, side: int) -> None:
        p, q, sides = at_a[a[chosen]], at_b[b[chosen]], side & pushed[chosen]
        terms = (w[chosen], 1.0), (a[chosen], -q), (b[chosen], -p)
        draft.rows(terms, np.where(sides & DOWN, -p * q, -inf), np.where(sides & UP, -p * q, inf))

    plane(np.flatnonzero(~enveloped), context.at[0], context.at[0], DOWN | UP)
    for corner in ((low, low, DOWN), (high, high, DOWN), (low, high, UP), (high, low, UP)):
        plane(np.flatnonzero(enveloped), *corner)


def add_expansions(
    draft: ProgramDraft, context: LinearisationContext, nodes: Ints, a: Ints, b: Ints
) -> None:
    """Add rows that set each node f(a, b) equal to its first-order Taylor expansion.

    The expansion is taken at the first of the context's sample points.
    """
    at = context.at[0]
    f = expand(context.code[nodes], at[a], at[b])
    level = f.value - f.slope_a * at[a] - f.slope_b * at[b]
    draft.rows(((nodes, 1.0), (a, -f.slope_a), (b, -f.slope_b)), level, level)
