"""Rows for the nodes that have two open operands."""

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
    """w = a * b. McCormick's four planes are exact if one factor is binary."""
    low, high, fixed = context.low, context.high, context.fixed
    bounded, binary = high - low < inf, context.whole & (high - low == 1)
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
    """Any other operator, to first order."""
    at = context.at[0]
    f = expand(context.code[nodes], at[a], at[b])
    level = f.value - f.first_slope * at[a] - f.second_slope * at[b]
    draft.rows(((nodes, 1.0), (a, -f.first_slope), (b, -f.second_slope)), level, level)
