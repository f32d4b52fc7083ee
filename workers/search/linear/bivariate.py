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
    """Add rows for the products w = a * b, on the sides that `pushed` asks for.

    A product gets McCormick's four planes if they are exact, as with a binary factor, or if the
    context asks for envelopes and a factor is bounded. Any other product gets its tangent plane at
    the first point.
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
    """Add rows that set each node equal to its first-order expansion at the first point."""
    at = context.at[0]
    f = expand(context.code[nodes], at[a], at[b])
    level = f.value - f.slope_a * at[a] - f.slope_b * at[b]
    draft.rows(((nodes, 1.0), (a, -f.slope_a), (b, -f.slope_b)), level, level)
