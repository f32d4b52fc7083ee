"""Starts each task when its turn comes, and runs it on its share of the pool until it ends."""

from __future__ import annotations

import asyncio
import itertools
from collections.abc import Callable

from service.config import Config
from service.errors import Refusal
from service.intake.submission import prepare_again
from service.jobs.result_cache import ResultCache
from service.jobs.task import AnyTask, Read
from service.jobs.task_queue import TaskQueue
from workers import compiling
from workers.pool.base import Pool
from workers.pool.dispatcher import Dispatcher

_COMPILER_POLL = 0.05  # seconds
_MOST_READINGS = 3  # a problem that ends this many readers in a row is taken to be the cause


class Runner:
    """Holds the tasks that have not ended, and a coroutine for each one that has started."""

    def __init__(
        self,
        config: Config,
        pool: Pool,
        read: Read,
        results: ResultCache,
        on_end: Callable[[AnyTask], None],
    ) -> None:
        self._config, self._read, self._results, self._on_end = config, read, results, on_end
        self._dispatcher = Dispatcher(pool)
        self.queue = TaskQueue(self._dispatcher)
        self.on_compiling: compiling.Tell = str  # is told of a task's wait for kernels
        self._compiled: set[str] = set()  # the parts of the kernels that no task need wait for
        self._payloads: dict[AnyTask, bytes | None] = {}  # of the tasks that have not started
        self._running: dict[AnyTask, asyncio.Task[None]] = {}
        self._closing = False

    def start(self) -> None:
        pool = self._dispatcher.pool
        pool.on_change, self._dispatcher.on_freed = self._share_anew, self._admit
        pool.start()

    async def close(self) -> None:
        """Stop and save the running tasks, which stay unfinished."""
        self._closing, running = True, dict(self._running)
        for work in running.values():
            work.cancel()
        await asyncio.gather(*running.values(), return_exceptions=True)
        for task in running:
            task.save()

    def add(self, task: AnyTask, payload: bytes | None) -> None:
        """Queue a task. Without a payload, its problem is read again when it starts."""
        self._payloads[task] = payload
        self.queue.add(task)
        self._admit()

    def has_started(self, task: AnyTask) -> bool:
        return task in self._running

    async def cancel(self, task: AnyTask) -> None:
        """Cancel a task, and wait until it has stopped."""
        task.cancel()
        if task in self._payloads and task.has_last_results and not self._closing:
            self._start(task)
        elif task in self._payloads:
            del self._payloads[task]
            self.queue.remove(task)
            task.end("cancelled")
            self._on_end(task)
        if work := self._running.get(task):
            await asyncio.wait([work])

    def advance(self, seconds: float) -> None:
        """Let the users' turns move on by this time."""
        self._dispatcher.turns.advance(self.queue.users, self._dispatcher.available, seconds)
        self._share_anew()

    def _share_anew(self) -> None:
        self._dispatcher.rebalance()
        self._admit()

    def _admit(self) -> None:
        for task in self.queue.due() if self._payloads and not self._closing else ():
            self._start(task)

    def _start(self, task: AnyTask) -> None:
        self.queue.mark_started(task)
        task.preparing = "it is about to start"
        self._running[task] = asyncio.create_task(self._run(task, self._payloads.pop(task)))

    async def _run(self, task: AnyTask, payload: bytes | None) -> None:
        try:
            reason = "cancelled"
            payload = payload or await task.unless_cancelled(self._reread(task))
            if payload and await self._has_kernels(task) and not task.stopping:
                reason = await self._execute(task, payload)
            if task.has_last_results:
                await task.take_last_results(self._read, payload or await self._reread(task))
            task.end(reason)
        except Exception as error:
            task.fail(error)
        finally:
            del self._running[task]
            self.queue.remove(task)
        self._on_end(task)
        self._admit()

    async def _reread(self, task: AnyTask) -> bytes:
        """Read a task's stored problem again, and return its payload."""
        task.preparing = "its problem is being read"
        given = task.store.submission(task.number), task.variables, task.options, self._config
        for reading in itertools.count(1):
            try:
                payload, model = await self._read(prepare_again, *given)
                break
            except Refusal as refusal:
                if refusal.status != 503 or reading == _MOST_READINGS:
                    raise
        self._results.of(task.number).model = model
        return payload  # type: ignore[no-any-return]

    async def _has_kernels(self, task: AnyTask) -> bool:
        """Wait until the task's kernels are compiled. Return False if it is cancelled meanwhile.

        The task stays queued, so its time limit does not run. A cluster's nodes compile their own.
        """
        if self._config.ray_address or self._compiled.issuperset(task.kernels):
            return True

        async def compiled() -> bool:
            task.preparing = "the search kernels are being compiled"
            compiler = compiling.in_background(task.kernels, self.on_compiling)
            while compiler.is_alive():
                await asyncio.sleep(_COMPILER_POLL)
            return True

        if compiling.missing(task.kernels) and not await task.unless_cancelled(compiled()):
            return False
        self._compiled.update(task.kernels)
        return True

    async def _execute(self, task: AnyTask, payload: bytes) -> str:
        task.preparing = ""
        wants = task.wanted_workers, task.owner, task.options.priority
        allocation = self._dispatcher.allocate(task.id, payload, *wants)
        try:
            return await task.execute(allocation, self._config.max_time_limit)
        finally:
            self._dispatcher.release(allocation)
