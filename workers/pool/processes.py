"""Workers as child processes on this machine, without Ray.

A local batch uses them. A short solve is mostly Python code, which threads cannot run side by side.
"""

from __future__ import annotations

import contextlib
import os
import queue
import sys
import threading
from typing import Any

from deepen.children import ONE_BLAS_THREAD, Parent, start_child
from workers.channel import ChildEnd, ParentEnd
from workers.pool.base import Handle, LocalPool
from workers.runtime.messages import WorkerLost

Call = tuple[int | None, str, tuple[Any, ...]]  # a ticket, a method of the worker, its arguments


class ProcessPool(LocalPool):
    def _make(self, name: str) -> Handle:
        handle = _Process(name, (self.plugins, self.only))
        self._spawn(self._listen(handle))
        return handle

    async def _listen(self, handle: _Process) -> None:
        with contextlib.suppress(EOFError):
            await handle.listen()
        if handle.state != "warm" and not handle.lost:
            self.trouble = "a worker's process ended during its start-up"
        self.replace(handle, WorkerLost("its process died", crashed=True))


class _Process(Handle):
    def __init__(self, name: str, greeting: tuple[Any, ...]) -> None:
        super().__init__(name)
        self._process, self._socket = start_child(__name__, variables=ONE_BLAS_THREAD)
        self._channel: ParentEnd | None = None
        self._unsent: list[Any] = [greeting]  # until the channel is open

    async def listen(self) -> None:
        """Pass on the worker's answers, until its process ends."""
        if self.lost:
            return
        self._channel = channel = await ParentEnd.open(self._socket)
        for message in self._unsent:
            channel.send(message)
        while True:
            self.answer(*await channel.receive())

    def _post(self, ticket: int | None, method: str, arguments: tuple[Any, ...]) -> None:
        (self._channel.send if self._channel else self._unsent.append)((ticket, method, arguments))

    def _end(self) -> None:
        if self._channel:
            self._channel.close()
        self._process.kill()
        threading.Thread(target=self._process.wait, daemon=True).start()


def main(parent: Parent) -> None:
    """Run a worker. A call that needs no answer is made at once, even during a run."""
    from problems import plugins
    from workers.runtime.worker import Worker, answer_to

    sys.setswitchinterval(0.0005)  # a stop must get the GIL from a run that is in Python
    sys.dont_write_bytecode = True  # see `plugins.load`
    channel = ChildEnd(parent.descriptor, on_close=lambda: os._exit(0))
    worker, calls = Worker(*channel.receive()), queue.SimpleQueue[Call]()

    def answer_calls() -> None:
        while True:
            ticket, method, arguments = calls.get()
            channel.send((ticket, answer_to(worker, method, arguments)))

    threading.Thread(target=answer_calls, daemon=True).start()
    while True:
        ticket, method, arguments = call = channel.receive()
        if ticket is not None:
            calls.put(call)
            continue
        getattr(worker, method)(*arguments)
        if method == "forget":  # the user may change what a plug-in reads before the next batch
            plugins.forget_values()
