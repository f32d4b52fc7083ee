"""What a run and its job tell each other while it goes on, beside the best point."""

from __future__ import annotations

import contextlib
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator

from workers.search.contract import LaneUpdate

_UNREAD = 4  # bulletins, of which a long episode keeps the good points


class Link:
    """The run's thread reads the news and writes the rest. Another thread does the reverse."""

    def __init__(self, activity: str = "") -> None:
        self.activity = activity  # the kind of episode in progress
        self.source = activity  # the kind that found the run's best point
        self.done: Counter[str] = Counter()  # the probes of the run's finished episodes, by kind
        self._update: deque[LaneUpdate] = deque(maxlen=_UNREAD)
        self._listener: Callable[[LaneUpdate], None] | None = None
        self._lock = threading.Lock()

    def work(self, probes: int) -> dict[str, int]:
        """The run's probes so far, by kind."""
        work, kind = dict(self.done), self.activity
        work[kind] = work.get(kind, 0) + max(probes - sum(work.values()), 0)
        return work

    def post(self, update: LaneUpdate) -> None:
        with self._lock:
            if self._update and not update.best:
                update = LaneUpdate(self._update[-1].best, update.others, update.reward_rates)
            self._update.append(update)
            if self._listener:
                self._listener(update)

    def update(self) -> LaneUpdate | None:
        """All that is unread, as one: only the latest best point is worth the time."""
        with self._lock:
            unread = [self._update.popleft() for _ in range(len(self._update))]
        others = tuple(point for update in unread for point in update.others)
        return LaneUpdate(unread[-1].best, others, unread[-1].reward_rates) if unread else None

    @contextlib.contextmanager
    def listening(self, listener: Callable[[LaneUpdate], None]) -> Iterator[None]:
        """It is called on the thread that posts, and never after the block has ended."""
        self._listener = listener
        try:
            yield
        finally:
            with self._lock:
                self._listener = None
