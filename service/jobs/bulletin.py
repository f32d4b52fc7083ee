"""What the lanes of a cooperative job share, and what each of them has yet to hear."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from service.jobs.incumbent import Incumbent
from workers.search.contract import News, Point

_CRUMB = 1e-6  # relative: within the accuracy of a polish
_MOST_OTHERS = 2  # in one bulletin: the best of them


@dataclass
class _Heard:
    """What one lane's worker knows."""

    best: Point | None = None
    arrivals: int = 0  # at the pool of good points


class Bulletin:
    def __init__(self, incumbent: Incumbent, tolerance: float, heeded: bool) -> None:
        """Unless it is `heeded` by the job's search, there is never any news."""
        self._incumbent, self._tolerance, self._heeded = incumbent, tolerance, heeded
        self._heard: defaultdict[int, _Heard] = defaultdict(_Heard)  # by lane

    def begin_again(self, lane: int, best: Point | None) -> None:
        """The lane has gone to a worker that knows only this point."""
        self._heard[lane] = _Heard(best)

    def note_point(self, lane: int, point: Point) -> None:
        """A lane need not be told of its own."""
        if point.rank(self._tolerance) == self._incumbent.rank:
            self._heard[lane].best = point

    def note_work(self, work: Mapping[str, int], counted: Mapping[str, int]) -> None:
        """A run's probes by kind, and those that were noted before."""
        self._incumbent.returns.add_work(work, counted)

    def is_behind(self, lane: int) -> bool:
        """By enough to be told in the middle of a run. Less than that waits for its next."""
        best, heard = self._incumbent.rank, self._heard[lane].best
        if best is None or heard is None:
            return best is not None
        violation, cost = heard.rank(self._tolerance)
        return violation > best[0] or cost - best[1] > _CRUMB * abs(cost)

    def news_for(self, lane: int) -> News | None:
        """It then counts as heard."""
        if not self._heeded:
            return None
        incumbent, heard = self._incumbent, self._heard[lane]
        point, elite = incumbent.found.point if incumbent.found else None, incumbent.elite
        fresh = (member.item for member in elite.members if member.number > heard.arrivals)
        others = tuple(other for other in fresh if other is not point)[:_MOST_OTHERS]
        best = None if point is heard.best else point
        heard.best, heard.arrivals = point, elite.arrivals
        return News(best, others, incumbent.returns.paid()) if best or others else None
