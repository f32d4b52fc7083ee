"""Which kinds of search each lane is given to. Workers differ in kind, as in CP-SAT."""

from __future__ import annotations

from collections.abc import Mapping

GENERALISTS = 2  # the first lanes do every kind, so that a small job misses none
_TRUST = 4.0  # the kinds that have paid get up to this many lanes for each that goes by share
_SLIVER = 0.1  # of a lane, for which it is not worth beginning an episode


def explores(lane: int, large: bool) -> bool:
    """Once it has stalled and moved to another basin, such a lane stays there whatever the others
    find, so that not all search one. A large model leaves time for fewer of those."""
    every = 4 if large else 2
    return lane % every == every - 1


def role(
    lane: int, lanes: int, shares: Mapping[str, float], reward_rates: Mapping[str, float]
) -> dict[str, float]:
    """The parts of a specialist's time, by kind.

    The kinds lie along a line in the order of `shares`, each as long as its votes, and every
    specialist has an equal piece. So each works out its own, and few change when the votes do.
    """
    total = sum(shares.values())
    votes = {
        kind: share / total + _TRUST * reward_rates.get(kind, 0.0) for kind, share in shares.items()
    }
    number, count = lane - GENERALISTS, max(lanes, lane + 1) - GENERALISTS
    scale, end, parts = count / sum(votes.values()), 0.0, {}
    for kind, vote in votes.items():
        begin, end = end, end + vote * scale
        parts[kind] = min(end, number + 1) - max(begin, number)
    least = min(_SLIVER, max(parts.values()))
    return {kind: part for kind, part in parts.items() if part >= least}
