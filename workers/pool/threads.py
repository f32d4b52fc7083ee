"""Workers as threads of this process. The kernels hold no GIL, so they run side by side."""

from __future__ import annotations

import asyncio
import contextlib
import queue
import threading
from typing import Any

from workers.pool import leaving  # noqa: F401  (it acts at exit)
from workers.pool.base import Handle, LocalPool
from workers.runtime.worker import Worker


class ThreadPool(LocalPool):
    def _make(self, name: str) -> Handle:
        return _Thread(name, Worker(self.plugins, self.only))


class _Thread(Handle):
    def __init__(self, name: str, worker: Worker) -> None:
        super().__init__(name)
        self._worker = worker
        self._loop = asyncio.get_running_loop()
        self._inbox: queue.SimpleQueue[tuple[int, str, tuple[Any, ...]] | None]
        self._inbox = queue.SimpleQueue()
        # An executor's thread would make the process wait at exit for a compiler or a plug-in. A
        # daemon thread does not.
        threading.Thread(target=self._serve, daemon=True, name=name).start()

    def _post(self, ticket: int | None, method: str, arguments: tuple[Any, ...]) -> None:
        if ticket is None:
            getattr(self._worker, method)(*arguments)
        else:
            self._inbox.put((ticket, method, arguments))

    def _end(self) -> None:
        self._worker.close()
        self._inbox.put(None)

    def _serve(self) -> None:
        for ticket, method, arguments in iter(self._inbox.get, None):
            try:
                value = getattr(self._worker, method)(*arguments)
            except Exception as error:
                value = error
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self.answer, ticket, value)
