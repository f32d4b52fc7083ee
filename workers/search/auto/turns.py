"""Which kind of episode a lane makes next."""

from __future__ import annotations

from collections.abc import Mapping

from scheduler.roles import GENERALISTS, role
from workers.search.auto.context import RunContext
from workers.search.auto.heuristics.table import Heuristic
from workers.search.auto.lane import better

_DIVE_PRIORITY = 12_000_000  # probes, after which an open dive waits for its turn like any kind
_DIVERS = 0.3  # of the specialists
_RESTLESS = 40  # episodes without a gain, after which a specialist does every kind


def next_kind(context: RunContext, heuristics: Mapping[str, Heuristic]) -> str:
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
    left_to_first_lane = context.workspace.large and context.feasible and context.run.lane > 0
    return lane.choose(
        name
        for name, h in heuristics.items()
        if h.share_when(context.feasible)
        if (lane.chain or not h.from_chain) and context.haste * lane.probes >= max(h.after, h.delay)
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
    """Not while it is stalled, or alone in a basin: it then has no other lane to rely on."""
    lane, run = context.lane, context.run
    alone = context.best and lane.record and lane.moves and better(context.best, lane.record)
    return run.lane >= GENERALISTS and lane.stalled < _RESTLESS and not alone


def is_diver(context: RunContext, heuristics: Mapping[str, Heuristic]) -> bool:
    """Some specialists see one dive through on a large model, whatever has paid meanwhile: its
    worth shows only at its end."""
    lane, run, workspace = context.lane, context.run, context.workspace
    chosen = run.lane - GENERALISTS + 0.5 < _DIVERS * (run.lanes - GENERALISTS)
    possible = workspace.large and "start" in heuristics and not heuristics["start"].delay
    return chosen and possible and not lane.starts


def role_of(
    context: RunContext,
    heuristics: Mapping[str, Heuristic],
    feasible: bool,
    reward_rates: Mapping[str, float],
) -> dict[str, float]:
    """A specialist's parts. Dives come first, so that the same lanes keep to them."""
    lane, run, large = context.lane, context.run, context.workspace.large
    shares = {
        name: h.share_when(feasible)
        for name, h in sorted(heuristics.items(), key=lambda item: item[0] != "start")
        if (feasible or (lane.chain and lane.episodes) or not h.from_chain)
        and lane.probes >= h.delay
        and h.share_when(feasible)
        if not (large and feasible and h.once and name not in reward_rates)
    }
    # Lanes would repeat each other in those kinds, so one is all that they can earn.
    reward_rates = {
        n: min(reward_rates.get(n, 0.0), 1 / run.lanes if heuristics[n].once else 1.0)
        for n in shares
    }
    return role(run.lane, run.lanes, shares, reward_rates)
