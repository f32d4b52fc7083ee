"""Outer approximation (Duran and Grossmann 1986) of the whole model, for longer each time."""

from __future__ import annotations

from workers.search.auto.context import RunContext
from workers.search.auto.linearised import solve_linearised
from workers.search.linear.context import Nonconvex
from workers.search.linear.highs import HighsGoal

_FIRST_PROBES = 1_000_000  # HiGHS finds little in less
_SHARE = 0.5  # of the lane's work so far, at the most


def outer(context: RunContext) -> None:
    """With tangents at the relaxation's point and at the lane's good ones."""
    lane, local = context.lane, context.local
    known = [point.x for point in (context.best, *lane.elite) if point and not point.violation]
    points = [local.extend(x) for x in known or [context.workspace.sampler.centre()]]
    if lane.relaxation is not None:
        points = [*points, lane.relaxation] if known else [lane.relaxation]
    probes = max(
        context.left,
        min(_FIRST_PROBES * 2 ** min(lane.episodes["outer"], 30), _SHARE * lane.probes),
        _FIRST_PROBES * context.specialised,
    )
    task = HighsGoal.IMPROVE if known else HighsGoal.FIND
    ways = (Nonconvex.ENVELOPE, Nonconvex.OMITTED)
    # Until there is a point, neighbouring lanes try the two side by side.
    for nonconvex in ways[::-1] if context.run.lane % 2 and not known else ways:
        bounds = local.lower.copy(), local.upper.copy()
        result = solve_linearised(context, points, bounds, nonconvex, task, probes)
        # The linear rows alone are quickly met, and that may be all that a first point needs.
        if known or result.solutions:
            return
