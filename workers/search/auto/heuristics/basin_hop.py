"""Basin hopping (Wales and Doye 1997): perturb a local minimum, and solve again."""

from __future__ import annotations

import numpy as np

from workers.search.auto.context import RunContext
from workers.search.auto.repair import fix_and_dive

_LOG_MU = -5, -1  # the range of log10(mu); a larger mu lets the solve go further from its start


def basin_hop(context: RunContext) -> None:
    """Make a local solve from a randomly changed copy of the lane's current point.

    If the current point is infeasible and the model has integers to branch on, fix some integers of
    the copy and dive on the others instead.
    """
    workspace, random = context.workspace, context.random
    n = workspace.model.size
    group = context.related(np.arange(n), 1 + int(max(n / 2, 2) ** random.random()))
    x = workspace.sampler.shake(context.chain.x, random, group)
    if workspace.branches and context.chain.violation:
        fix_and_dive(context, x)
    else:
        kept = workspace.sampler.integer & workspace.branches
        context.settle(np.where(kept, context.chain.x, x), 10 ** random.uniform(*_LOG_MU))
