"""Repairs an infeasible point by keeping some of its integers and diving on the others."""

from __future__ import annotations

import math

from problems.jit.kernels import Floats
from workers.search.auto.context import RunContext
from workers.search.branch_and_bound.dive import Dive

_LEAST_KEPT = 0.3  # a random share of the integers is kept, from this up to all
_LEAST_KEPT_IF_DENSE = 0.9  # more are kept if the relaxation is dense, which makes it cheaper


def fix_and_dive(context: RunContext, x: Floats) -> None:
    """Try to repair `x` by fixing a random subset of its integers and diving on the others.

    Each is fixed as near its value in `x` as bound propagation allows. If that succeeds, the dive
    repeatedly solves the relaxation and rounds more integers.
    """
    local = context.local
    x, lower, upper = local.extend(x), local.lower.copy(), local.upper.copy()
    order = context.random.permutation(local.integers)
    least = _LEAST_KEPT_IF_DENSE if context.workspace.relaxation_delay else _LEAST_KEPT
    kept = order[: math.ceil(len(order) * context.random.uniform(least, 1))]
    if context.relaxation.fix(lower, upper, kept, x):
        context.dive(Dive.drawn(x, lower, upper, context.random))
