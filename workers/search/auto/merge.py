"""Add up gains that two lanes made from the same point, as CP-SAT does between neighbourhoods."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats
from workers.search.auto.context import RunContext
from workers.search.auto.heuristics.reorder import cross

_MU = 1e-4  # near to both points


def merge(context: RunContext, base: Floats, own: Floats, other: Floats) -> None:
    """The other lane's point, with what this lane has gained since `base`."""
    workspace = context.workspace
    if workspace.flips:
        context.judge(workspace.flips.crossover(other, own, context.control))
    elif workspace.orderings:
        cross(context, other, own)
    elif workspace.branches:
        changed = workspace.sampler.integer & (own != base)
        differs = workspace.sampler.integer & (other != own)
        if (differs & changed).any() and (differs & ~changed).any():
            x = np.where(changed, own, other)
            context.judge(x)
            context.settle(x, _MU)
