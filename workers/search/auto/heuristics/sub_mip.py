"""A neighbourhood as a mixed-integer linear program (Danna, Rothberg and Le Pape 2005)."""

from __future__ import annotations

from workers.search.auto.context import RunContext
from workers.search.auto.linearised import solve_linearised
from workers.search.auto.neighbourhood import Neighbourhood
from workers.search.linear.context import Nonconvex
from workers.search.linear.highs import HighsGoal

_FEWEST_PROBES = 1_000_000  # for one program, since HiGHS finds little in less
_SHARE_OF_STALL = 0.25  # of the probes since the job last gained, for one program
_PACE = 3.0  # there are few of these episodes, so each moves the size further


def sub_mip(context: RunContext) -> None:
    lane, local = context.lane, context.local
    nonconvex = Nonconvex.TANGENT if lane.episodes["sub_mip"] % 2 else Nonconvex.ENVELOPE
    x, kind = local.extend(context.chain.x), nonconvex.name
    lane.freedom.setdefault(kind, max(3 * lane.freedom.get("lns", 0.0), 0.1 * len(local.integers)))
    near = Neighbourhood(context, kind, x)
    points = [x] if lane.relaxation is None else [x, lane.relaxation]
    stall = context.haste * (lane.probes - lane.gained_at)
    probes = min(max(_FEWEST_PROBES, _SHARE_OF_STALL * stall), context.longest)
    task = HighsGoal.FIND if context.chain.violation else HighsGoal.IMPROVE_NEARBY
    result = solve_linearised(context, points, (near.lower, near.upper), nonconvex, task, probes)
    near.close(result.finished, _PACE)
