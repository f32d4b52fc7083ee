"""Decides when `auto` has stalled. It counts probes, since an episode may outlast a round."""

from __future__ import annotations

import math
from typing import NamedTuple

# A search has stalled after this many rounds in a row in which no run had anything to try.
IDLE_ROUNDS = 12


class _Rule(NamedTuple):
    """The thresholds that define a stall."""

    gain: float  # a smaller relative improvement than this does not count
    work: float  # a stall needs this many times the work that was done up to the last gain
    depth: int  # a stall needs a greater depth of the ladder than this


_FEASIBLE = _Rule(gain=1e-7, work=4.0, depth=5)
# Giving up without a feasible point costs a user more, so this rule waits longer.
_INFEASIBLE = _Rule(gain=0.01, work=16.0, depth=7)


class Stall:
    """A record of the job's last significant improvement, and of the work done until then."""

    def __init__(self) -> None:
        self._rank, self._probes = (math.inf, math.inf), 0

    def note(self, rank: tuple[float, float], probes: int) -> None:
        """Record the best point's `rank` after `probes` probes, if it has improved enough.

        A rank is the violation (0 for a feasible point) and the cost.
        """
        part, rule = (0, _INFEASIBLE) if self._rank[0] else (1, _FEASIBLE)
        if rank[part] + rule.gain * abs(rank[part]) < self._rank[part]:
            self._rank, self._probes = rank, probes

    def has_stalled(self, probes: int, depth: int) -> bool:
        """Return whether the job has gone too long without a significant improvement.

        `probes` is the job's work so far, and `depth` is how many times its run length has grown.
        The job has stalled if `depth` is above a threshold and `probes` has reached a set multiple
        of the work at the last such improvement. Both thresholds depend on whether the best point
        is feasible.
        """
        rule = _INFEASIBLE if self._rank[0] else _FEASIBLE
        return depth > rule.depth and probes >= rule.work * self._probes
