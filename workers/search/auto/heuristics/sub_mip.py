"""A neighbourhood as a mixed-integer linear program (Danna, Rothberg and Le Pape 2005)."""

from __future__ import annotations

from workers.search.auto.context import RunContext
from workers.search.auto.linearised import solve_linearised
from workers.search.auto.neighbourhood import Neighbourhood
from workers.search.linear.context import Nonconvex
from workers.search.linear.highs import HighsGoal

_FEWEST_PROBES = 1_000_000  # the least budget for one program, since HiGHS finds little in less
_SHARE_OF_STALL = 0.25  # the budget grows to this share of the probes since the job last gained
_PACE = 3.0  # there are few of these episodes, so each changes the neighbourhood's size more
# HiGHS can search a larger neighbourhood than `lns` can. The first size is the larger of these.
_TIMES_LNS_SIZE = 3
_SHARE_OF_INTEGERS = 0.1


def sub_mip(context: RunContext) -> None:
    """Fix some integers at the lane's current point, and solve a linearised model with HiGHS.

    The best solutions are then polished by local solves. Successive calls alternate between convex
    envelopes and tangents for the nonconvex terms. Once the job has a feasible point, the budget
    grows with the work since that point last improved.
    """
    lane, local = context.lane, context.local
    nonconvex = Nonconvex.TANGENT if lane.episodes["sub_mip"] % 2 else Nonconvex.ENVELOPE
    x, kind = local.extend(context.chain.x), nonconvex.name
    sizes = lane.neighbourhood_sizes
    sizes.setdefault(
        kind, max(_TIMES_LNS_SIZE * sizes.get("lns", 0.0), _SHARE_OF_INTEGERS * len(local.integers))
    )
    near = Neighbourhood(context, kind, x)
    points = [x] if lane.relaxation is None else [x, lane.relaxation]
    stall = context.growth_rate * (lane.probes - lane.gained_at) if context.feasible else 0
    probes = min(max(_FEWEST_PROBES, _SHARE_OF_STALL * stall), context.longest)
    goal = HighsGoal.FIND if context.chain.violation else HighsGoal.IMPROVE_NEARBY
    result = solve_linearised(context, points, (near.lower, near.upper), nonconvex, goal, probes)
    near.close(result.finished, _PACE)
