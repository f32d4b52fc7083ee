"""Assigns heuristics to lanes. As in CP-SAT, different workers run different kinds of search."""

from __future__ import annotations

from collections.abc import Mapping

GENERALISTS = 2  # this many first lanes run every heuristic, so that a small job misses none
_REWARD_WEIGHT = 4.0  # rewards assign up to this many lanes for each lane that fixed shares assign
_LEAST_PART = 0.1  # a smaller fraction of a lane is not worth beginning an episode for


def explores(lane: int, large: bool) -> bool:
    """Return whether this lane explores apart from the others.

    Once such a lane has stalled and moved to another basin, it stays there whatever the other lanes
    find, so that the lanes do not all search one basin. A `large` model has fewer such lanes,
    because it leaves less time for exploring.
    """
    every = 4 if large else 2
    return lane % every == every - 1


def role(
    lane: int, lanes: int, shares: Mapping[str, float], reward_rates: Mapping[str, float]
) -> dict[str, float]:
    """Return the fraction of a specialist lane's time that each heuristic gets.

    The specialists are the lanes after the first `GENERALISTS`. A heuristic's votes are its fixed
    share plus a bonus for its recent rewards. The heuristics are laid along a line in the order of
    `shares`, each with a length in proportion to its votes, and every specialist takes an equal
    piece of the line. So each lane can compute its own role, and few roles change when the votes
    do.
    """
    total = sum(shares.values())
    votes = {
        kind: share / total + _REWARD_WEIGHT * reward_rates.get(kind, 0.0)
        for kind, share in shares.items()
    }
    number, count = lane - GENERALISTS, max(lanes, lane + 1) - GENERALISTS
    scale, end, parts = count / sum(votes.values()), 0.0, {}
    for kind, vote in votes.items():
        begin, end = end, end + vote * scale
        parts[kind] = min(end, number + 1) - max(begin, number)
    least = min(_LEAST_PART, max(parts.values()))
    return {kind: part for kind, part in parts.items() if part >= least}
