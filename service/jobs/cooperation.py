"""Runs the cooperative schedule: no lane waits for another, and all share their best points."""

from __future__ import annotations

import asyncio
import dataclasses
import functools
import math
import time
from collections import defaultdict
from collections.abc import Mapping
from typing import Protocol

from scheduler.asynchronous import AsynchronousSchedule, Turn, shortest_run
from scheduler.schedules import Round
from service.jobs.pace import Pace
from service.jobs.round import LaneResult, RoundObserver
from service.jobs.solution_pool import SolutionPool
from workers.pool.allocation import Allocation, Assignment
from workers.runtime.messages import Rank, RunResult, WorkerReport
from workers.search.contract import Run

# The pause between two broadcasts, in seconds, grows with the size of an update and with the
# number of lanes. Updates then take about 1% of a worker's time, and a tenth of the coordinator's.
_PAUSE_PER_VARIABLE = 2e-6
_PAUSE_PER_LANE = 0.006
_LONGEST_PAUSE_FOR_LANES = 0.9
# This many lanes are updated in one step, and then the service answers its clients again.
_AT_ONCE = 64


class CooperationHost(RoundObserver, Protocol):
    """What `Cooperation` needs from the job's driver."""

    @property
    def probes_left(self) -> float: ...

    def probes_in(self, seconds: float) -> float:
        """Return how many probes one lane makes in `seconds`, or 0 while its speed is unknown."""

    def wanted_lanes(self, workers: int) -> int:
        """Return how many lanes to run on this many workers, or 0 once the job should end."""

    def run_for(self, turn: Turn, lanes: int) -> Run:
        """Return the run that a lane is to make in this turn."""

    def count(self, outcome: LaneResult) -> None:
        """Take in the probes and the result of a run that has ended."""

    def close_round(self, round_: Round, outcomes: list[LaneResult], began: float) -> None:
        """Record a round whose runs have all ended, and advance the schedule."""


@dataclasses.dataclass
class _Lane:
    """A lane's run in progress."""

    turn: Turn
    assignment: Assignment
    worker: str | None = None  # the worker that sent the last progress report
    # Probes by heuristic, as of the last progress report.
    work: Mapping[str, int] = dataclasses.field(default_factory=dict)


