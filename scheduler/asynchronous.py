"""The cooperative schedule's turns: no lane waits for another (Chen 2001, section 3.3.2.1).

A round is still one run length on each lane, but rounds overlap. A lane that has made the newest
round opens the next. One that has fallen behind, or is new, joins the newest.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

from scheduler.schedules import Round, Schedule, ScheduleState

# Each run's end costs the coordinator up to 2 ms, so many workers must make long runs.
_FEW_WORKERS, _SECONDS_BY_WORKER, _MOST_SECONDS = 16, 0.015, 6.0


def shortest_run(workers: int) -> float:
    """Seconds."""
    return min(max(workers - _FEW_WORKERS, 0) * _SECONDS_BY_WORKER, _MOST_SECONDS)


class Turn(NamedTuple):
    lane: int
    round: Round
    limit: float  # probes that are set aside for it


class AsynchronousSchedule:
    def __init__(self, schedule: Schedule, state: ScheduleState) -> None:
        """`state` is that after the last round that was closed."""
        self._schedule, self._state = schedule, state
        self._open: dict[Round, set[int]] = {}  # oldest first, with the lanes that are on each
        self._made_newest: set[int] = set()
        self._free: list[int] = []  # a heap of the lanes that it knows and that are not running
        self.running: dict[int, Turn] = {}

    @property
    def open_rounds(self) -> list[Round]:
        return list(self._open)

    def skip_runs_below(self, probes: float) -> None:
        """In the rounds that are opened from now on."""
        self._state = self._schedule.climb(self._state, probes)

    def start(self, lanes: int, probes: float = math.inf) -> Iterator[Turn]:
        """The turns that bring the running lanes up to `lanes`, the lowest free ones first.

        They divide what the running ones leave of `probes`. Each begins as it is taken.
        """
        if probes < math.inf:
            probes -= sum(turn.limit for turn in self.running.values())
        count = int(min(lanes - len(self.running), probes))
        for lane in range(len(self._free) + len(self.running), lanes):
            heapq.heappush(self._free, lane)
        for _ in range(count):
            limit = probes // count if probes < math.inf else probes
            yield self._begin(heapq.heappop(self._free), limit)

    def _begin(self, lane: int, limit: float) -> Turn:
        if not self._open or lane in self._made_newest:
            self._open[self._schedule.plan(self._state)] = set()
            self._state = self._schedule.advance(self._state, math.inf)
            self._made_newest = set()
        newest = next(reversed(self._open))
        self._open[newest].add(lane)
        self._made_newest.add(lane)
        turn = self.running[lane] = Turn(lane, newest, limit)
        return turn

    def finish(self, lane: int) -> None:
        self._open[self.running.pop(lane).round].remove(lane)
        heapq.heappush(self._free, lane)

    def close(self) -> Iterator[Round]:
        """The rounds that no lane is on any more, in order, up to the first that one is."""
        while self._open and not self._open[oldest := next(iter(self._open))]:
            del self._open[oldest]
            yield oldest
