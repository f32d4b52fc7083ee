"""Looks for a first feasible point by fixing and propagation, without solving a relaxation."""

from __future__ import annotations

import numpy as np

from workers.search.auto.context import RunContext
from workers.search.branch_and_bound.pump import rounded


def fix(context: RunContext) -> None:
    """Fix each integer in turn, near its lower or its upper bound, and solve for the rest."""
    local, random, turn = context.local, context.random, context.lane.episodes["fix"]
    x = local.extend(context.workspace.sampler.fit(np.zeros(local.original_size)))
    ends = local.upper if (turn + context.run.lane) % 2 else local.lower
    x[local.integers] = np.where(np.isfinite(ends), ends, x)[local.integers]
    order = random.permutation(local.integers) if turn > 1 else local.integers
    x, holds = rounded(context.relaxation, context.workspace.fixer, order, x)
    if holds:
        context.polish(x)
