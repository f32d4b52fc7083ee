"""Chooses the heuristic for a lane's next episode."""

from __future__ import annotations

from collections.abc import Mapping

from scheduler.roles import GENERALISTS, role
from workers.search.auto.context import RunContext
from workers.search.auto.heuristics.table import Heuristic
from workers.search.auto.lane import better

_DIVE_PRIORITY = 12_000_000  # a dive that has taken more probes must wait for the turn of `start`
_DIVER_SHARE = 0.3  # this share of the specialists finish one dive on a model with long episodes
_SPECIALIST_PATIENCE = 40  # a specialist runs every heuristic after so many episodes with no gain


def next_heuristic(context: RunContext, heuristics: Mapping[str, Heuristic]) -> str:
    """Return the name of the heuristic that the lane is to call next.

    If the lane has an unfinished dive (repeated rounding and solving of the relaxation), the name
    "start" means that this dive continues.
    """
    lane = context.lane
    pumps = not context.feasible and favourite(context) == "pump" and "pump" in heuristics
    if lane.dive and not (context.feasible or pumps):
        return "start"
    if context.specialised and is_diver(context, heuristics):
        return "start"
    if context.specialised:
        reward_rates = lane.recent_reward_rates()
        return lane.choose_among(role_of(context, heuristics, context.feasible, reward_rates))
    if lane.dive and lane.dive.probes <= _DIVE_PRIORITY and not pumps:
        return "start"
    left_to_first_lane = (
        context.workspace.has_long_episodes and context.feasible and context.run.lane > 0
    )
    return lane.choose(
        name
        for name, h in heuristics.items()
        if h.share_when(context.feasible)
        if (lane.chain or not h.from_chain)
        and context.growth_rate * lane.probes >= max(h.after, h.delay)
        if not (left_to_first_lane and h.once)
    )


def favourite(context: RunContext) -> str:
    """Return the heuristic that this lane prefers until the job has a feasible point.

    Lanes with even and with odd numbers prefer different ones.
    """
    if context.run.lane % 2 == 0:
        return "start"
    return "pump" if context.workspace.branches else "satisfy"


def is_specialist(context: RunContext) -> bool:
    """Return whether the lane is to choose its next heuristic from only a few assigned ones.

    The first `GENERALISTS` lanes always choose from all. So does a lane that has stalled, or is
    alone in a worse basin, because it cannot rely on other lanes to run the other heuristics from
    its point.
    """
    lane, run = context.lane, context.run
    alone = context.best and lane.record and lane.moves and better(context.best, lane.record)
    return run.lane >= GENERALISTS and lane.stalled < _SPECIALIST_PATIENCE and not alone


def is_diver(context: RunContext, heuristics: Mapping[str, Heuristic]) -> bool:
    """Return whether this lane must finish one dive before it runs its assigned heuristics.

    A dive repeatedly rounds integers and solves the relaxation. On a large model, a fixed share of
    the lanes with assigned heuristics must finish one whatever the rewards say, because a dive's
    worth shows only at its end.
    """
    lane, run, workspace = context.lane, context.run, context.workspace
    chosen = run.lane - GENERALISTS + 0.5 < _DIVER_SHARE * (run.lanes - GENERALISTS)
    possible = (
        workspace.has_long_episodes and "start" in heuristics and not heuristics["start"].delay
    )
    return chosen and possible and not lane.starts


def role_of(
    context: RunContext,
    heuristics: Mapping[str, Heuristic],
    feasible: bool,
    reward_rates: Mapping[str, float],
) -> dict[str, float]:
    """Return the heuristics assigned to this lane, each with its fraction of the lane's time.

    Heuristics that have recently improved the best point get more lanes. `start` is assigned first,
    so that the same lanes keep their unfinished dives when the rewards change.
    """
    lane, run, long_episodes = context.lane, context.run, context.workspace.has_long_episodes
    shares = {
        name: h.share_when(feasible)
        for name, h in sorted(heuristics.items(), key=lambda item: item[0] != "start")
        if (feasible or (lane.chain and lane.episodes) or not h.from_chain)
        and lane.probes >= h.delay
        and h.share_when(feasible)
        if not (long_episodes and feasible and h.once and name not in reward_rates)
    }
    # If lanes would repeat each other in a heuristic, its rate is limited to one lane's share.
    reward_rates = {
        n: min(reward_rates.get(n, 0.0), 1 / run.lanes if heuristics[n].once else 1.0)
        for n in shares
    }
    return role(run.lane, run.lanes, shares, reward_rates)
