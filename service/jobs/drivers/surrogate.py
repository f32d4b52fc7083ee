"""Drives the surrogate search, and keeps every evaluator busy.

After each answer a worker plans the next calls, without waiting for the other open calls.
"""

from __future__ import annotations

import asyncio
import contextlib
import dataclasses
import math
import pickle

from deepen import text
from service.errors import Refusal, StoreError
from service.intake.calls import external_names
from service.jobs.calls.call_queue import CallQueue
from service.jobs.drivers.protocol import DriverHost, OpenRound
from service.jobs.round import LaneResult
from service.jobs.task import Read
from workers.pool.allocation import Allocation
from workers.runtime.messages import RunResult
from workers.search.calls import CallTask, Make, Measure, Plan
from workers.search.contract import Run

_POLL_SECONDS = 0.25  # seconds between checks of the leases and of the pool's size


def _studied(payload: bytes, plan: Plan) -> RunResult:
    """Carry out a plan in this process, as a worker would."""
    from workers.runtime.background import BackgroundTasks  # the service's process loads no numba
    from workers.search.control import Control

    problem, settings, *_ = pickle.loads(payload)
    control = Control(len(problem.variables))
    return BackgroundTasks(problem, settings).run(Run(0, 1, task=plan), control)


class SurrogateDriver:
    """A `Driver` that has a worker plan calls, and has clients or plug-ins evaluate them."""

    def __init__(self, host: DriverHost, call_queue: CallQueue) -> None:
        self._host, self._call_queue = host, call_queue
        self._making: dict[int, asyncio.Task[None]] = {}  # calls of plug-ins, by number
        self._memory: bytes | None = None
        self._answers_at_plan = -1  # how many answers had arrived when the last plan was asked for
        self._out_of_points = False  # the last plan was asked for calls, and proposed none
        self._stalled = False  # the search has stopped improving
        self._failing: set[str] = set()  # functions whose failure has been reported

    def interrupt(self) -> bool:
        """Return False, since every answer is already stored and `run` can simply be cancelled."""
        return False

    @property
    def has_unstudied_answers(self) -> bool:
        return self._call_queue.made > 0 and self._call_queue.answers != self._answers_at_plan

    async def study_last_answers(self, read: Read, payload: bytes) -> None:
        """Check the points that the latest answers complete, after `run` has ended.

        A reader does that, since a job that is cancelled may have no worker.
        """
        while self.has_unstudied_answers:
            answers, calls = self._call_queue.answers, tuple(self._call_queue.calls)
            try:
                self._report(await read(_studied, payload, Plan(calls, 0)))
            except Refusal as refusal:
                self._host.warn(f"The last answers are stored, but were not checked: {refusal}")
            self._answers_at_plan = answers

    @property
    def reached_target(self) -> bool:
        return self._host.checkpoint.claims.cost <= self._host.schedule.target

    @property
    def out_of_probes(self) -> bool:
        """Return False, since `run` ends the job itself once it has studied the last answer."""
        return False

    @property
    def running_probes(self) -> int:
        return 0

    @property
    def calls(self) -> int:
        return self._call_queue.made

    def open_rounds(self) -> list[OpenRound]:
        return []

    async def is_worthwhile(self, allocation: Allocation) -> bool:
        """Time the plug-ins, and return whether they are expensive enough for this search.

        If they are, the calls that were timed become the search's first calls.
        """
        measure = Measure(int(min(self._calls_left, 1000)))
        while (result := await self._send(allocation, measure)) is None:
            pass
        if result.expensive:
            self._call_queue.add(result.calls)
        return result.expensive

    @property
    def _calls_left(self) -> float:
        """Return how many more calls the job's limits allow."""
        options = self._host.options
        limits = (limit for limit in (options.max_calls, options.max_probes) if limit is not None)
        return min(limits, default=math.inf) - self._call_queue.asked

    async def run(self, allocation: Allocation) -> str:
        """Plan and hand out calls until the job should stop, and return the stop reason."""
        try:
            while True:
                self._call_queue.changed.clear()
                # A call is handed out only once it is stored. If the store fails, try again.
                with contextlib.suppress(StoreError):
                    if reason := await self._turn(allocation):
                        return reason
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_SECONDS):
                        await self._call_queue.changed.wait()
        finally:
            for task in self._making.values():
                task.cancel()

    async def _turn(self, allocation: Allocation) -> str | None:
        """Start and plan function calls until nothing more can be done without a call's result.

        Return the stop reason if the job should end, or None if it should wait.
        """
        call_queue, options = self._call_queue, self._host.options
        while not (reason := self._host.reason_to_stop()):
            stalled, fresh = (
                self._stalled and options.stop_on_stall,
                call_queue.answers != self._answers_at_plan,
            )
            self._start_calls(allocation)
            demand = self._demand(allocation.size)
            wanted = 0 if stalled else int(max(min(demand, self._calls_left), 0))
            if fresh or (wanted and not self._out_of_points):
                await self._plan(allocation, wanted)
            elif call_queue.open or not (self._calls_left <= 0 or self._out_of_points or stalled):
                return None
            elif self._calls_left > 0:
                return "stalled"
            else:
                return "call_limit" if call_queue.asked == options.max_calls else "probe_limit"
        return reason

    def _demand(self, workers: int) -> int:
        """Return how many new calls the idle evaluators or lanes could take now."""
        if external_names(self._call_queue.functions):
            return self._call_queue.unserved
        options = self._host.options
        lanes = 1 if options.deterministic else options.workers or max(workers, 1)
        return lanes - len(self._call_queue.open)

    def _start_calls(self, allocation: Allocation) -> None:
        call_queue = self._call_queue
        call_queue.hand_out()
        for number in [number for number, task in self._making.items() if task.done()]:
            self._making.pop(number).result()
        for number in sorted(call_queue.open - self._making.keys()):
            if not call_queue.is_external(number):
                self._making[number] = asyncio.create_task(self._make(allocation, number))

    async def _make(self, allocation: Allocation, number: int) -> None:
        """Evaluate a plug-in's call on a worker, and store the answer."""
        make = Make(self._call_queue.calls[number - 1], self._host.options.call_timeout)
        result = await self._send(allocation, make)
        while result and number in self._call_queue.open:
            try:
                self._call_queue.settle(number, result.calls[0])
            except StoreError:
                await asyncio.sleep(_POLL_SECONDS)

    async def _plan(self, allocation: Allocation, wanted: int) -> None:
        """Have a worker study the calls so far and propose up to `wanted` new calls."""
        call_queue = self._call_queue
        answers, calls = call_queue.answers, tuple(call_queue.calls)
        if (result := await self._send(allocation, Plan(calls, wanted))) is None:
            return
        self._report(result)
        for call in calls:
            if call.error and call.function not in self._failing:
                self._failing.add(call.function)
                self._host.warn(
                    f"A call of {call.function} failed, which makes a bad point: "
                    f"{text.plain(call.error[:300])}"
                )
        if not self._host.reason_to_stop():
            call_queue.add(result.calls[: int(min(len(result.calls), max(self._calls_left, 0)))])
        self._answers_at_plan, self._memory, self._stalled = answers, result.memory, result.settled
        self._out_of_points = wanted > 0 and not result.calls

    def _report(self, plan: RunResult) -> None:
        """Hand the points and warnings of one planning step to the job."""
        self._host.probes = self._call_queue.made
        result = dataclasses.replace(plan, memory=None)  # this driver keeps the memory itself
        self._host.take(LaneResult(0, None, 0, None, 0.0, None, result))
        self._host.save_improvement()

    async def _send(self, allocation: Allocation, task: CallTask) -> RunResult | None:
        """Run a task on a worker, and return its result, or None if it was halted."""
        seed = self._host.options.seed or 0
        results = await allocation.run([Run(seed, 1, memory=self._memory, task=task)])
        return results[0] if results and not results[0].halted else None
