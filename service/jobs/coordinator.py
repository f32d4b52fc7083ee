"""Accepts jobs and profiles, queues them, and runs them on the pool. It knows no HTTP."""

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
from service.jobs.task import AnyTask
from service.storage.store import Json, Store, StoredTask
from workers.cluster.processors import processors
from workers.pool.base import Pool
from workers.pool.dispatcher import Dispatcher

log = logging.getLogger("deepen.job")

Kind = type[AnyTask]
Read = Callable[
    ..., Awaitable[Any]
]  # calls a function of `service.intake.submission`, maybe elsewhere

_MOST_ON_A_CLUSTER = 1024  # workers
_TICK = 0.5  # seconds between checkpoints
_LARGEST_WAITING_PAYLOAD = 2**18  # bytes; a larger one is read again, unless it is next


async def read_here(function: Callable[..., Any], *arguments: Any) -> Any:
    """A `Read` for a process that has nothing else to do meanwhile."""
    return function(*arguments)


class Coordinator:
    """Belongs to one event loop. It owns neither the store nor the pool, but it starts the pool."""

    def __init__(
        self, config: Config, store: Store, pool: Pool, read: Read, kinds: Sequence[Kind]
    ) -> None:
        self.config, self.store, self.pool, self.read = config, store, pool, read
        self.live: dict[str, AnyTask] = {}  # all that have not ended, or whose end is not saved
        self.closing = False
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
        """With `resume`, take up what the store holds unfinished."""
        for entry in self.store.unfinished() if resume else ():
            kind = self._kinds[entry.kind]
            options = kind.Options.parse(self.store.options(entry.number))
            task = kind(self.store, entry, options, self.store.variables(entry.number))
            if entry.checkpoint and task.state == "running":
                task.restore(entry.checkpoint["own"])
            self.live[task.id], self._queue[task.id] = task, None
            log.info("%s=%s goes on after %.3f s", task.kind, task.id, task.elapsed)
        # A changed --workers is the later wish.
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
        """Leave what is running so that it goes on at the next start."""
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
        key = key or None  # an empty one, as from a shell variable that is not set, is no key
        digest = submission.digest() if key else None
        if (earlier := self._earlier(kind, key, digest)) is None:
            self._require_room()
            prepared = await self.read(prepare, submission, kind.Options, self.config)
            # Asked again, since other requests have come in while the problem was being read.
            if (earlier := self._earlier(kind, key, digest)) is None:
                self._require_room()
                return self._accept(kind, prepared, key, digest)
        return self.view(kind, earlier)

    def _earlier(self, kind: Kind, key: str | None, digest: str | None) -> str | None:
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
            "options": {name: value for name, value in plain.items() if name != "start"},
            "progress": {"elapsed": 0.0, "probes": 0},
        }
        with self.store.transaction():
            number = self.store.add(kind.kind, str(summary["id"]), key, digest)
            variables = prepared.variables
            self.store.add_problem(number, variables, plain, prepared.layout, prepared.stored)
            for record in prepared.calls:
                self.store.set_call(number, record)
            task = kind(self.store, StoredTask(number, kind.kind, summary), options, variables)
            task.first_record()
        log.info("%s=%s accepted: %r, %d variables", kind.kind, task.id, prepared.name, variables)
        kept = not self._queue or len(prepared.payload) <= _LARGEST_WAITING_PAYLOAD
        kept |= not self.config.keeps_problems
        self.live[task.id], self._queue[task.id] = task, prepared.payload if kept else None
        self._admit()
        return task.view()

    def entry(self, kind: Kind, identifier: str) -> StoredTask:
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
        """Summaries, newest first, and the `before` of the next page."""
        entries = self.store.page(kind.kind, state, before, limit + 1)
        summaries = [
            task.summary()
            if (task := self.live.get(entry.summary["id"]))
            else kind.completed(entry.summary)
            for entry in entries[:limit]
        ]
        return summaries, entries[limit - 1].number if len(entries) > limit else None

    async def wait(self, kind: Kind, identifier: str, seconds: float) -> None:
        """Until it ends, or the service stops."""
        if task := self.find_live(kind, identifier):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    while not task.ended.is_set() and not self.closing:
                        await task.changed.wait()

    async def cancel(self, kind: Kind, identifier: str) -> None:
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
        log.info("%s=%s deleted", kind.kind, identifier)

    def scale(self, count: int) -> None:
        with self.store.transaction():
            self.store.set_setting("workers", {"count": count, "flag": self.config.workers})
        self.pool.scale(count)

    def unready(self) -> str:
        """Why a job would not be taken or would not start, if so."""
        if self.closing:
            return "the service is stopping"
        if self.store.trouble:
            return self.store.trouble
        pool = self.pool
        if not pool.warm:
            return pool.trouble or ("no worker is warm yet" if pool.count else "the pool is empty")
        # At first all count, so that the first job gets them all. Later one is enough to serve.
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
        """A job's clock must not start while the only workers are finishing what has ended."""
        return len(self._running) < self._dispatcher.available and not self.closing

    def _follow_pool(self) -> None:
        # From the loss of the cluster until a worker is warm again.
        self._stranded = self.pool.away or (self._stranded and not self.pool.warm)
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
                reading = self.read(prepare_again, stored, task.options, self.config)
                payload = await task.unless_cancelled(reading)
            if payload is None:
                task.end("cancelled")
            else:
                await self._execute(task, payload)
        except Exception as error:
            task.fail(error)
        finally:
            del self._running[task.id]
        self._retire(task)
        self._admit()

    async def _execute(self, task: AnyTask, payload: bytes) -> None:
        allocation = self._dispatcher.allocate(task.id, payload, task.wanted_workers)
        try:
            await task.execute(allocation, self.config.max_time_limit)
        finally:
            self._dispatcher.release(allocation)

    def _retire(self, task: AnyTask) -> None:
        if task.ended.is_set() and task.id in self.live:
            del self.live[task.id]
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
            with contextlib.suppress(StoreError):  # a write will meet the same, and report it
                await asyncio.to_thread(self.store.flush)

    def _expire(self) -> None:
        retention = self.config.retention
        if retention and (expired := self.store.ended_before(time.time() - retention, 100)):
            with self.store.transaction():
                for number in expired:
                    self.store.delete(number)


def _stopping() -> Refusal:
    return Refusal(503, "The service is stopping", {"Retry-After": "5"})
