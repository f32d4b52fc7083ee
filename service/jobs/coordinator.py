"""Accepts jobs, batches and profiles, queues them, and runs them on the pool. It knows no HTTP."""

from __future__ import annotations

import asyncio
import collections
import contextlib
import logging
import secrets
import time
from collections.abc import Awaitable, Callable, Sequence
from datetime import UTC, datetime
from typing import Any

from service.config import Config
from service.errors import Refusal, StoreError
from service.intake.submission import Prepared, Submission, prepare, prepare_again
from service.jobs.result_cache import ResultCache
from service.jobs.task import LARGE_OPTIONS, AnyTask
from service.storage.store import Json, Store, StoredTask
from workers import compiling
from workers.pool.base import Pool
from workers.pool.dispatcher import Dispatcher
from workers.processors import processors

log = logging.getLogger("deepen.job")

Kind = type[AnyTask]
# Calls a function that reads a problem, in this process or in a reader, and returns its value.
Read = Callable[..., Awaitable[Any]]

_MOST_ON_A_CLUSTER = 1024  # workers
_COMPILER_POLL = 0.05  # seconds
_TICK = 0.5  # seconds between checkpoints
# In bytes. A queued task drops its payload and its kept model if together they are larger, and
# rebuilds them when it starts, unless the task is first in the queue.
_LARGEST_WAITING_PAYLOAD = 2**18


