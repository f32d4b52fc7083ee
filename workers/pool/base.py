"""The base classes of all pools of workers. Use them from one event loop only."""

from __future__ import annotations

import asyncio
import itertools
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Literal

from workers.runtime.messages import WorkerLost, WorkerRetired
from workers.search.contract import Algorithm

log = logging.getLogger("deepen.pool")

ACTIVITIES = ("pending", "starting", "idle", "busy")
_RETRY_SECONDS = 2.0  # after a worker failed to start


class Handle(ABC):
    """The pool's connection to one `workers.runtime.worker.Worker`, with that worker's state."""

    def __init__(self, name: str) -> None:
        self.id = name
        self.node: str | None = None
        self.pid: int | None = None
        self.state: Literal["pending", "starting", "warm"] = "pending"
        self.job: str | None = None  # the job whose request the worker is carrying out
        self.doing = ""  # the kind of search, as last reported
        self.loaded: set[str] = set()  # the jobs whose problems the worker holds
        self.lost: WorkerLost | None = None
        self._tickets = itertools.count()
        self._calls: dict[int, asyncio.Future[Any]] = {}

    @property
    def activity(self) -> str:
        return self.state if self.state != "warm" else "busy" if self.job else "idle"

    async def call(self, method: str, *arguments: Any) -> Any:
        """Call a method of the worker, and return its result.

        Raises what the method raises, or `WorkerLost` once the worker has left the pool.
        """
        if self.lost:
            raise self.lost
        ticket = next(self._tickets)
        answer = self._calls[ticket] = asyncio.get_running_loop().create_future()
        self._post(ticket, method, arguments)
        try:
            return await answer
        finally:
            del self._calls[ticket]

    def tell(self, method: str, *arguments: Any) -> None:
        """Call a non-blocking method of the worker at once, even during a run. No answer comes."""
        if not self.lost:
            self._post(None, method, arguments)

    def answer(self, ticket: int, value: Any) -> None:
        """Complete the call that has this ticket, with a result or an exception."""
        if (answer := self._calls.get(ticket)) and not answer.done():
            (answer.set_exception if isinstance(value, Exception) else answer.set_result)(value)

    def abandon(self, why: WorkerLost) -> None:
        """End the worker, and make its open and future calls raise `why`."""
        self.lost = why
        for ticket in self._calls:
            self.answer(ticket, why)
        self._end()

    @abstractmethod
    def _post(self, ticket: int | None, method: str, arguments: tuple[Any, ...]) -> None:
        """Send a method call to the worker, without waiting for it.

        `ticket` is a number that identifies the call, and the result is later passed to `answer`
        with that number. If it is None, no result comes back.
        """

    @abstractmethod
    def _end(self) -> None: ...


class Pool(ABC):
    """A set of `count` workers, in which each lost worker is replaced by a new one."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.handles: dict[str, Handle] = {}
        self.on_change: Callable[[], None] = lambda: None  # a worker became warm, or left
        self.trouble = ""  # why workers do not start, if that is known
        self.losses = 0
        self._open = False  # whether workers can be made now
        self._names = (f"w{number}" for number in itertools.count(1))
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def warm(self) -> list[Handle]:
        return [handle for handle in self.handles.values() if handle.state == "warm"]

    def start(self) -> None:
        """Begin to start the workers, without waiting for them."""
        self._open = True
        self._fill()

    def scale(self, count: int) -> None:
        """Change the number of workers.

        The least useful workers are removed first: those not yet warm, then the idle, then the
        busy. Within each group, the newest go first.
        """
        newest_first = list(self.handles.values())[::-1]
        self._resize(count, sorted(newest_first, key=lambda h: ACTIVITIES.index(h.activity)))

    def _resize(self, count: int, dispensable: list[Handle]) -> None:
        self.count = count
        for handle in dispensable[: max(len(self.handles) - count, 0)]:
            self.handles.pop(handle.id).abandon(WorkerRetired("the pool was scaled down"))
        self._fill()
        self.on_change()

    def replace(self, handle: Handle, why: WorkerLost) -> None:
        """Remove a worker as lost, and start another."""
        if self.handles.pop(handle.id, None) is None:
            return
        log.warning("worker=%s lost: %s", handle.id, why.reason)
        self.losses += 1
        handle.abandon(why)
        delay = 0.0 if handle.state == "warm" else _RETRY_SECONDS
        asyncio.get_running_loop().call_later(delay, self._fill)
        self.on_change()

    async def close(self) -> None:
        self._shut(WorkerRetired("the pool was closed"))
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _shut(self, why: WorkerLost) -> None:
        self._open = False
        while self.handles:
            self.handles.popitem()[1].abandon(why)
        self.on_change()

    def _spawn(self, work: Any) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _fill(self) -> None:
        while self._open and len(self.handles) < self.count:
            handle = self._make(next(self._names))
            self.handles[handle.id] = handle
            self._spawn(self._warm_up(handle))

    async def _warm_up(self, handle: Handle) -> None:
        try:
            handle.node, handle.pid = await handle.call("locate")
            handle.state = "starting"
            await handle.call("warm_up")
        except WorkerLost:
            return
        except Exception as error:
            self.trouble = f"a worker cannot start: {error}"
            self.replace(handle, WorkerLost(self.trouble))
            return
        handle.state, self.trouble = "warm", ""
        log.info("worker=%s is warm on %s, pid %s", handle.id, handle.node, handle.pid)
        self.on_change()

    @abstractmethod
    def _make(self, name: str) -> Handle: ...


class LocalPool(Pool):
    """A pool whose workers run on this machine without Ray, and load these plug-ins."""

    def __init__(self, count: int, plugins: Sequence[str] = ()) -> None:
        super().__init__(count)
        self.plugins = plugins
        self.only: Algorithm | None = None  # the only algorithm that the pool will run, if known
