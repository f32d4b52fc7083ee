"""Workers as Ray actors. Ray itself lives in a child process: see `workers.cluster.node`."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import pickle
import secrets
from collections.abc import Sequence
from typing import Any

from workers.channel import ParentEnd
from workers.cluster.node import REFUSED, NodePlan, NodeProcess, refusal
from workers.pool.base import Handle, Pool
from workers.processors import processors
from workers.runtime.messages import WorkerLost

log = logging.getLogger("deepen.pool")

_TICK = 0.5  # seconds between checks for silent workers


class RayPool(Pool):
    """A pool of Ray actors, on the cluster at `address` or else on a private Ray.

    The pool connects again whenever Ray is lost. A worker that is silent for `timeout` seconds is
    replaced.

    With no `count`, the pool has one worker for each processor, until `scale` is called. On a
    cluster, that number follows the cluster as it grows and shrinks.
    """

    def __init__(
        self,
        count: int | None,
        plugins: Sequence[str] = (),
        address: str | None = None,
        token: str | None = None,
        timeout: float = 15.0,
    ) -> None:
        self._following = count is None and bool(address)
        if count is None:
            count = 0 if address else processors()
        super().__init__(count)
        self._plugins = list(plugins)
        self._timeout = timeout
        self._channel: ParentEnd | None = None
        if address:
            self._plan = NodePlan(0, token, address)
            self._absent = f"waiting for the Ray head at {address}"
        else:
            # The token keeps other users of this machine from running code in Ray over loopback.
            self._plan = NodePlan(min(count, processors()), secrets.token_hex(32), private=True)
            self._absent = "Ray is starting"

    def start(self) -> None:
        self.trouble = self._absent
        self._spawn(self._stay_connected())
        self._spawn(self._listen_for_silence())

    def scale(self, count: int) -> None:
        self._following = False
        super().scale(count)

    def _make(self, name: str) -> Handle:
        assert self._channel
        self._channel.send(("start", name, self._plugins))
        return _Actor(name, self._channel)

    async def _stay_connected(self) -> None:
        while True:
            node = NodeProcess("workers.cluster.driver", self._plan)
            try:
                self._channel = channel = await ParentEnd.open(node.connection.dup())
                with contextlib.closing(channel), contextlib.suppress(EOFError):
                    while True:
                        self._receive(*await channel.receive())
                self.trouble = self._absent
                self._shut(WorkerLost("Ray was lost"))
            finally:
                await asyncio.to_thread(node.stop)
            refused = node.process.returncode == REFUSED
            if refused:
                self.trouble = refusal(self._plan.head)
            log.warning("%s; trying again", self.trouble if refused else "Ray is gone")
            await asyncio.sleep(10 if refused else 1)

    def _receive(self, kind: str, name: str = "", *details: Any) -> None:
        """Handle one message from the driver process. `name` is the worker that it is about."""
        handle = self.handles.get(name)
        if kind == "up":
            self.trouble = ""
            super().start()
        elif kind == "processors":
            if self._following:
                # Remove only pending workers. Those on a node that has left will soon be reported
                # lost, and the others must keep running.
                pending = [each for each in self.handles.values() if each.state == "pending"]
                self._resize(details[0], pending)
        elif not isinstance(handle, _Actor):
            return
        elif kind == "answer":
            handle.silence = 0.0
            handle.answer(details[0], pickle.loads(details[1]))
        elif kind == "unfit":
            self.trouble = f"a worker cannot start: {details[0]}"
            self.replace(handle, WorkerLost(self.trouble))
        else:
            self.replace(handle, WorkerLost(*details))

    async def _listen_for_silence(self) -> None:
        """Ping workers that have been silent for a while, and replace those that stay silent."""
        # Count ticks instead of reading a clock, so that time during which the service itself is
        # suspended does not count as a worker's silence.
        while True:
            await asyncio.sleep(_TICK)
            for handle in list(self.handles.values()):
                if not isinstance(handle, _Actor) or handle.state == "pending":
                    continue
                handle.silence += _TICK
                # Compiling holds the GIL for long stretches.
                patience = self._timeout if handle.state == "warm" else max(self._timeout, 60.0)
                if handle.silence > patience:
                    self.replace(handle, WorkerLost(f"it was silent for {patience:g} s"))
                elif handle.silence == _TICK * max(2, self._timeout // (5 * _TICK)):
                    handle.ping()


class _Actor(Handle):
    def __init__(self, name: str, channel: ParentEnd) -> None:
        super().__init__(name)
        self._channel = channel
        self.silence = 0.0

    def ping(self) -> None:
        self._channel.send(("post", self.id, -1, True, pickle.dumps(("locate", ()))))

    def _post(self, ticket: int | None, method: str, arguments: tuple[Any, ...]) -> None:
        message = pickle.dumps((method, arguments), pickle.HIGHEST_PROTOCOL)
        self._channel.send(("post", self.id, ticket, ticket is None, message))

    def _end(self) -> None:
        self._channel.send(("end", self.id))
