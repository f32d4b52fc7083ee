"""What the lanes of a cooperative job share, and what each of them has yet to hear."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from service.jobs.incumbent import IncumbentTracker
from workers.search.contract import LaneUpdate, Point

_CRUMB = 1e-6  # relative: within the accuracy of a polish
_MOST_OTHERS = 2  # in one bulletin: the best of them


@dataclass
class _Received:
    """What one lane's worker knows."""

    best: Point | None = None
    arrivals: int = 0  # at the pool of good points


class SolutionPool:
    def __init__(self, incumbent: IncumbentTracker, tolerance: float, heeded: bool) -> None:
        """Unless it is `heeded` by the job's search, there is never any news."""
        self._incumbent, self._tolerance, self._heeded = incumbent, tolerance, heeded
        self._received: defaultdict[int, _Received] = defaultdict(_Received)  # by lane

    def begin_again(self, lane: int, best: Point | None) -> None:
        """The lane has gone to a worker that knows only this point."""
        self._received[lane] = _Received(best)

    def note_point(self, lane: int, point: Point) -> None:
        """A lane need not be told of its own."""
        if point.rank(self._tolerance) == self._incumbent.rank:
            self._received[lane].best = point

    def note_work(self, work: Mapping[str, int], counted: Mapping[str, int]) -> None:
        """A run's probes by kind, and those that were noted before."""
        self._incumbent.rewards.add_work(work, counted)

    def is_behind(self, lane: int) -> bool:
        """By enough to be told in the middle of a run. Less than that waits for its next."""
        best, received = self._incumbent.rank, self._received[lane].best
        if best is None or received is None:
            return best is not None
        violation, cost = received.rank(self._tolerance)
        return violation > best[0] or cost - best[1] > _CRUMB * abs(cost)

    def update_for(self, lane: int) -> LaneUpdate | None:
        """It then counts as heard."""
        if not self._heeded:
            return None
        incumbent, received = self._incumbent, self._received[lane]
        point, elite = incumbent.found.point if incumbent.found else None, incumbent.elite
        fresh = (member.item for member in elite.members if member.number > received.arrivals)
        others = tuple(other for other in fresh if other is not point)[:_MOST_OTHERS]
        best = None if point is received.best else point
        received.best, received.arrivals = point, elite.arrivals
        return (
            LaneUpdate(best, others, incumbent.rewards.reward_rates()) if best or others else None
        )
