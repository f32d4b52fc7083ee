"""Fix a cover of the products and solve the linear rest (Berthold and Gleixner 2014), in turns."""

from __future__ import annotations

import numpy as np

from problems.jit.kernels import Floats, Ints
from workers.search.auto.context import RunContext
from workers.search.auto.lane import better
from workers.search.auto.linearised import linear_solutions
from workers.search.linear.context import Nonconvex
from workers.search.linear.highs import HighsGoal

_PROBES = 1_000_000  # for one program
_MOST_TURNS = 12


def alternate(context: RunContext) -> None:
    """Begin at the envelopes' optimum. Once there is a point, much of a cover is held there."""
    local, random, chain = context.local, context.random, context.lane.chain
    covers, side = context.workspace.covers, 0
    x, held = local.extend(context.workspace.sampler.centre()), np.zeros(0, np.int64)
    if chain and not chain.violation and context.lane.episodes["alternate"]:
        x, side = local.extend(chain.x), int(random.integers(2))
        cover = covers.cover(side)
        freed = context.related(cover, int(len(cover) ** random.uniform(0.3, 1)))
        held = np.setdiff1d(cover, freed)
    elif context.lane.episodes["alternate"]:
        x, side = local.extend(context.workspace.sampler.draw(random)), int(random.random() < 0.25)
    if (point := _solve(context, x, held, Nonconvex.ENVELOPE)) is None:
        return
    last = None
    for turn in range(_MOST_TURNS):
        found = _solve(context, point, covers.cover((side + turn) % 2), Nonconvex.TANGENT)
        if found is None:
            break
        point, judged = found, context.judge(context.workspace.sampler.fit(found[: local.own]))
        if judged.violation or (last and not better(judged, last)):
            break
        last = judged
    if not last or not context.best or better(last, context.best):
        context.polish(point, 1e-5)


def _solve(context: RunContext, x: Floats, held: Ints, nonconvex: Nonconvex) -> Floats | None:
    local = context.local
    lower, upper = local.lower.copy(), local.upper.copy()
    values = np.where(local.model.integer, np.rint(x), x)
    lower[held] = upper[held] = np.clip(values, lower, upper)[held]
    found = linear_solutions(
        context, [x], (lower, upper), nonconvex, HighsGoal.FIND, _PROBES
    ).solutions
    return found[-1][: len(x)] if found else None
