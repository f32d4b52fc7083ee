"""The cooperative schedule, in which no lane waits for another (Chen 2001, section 3.3.2.1).

A round is still one run of the same length on each lane, but rounds overlap. A lane that has
finished its run of the newest round opens the next round. A lane that has fallen behind, or is new,
joins the newest round.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

from scheduler.schedules import Round, Schedule, ScheduleState

# Each run's end costs the coordinator up to 2 ms, so many workers must make long runs.
_FEW_WORKERS = 16  # up to this many workers, runs may be of any length
_SECONDS_BY_WORKER = 0.015  # each further worker adds this much to the shortest run
_MOST_SECONDS = 6.0  # the shortest run grows no further than this


def shortest_run(workers: int) -> float:
    """Return the least seconds that a run should last when there are this many workers."""
    return min(max(workers - _FEW_WORKERS, 0) * _SECONDS_BY_WORKER, _MOST_SECONDS)


class Turn(NamedTuple):
    """One lane's run in one round."""

    lane: int
    round: Round
    limit: float  # the probes that are reserved for this turn


class AsynchronousSchedule:
    """The assignment of free lanes to the overlapping rounds of a schedule."""

    def __init__(self, schedule: Schedule, state: ScheduleState) -> None:
        """Begin from `state`, which is the schedule's state after the last closed round."""
        self._schedule, self._state = schedule, state
        self._open: dict[Round, set[int]] = {}  # oldest first, with the lanes that are on each
        self._made_newest: set[int] = set()
        self._free: list[int] = []  # a heap of the known lanes that are not running
        self.running: dict[int, Turn] = {}

    @property
    def open_rounds(self) -> list[Round]:
        return list(self._open)

    def skip_runs_below(self, probes: float) -> None:
        """Make runs at least `probes` long in new rounds, if the schedule lets lengths vary."""
        self._state = self._schedule.deepened(self._state, probes)

    def start(self, lanes: int, probes: float = math.inf) -> Iterator[Turn]:
        """Yield new turns until `lanes` lanes are running, starting with the lowest free lane.

        The new turns share equally the part of `probes` that the running turns have not reserved. A
        turn counts as running from the moment when it is yielded.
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
        """Record that the lane's turn has ended, so that the lane is free again."""
        self._open[self.running.pop(lane).round].remove(lane)
        heapq.heappush(self._free, lane)

    def close(self) -> Iterator[Round]:
        """Remove and yield the oldest rounds, stopping at the first that has a running lane."""
        while self._open and not self._open[oldest := next(iter(self._open))]:
            del self._open[oldest]
            yield oldest
