"""The points that the lanes of a cooperative job share, and which of them each lane has."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from service.jobs.incumbent import IncumbentTracker
from workers.search.contract import LaneUpdate, Point

_NEGLIGIBLE_GAIN = 1e-6  # a smaller relative gain in cost is within the accuracy of a local solve
_MOST_OTHERS = 2  # the most points in one update, besides the incumbent; the best are sent


@dataclass
class _Received:
    """A record of which of the job's good points one lane's worker already has."""

    best: Point | None = None
    arrivals: int = 0  # the value of `Elite.arrivals` at the lane's last update


class SolutionPool:
    """Shares a job's best point and its other good points among the job's parallel lanes.

    It tracks which points each lane has received, so that an update holds only new ones.
    """

    def __init__(self, incumbent: IncumbentTracker, tolerance: float, enabled: bool) -> None:
        """`enabled` says whether the job's search uses updates. If not, none is ever made."""
        self._incumbent, self._tolerance, self._enabled = incumbent, tolerance, enabled
        self._received: defaultdict[int, _Received] = defaultdict(_Received)  # by lane

    def begin_again(self, lane: int, best: Point | None) -> None:
        """Record that the lane has moved to a worker that knows only the point `best`."""
        self._received[lane] = _Received(best)

    def note_point(self, lane: int, point: Point) -> None:
        """Record that a lane has found this point, so that it is not sent back to that lane."""
        if point.rank(self._tolerance) == self._incumbent.rank:
            self._received[lane].best = point

    def note_work(self, work: Mapping[str, int], counted: Mapping[str, int]) -> None:
        """Add a run's latest probes to the job's record of each heuristic's work and gains.

        `work` holds the run's probes so far by heuristic, and `counted` holds those added before.
        """
        self._incumbent.rewards.add_work(work, counted)

    def is_behind(self, lane: int) -> bool:
        """Return whether a lane is far enough behind the incumbent to be updated in mid-run.

        A smaller improvement is sent with the lane's next run.
        """
        best, received = self._incumbent.rank, self._received[lane].best
        if best is None or received is None:
            return best is not None
        violation, cost = received.rank(self._tolerance)
        return violation > best[0] or cost - best[1] > _NEGLIGIBLE_GAIN * abs(cost)

    def update_for(self, lane: int) -> LaneUpdate | None:
        """Return the points that a lane has not received, or None, and mark them as received."""
        if not self._enabled:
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
