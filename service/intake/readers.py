"""Child processes that read problems.

A large problem then delays no other request, and does not grow the service's own memory.
"""

from __future__ import annotations

import asyncio
import contextlib
import gc
import os
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import psutil

from deepen.children import ONE_BLAS_THREAD, Parent, start_child
from problems.errors import ProblemError
from service.config import StartError
from service.errors import Refusal, StoreError
from service.intake.options import SearchOptions
from workers.channel import ChildEnd, ParentEnd

_MOST_READERS = 6
# Seconds for which a call goes on after its caller has left. Most calls end sooner than a new
# reader would start.
_ABANDONED_SECONDS = 0.5
_WAIT_SECONDS = 0.25  # seconds that a request waits for a reader before another is started
_MOST_GROWTH = 200 * 2**20  # bytes of growth after which a reader is replaced


class Readers:
    """A pool of reader processes, which grows on demand. Call it to run a function in a reader."""

    def __init__(self, plugins: Sequence[str], options: Sequence[type[SearchOptions]] = ()) -> None:
        """Each reader loads `plugins`, and warms up for the classes of options in `options`."""
        self._greeting = list(plugins), list(options)
        self._idle: asyncio.LifoQueue[_Reader] = asyncio.LifoQueue()
        self._all: set[_Reader] = set()
        self._starting: set[asyncio.Task[None]] = set()
        self._failure = ""  # why the last reader did not start
        self._closed = False

    async def start(self) -> None:
        """Start the first reader. Raise `StartError` if a plug-in cannot be loaded."""
        await self._add(_Reader())

    async def close(self) -> None:
        self._closed = True
        for task in self._starting:
            task.cancel()
        await asyncio.gather(*self._starting, return_exceptions=True)
        for reader in list(self._all):
            self._drop(reader)

    async def __call__(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a module-level function in a reader, and return its value."""
        for _ in range(_MOST_READERS + 1):
            reader, began = await self._take(), time.monotonic()
            asking = asyncio.create_task(self._ask(reader, (function, arguments)))
            try:
                return await asyncio.shield(asking)
            except asyncio.CancelledError:
                self._abandon(asking)
                raise
            except EOFError:
                # A quick failure means that the reader was already dead, so another is tried.
                if time.monotonic() - began > _WAIT_SECONDS:
                    break
        detail = "The process that was reading the problem has ended, perhaps out of memory"
        raise Refusal(503, detail, {"Retry-After": "5"})

    def _abandon(self, asking: asyncio.Task[Any]) -> None:
        """End a call whose answer nobody wants, by replacing its reader if it takes long."""
        asyncio.get_running_loop().call_later(_ABANDONED_SECONDS, asking.cancel)
        asking.add_done_callback(lambda done: done.cancelled() or done.exception())

    async def _ask(self, reader: _Reader, call: tuple[Any, ...]) -> Any:
        must_replace = True
        # If this read takes long, start a second reader, so that small problems need not wait.
        spare = asyncio.get_running_loop().call_later(_WAIT_SECONDS, self._replenish, 2)
        try:
            value, must_replace = await reader.ask(call)
        finally:
            spare.cancel()
            if must_replace:
                self._drop(reader)
                self._replenish(1)
            else:
                self._idle.put_nowait(reader)
        if isinstance(value, Exception):
            raise value
        return value

    async def _take(self) -> _Reader:
        """Wait for an idle reader and return it. Start another reader if the wait is long."""
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_WAIT_SECONDS):
                    return await self._idle.get()
            if not self._starting:
                cannot_start = self._failure and not self._all
                self._replenish(min(len(self._all) + 1, _MOST_READERS))
                if cannot_start:
                    raise Refusal(503, self._failure, {"Retry-After": "5"})

    def _replenish(self, count: int) -> None:
        """Start readers in the background until there are `count`."""
        while not self._closed and len(self._all) < count:
            reader = _Reader()
            self._all.add(reader)
            task = asyncio.create_task(self._try_adding(reader))
            self._starting.add(task)
            task.add_done_callback(self._starting.discard)

    async def _try_adding(self, reader: _Reader) -> None:
        try:
            await self._add(reader)
            self._failure = ""
        except StartError as error:
            self._failure = str(error)

    async def _add(self, reader: _Reader) -> None:
        self._all.add(reader)
        try:
            trouble = await reader.open(self._greeting)
        except EOFError:
            trouble = "The process that reads problems ended during its start-up"
        if trouble:
            self._drop(reader)
            raise StartError(trouble)
        self._idle.put_nowait(reader)

    def _drop(self, reader: _Reader) -> None:
        self._all.discard(reader)
        reader.end()


class _Reader:
    """One reader process, and the channel to it."""

    def __init__(self) -> None:
        self.process, self._socket = start_child(__name__, variables=ONE_BLAS_THREAD)
        self._channel: ParentEnd | None = None

    async def open(self, greeting: tuple[Any, ...]) -> str:
        self._channel = await ParentEnd.open(self._socket)
        return await self.ask(greeting)

    async def ask(self, message: Any) -> Any:
        assert self._channel
        self._channel.send(message)
        return await self._channel.receive()

    def end(self) -> None:
        (self._channel or self._socket).close()
        self.process.kill()
        threading.Thread(target=self.process.wait, daemon=True).start()


def _resident_bytes() -> int:
    return int(psutil.Process().memory_info().rss)


def _load(modules: list[str], options: list[type[SearchOptions]]) -> str:
    """Load the plug-ins and kernels, so that the first problem is read as fast as later ones.

    Return an error message, or "" on success.
    """
    from problems import collector, plugins, warming
    from service.config import Config
    from service.intake import submission
    from workers import compiling

    try:
        plugins.load(modules)
    except ProblemError as error:
        return str(error)
    if options:
        compiling.ensure(compiling.CONTINUOUS)
        with collector.sparse():
            if not compiling.missing([".nl files"]):
                warming.load_readers()
            warming.load_kernels()
    for kind in options:
        with contextlib.suppress(ProblemError):
            submission.prepare(submission.Submission(problem="g06"), kind, Config())
    gc.freeze()
    return ""


def main(parent: Parent) -> None:
    """Run a reader: answer each call with its value, and whether to replace this process."""
    channel = ChildEnd(parent.descriptor, on_close=lambda: os._exit(0))
    channel.send(_load(*channel.receive()))
    limit = _resident_bytes() + _MOST_GROWTH
    while True:
        function, arguments = channel.receive()
        try:
            value = function(*arguments)
        except (ProblemError, Refusal, StoreError) as error:
            value = error
        except MemoryError:
            value = ProblemError("the problem does not fit in the service's memory")
        except Exception:
            value = RuntimeError(traceback.format_exc())
        channel.send((value, _resident_bytes() > limit), large=True)
        del value, arguments