async def read_here(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function that reads a problem in this process, not in a separate reader process.

    Return its value. The event loop is blocked meanwhile.
    """
    return function(*arguments)


class Coordinator:
    """The owner of all queued and running tasks. Only one event loop may use it.

    It starts the pool, but the caller must close both the pool and the store.
    """

    def __init__(
        self, config: Config, store: Store, pool: Pool, read: Read, kinds: Sequence[Kind]
    ) -> None:
        self.config, self.store, self.pool, self.read = config, store, pool, read
        # Tasks that have not ended, or whose end is not saved yet.
        self.live: dict[str, AnyTask] = {}
        self.results = ResultCache()
        self.closing = False
        self.on_compiling: compiling.Tell = str  # is told of a task's wait for kernels
        self._compiled: set[str] = set()  # the parts of the kernels that no task need wait for
        self.on_end: Callable[[AnyTask], None] = lambda task: None
        self._kinds = {kind.kind: kind for kind in kinds}
        self._dispatcher = Dispatcher(pool)
        self._queue: collections.OrderedDict[str, bytes | None] = collections.OrderedDict()
        self._running: dict[str, asyncio.Task[None]] = {}
        self._warmed = self._stranded = False
        self._background: list[asyncio.Task[None]] = []
        usual = _MOST_ON_A_CLUSTER if config.ray_address else 4 * processors()
        self.most_workers = config.max_workers or max(usual, pool.count)

    def start(self, resume: bool = True) -> None:
        """Start the pool and the periodic saving. With `resume`, queue the unfinished tasks."""
        for entry in self.store.unfinished() if resume else ():
            kind = self._kinds[entry.kind]
            options = kind.Options.parse(self.store.options(entry.number))
            task = kind(self.store, entry, options, self.store.variables(entry.number))
            if entry.checkpoint and task.state == "running":
                task.restore(entry.checkpoint["own"])
            self.live[task.id], self._queue[task.id] = task, None
            self.results.add(task.number)
            log.info("%s=%s goes on after %.3f s", task.kind, task.id, task.elapsed)
        # A count set through the API outlasts a restart, unless --workers has changed since.
        if (scaled := self.store.setting("workers")) and scaled["flag"] == self.config.workers:
            log.info("%d workers, as last set by PUT /v1/workers", scaled["count"])
            self.pool.scale(min(scaled["count"], self.most_workers))
        elif scaled:
            with self.store.transaction():
                self.store.set_setting("workers", None)
        self.pool.on_change, self._dispatcher.on_freed = self._follow_pool, self._admit
        self.pool.start()
        self._background = [
            asyncio.create_task(c) for c in (self._keep_saved(), self._keep_flushed())
        ]

    async def close(self) -> None:
        """Stop and save the running tasks, so that they continue at the next start."""
        if self.closing:
            return
        self.closing = True
        pending = [*self._background, *self._running.values()]
        running = [self.live[identifier] for identifier in self._running]
        for work in pending:
            work.cancel()
        await asyncio.gather(*pending, return_exceptions=True)
        for task in running:
            task.save()
        for task in self.live.values():
            task.changed.set()

    async def submit(self, kind: Kind, submission: Submission, key: str | None = None) -> Json:
        """Read and queue a submission, and return the new task's view.

        If the idempotency `key` was used before for the same request, return that task's view.
        """
        key = key or None  # an empty key, as from an unset shell variable, counts as no key
        digest = submission.digest() if key else None
        if (earlier := self._earlier(kind, key, digest)) is None:
            self._require_room()
            prepared = await self.read(prepare, submission, kind.Options, self.config)
            # Check again, since other requests may have come in while the problem was read.
            if (earlier := self._earlier(kind, key, digest)) is None:
                self._require_room()
                return self._accept(kind, prepared, key, digest)
        return self.view(kind, earlier)

    def _earlier(self, kind: Kind, key: str | None, digest: str | None) -> str | None:
        """Return the id of the task made under this key, or None. Refuse a different request."""
        earlier = self.store.find_key(kind.kind, key) if key else None
        if earlier and earlier[1] != digest:
            detail = f"This Idempotency-Key made {kind.kind} {earlier[0]} from another request"
            raise Refusal(409, f"{detail}. Use a new key for each {kind.kind}")
        return earlier[0] if earlier else None

    def _require_room(self) -> None:
        if self.closing:
            raise _stopping()
        if len(self._queue) >= self.config.max_queue and not self._has_vacancy():
            detail = f"The queue is full, with {len(self._queue)} waiting. Try again later"
            raise Refusal(429, detail, {"Retry-After": "5"})

    def _accept(self, kind: Kind, prepared: Prepared, key: str | None, digest: str | None) -> Json:
        """Store and queue a new task, and return its view."""
        options = prepared.options.resolved(prepared.variables, self.pool.count)
        plain = options.model_dump()
        summary = {
            "id": secrets.token_hex(8),
            "name": prepared.name,
            "sense": "maximize" if prepared.maximize else "minimize",
            "created": datetime.now(UTC).isoformat(timespec="milliseconds"),
            "state": "queued",
            "stop_reason": None,
            "error": None,
            "warnings": prepared.warnings,
            "functions": prepared.functions,
            "goals": prepared.goals,
            **({"scenarios": prepared.scenarios[0]} if prepared.scenarios else {}),
            "options": {name: v for name, v in plain.items() if name not in LARGE_OPTIONS},
            "progress": {"elapsed": 0.0, "probes": 0},
        }
        with self.store.transaction():
            number = self.store.add(kind.kind, str(summary["id"]), key, digest)
            variables = prepared.variables
            self.store.add_problem(number, variables, plain, prepared.layout, prepared.stored)
            for record in prepared.calls:
                self.store.set_call(number, record)
            if prepared.scenarios:
                self.store.add_scenarios(number, prepared.scenarios[1])
            task = kind(self.store, StoredTask(number, kind.kind, summary), options, variables)
            task.first_record()
        log.info("%s=%s accepted: %r, %d variables", kind.kind, task.id, prepared.name, variables)
        size = len(prepared.payload) + len(prepared.model or b"")
        kept = not self._queue or size <= _LARGEST_WAITING_PAYLOAD
        kept |= not self.config.keeps_problems
        self.live[task.id], self._queue[task.id] = task, prepared.payload if kept else None
        self.results.add(task.number, prepared.model if kept else None)
        task.kernels = prepared.kernels
        self._admit()
        return task.view()

    def entry(self, kind: Kind, identifier: str) -> StoredTask:
        """Return a task as it was last saved, or raise a 404."""
        entry = self.store.find(kind.kind, identifier) if identifier.isalnum() else None
        if entry is None:
            raise Refusal(404, f"There is no {kind.kind} {identifier[:100]!r}")
        return entry

    def find_live(self, kind: Kind, identifier: str) -> AnyTask | None:
        task = self.live.get(identifier)
        return task if isinstance(task, kind) else None

    def view(self, kind: Kind, identifier: str) -> Json:
        if task := self.find_live(kind, identifier):
            return task.view()
        return kind.recall(self.store, self.entry(kind, identifier))

    def page(
        self, kind: Kind, state: str | None, before: int, limit: int
    ) -> tuple[list[Json], int | None]:
        """Return one page of summaries, newest first, and the `before` of the next page or None."""
        entries = self.store.page(kind.kind, state, before, limit + 1)
        summaries = [
            task.summary()
            if (task := self.live.get(entry.summary["id"]))
            else kind.completed(entry.summary)
            for entry in entries[:limit]
        ]
        return summaries, entries[limit - 1].number if len(entries) > limit else None

    async def wait(self, kind: Kind, identifier: str, seconds: float) -> None:
        """Wait until the task ends or the service stops, for at most `seconds`."""
        if task := self.find_live(kind, identifier):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    while not task.ended.is_set() and not self.closing:
                        await task.changed.wait()

    async def cancel(self, kind: Kind, identifier: str) -> None:
        """Cancel a task, and wait until its end is saved. Raise if the end cannot be saved."""
        if task := self.find_live(kind, identifier):
            task.cancel()
            if identifier in self._queue:
                del self._queue[identifier]
                task.end("cancelled")
                self._retire(task)
            elif work := self._running.get(identifier):
                await asyncio.wait([work])
            if not task.ended.is_set():
                raise StoreError(self.store.trouble) if self.store.trouble else _stopping()

    async def delete(self, kind: Kind, identifier: str) -> None:
        await self.cancel(kind, identifier)
        number = self.entry(kind, identifier).number
        with self.store.transaction():
            self.store.delete(number)
        self.results.remove(number)
        log.info("%s=%s deleted", kind.kind, identifier)

    def scale(self, count: int) -> None:
        """Set the number of workers, and store it for the next start."""
        with self.store.transaction():
            self.store.set_setting("workers", {"count": count, "flag": self.config.workers})
        self.pool.scale(count)

    def unready(self) -> str:
        """Return why the service cannot take or run jobs now, or an empty string if it can."""
        if self.closing:
            return "the service is stopping"
        if self.store.trouble:
            return self.store.trouble
        pool = self.pool
        if not pool.warm:
            return pool.trouble or ("no worker is warm yet" if pool.count else "the pool is empty")
        # At start-up, wait for all workers, so that the first job gets them all. After that, one
        # warm worker is enough.
        placed = [h for h in pool.handles.values() if h.pid or not self.config.ray_address]
        self._warmed = self._warmed or len(pool.warm) == len(placed)
        return "" if self._warmed else "workers are warming up"

    @property
    def queued(self) -> int:
        return len(self._queue)

    @property
    def running(self) -> int:
        return len(self._running)

    def _has_vacancy(self) -> bool:
        """Return whether another task can start now.

        Workers that are still finishing the runs of an ended job do not count, because the new
        job's clock would run while it waits for them.
        """
        return len(self._running) < self._dispatcher.available and not self.closing

    def _follow_pool(self) -> None:
        """React to a change of the pool: pause or resume clocks, rebalance, and start tasks."""
        # Clocks are paused from the loss of the cluster until a worker is warm again.
        self._stranded = self.pool.is_disconnected or (self._stranded and not self.pool.warm)
        for identifier in self._running:
            self.live[identifier].hold_clock(self._stranded)
        self._dispatcher.rebalance()
        self._admit()

    def _admit(self) -> None:
        while self._queue and self._has_vacancy():
            identifier, payload = self._queue.popitem(last=False)
            work = self._run(self.live[identifier], payload)
            self._running[identifier] = asyncio.create_task(work)

    async def _run(self, task: AnyTask, payload: bytes | None) -> None:
        try:
            if payload is None:
                stored = self.store.submission(task.number)
                reading = self.read(
                    prepare_again, stored, task.variables, task.options, self.config
                )
                if prepared := await task.unless_cancelled(reading):
                    payload, self.results.of(task.number).model = prepared
            if payload is None or not await self._has_kernels(task):
                task.end("cancelled")
            else:
                await self._execute(task, payload)
        except Exception as error:
            task.fail(error)
        finally:
            del self._running[task.id]
        self._retire(task)
        self._admit()

    async def _has_kernels(self, task: AnyTask) -> bool:
        """Wait until the task's kernels are compiled. Return False if it is cancelled meanwhile.

        The task stays queued, so its time limit does not run. A cluster's nodes compile their own.
        """
        if self.config.ray_address or self._compiled.issuperset(task.kernels):
            return True

        async def compiled() -> bool:
            compiler = compiling.in_background(task.kernels, self.on_compiling)
            while compiler.is_alive():
                await asyncio.sleep(_COMPILER_POLL)
            return True

        if compiling.missing(task.kernels) and not await task.unless_cancelled(compiled()):
            return False
        self._compiled.update(task.kernels)
        return True

    async def _execute(self, task: AnyTask, payload: bytes) -> None:
        allocation = self._dispatcher.allocate(task.id, payload, task.wanted_workers)
        try:
            await task.execute(allocation, self.config.max_time_limit)
        finally:
            self._dispatcher.release(allocation)

    def _retire(self, task: AnyTask) -> None:
        """Remove a task from `live`, if its end has been saved."""
        if task.ended.is_set() and task.id in self.live:
            del self.live[task.id]
            self.results.retire(task.number)
            self.on_end(task)

    async def _keep_saved(self) -> None:
        while True:
            await asyncio.sleep(_TICK)
            with contextlib.suppress(StoreError):
                if self.store.trouble:
                    self.store.probe()
                for task in list(self.live.values()):
                    if task.id not in self._queue:
                        task.save()
                        self._retire(task)
                self._expire()

    async def _keep_flushed(self) -> None:
        while True:
            await asyncio.sleep(2)
            # The next write will meet the same error, and report it.
            with contextlib.suppress(StoreError):
                await asyncio.to_thread(self.store.flush)

    def _expire(self) -> None:
        """Delete some of the tasks that ended longer ago than the retention time."""
        retention = self.config.retention
        if retention and (expired := self.store.ended_before(time.time() - retention, 100)):
            with self.store.transaction():
                for number in expired:
                    self.store.delete(number)
                    self.results.remove(number)


def _stopping() -> Refusal:
    return Refusal(503, "The service is stopping", {"Retry-After": "5"})
