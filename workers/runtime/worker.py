"""A worker: makes one request's runs at a time on its own thread, and answers for them meanwhile.

It is the same object in a Ray actor and in a pool of threads.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import logging
import os
import queue
import socket
import sys
import threading
import time
from collections.abc import Sequence

from problems import collector, plugins
from problems.errors import Infeasible
from problems.interrupts import Interrupted, checkpoint, interruptible
from problems.jit.cache import one_compiler
from workers.runtime.execution import Execution, LoadedProblem
from workers.runtime.messages import Rank, RunFailed, RunRequest, Stop, WorkerReport
from workers.search.contract import Algorithm, LaneUpdate
from workers.search.link import Link
from workers.search.solver import warm_up

log = logging.getLogger("deepen.worker")

_PAUSES = (0.003, 0.04)  # between looks at a run: short while the job is young
_ABANDONED = 5.0  # seconds without a call, after which a run has lost its service
_NICENESS = 5
_warming = threading.Lock()


class Worker:
    """`warm_up`, `begin` and `watch` block, and are called one at a time. The rest never block."""

    def __init__(self, modules: Sequence[str] = (), only: Algorithm | None = None) -> None:
        """With `only`, it starts sooner, by loading the kernels of that algorithm alone."""
        self._modules, self._only = modules, only
        self._loaded: dict[str, LoadedProblem | bytes | bytearray] = {}  # pickled until loaded
        self._parts = bytearray()
        self._inbox: queue.SimpleQueue[Execution | str | None] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._execution: Execution | None = None
        self._early: tuple[int, Stop] | None = None  # a stop that overtook its request
        self._link = 0, Link()  # of the latest request
        self._last_contact = time.monotonic()
        self._closed = threading.Event()
        threading.Thread(target=self._serve, daemon=True, name="runs").start()
        threading.Thread(target=self._guard, daemon=True, name="guard").start()

    def locate(self) -> tuple[str, int]:
        return socket.gethostname(), os.getpid()

    def warm_up(self) -> None:
        if self._modules:
            plugins.load(self._modules)
            plugins.warm_up()
        with _warming:
            _load_kernels(self._only)

    def receive(self, part: bytes | None) -> None:
        """A part of the next request's payload, or None to drop those that have come."""
        if part is None:
            self._parts = bytearray()
        else:
            self._parts += part

    def begin(self, request: RunRequest) -> WorkerReport:
        execution = Execution(request, self._link_of(request.number))
        if self._parts:
            self.receive(request.payload)
            execution.payload, self._parts = self._parts, bytearray()
        self._last_contact = time.monotonic()
        with self._lock:
            self._execution = execution
            if self._early and self._early[0] == request.number:
                execution.halt(self._early[1])
        self._inbox.put(execution)
        return self.watch(None)

    def watch(self, bar: Rank | None) -> WorkerReport:
        """Wait until the request ends, finds a point that beats `bar`, or has been long silent."""
        execution = self._execution
        assert execution is not None
        self._last_contact = time.monotonic()
        while not execution.done.wait(_pause(execution)):
            found = execution.progress(bar) if execution.request.watched else None
            if found or time.monotonic() - self._last_contact >= execution.request.silence:
                self._last_contact = time.monotonic()
                probes = execution.probes
                return WorkerReport(
                    None, probes, found, execution.activity, execution.link.work(probes)
                )
        self._execution = None
        if execution.error:
            raise execution.error
        return WorkerReport(execution.results)

    def halt(self, number: int, stop: Stop) -> None:
        with self._lock:
            if self._execution and self._execution.request.number == number:
                self._execution.halt(stop)
            elif self._early and self._early[0] == number:
                self._early = number, min(stop, self._early[1])
            elif self._early is None or self._early[0] < number:
                self._early = number, stop

    def receive_update(self, number: int, update: LaneUpdate) -> None:
        """For the run in progress, from the job's other lanes."""
        self._link_of(number).post(update)

    def _link_of(self, number: int) -> Link:
        """News may overtake its request, or come after it has ended."""
        with self._lock:
            if number > self._link[0]:
                self._link = number, Link()
            return self._link[1] if number == self._link[0] else Link()

    def forget(self, job: str) -> None:
        self._inbox.put(job)

    def close(self) -> None:
        if execution := self._execution:
            execution.halt(Stop())
        self._closed.set()
        self._inbox.put(None)

    def _serve(self) -> None:
        if sys.platform == "linux":
            # Runs give way to the threads and processes that stop them and that answer clients.
            with contextlib.suppress(OSError):
                os.nice(_NICENESS)  # on Linux, of this thread alone
        while (item := self._inbox.get()) is not None:
            if isinstance(item, str):
                self._loaded.pop(item, None)
            else:
                self._work(item)

    def _work(self, execution: Execution) -> None:
        request = execution.request
        try:
            if execution.payload is not None:
                self._loaded[request.job], execution.payload = execution.payload, None
            with contextlib.suppress(Interrupted):
                execution.work(self._load(request.job, execution))
        except Infeasible as proof:
            execution.error = Infeasible(*proof.args)
        except BaseException as error:
            log.exception("job=%s a run failed", request.job)
            execution.error = RunFailed(f"a run failed with {type(error).__name__}: {error}")
        execution.done.set()

    def _load(self, job: str, execution: Execution) -> LoadedProblem:
        if not isinstance(loaded := self._loaded[job], LoadedProblem):
            with interruptible(execution.unwanted):
                checkpoint()
                loaded = self._loaded[job] = LoadedProblem(loaded)
        return loaded

    def _guard(self) -> None:
        while not self._closed.wait(1):
            if self._execution and time.monotonic() - self._last_contact > _ABANDONED:
                with self._lock:
                    if self._execution:
                        self._execution.halt(Stop())


def _pause(execution: Execution) -> float:
    shortest, longest = _PAUSES
    if not execution.request.watched:
        return execution.request.silence
    if (loaded := execution.loaded) is None:
        return 2 * shortest
    by_age = min(max((time.monotonic() - loaded.since) / 10, shortest), longest)
    # Checking a large problem must not take the run's processor.
    return min(max(by_age, 5 * loaded.check_seconds), 1.0)


@functools.cache
def _load_kernels(only: Algorithm | None) -> None:
    """Once for all the workers in this process."""
    with one_compiler(), collector.sparse():
        warm_up(only)
    gc.freeze()  # or each full collection would walk numba's heap, in the middle of a job
