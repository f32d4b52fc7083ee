"""Outer approximation (Duran and Grossmann 1986) of the whole model, for longer each time."""

from __future__ import annotations

from workers.search.auto.context import RunContext
from workers.search.auto.linearised import solve_linearised
from workers.search.linear.context import Nonconvex
from workers.search.linear.highs import HighsGoal

_FIRST_PROBES = 1_000_000  # the first budget, since HiGHS finds little in less
_MOST_DOUBLINGS = 30  # the budget doubles with each episode, up to this many times
_SHARE = 0.5  # the doubled budget is limited to this share of the lane's work so far


def outer(context: RunContext) -> None:
    """Solve the whole model's linear approximation with HiGHS, and polish its solutions.

    The tangents are taken at the relaxation's solution and at the lane's good points.
    """
    lane, local = context.lane, context.local
    known = [point.x for point in (context.best, *lane.elite) if point and not point.violation]
    points = [local.extend(x) for x in known or [context.workspace.sampler.centre()]]
    if lane.relaxation is not None:
        points = [*points, lane.relaxation] if known else [lane.relaxation]
    probes = max(
        context.left,
        min(
            _FIRST_PROBES * 2 ** min(lane.episodes["outer"], _MOST_DOUBLINGS), _SHARE * lane.probes
        ),
        _FIRST_PROBES * context.specialised,
    )
    goal = HighsGoal.IMPROVE if known else HighsGoal.FIND
    treatments = (Nonconvex.ENVELOPE, Nonconvex.OMITTED)
    # Until there is a feasible point, odd and even lanes try the two in opposite orders.
    for nonconvex in treatments[::-1] if context.run.lane % 2 and not known else treatments:
        bounds = local.lower.copy(), local.upper.copy()
        result = solve_linearised(context, points, bounds, nonconvex, goal, probes)
        # Without any point, go on to the other program. The linear rows alone are quick to satisfy,
        # and that may be enough for a first feasible point.
        if known or result.solutions:
            return
