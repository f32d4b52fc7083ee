"""Adds up gains that two lanes made from the same point, as CP-SAT does for neighbourhoods."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats
from workers.search.auto.context import RunContext
from workers.search.auto.heuristics.reorder import cross

_MU = 1e-4  # a small barrier parameter, so that the polish stays near the merged point


def merge(context: RunContext, base: Floats, own: Floats, other: Floats) -> None:
    """Combine this lane's point `own` with another lane's point `other`, and check the result.

    Binary quadratic models and tours use a crossover. In other models with integers to branch on,
    the integers that this lane has changed since `base` are copied into `other`, if that gives a
    new combination.
    """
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
