"""Accepts, shows, cancels and deletes jobs, batches and profiles. It knows no HTTP."""

from __future__ import annotations

import asyncio
import collections
import contextlib
import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

from service.config import Config
from service.errors import DamagedRecord, Refusal, StoreError, not_found, stopping
from service.intake.submission import Prepared, Submission, prepare
from service.jobs import records
from service.jobs.records import Kind
from service.jobs.result_cache import ResultCache
from service.jobs.runner import Runner
from service.jobs.scaling import Scaler
from service.jobs.task import AnyTask, Read
from service.storage.listing import Filter
from service.storage.store import Json, Store, StoredTask
from service.users import ADMINISTRATOR, User
from workers.pool.base import Pool

__all__ = ["Coordinator", "Kind", "Read", "read_here"]

log = logging.getLogger("deepen.job")

_TICK = 0.5  # seconds between checkpoints
# In bytes. A queued task drops its payload and its kept model if together they are larger, and
# rebuilds them when it starts, unless the task is first in the queue.
_LARGEST_WAITING_PAYLOAD = 2**18
_READS_BY_USER = 4  # at once. There are more readers than this, so that one user blocks no other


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
        self.on_end: list[Callable[[AnyTask], object]] = []
        self.kinds = {kind.kind: kind for kind in kinds}
        self.scaler = Scaler(config, store, pool)
        self.runner = Runner(
            config, pool, lambda *call: self.read(*call), self.results, self._retire
        )
        self._reads = collections.defaultdict[int, asyncio.Semaphore](
            lambda: asyncio.Semaphore(_READS_BY_USER)
        )
        self._warmed = False
        self._background: list[asyncio.Task[None]] = []

    def start(self, resume: bool = True) -> None:
        """Start the pool and the periodic saving. With `resume`, queue the unfinished tasks."""
        for number in self.store.unfinished() if resume else ():
            if task := records.resumed(self.store, number, self.kinds):
                self.live[task.id] = task
                self.results.add(task.number)
                self.runner.add(task, None)
        self.scaler.resume()
        self.runner.start()
        self._background = [
            asyncio.create_task(c) for c in (self._keep_saved(), self._keep_flushed())
        ]

    async def close(self) -> None:
        """Stop and save the running tasks, so that they continue at the next start."""
        if self.closing:
            return
        self.closing = True
        for work in self._background:
            work.cancel()
        await self.runner.close()
        await asyncio.gather(*self._background, return_exceptions=True)
        for task in self.live.values():
            task.changed.set()

    async def read_for(self, user: User, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function that reads what this user has sent, and return its value."""
        async with self._reads[user.number]:
            return await self.read(function, *arguments)

    async def submit(
        self, kind: Kind, submission: Submission, key: str | None = None, user: User = ADMINISTRATOR
    ) -> Json:
        """Read and queue a submission, and return the new task's summary.

        If the user has used the idempotency `key` for the same request, return that task's instead.
        """
        # An empty key, as from an unset shell variable, counts as no key. A header holds no line
        # break, so the keys of two users differ.
        key = (f"{user.number}\n{key}" if user.number else key) if key else None
        digest = await asyncio.to_thread(submission.digest) if key else None
        if (earlier := self._earlier(kind, key, digest)) is None:
            self._require_room(user)
            prepared = await self.read_for(user, prepare, submission, kind.Options, self.config)
            # Check again, since other requests may have come in while the problem was read.
            if (earlier := self._earlier(kind, key, digest)) is None:
                self._require_room(user)
                return self._accept(kind, prepared, user, key, digest).summary()
        return self._summary(kind, self.entry(kind, earlier))

    def _earlier(self, kind: Kind, key: str | None, digest: str | None) -> str | None:
        """Return the id of the task made under this key, or None. Refuse a different request."""
        earlier = self.store.find_key(kind.kind, key) if key else None
        if earlier and earlier[1] != digest:
            detail = f"This Idempotency-Key made {kind.kind} {earlier[0]} from another request"
            raise Refusal(409, f"{detail}. Use a new key for each {kind.kind}")
        return earlier[0] if earlier else None

    def _require_room(self, user: User) -> None:
        if self.closing:
            raise stopping()
        queue = self.runner.queue
        waiting = queue.unstarted(user.number)
        if waiting >= self.config.max_queue and not queue.has_vacancy(user.number):
            detail = f"The queue is full, with {waiting} of your jobs waiting. Try again later"
            raise Refusal(429, detail, {"Retry-After": "5"})

    def _accept(
        self, kind: Kind, prepared: Prepared, user: User, key: str | None, digest: str | None
    ) -> AnyTask:
        """Store and queue a new task."""
        options = prepared.options.resolved(prepared.variables, self.scaler.usual_size)
        task = records.stored(self.store, kind, prepared, options, user, (key, digest))
        size = len(prepared.payload) + len(prepared.model or b"")
        kept = size <= _LARGEST_WAITING_PAYLOAD or not self.runner.queue.unstarted(user.number)
        kept |= not self.config.keeps_problems
        self.live[task.id] = task
        self.results.add(task.number, prepared.model if kept else None)
        self.runner.add(task, prepared.payload if kept else None)
        self._follow_demand()
        return task

    def entry(self, kind: Kind, identifier: str) -> StoredTask:
        """Return a task as it was last saved, or raise a 404."""
        entry = self.store.find(kind.kind, identifier) if identifier.isalnum() else None
        if entry is None:
            raise not_found(kind.kind, identifier)
        return entry

    def find_live(self, kind: Kind, identifier: str) -> AnyTask | None:
        task = self.live.get(identifier)
        return task if isinstance(task, kind) else None

    def view(self, kind: Kind, identifier: str) -> Json:
        if task := self.find_live(kind, identifier):
            return task.view()
        entry = self.entry(kind, identifier)
        if not entry.is_damaged:
            with contextlib.suppress(DamagedRecord):
                return kind.recall(self.store, entry)
        return kind.completed(entry.summary | {"error": str(DamagedRecord())})

    def _summary(self, kind: Kind, entry: StoredTask) -> Json:
        task = self.live.get(entry.summary["id"])
        return task.summary() if task else kind.completed(entry.summary)

    def page(
        self, kind: Kind, wanted: Filter, before: int, limit: int
    ) -> tuple[list[Json], int | None]:
        """Return one page of summaries, newest first, and the `before` of the next page or None."""
        numbers = self.store.listing.numbers(kind.kind, wanted, before, limit + 1)
        summaries = [self._summary(kind, entry) for entry in self.store.entries(numbers[:limit])]
        return summaries, numbers[limit - 1] if len(numbers) > limit else None

    async def wait(self, kind: Kind, identifier: str, seconds: float) -> None:
        """Wait until the task ends or the service stops, for at most `seconds`."""
        if task := self.find_live(kind, identifier):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    while not task.ended.is_set() and not self.closing:
                        await task.changed.wait()

    def relabel(self, kind: Kind, identifier: str, labels: Json) -> None:
        """Replace a task's `name`, its `tags` or both."""
        if (entry := self.entry(kind, identifier)).is_damaged:
            raise DamagedRecord
        summary = entry.summary | labels
        with self.store.transaction():
            self.store.relabel(entry, summary)
        if task := self.find_live(kind, identifier):
            task.relabelled(labels)

    async def cancel(self, kind: Kind, identifier: str) -> None:
        """Cancel a task, and wait until its end is saved. Raise if the end cannot be saved."""
        if task := self.find_live(kind, identifier):
            await self.runner.cancel(task)
            if not task.ended.is_set():
                raise StoreError(self.store.trouble) if self.store.trouble else stopping()

    async def delete(self, kind: Kind, identifier: str) -> None:
        """Stop a task and remove it, also if the disk is full, and give its space back."""
        if task := self.find_live(kind, identifier):
            await self.runner.cancel(task)
            if not task.stop_reason:
                raise stopping()
        self._remove([self.entry(kind, identifier).number], task)
        log.info("%s=%s deleted", kind.kind, identifier)
        await self._shrink()

    def _remove(self, numbers: Sequence[int], task: AnyTask | None = None) -> None:
        """Delete ended tasks from the store. `task` is one of them whose end may be unsaved."""

        def remove() -> None:
            with self.store.transaction():
                for number in numbers:
                    self.store.delete(number)

        try:
            remove()
        except StoreError:
            with self.store.using_reserve():
                remove()
        if task and not task.ended.is_set():
            task.abandon()
            self._retire(task)
        for number in numbers:
            self.results.remove(number)

    async def _shrink(self) -> None:
        """Give the space of deleted tasks back to the disk, in steps between other requests."""
        if not self.store.folder:
            return
        was_much = False
        while self.store.shrink():
            was_much = True
            await asyncio.sleep(0)
        if was_much:
            with contextlib.suppress(StoreError):
                await asyncio.to_thread(self.store.flush)
            self.store.empty_log()

    def unready(self) -> str:
        """Return why the service cannot take or run jobs now, or an empty string if it can."""
        if self.closing:
            return "the service is stopping"
        if self.store.trouble:
            return self.store.trouble
        pool = self.pool
        if self.scaler.range and not self.scaler.range[0] and not pool.warm:
            return pool.trouble  # workers start when a job needs them
        if not pool.warm:
            return pool.trouble or ("no worker is warm yet" if pool.count else "the pool is empty")
        # At start-up, wait for all workers, so that the first job gets them all. After that, one
        # warm worker is enough.
        placed = [h for h in pool.handles.values() if h.pid or not self.config.ray_address]
        self._warmed = self._warmed or len(pool.warm) == len(placed) or bool(self.scaler.range)
        return "" if self._warmed else "workers are warming up"

    def _follow_demand(self, seconds: float = 0.0) -> None:
        self.scaler.follow((task.wanted_workers for task in self.runner.queue), seconds)

    def _retire(self, task: AnyTask) -> None:
        """Remove a task from `live`, if its end has been saved."""
        if task.ended.is_set() and task.id in self.live:
            del self.live[task.id]
            self.results.retire(task.number)
            for tell in self.on_end:
                tell(task)

    async def _keep_saved(self) -> None:
        while True:
            await asyncio.sleep(_TICK)
            self.runner.advance(_TICK)
            self._follow_demand(_TICK)
            with contextlib.suppress(StoreError):
                for task in list(self.live.values()):
                    if task.stop_reason or self.runner.has_started(task):
                        task.tick()
                        self._retire(task)
                await self._expire()
                if self.store.trouble:
                    self.store.probe()

    async def _keep_flushed(self) -> None:
        while True:
            await asyncio.sleep(2)
            # The next write will meet the same error, and report it.
            with contextlib.suppress(StoreError):
                await asyncio.to_thread(self.store.flush)

    async def _expire(self) -> None:
        """Delete some of the tasks that ended longer ago than the retention time."""
        retention = self.config.retention
        if retention and (expired := self.store.ended_before(time.time() - retention, 100)):
            self._remove(expired)
            await self._shrink()
