"""A job's current share of the workers, and the assignments of runs that it sends to them."""

from __future__ import annotations

import asyncio
import collections
import dataclasses
import itertools
import logging
import time
from collections.abc import Callable, Sequence
from typing import Protocol

from workers.pool.base import Handle, Pool
from workers.runtime.messages import (
    Rank,
    RunFailed,
    RunRequest,
    RunResult,
    Stop,
    WorkerLost,
    WorkerReport,
    WorkerRetired,
)
from workers.search.contract import LaneUpdate, Run

log = logging.getLogger("deepen.job")

_MOST_CRASHES = 3  # an assignment fails once it has crashed this many workers
_STOP_TIMEOUT = 30.0  # a worker that ignores a stop for this long is replaced
# A problem travels in parts, so that it holds up no stop and does not overflow Ray's object store.
PART_BYTES = 4 * 2**20
# Seconds between a worker's progress reports: longer in a large pool, whose reports add up.
_SHORTEST_SILENCE, _SILENCE_BY_WORKER, _LONGEST_SILENCE = 0.2, 0.025, 2.0
_request_numbers = itertools.count(1)


class AssignmentObserver(Protocol):
    """Adjusts an assignment's runs before they start, and receives their progress reports."""

    def fit(self, run: Run) -> Run:
        """Return the run, brought up to date just before it is sent to a worker."""

    def on_progress(self, assignment: Assignment, progress: WorkerReport) -> Rank | None:
        """Receive a progress report, and return the rank that a point must beat to be reported.

        A rank is the pair (violation, cost), and lower is better.
        """


class Assignment:
    """A sequence of runs for one worker. The future `done` receives their results.

    If the worker is lost, the runs are made again on another. With `repeat`, they are also made
    again if the worker is given to another job. With `afresh`, the worker compiles the problem even
    if it has done so before. `home` names the worker that holds the lane's state, and so does not
    need `Run.memory`.
    """

    def __init__(
        self,
        runs: Sequence[Run],
        observer: AssignmentObserver | None = None,
        repeat: bool = True,
        afresh: bool = False,
        home: str | None = None,
    ) -> None:
        self.runs = tuple(runs)
        self.observer = observer
        self.repeat = repeat
        self.afresh = afresh
        self.home = home
        self.done: asyncio.Future[list[RunResult]] = asyncio.get_running_loop().create_future()
        self.worker: str | None = None  # the last worker that took this assignment
        self.started: float | None = None  # by the monotonic clock
        self.probes = 0  # of the run in progress, as last reported
        self.stop: Stop | None = None
        self.preempted = False
        self.crashes = 0
        self._request: tuple[Handle, int] | None = None
        self._stopped_at: float | None = None

    def halt(self, stop: Stop = Stop()) -> None:  # noqa: B008
        """End the runs at `stop`, which by default is at once. An earlier stop stays in force."""
        if self.done.done() or (self.stop is not None and self.stop <= stop):
            return
        self.stop = stop
        if self._request:
            self._tell(stop)
        elif stop == Stop():
            self.done.set_result([])

    @property
    def placed(self) -> bool:
        """Whether a worker has this assignment now."""
        return self._request is not None

    def post(self, update: LaneUpdate) -> None:
        """Send the worker an update from the job's other lanes."""
        assert self._request
        handle, number = self._request
        handle.tell("receive_update", number, update)

    def preempt(self) -> None:
        """Stop the runs at once, because their worker goes to another job."""
        self.preempted = True
        self._tell(Stop())

    def _tell(self, stop: Stop) -> None:
        if self._request:
            handle, number = self._request
            handle.tell("halt", number, stop)
            if stop == Stop() and self._stopped_at is None:
                self._stopped_at = time.monotonic()

    def assign(self, handle: Handle) -> None:
        self._request, self._stopped_at = (handle, next(_request_numbers)), None
        self.worker, self.started, self.preempted = handle.id, time.monotonic(), False

    async def perform(self, job: str, payload: bytes, pool: Pool) -> list[RunResult]:
        """Make one attempt at the runs on the assigned worker, and return their results."""
        assert self._request
        handle, number = self._request
        observer = self.observer
        runs = tuple(map(observer.fit, self.runs)) if observer else self.runs
        if handle.id == self.home and runs[0].resident:
            runs = (dataclasses.replace(runs[0], memory=None),)
        sent = None if job in handle.loaded and not self.afresh else payload
        try:
            if sent and (sent := await self._send_ahead(handle, sent)) is None:
                return []
            handle.loaded.add(job)
            silence = _SILENCE_BY_WORKER * len(pool.handles)
            silence = min(max(silence, _SHORTEST_SILENCE), _LONGEST_SILENCE)
            request = RunRequest(number, job, runs, sent, observer is not None, self.stop, silence)
            report: WorkerReport = await handle.call("begin", request)
            while report.results is None:
                self.probes, handle.doing = report.probes, report.activity
                if self._stopped_at and time.monotonic() - self._stopped_at > _STOP_TIMEOUT:
                    pool.replace(handle, WorkerLost("it did not obey a stop"))
                cutoff = observer.on_progress(self, report) if observer else None
                report = await handle.call("watch", cutoff)
            return report.results
        finally:
            self._request = None

    async def _send_ahead(self, handle: Handle, payload: bytes) -> bytes | None:
        """Send a large pickled problem to the worker in pieces, except for the last piece.

        Return the last piece, which travels with the request for the runs. If the runs are stopped
        meanwhile, have the worker discard the pieces, and return None.
        """
        last = (len(payload) - 1) // PART_BYTES * PART_BYTES
        for start in range(0, last, PART_BYTES):
            await handle.call("receive", payload[start : start + PART_BYTES])
            if self._stopped_at:
                await handle.call("receive", None)
                return None
        return payload[last:]

    def interrupted(self, results: list[RunResult]) -> bool:
        """Return whether these results end before the assignment's owner wanted the runs to end."""
        if results and results[-1].reached and self.observer:
            return False
        halted = bool(results) and results[-1].halted
        end = Stop(len(results) - 1, results[-1].probes) if halted else Stop(len(results), 0)
        return end < min(self.stop or Stop(len(self.runs)), Stop(len(self.runs)))


