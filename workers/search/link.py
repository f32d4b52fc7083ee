"""What a run and its job tell each other during the run, apart from the run's best point."""

from __future__ import annotations

import contextlib
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator

from workers.search.contract import LaneUpdate

_UNREAD = 4  # unread updates that are kept during a long episode; older ones are dropped


class Link:
    """Carries other lanes' updates to a run, and reports of the run's activity back.

    The run's thread reads the updates and writes the public attributes. Another thread posts the
    updates and reads those attributes.
    """

    def __init__(self, activity: str = "") -> None:
        self.activity = activity  # the heuristic that is running
        self.source = activity  # the heuristic that found the run's best point
        self.done: Counter[str] = Counter()  # the probes of finished episodes, by heuristic
        self._update: deque[LaneUpdate] = deque(maxlen=_UNREAD)
        self._listener: Callable[[LaneUpdate], None] | None = None
        self._lock = threading.Lock()

    def work(self, probes: int) -> dict[str, int]:
        """Return the run's `probes` so far, split by heuristic."""
        work, heuristic = dict(self.done), self.activity
        work[heuristic] = work.get(heuristic, 0) + max(probes - sum(work.values()), 0)
        return work

    def post(self, update: LaneUpdate) -> None:
        """Queue an update for the run, and pass it to the listener if there is one."""
        with self._lock:
            if self._update and not update.best:
                update = LaneUpdate(self._update[-1].best, update.others, update.reward_rates)
            self._update.append(update)
            if self._listener:
                self._listener(update)

    def update(self) -> LaneUpdate | None:
        """Take all unread updates and return them merged into one, or None if there are none.

        Only the latest best point is kept, since the earlier ones are not worth the time.
        """
        with self._lock:
            unread = [self._update.popleft() for _ in range(len(self._update))]
        others = tuple(point for update in unread for point in update.others)
        return LaneUpdate(unread[-1].best, others, unread[-1].reward_rates) if unread else None

    @contextlib.contextmanager
    def listening(self, listener: Callable[[LaneUpdate], None]) -> Iterator[None]:
        """Call `listener` with each update that is posted during the `with` block.

        The listener runs on the thread that posts, and never after the block has ended.
        """
        self._listener = listener
        try:
            yield
        finally:
            with self._lock:
                self._listener = None
