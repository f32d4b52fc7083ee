"""Solves a model with products by fixing one factor of each, and then the other, in turns.

A cover is a set of variables that makes the products linear once it is fixed (Berthold and Gleixner
2014). HiGHS solves for the other variables.
"""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, Ints
from workers.search.auto.context import RunContext
from workers.search.auto.lane import better
from workers.search.auto.linearised import linear_solutions
from workers.search.linear.context import Nonconvex
from workers.search.linear.highs import HighsGoal

_PROBES = 1_000_000  # the limit for one linear program
_MOST_TURNS = 12  # limits an episode, since the turns can go on gaining small amounts
_LEAST_FREED_POWER = 0.3  # of a cover of n variables, n**p are freed, for p from this up to 1
_SECOND_SIDE_CHANCE = 0.25  # from a random point, the chance that the wider side is fixed first
_POLISH_MU = 1e-5  # a small barrier parameter, so that the polish stays near the last solution


def alternate(context: RunContext) -> None:
    """Search a model with products by fixing one factor of each, then the other, alternately.

    The first point comes from a linear program with McCormick envelopes for the products. Each
    later step fixes one set of factors and solves a linear program for the rest, as long as the
    result is feasible and improves. If this heuristic has run before and the lane's current point
    is feasible, the first program also fixes some of one set of factors at that point.
    """
    local, random, chain = context.local, context.random, context.lane.chain
    covers, side = context.workspace.covers, 0
    x, held = local.extend(context.workspace.sampler.centre()), np.zeros(0, np.int64)
    if chain and not chain.violation and context.lane.episodes["alternate"]:
        x, side = local.extend(chain.x), int(random.integers(2))
        cover = covers.cover(side)
        freed = context.related(cover, int(len(cover) ** random.uniform(_LEAST_FREED_POWER, 1)))
        held = np.setdiff1d(cover, freed)
    elif context.lane.episodes["alternate"]:
        x = local.extend(context.workspace.sampler.draw(random))
        side = int(random.random() < _SECOND_SIDE_CHANCE)
    if (point := _solve(context, x, held, Nonconvex.ENVELOPE)) is None:
        return
    last = None
    for turn in range(_MOST_TURNS):
        found = _solve(context, point, covers.cover((side + turn) % 2), Nonconvex.TANGENT)
        if found is None:
            break
        point, judged = (
            found,
            context.judge(context.workspace.sampler.fit(found[: local.original_size])),
        )
        if judged.violation or (last and not better(judged, last)):
            break
        last = judged
    if not last or not context.best or better(last, context.best):
        context.polish(point, _POLISH_MU)


def _solve(context: RunContext, x: Floats, held: Ints, nonconvex: Nonconvex) -> Floats | None:
    """Return the best solution of the linear program with `held` fixed as in x, or None."""
    local = context.local
    lower, upper = local.lower.copy(), local.upper.copy()
    values = np.where(local.model.integer, np.rint(x), x)
    lower[held] = upper[held] = np.clip(values, lower, upper)[held]
    found = linear_solutions(
        context, [x], (lower, upper), nonconvex, HighsGoal.FIND, _PROBES
    ).solutions
    return found[-1][: len(x)] if found else None
