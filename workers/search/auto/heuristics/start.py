"""Multistart: a local solve, or a dive, from a new point."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats
from workers.search.auto.context import RunContext
from workers.search.branch_and_bound.dive import Dive
from workers.search.interior_point.descent import CENTRAL

_FIRST_MU = 0.01  # the first barrier parameter of a solve from a given point
_LOG_MU = -4, 0  # the range of log10(mu) from a random point, so that solves take different paths
_CENTRAL_CHANCE = 0.5  # with many variables, the chance that the filter method goes first
_LAST_PLAIN_START = 3  # the job's starts 0 to 3 are from the centre and zero, by both methods
# With long episodes there is time for few dives, so the dive from a given point has fixed settings.
_FIRST_DIVE_SHARE = 0.3
_FIRST_DIVE_NOISE = 0.02


def start(context: RunContext, x: Floats | None = None, elastic: bool = False) -> None:
    """Make a local solve from `x` or from a new point, or dive if the model has a relaxation.

    If the lane has an unfinished dive, continue that dive instead. In a local solve from a given
    point the filter method goes first, unless `elastic` is true.
    """
    if context.lane.dive:
        context.dive(context.lane.dive)
        return
    workspace, random, given = context.workspace, context.random, x is not None
    long_episodes = workspace.has_long_episodes
    if not given and not workspace.branches and (plain := _plain_start(context)):
        (x, elastic), given = plain, True
    mu = _FIRST_MU if given else 10 ** random.uniform(*_LOG_MU)
    x = workspace.sampler.draw(random) if x is None else x
    context.judge(x)
    if not workspace.branches:
        if given:
            central = not elastic
        else:
            central = workspace.has_many_variables and random.random() < _CENTRAL_CHANCE
        context.settle(x, CENTRAL if central else mu)
        return
    if given and workspace.settings.start is not None:
        context.settle(x, mu)
    local = context.local
    dive = Dive.drawn(local.extend(x), local.lower, local.upper, random)
    if long_episodes and given:
        dive.share, dive.noise, dive.upward = _FIRST_DIVE_SHARE, _FIRST_DIVE_NOISE, True
    dive.round_all_first = long_episodes and (context.best is None or context.best.violation > 0)
    context.dive(dive)


def _plain_start(context: RunContext) -> tuple[Floats, bool] | None:
    """Return the centre or zero as a start, and whether the elastic method goes first.

    Models are often written for these starts, so the lanes share them out before they draw random
    points. The job's first solve counts as the first of them. Return None once they are used up, or
    if the model has few variables.
    """
    workspace, run = context.workspace, context.run
    turn = run.lane + run.lanes * context.lane.episodes["start"]
    if turn > _LAST_PLAIN_START or not workspace.has_many_variables:
        return None
    zero = workspace.sampler.fit(np.zeros(workspace.model.size))
    elastic = workspace.has_long_episodes == (turn % 2 == 1)
    return zero if turn > 1 else workspace.sampler.centre(), elastic
