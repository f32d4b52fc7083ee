"""Multistart: a local solve, or a dive, from a new point."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats
from workers.search.auto.context import RunContext
from workers.search.branch_and_bound.dive import Dive
from workers.search.interior_point.descent import CENTRAL

_FIRST_MU = 0.01


def start(context: RunContext, x: Floats | None = None, elastic: bool = False) -> None:
    """From the given point or a random one. The lane goes on with a dive that outlasts the run.

    From a given point the filter method goes first, unless `elastic`.
    """
    if context.lane.dive:
        context.dive(context.lane.dive)
        return
    workspace, random, given = context.workspace, context.random, x is not None
    large = workspace.large
    if not given and not workspace.branches and (plain := _plain_start(context)):
        (x, elastic), given = plain, True
    mu = _FIRST_MU if given else 10 ** random.uniform(-4, 0)
    x = workspace.sampler.draw(random) if x is None else x
    context.judge(x)
    if not workspace.branches:
        central = not elastic if given else workspace.sizeable and random.random() < 0.5
        context.settle(x, CENTRAL if central else mu)
        return
    if given and workspace.settings.start is not None:
        context.settle(x, mu)
    local = context.local
    dive = Dive.drawn(local.extend(x), local.lower, local.upper, random)
    if large and given:
        dive.share, dive.noise, dive.upward = 0.3, 0.02, True
    dive.hasty = large and (context.best is None or context.best.violation > 0)
    context.dive(dive)


def _plain_start(context: RunContext) -> tuple[Floats, bool] | None:
    """Return a start that models are written for, and whether the elastic method goes first.

    The lanes share these out before they draw any. The job's first solve is the first of them.
    """
    workspace, run = context.workspace, context.run
    turn = run.lane + run.lanes * context.lane.episodes["start"]
    if turn > 3 or not workspace.sizeable:
        return None
    zero = workspace.sampler.fit(np.zeros(workspace.model.size))
    return zero if turn > 1 else workspace.sampler.centre(), workspace.large == (turn % 2 == 1)