class Allocation:
    """The workers that one job has now, and its queue of assignments for them.

    A `Dispatcher` makes the allocation, and moves workers in and out of it.
    """

    def __init__(self, job: str, payload: bytes, pool: Pool, freed: Callable[[], None]) -> None:
        self.job = job
        self.members: dict[str, Handle] = {}
        self.on_resize: Callable[[], None] = lambda: None  # `size` may have changed
        self.on_loss: Callable[[str], None] = lambda message: None
        self.on_spare: Callable[[], None] = lambda: None  # a worker came, and has nothing to do
        self.crashes = 0  # workers that crashed since an assignment last returned results
        self._payload = payload
        self._pool = pool
        self._freed = freed
        self._idle: collections.deque[Handle] = collections.deque()
        self._waiting: collections.deque[Assignment] = collections.deque()
        self._busy: dict[str, tuple[Assignment, asyncio.Task[None]]] = {}
        self._has_workers = asyncio.Event()
        self._closed = False

    @property
    def size(self) -> int:
        return len(self.members)

    async def wait(self) -> None:
        """Wait until the allocation has a worker."""
        while not self.members:
            self._has_workers.clear()
            await self._has_workers.wait()

    async def run(self, runs: Sequence[Run], afresh: bool = False) -> list[RunResult]:
        """Make these runs, in order, on the first worker that is free. Return their results."""
        assignment = self.send(Assignment(runs, afresh=afresh))
        try:
            return await asyncio.shield(assignment.done)
        finally:
            assignment.halt()

    def send(self, assignment: Assignment) -> Assignment:
        """Queue the assignment for the next free worker, and return it."""
        self._waiting.append(assignment)
        self._dispatch()
        return assignment

    def add(self, handle: Handle) -> None:
        self.members[handle.id] = handle
        self._idle.append(handle)
        self._has_workers.set()
        self.on_resize()
        self._dispatch()
        if self._idle:
            self.on_spare()

    def shrink(self, share: int) -> None:
        """Drop lost workers, and release those beyond `share`.

        Idle workers are released first, and then the busy ones that started last.
        """
        self.members = {name: handle for name, handle in self.members.items() if not handle.lost}
        self._idle = collections.deque(handle for handle in self._idle if not handle.lost)
        while len(self.members) > share and self._idle:
            del self.members[self._idle.pop().id]
        for name in reversed(self._busy):
            if len(self.members) > share and name in self.members:
                del self.members[name]
                self._busy[name][0].preempt()
        self.on_resize()

    def close(self) -> None:
        """Stop the job's runs, and have every worker free the job's problem."""
        self._closed = True
        for assignment in (*self._waiting, *(assignment for assignment, _ in self._busy.values())):
            assignment.halt()
        self.members.clear()
        self._idle.clear()
        for handle in self._pool.handles.values():
            if handle.id not in self._busy:
                self._unload(handle)

    def _unload(self, handle: Handle) -> None:
        if self.job in handle.loaded:
            handle.loaded.remove(self.job)
            handle.doing = ""
            handle.tell("forget", self.job)

    def _dispatch(self) -> None:
        while self._waiting and self._idle:
            assignment = self._waiting.popleft()
            if not assignment.done.done():
                home = self.members.get(assignment.home or "")
                handle = home if home and home in self._idle else self._idle[0]
                self._idle.remove(handle)
                handle.job = self.job
                assignment.assign(handle)
                self._busy[handle.id] = (
                    assignment,
                    asyncio.create_task(self._try(assignment, handle)),
                )

    async def _try(self, assignment: Assignment, handle: Handle) -> None:
        try:
            results = await assignment.perform(self.job, self._payload, self._pool)
            self.crashes = 0
            self._settle(assignment, results)
        except WorkerRetired:
            assignment.preempted = True
            self._settle(assignment, [])
        except WorkerLost as loss:
            self._handle_loss(assignment, handle, loss)
        except Exception as error:
            handle.loaded.discard(self.job)
            handle.tell("forget", self.job)
            self._fail(assignment, error)
        handle.job = None
        del self._busy[handle.id]
        if self._closed:
            self._unload(handle)
        if handle.id in self.members and not handle.lost:
            self._idle.appendleft(handle)  # first in line, since it has the problem loaded
        else:
            self._freed()
        self._dispatch()

    def _settle(self, assignment: Assignment, results: list[RunResult]) -> None:
        """Complete the assignment, or queue it again if it was cut short and is still needed."""
        needed = assignment.repeat or not assignment.preempted or not self.members
        if needed and assignment.interrupted(results):
            self._waiting.appendleft(assignment)
        else:
            assignment.done.set_result(results)

    def _handle_loss(self, assignment: Assignment, handle: Handle, loss: WorkerLost) -> None:
        assignment.crashes += loss.crashed
        self.crashes += loss.crashed
        assignment.preempted = False
        log.warning("job=%s worker=%s lost in mid-run: %s", self.job, handle.id, loss.reason)
        if assignment.crashes >= _MOST_CRASHES:
            reason = (
                f"one run crashed {assignment.crashes} workers in a row (the last: {loss.reason})"
            )
            self._fail(assignment, RunFailed(reason))
        else:
            self.on_loss(f"A worker was lost ({loss.reason}), and its run was repeated")
            self._settle(assignment, [])

    def _fail(self, assignment: Assignment, error: Exception) -> None:
        assignment.done.set_exception(error)
        # Mark the error as read, so that asyncio does not log it. Sibling assignments fail in the
        # same way, and only the first failure is awaited.
        assignment.done.exception()