class Cooperation:
    """The lanes of a cooperative job. Each lane starts its next run when its last run ends."""

    def __init__(
        self,
        schedule: AsynchronousSchedule,
        host: CooperationHost,
        allocation: Allocation,
        solution_pool: SolutionPool,
        repeat: bool,
    ) -> None:
        """With `repeat`, a run is repeated if its worker is given to another job."""
        self.fit = host.fit
        self._asynchronous, self._host, self._allocation = schedule, host, allocation
        self._solution_pool, self._repeat = solution_pool, repeat
        self._running: dict[int, _Lane] = {}
        self._homes: dict[int, str | None] = {}  # the worker that has each lane's state
        self._due: asyncio.TimerHandle | None = None  # the next broadcast
        self._quiet_until = 0.0
        self._ended: defaultdict[Round, list[LaneResult]] = defaultdict(list)
        self._pace = Pace(self._launch)
        self._began = time.monotonic()
        self._halt: str | None = None  # once runs are being halted: the `end` to record for them
        self._over: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def run(self) -> None:
        """Keep the lanes running until the job wants no more, or a run reaches the target."""
        self._allocation.on_spare = self._launch
        self._launch()
        try:
            await self._over
        finally:
            self._halt = self._halt or "stopped"
            if self._due:
                self._due.cancel()
            for lane in list(self._running):  # these runs have not obeyed a stop in time
                self._end(self._so_far(lane))
            self._close_rounds()

    def interrupt(self, end: str = "stopped") -> None:
        self._halt = self._halt or end
        for lane in self._running.values():
            lane.assignment.halt()

    @property
    def lanes(self) -> int:
        return len(self._running)

    @property
    def probes(self) -> int:
        """Return the probes that the runs in progress have made so far."""
        return sum(lane.assignment.probes for lane in self._running.values())

    def open_rounds(self) -> list[tuple[Round, list[LaneResult], float]]:
        """Return each unfinished round, with its lanes' results so far and a start time."""
        rounds = {round_: list(self._ended[round_]) for round_ in self._asynchronous.open_rounds}
        for number, lane in self._running.items():
            rounds[lane.turn.round].append(self._so_far(number))
        return [(round_, sorted(ends), self._began) for round_, ends in rounds.items()]

    def on_progress(self, assignment: Assignment, progress: WorkerReport) -> Rank | None:
        """Take in a run's progress report, and return the rank that a new point must beat.

        A rank is the pair (violation, cost), and lower is better.
        """
        if self._over.done():
            return self._host.cutoff()
        number = assignment.runs[0].lane
        lane = self._running[number]
        if lane.worker not in (None, assignment.worker):  # a lost run is being repeated
            self._solution_pool.begin_again(number, assignment.runs[0].incumbent)
            self._schedule_broadcast()
        self._solution_pool.note_work(progress.work, lane.work)
        lane.worker, lane.work = assignment.worker, progress.work
        if progress.found:
            self._host.show(progress.found)
            self._solution_pool.note_point(number, progress.found.point)
            self._schedule_broadcast()
        return self._host.cutoff()

    def _schedule_broadcast(self) -> None:
        """Schedule a broadcast of the new points, unless a broadcast is already scheduled."""
        if not self._due:
            loop = asyncio.get_running_loop()
            self._due = loop.call_at(max(self._quiet_until, loop.time()), self._broadcast)

    def _broadcast(self) -> None:
        self._due = None
        self._send_updates(list(self._running))

    def _send_updates(self, lanes: list[int]) -> None:
        """Send the job's new points to each of these lanes that lags behind the best point.

        Only a few lanes are served at once. The rest follow in later turns of the event loop.
        """
        loop, pause = asyncio.get_running_loop(), 0.0
        if lanes[_AT_ONCE:]:
            loop.call_later(0.001, self._send_updates, lanes[_AT_ONCE:])
        for number in () if self._halt else lanes[:_AT_ONCE]:
            lane = self._running.get(number)
            if (
                lane
                and lane.assignment.placed
                and self._solution_pool.is_behind(number)
                and (update := self._solution_pool.update_for(number))
            ):
                lane.assignment.post(update)
                size = sum(len(point.x) for point in (update.best, *update.others) if point)
                by_lanes = min(_PAUSE_PER_LANE * self.lanes, _LONGEST_PAUSE_FOR_LANES)
                pause = max(pause, by_lanes, _PAUSE_PER_VARIABLE * size)
        self._quiet_until = max(self._quiet_until, loop.time() + pause)

    def _launch(self) -> None:
        """Start a run on every free lane, or finish if no run is left and none is wanted."""
        if self._over.done():
            return
        workers = self._allocation.size
        lanes = 0 if self._halt else self._host.wanted_lanes(workers)
        self._asynchronous.skip_runs_below(self._host.probes_in(shortest_run(workers)))
        turns = self._asynchronous.start(lanes, self._host.probes_left)
        while self._pace.allows() and (turn := next(turns, None)):
            self._pace.spend()
            # Lanes that take turns on a worker must carry their state with them.
            run = dataclasses.replace(
                self._host.run_for(turn, lanes),
                resident=lanes <= workers,
                update=self._solution_pool.update_for(turn.lane),
            )
            if (cutoff := self._host.cutoff()) is None or cutoff[0] > 0:
                # No feasible point is known yet. Let the first such point end the run, because a
                # run's result arrives sooner than its next progress report.
                run = dataclasses.replace(run, quality=math.inf)
            assignment = Assignment([run], self, self._repeat, home=self._homes.get(turn.lane))
            assignment.done.add_done_callback(functools.partial(self._arrive, turn.lane))
            self._running[turn.lane] = _Lane(turn, assignment)
            self._allocation.send(assignment)
        if not lanes:
            self.interrupt()
        if not self._running and (not lanes or self._pace.allows()):
            self._over.set_result(None)

    def _arrive(self, lane: int, done: asyncio.Future[list[RunResult]]) -> None:
        """Take in the result of a lane's run, and start the next runs."""
        if self._over.done():
            return
        try:
            result = next(iter(done.result()), RunResult(0, False, 0.0, halted=True))
            assignment, target = (
                self._running[lane].assignment,
                self._running[lane].turn.round.quality,
            )
            won = result.reached and result.found is not None and result.found.point.cost <= target
            end = "reached" if won else "exhausted"
            if result.halted:
                end = "preempted" if assignment.preempted else self._halt or "stopped"
            self._homes[lane] = assignment.worker
            self._solution_pool.note_work(result.work, self._running[lane].work)
            outcome = self._so_far(lane)._replace(probes=result.probes, seconds=result.seconds)
            self._end(outcome._replace(end=end, result=result))
            if won:
                self.interrupt("cancelled")
            self._close_rounds()
            self._launch()
            if result.found:
                self._schedule_broadcast()
        except Exception as error:
            self._over.set_exception(error)

    def _so_far(self, lane: int) -> LaneResult:
        assignment = self._running[lane].assignment
        seconds = time.monotonic() - assignment.started if assignment.started else 0.0
        return LaneResult(
            lane, assignment.worker, assignment.probes, assignment.started, seconds, self._halt
        )

    def _end(self, outcome: LaneResult) -> None:
        self._ended[self._running.pop(outcome.lane).turn.round].append(outcome)
        self._asynchronous.finish(outcome.lane)
        self._host.count(outcome)

    def _close_rounds(self) -> None:
        for round_ in self._asynchronous.close():
            self._host.close_round(round_, sorted(self._ended.pop(round_)), self._began)
